"""Finds the still patches that should join a camera's scene: ghosts and objects at rest.

Images here are uint8 at half the working size, aligned with the scene.
"""

import cv2
import numpy as np

from fgbg.background.cover import Cover, limit
from fgbg.background.ghosts import LIKELY, PLAIN, Outlines
from fgbg.background.settings import REST
from fgbg.core.images import Slices, channel_distance, channel_max, square_kernel

# A lookup table of what a unit of time adds to a pixel's rest time. The entries are for a pixel
# that shows the scene, something new, and the same object as before.
_VOTES = np.resize(np.array([-4, -1, 1], np.float32), 256)


class Resting:
    """Times, for each pixel, how long it has been still and how long an object has rested on it."""

    def __init__(self, scene: np.ndarray, rest: float, proven: bool) -> None:
        """Start timing. An object joins the scene after lying still for `rest`.

        A `proven` scene comes from a model and not from a single frame, and is fully trusted.
        """
        shape = scene.shape[:2]
        self._rest = rest
        # Each pixel's value when it last moved, and the beats for which it has been still since.
        self._anchor = scene.copy()
        self._still_beats = np.zeros(shape, np.float32)
        # The object that may be resting on each pixel, and its time at rest in the unit of `rest`.
        self._candidate = scene.copy()
        self._rest_time = np.zeros(shape, np.float32)
        # The beats for which each pixel has shown the scene.
        self._seen_beats = np.full(shape, REST.trusted_beats if proven else 0, np.float32)
        self.covered = np.zeros(shape, np.uint8)
        """Where the latest frame does not show the scene."""
        self.set_usual_change(Cover(np.zeros(shape, np.uint8)))

    def set_usual_change(self, cover: Cover) -> None:
        """Set the thresholds from each pixel's usual change when no object is on it."""
        self._motion_limit = limit(REST.max_still_levels, cover.usual)
        self._difference_limit = cover.limit

    @property
    def settled(self) -> np.ndarray:
        """A boolean mask of where something other than the scene has been still for a moment."""
        return (self._still_beats >= REST.settled_beats) & self.covered.view(bool)

    def add(
        self, frame: np.ndarray, scene: np.ndarray, marked: np.ndarray, beats: float, step: float
    ) -> None:
        """Update the timers with a frame and its foreground mask, `marked`.

        The time since the previous frame is given twice: as `beats`, and as `step` in the unit of
        `rest`.
        """
        differs = (channel_distance(frame, scene) > self._difference_limit).view(np.uint8)
        self.covered = cv2.morphologyEx(differs | marked, cv2.MORPH_CLOSE, square_kernel(3))
        moved = (channel_distance(frame, self._anchor) > self._motion_limit).view(np.uint8)
        cv2.copyTo(frame, moved, self._anchor)
        calm = 1 - cv2.dilate(moved, square_kernel(3))
        self._still_beats += np.float32(beats)
        self._still_beats *= calm
        self._seen_beats += np.float32(beats) * (calm > self.covered)

        # The rest time is a running vote, so that someone who walks past a parked car sets the
        # car's time back only a little.
        same = (channel_distance(frame, self._candidate) <= self._difference_limit).view(np.uint8)
        self._rest_time += cv2.LUT(self.covered + (self.covered & same), _VOTES * np.float32(step))
        outvoted = (self._rest_time < 0).view(np.uint8)
        cv2.copyTo(frame, outvoted, self._candidate)
        self._rest_time *= 1 - outvoted

    def region_to_absorb(self, frame: np.ndarray, scene: np.ndarray | None) -> np.ndarray | None:
        """Return a uint8 mask of where the scene should take the frame's pixels, or None.

        The timers of that region are reset. Ghosts are looked for only if `scene` is given.
        """
        settled = self.settled.view(np.uint8)
        if not cv2.countNonZero(settled):
            return None
        region = self._find_rested(frame)
        if scene is not None and cv2.mean(self.covered)[0] < REST.max_covered_share:
            x, y, width, height = cv2.boundingRect(self.covered)
            box = np.s_[max(y - 2, 0) : y + height + 2, max(x - 2, 0) : x + width + 2]
            region[box] |= self._find_ghosts_and_light(
                frame[box], scene[box], settled[box].copy(), box
            )
        if not region.any():
            return None
        # Include the region's soft rim, but nothing that moves.
        rim = cv2.dilate(region.view(np.uint8), square_kernel(5)) & (self._still_beats > 0)
        region |= rim.view(bool)
        self._seen_beats[region] = self._still_beats[region]
        self._rest_time[region] = 0
        return region.view(np.uint8)

    def _find_rested(self, frame: np.ndarray) -> np.ndarray:
        """Return a boolean mask of the objects that have rested for long enough."""
        due = self._rest_time >= self._rest
        if not due.any():
            return due
        present = (self._rest_time >= self._rest / 2) & (
            channel_distance(frame, self._candidate) <= self._difference_limit
        )
        count, labels = cv2.connectedComponents(present.view(np.uint8))
        done = np.bincount(labels[due], None, count) >= REST.rested_share * np.bincount(labels.flat)
        return done[labels] & present

    def _find_ghosts_and_light(
        self, frame: np.ndarray, scene: np.ndarray, settled: np.ndarray, box: Slices
    ) -> np.ndarray:
        """Return a boolean mask of the settled patches that are ghosts or only a change of light.

        The images are already cropped to `box`.
        """
        count, labels = cv2.connectedComponents(settled)
        inside = np.flatnonzero(settled.view(bool))
        inside_labels = labels.take(inside)

        def total(image: np.ndarray) -> np.ndarray:
            return np.bincount(inside_labels, image.take(inside), count)

        rim = settled - cv2.erode(settled, square_kernel(3))
        outline = np.flatnonzero(rim > cv2.erode(self.covered[box], square_kernel(3)))
        outlines = Outlines.of(frame, scene, outline, labels.take(outline), count)
        area = np.maximum(total(settled), 1)
        _, covered_labels, stats, _ = cv2.connectedComponentsWithStats(self.covered[box])
        still = total(self._still_beats[box]) / area
        seen = total(self._seen_beats[box]) / area
        share = area**2 / np.maximum(
            np.bincount(inside_labels, stats[covered_labels.take(inside), -1], count), 1
        )
        ghosts = (seen < REST.trusted_beats) & (still > REST.outlasting_ratio * seen)
        ghosts &= share > REST.min_ghost_shares[0]
        ghosts &= outlines.lost > REST.outlasting_contrast_ratio * outlines.gained
        for grade in (LIKELY, PLAIN):
            waited = still >= np.interp(seen, (0, REST.trusted_beats), REST.ghost_beats[grade - 1])
            ghosts |= (
                outlines.are_ghosts(grade) & waited & (share > REST.min_ghost_shares[grade - 1])
            )
        ghosts &= outlines.length > REST.min_open_outline_share * total(rim)
        ghosts &= outlines.lost > REST.min_lost_contrast_log * outlines.length
        faint = total(channel_distance(frame, scene)) < REST.faint_share * total(channel_max(scene))
        rest_time = total(self._rest_time[box]) / area
        light = (
            faint & (rest_time >= REST.faint_rest_share * self._rest) & (share > REST.rested_share)
        )
        return (ghosts | light).take(labels)
