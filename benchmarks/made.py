"""Labelled clips in memory, and harder ones made from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from fgbg.core.images import to_uint8
from fgbg.io.stills import read_image
from fgbg.jobs.evaluate import LabelledClip
from fgbg.segmentation.scores import MOVING, Tally

# The gain of frame r out of l.
LIGHTS: dict[str, Callable[[int, int], float]] = {
    "Ramp": lambda r, length: 1 - 0.5 * r / (length - 1),
    "Switch": lambda r, length: 0.55 if r // 200 % 2 else 1.0,
    "Flicker": lambda r, length: 0.85 + 0.15 * np.sin(1.3 * r),
}
UNCOUNTED = 170

Discs = list[tuple[int, int, int]]
"""Each is x, y and a radius."""


@dataclass(frozen=True, eq=False)
class Labelled:
    frames: np.ndarray
    labels: dict[int, np.ndarray]
    region: np.ndarray | None = None

    @classmethod
    def read(cls, folder: Path) -> "Labelled":
        clip = LabelledClip(folder)
        frames = np.stack([read_image(path) for path in clip.frames])
        return cls(frames, {at: clip.grey(path) for at, path in clip.labels.items()}, clip.region)

    def f_measure(
        self, masks: Sequence[np.ndarray] | dict[int, np.ndarray], first: int = 0
    ) -> float:
        """`masks` begins at frame `first`."""
        counted = [(at - first, label) for at, label in self.labels.items() if at >= first]
        tally = sum((Tally.of(masks[at], label, self.region) for at, label in counted), Tally())
        return tally.measures()["f_measure"] or 0.0

    def counted_labels(self) -> dict[int, np.ndarray]:
        """With all that lies outside the region marked as not counted."""
        inside = True if self.region is None else self.region
        return {at: np.where(inside, one, np.uint8(UNCOUNTED)) for at, one in self.labels.items()}

    def relit(self, light: Callable[[int, int], float]) -> "Labelled":
        gains = [light(r, len(self.frames)) for r in range(len(self.frames))]
        pairs = zip(self.frames, gains, strict=True)
        return replace(self, frames=np.stack([cv2.convertScaleAbs(f, alpha=g) for f, g in pairs]))

    def half_dimmed(self) -> "Labelled":
        """The left half at 0.55 in the clip's second half, fading over a tenth of the width."""
        frames, across = self.frames.copy(), np.linspace(-0.5, 0.5, self.frames.shape[2])
        gain = np.interp(across, (-0.05, 0.05), (0.55, 1.0)).astype(np.float32)[:, None]
        for frame in frames[len(frames) // 2 :]:
            frame[...] = frame * gain + 0.5
        return replace(self, frames=frames)

    def shaken(self) -> "Labelled":
        """Each frame shifted by up to three pixels each way."""
        shifts = np.random.default_rng(0).uniform(-3, 3, (len(self.frames), 2))

        def moved(image: np.ndarray, at: int, method: int) -> np.ndarray:
            shift = np.column_stack([np.eye(2), shifts[at]])
            return cv2.warpAffine(
                image, shift, image.shape[1::-1], None, method, cv2.BORDER_REFLECT
            )

        return Labelled(
            np.stack([moved(frame, at, cv2.INTER_LINEAR) for at, frame in enumerate(self.frames)]),
            {at: moved(label, at, cv2.INTER_NEAREST) for at, label in self.labels.items()},
        )

    def last(self, count: int) -> "Labelled":
        first = max(len(self.frames) - count, 0)
        labels = {at - first: label for at, label in self.labels.items() if at >= first}
        return Labelled(self.frames[first:].copy(), labels, self.region)

    def turning_to_infrared(self) -> "Labelled":
        """Its second half is grey, and mostly what was green."""
        clip = self.last(400)
        for frame in clip.frames[len(clip.frames) // 2 :]:
            frame[...] = cv2.transform(frame, np.array([[0.4, 0.9, -0.4, 20]] * 3))
        return clip

    def through_a_fisheye(self) -> "Labelled":
        """A disc that dims by half, in a border that does not."""
        clip, (rows, columns) = self.last(400).relit(LIGHTS["Ramp"]), self.frames.shape[1:3]
        disc = cv2.circle(
            np.zeros((rows, columns)), (columns // 2, rows // 2), 9 * rows // 20, 1, -1
        )
        clip.frames[:, disc == 0] = 16
        return replace(clip, region=disc > 0)

    def emptied(self, count: int, places: Callable[[int], Discs], zoom: int = 1) -> "Labelled":
        """Its median with fresh noise, and dark discs at each frame's `places`."""
        still = cv2.resize(np.median(self.frames[::10], axis=0), None, fx=zoom, fy=zoom)
        rng, frames, labels = np.random.default_rng(0), [], {}
        for at in range(count):
            frame, labels[at] = still.copy(), np.zeros(still.shape[:2], np.uint8)
            for x, y, radius in places(at):
                cv2.circle(frame, (x, y), radius, (45, 35, 30), -1)
                cv2.circle(labels[at], (x, y), radius, MOVING, -1)
            frames.append(to_uint8(frame + 2 * rng.standard_normal(frame.shape, np.float32)))
        return Labelled(np.stack(frames), labels)


def bleaching_cells() -> Labelled:
    """Twenty cells light up in turn, while the dye fades to 0.4."""
    rng, shape = np.random.default_rng(0), (200, 260)
    tissue = cv2.resize(rng.uniform(40, 110, (5, 7)), shape[::-1], interpolation=cv2.INTER_CUBIC)
    spots = [
        np.hypot(*(np.indices(shape) - at[:, None, None])) for at in rng.uniform(10, 190, (20, 2))
    ]
    frames, labels = [], {}
    for at in range(300):
        glow = np.exp(-(np.min([spots[(at // 7 + k) % 20] for k in (0, 9)], axis=0) ** 2) / 20)
        frames.append(
            to_uint8((tissue + 40 * glow) * 0.4 ** (at / 300) + rng.normal(0, 1.5, shape))
        )
        labels[at] = np.select([glow > 0.5, glow > 0.1], [MOVING, UNCOUNTED], 0).astype(np.uint8)
    return Labelled(np.stack(frames), labels)
