"""What has stopped changing, and now belongs to a camera's scene: a ghost or a thing at rest.

Images here are uint8 at half the working size, aligned with the scene.
"""

import cv2
import numpy as np

from fgbg.background.cover import Cover, limit
from fgbg.background.ghosts import LIKELY, PLAIN, Outlines
from fgbg.background.settings import REST
from fgbg.core.images import Slices, channel_distance, channel_max, square_kernel

# What a moment adds to a thing's time at rest if the scene shows there, something else, or itself.
_VOTES = np.resize(np.array([-4, -1, 1], np.float32), 256)


class Resting:
    def __init__(self, scene: np.ndarray, rest: float, proven: bool) -> None:
        """`rest` is how long a thing lies before it joins. A `proven` scene is no mere frame."""
        shape, self._rest = scene.shape[:2], rest
        self._anchor, self._lying = scene.copy(), scene.copy()
        self._still, self._lain = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        self._seen = np.full(shape, REST.trusted_beats * proven, np.float32)
        self.covered = np.zeros(shape, np.uint8)
        """Where the latest frame does not show the scene."""
        self.allow(Cover(np.zeros(shape, np.uint8)))

    def allow(self, cover: Cover) -> None:
        """Takes each pixel's usual change when no object is on it."""
        self._stirred, self._differs = limit(REST.max_still_levels, cover.usual), cover.limit

    @property
    def settled(self) -> np.ndarray:
        """Boolean: where something other than the scene has been still for a moment."""
        return (self._still >= REST.settled_beats) & self.covered.view(bool)

    def add(
        self, frame: np.ndarray, scene: np.ndarray, marked: np.ndarray, beats: float, step: float
    ) -> None:
        """`marked` is the mask. So many `beats` have passed since the last frame, which is `step`
        in the unit of `rest`."""
        differs = (channel_distance(frame, scene) > self._differs).view(np.uint8)
        self.covered = cv2.morphologyEx(differs | marked, cv2.MORPH_CLOSE, square_kernel(3))
        stirred = (channel_distance(frame, self._anchor) > self._stirred).view(np.uint8)
        cv2.copyTo(frame, stirred, self._anchor)
        calm = 1 - cv2.dilate(stirred, square_kernel(3))
        self._still += np.float32(beats)
        self._still *= calm
        self._seen += np.float32(beats) * (calm > self.covered)

        # A vote, so that whoever walks past a parked car sets its time back only a little.
        same = (channel_distance(frame, self._lying) <= self._differs).view(np.uint8)
        self._lain += cv2.LUT(self.covered + (self.covered & same), _VOTES * np.float32(step))
        outvoted = (self._lain < 0).view(np.uint8)
        cv2.copyTo(frame, outvoted, self._lying)
        self._lain *= 1 - outvoted

    def joining(self, frame: np.ndarray, scene: np.ndarray | None) -> np.ndarray | None:
        """uint8: where the scene should take the latest frame's pixels, if anywhere. Without the
        `scene`, no ghost is looked for."""
        settled = self.settled.view(np.uint8)
        if not cv2.countNonZero(settled):
            return None
        found = self._rested(frame)
        if scene is not None and cv2.mean(self.covered)[0] < REST.max_covered_share:
            x, y, width, height = cv2.boundingRect(self.covered)
            box = np.s_[max(y - 2, 0) : y + height + 2, max(x - 2, 0) : x + width + 2]
            found[box] |= self._no_objects(frame[box], scene[box], settled[box].copy(), box)
        if not found.any():
            return None
        # With the soft rim, but nothing that moves.
        rim = cv2.dilate(found.view(np.uint8), square_kernel(5)) & (self._still > 0)
        found |= rim.view(bool)
        self._seen[found], self._lain[found] = self._still[found], 0
        return found.view(np.uint8)

    def _rested(self, frame: np.ndarray) -> np.ndarray:
        due = self._lain >= self._rest
        if not due.any():
            return due
        there = (self._lain >= self._rest / 2) & (
            channel_distance(frame, self._lying) <= self._differs
        )
        count, labels = cv2.connectedComponents(there.view(np.uint8))
        done = np.bincount(labels[due], None, count) >= REST.rested_share * np.bincount(labels.flat)
        return done[labels] & there

    def _no_objects(
        self, frame: np.ndarray, scene: np.ndarray, settled: np.ndarray, box: Slices
    ) -> np.ndarray:
        """Boolean: the patches that are ghosts or mere light. The images are cut to this box."""
        count, labels = cv2.connectedComponents(settled)
        inside = np.flatnonzero(settled.view(bool))
        whose = labels.take(inside)

        def total(image: np.ndarray) -> np.ndarray:
            return np.bincount(whose, image.take(inside), count)

        rim = settled - cv2.erode(settled, square_kernel(3))
        at = np.flatnonzero(rim > cv2.erode(self.covered[box], square_kernel(3)))
        outlines = Outlines.of(frame, scene, at, labels.take(at), count)
        area = np.maximum(total(settled), 1)
        _, wholes, sizes, _ = cv2.connectedComponentsWithStats(self.covered[box])
        still, seen = total(self._still[box]) / area, total(self._seen[box]) / area
        share = area**2 / np.maximum(np.bincount(whose, sizes[wholes.take(inside), -1], count), 1)
        ghosts = (seen < REST.trusted_beats) & (still > REST.outlasting_ratio * seen)
        ghosts &= share > REST.min_ghost_shares[0]
        ghosts &= outlines.lost > REST.outlasting_contrast_ratio * outlines.gained
        for grade in (LIKELY, PLAIN):
            waited = still >= np.interp(seen, (0, REST.trusted_beats), REST.ghost_beats[grade - 1])
            ghosts |= (
                outlines.show_ghosts(grade) & waited & (share > REST.min_ghost_shares[grade - 1])
            )
        ghosts &= outlines.length > REST.min_open_outline_share * total(rim)
        ghosts &= outlines.lost > REST.min_lost_contrast_log * outlines.length
        faint = total(channel_distance(frame, scene)) < REST.faint_share * total(channel_max(scene))
        lain = total(self._lain[box]) / area
        light = faint & (lain >= REST.faint_rest_share * self._rest) & (share > REST.rested_share)
        return (ghosts | light).take(labels)
