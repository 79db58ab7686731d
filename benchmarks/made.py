"""Labelled clips in memory, and harder ones made from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from fgbg.foreground.scores import MOVING, Tally
from fgbg.jobs.evaluate import LabelledClip
from fgbg.media.stills import read_image

# The gain of frame r out of l.
LIGHTS: dict[str, Callable[[int, int], float]] = {
    "Ramp": lambda r, length: 1 - 0.5 * r / (length - 1),
    "Switch": lambda r, length: 0.55 if r // 200 % 2 else 1.0,
    "Flicker": lambda r, length: 0.85 + 0.15 * np.sin(1.3 * r),
}
# The made foliage clip's size, and the longer side of each object pasted on it.
FOLIAGE_SHAPE, OBJECT_SIDE = (480, 640), 70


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

    def f_measure(self, masks: Sequence[np.ndarray], first: int = 0) -> float:
        """`masks` begins at frame `first`."""
        counted = [(at - first, label) for at, label in self.labels.items() if at >= first]
        tally = sum((Tally.of(masks[at], label, self.region) for at, label in counted), Tally())
        return tally.measures()["f_measure"] or 0.0

    def relit(self, light: Callable[[int, int], float]) -> "Labelled":
        gains = [light(r, len(self.frames)) for r in range(len(self.frames))]
        pairs = zip(self.frames, gains, strict=True)
        return replace(self, frames=np.stack([cv2.convertScaleAbs(f, alpha=g) for f, g in pairs]))

    def half_dimmed(self) -> "Labelled":
        """The left half at 0.6 in the clip's second half, fading over a tenth of the width."""
        frames, across = self.frames.copy(), np.linspace(-0.5, 0.5, self.frames.shape[2])
        gain = np.interp(across, (-0.05, 0.05), (0.6, 1.0)).astype(np.float32)[:, None]
        for frame in frames[len(frames) // 2 :]:
            frame[...] = frame * gain + 0.5
        return replace(self, frames=frames)

    def cut_out(self) -> tuple[np.ndarray, np.ndarray]:
        """A labelled object of median size that is clear of the frame's edge, with its mask."""
        found = []
        for at, label in list(self.labels.items())[::5]:
            _, blobs, stats, _ = cv2.connectedComponentsWithStats((label == MOVING).view(np.uint8))
            for blob, (x, y, width, height, area) in enumerate(stats[1:], 1):
                inside = x > 0 and y > 0 and x + width < label.shape[1] and y + height < len(label)
                box = np.s_[y : y + height, x : x + width]
                found.append((inside, area, self.frames[at][box], blobs[box] == blob))
        whole = [one for one in found if one[0] and one[1] > 200] or found
        return sorted(whole, key=lambda one: one[1])[len(whole) // 2][2:]


def foliage(empty: np.ndarray, objects: Sequence[tuple[np.ndarray, np.ndarray]]) -> Labelled:
    """The objects bounce across the enlarged empty frames, at 2 to 5 pixels a frame each way."""
    rng = np.random.default_rng(0)
    frames = np.stack(
        [cv2.resize(f, FOLIAGE_SHAPE[::-1], interpolation=cv2.INTER_CUBIC) for f in empty]
    )
    labels = np.zeros(frames.shape[:3], np.uint8)
    for image, mask in objects:
        zoom = OBJECT_SIDE / max(mask.shape)
        image = cv2.resize(image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
        mask = cv2.resize(mask * np.uint8(255), image.shape[1::-1]) > 127
        room = np.subtract(FOLIAGE_SHAPE, mask.shape)
        origin, velocity = rng.random(2) * 2 * room, rng.uniform(2, 5, 2)
        for r, (frame, label) in enumerate(zip(frames, labels, strict=True)):
            y, x = np.abs((origin + velocity * r) % (2 * room) - room).astype(int)
            box = np.s_[y : y + mask.shape[0], x : x + mask.shape[1]]
            frame[box][mask], label[box][mask] = image[mask], MOVING
    return Labelled(frames, dict(enumerate(labels)))
