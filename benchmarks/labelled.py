"""Labelled clips in memory, and harder synthetic variants of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from fgbg.core.images import to_uint8
from fgbg.io.stills import read_image
from fgbg.jobs.evaluate import LabelledClip
from fgbg.segmentation.scores import MOVING, ConfusionMatrix

# Synthetic changes of light. Each function returns the gain of frame `index` in `length` frames.
LIGHTS: dict[str, Callable[[int, int], float]] = {
    "Ramp": lambda index, length: 1 - 0.5 * index / (length - 1),
    "Switch": lambda index, length: 0.55 if index // 200 % 2 else 1.0,
    "Flicker": lambda index, length: 0.85 + 0.15 * np.sin(1.3 * index),
}
# The ChangeDetection.net label of a pixel that is not scored.
UNCOUNTED = 170

Discs = list[tuple[int, int, int]]
"""The x, y and radius of each disc."""


@dataclass(frozen=True, eq=False)
class LabelledFrames:
    """A clip's frames, its ChangeDetection.net labels by frame index, and its scored region."""

    frames: np.ndarray
    labels: dict[int, np.ndarray]
    region: np.ndarray | None = None

    @classmethod
    def read(cls, folder: Path) -> "LabelledFrames":
        clip = LabelledClip(folder)
        frames = np.stack([read_image(path) for path in clip.frames])
        labels = {index: clip.grey(path) for index, path in clip.labels.items()}
        return cls(frames, labels, clip.region)

    def f_measure(self, masks: Sequence[np.ndarray] | dict[int, np.ndarray]) -> float:
        """Return the F-measure of masks, indexed by frame, over all the labelled frames."""
        tally = ConfusionMatrix()
        for index, label in self.labels.items():
            tally += ConfusionMatrix.of(masks[index], label, self.region)
        return tally.measures()["f_measure"] or 0.0

    def counted_labels(self) -> dict[int, np.ndarray]:
        """Return the labels, with every pixel outside the region marked as not scored."""
        inside = True if self.region is None else self.region
        return {
            index: np.where(inside, label, np.uint8(UNCOUNTED))
            for index, label in self.labels.items()
        }

    def with_light(self, light: Callable[[int, int], float]) -> "LabelledFrames":
        """Return the clip with each frame multiplied by its gain from one of `LIGHTS`."""
        gains = [light(index, len(self.frames)) for index in range(len(self.frames))]
        pairs = zip(self.frames, gains, strict=True)
        frames = [cv2.convertScaleAbs(frame, alpha=gain) for frame, gain in pairs]
        return replace(self, frames=np.stack(frames))

    def with_left_half_dimmed(self) -> "LabelledFrames":
        """Return the clip with its left half dimmed to 0.55 from the middle frame on."""
        frames = self.frames.copy()
        x = np.linspace(-0.5, 0.5, self.frames.shape[2])
        # The dimming fades out over a tenth of the width.
        gain = np.interp(x, (-0.05, 0.05), (0.55, 1.0)).astype(np.float32)[:, None]
        for frame in frames[len(frames) // 2 :]:
            frame[...] = frame * gain + 0.5
        return replace(self, frames=frames)

    def with_shake(self) -> "LabelledFrames":
        """Return the clip with each frame shifted randomly by up to three pixels in x and y."""
        shifts = np.random.default_rng(0).uniform(-3, 3, (len(self.frames), 2))

        def shift_image(image: np.ndarray, index: int, interpolation: int) -> np.ndarray:
            shift = np.column_stack([np.eye(2), shifts[index]])
            return cv2.warpAffine(
                image, shift, image.shape[1::-1], None, interpolation, cv2.BORDER_REFLECT
            )

        frames = [shift_image(frame, i, cv2.INTER_LINEAR) for i, frame in enumerate(self.frames)]
        labels = {i: shift_image(label, i, cv2.INTER_NEAREST) for i, label in self.labels.items()}
        return LabelledFrames(np.stack(frames), labels)

    def last(self, count: int) -> "LabelledFrames":
        """Return a copy of the last `count` frames, renumbered from 0."""
        first = max(len(self.frames) - count, 0)
        labels = {index - first: label for index, label in self.labels.items() if index >= first}
        return LabelledFrames(self.frames[first:].copy(), labels, self.region)

    def with_switch_to_infrared(self) -> "LabelledFrames":
        """Return the last 400 frames, the later half turned to a grey that is mostly green."""
        clip = self.last(400)
        for frame in clip.frames[len(clip.frames) // 2 :]:
            frame[...] = cv2.transform(frame, np.array([[0.4, 0.9, -0.4, 20]] * 3))
        return clip

    def with_fisheye_at_dusk(self) -> "LabelledFrames":
        """Return the last 400 frames as a disc that dims by half, inside a constant border."""
        clip = self.last(400).with_light(LIGHTS["Ramp"])
        rows, columns = self.frames.shape[1:3]
        disc = cv2.circle(
            np.zeros((rows, columns)), (columns // 2, rows // 2), 9 * rows // 20, 1, -1
        )
        clip.frames[:, disc == 0] = 16
        return replace(clip, region=disc > 0)

    def with_only_discs(
        self, count: int, discs_in_frame: Callable[[int], Discs], zoom: int = 1
    ) -> "LabelledFrames":
        """Return `count` noisy copies of the median frame, with dark discs drawn as objects."""
        still = cv2.resize(np.median(self.frames[::10], axis=0), None, fx=zoom, fy=zoom)
        rng = np.random.default_rng(0)
        frames, labels = [], {}
        for index in range(count):
            frame = still.copy()
            labels[index] = np.zeros(still.shape[:2], np.uint8)
            for x, y, radius in discs_in_frame(index):
                cv2.circle(frame, (x, y), radius, (45, 35, 30), -1)
                cv2.circle(labels[index], (x, y), radius, MOVING, -1)
            frames.append(to_uint8(frame + 2 * rng.standard_normal(frame.shape, np.float32)))
        return LabelledFrames(np.stack(frames), labels)


def bleaching_cells() -> LabelledFrames:
    """Return a synthetic microscope clip: twenty cells flash in turn as the dye fades to 0.4."""
    rng = np.random.default_rng(0)
    shape = (200, 260)
    tissue = cv2.resize(rng.uniform(40, 110, (5, 7)), shape[::-1], interpolation=cv2.INTER_CUBIC)
    centres = rng.uniform(10, 190, (20, 2))
    distances = [np.hypot(*(np.indices(shape) - centre[:, None, None])) for centre in centres]
    frames, labels = [], {}
    for index in range(300):
        distance = np.min([distances[(index // 7 + k) % 20] for k in (0, 9)], axis=0)
        glow = np.exp(-(distance**2) / 20)
        frames.append(
            to_uint8((tissue + 40 * glow) * 0.4 ** (index / 300) + rng.normal(0, 1.5, shape))
        )
        labels[index] = np.select([glow > 0.5, glow > 0.1], [MOVING, UNCOUNTED], 0).astype(np.uint8)
    return LabelledFrames(np.stack(frames), labels)
