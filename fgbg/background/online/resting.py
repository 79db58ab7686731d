"""Finds the still patches that should join a camera's scene: ghosts and objects at rest.

Images here are uint8 at half the working size, aligned with the scene.
"""

import cv2
import numpy as np

from fgbg.background.cover import Cover, change_limit
from fgbg.background.illumination import PEDESTAL
from fgbg.core.images import Slices, channel_distance, channel_max, square_kernel

# A ghost is a patch where the scene wrongly holds an object that has left. A patch is taken for a
# ghost once its time at rest, multiplied by its outline's ratio of lost to gained contrast raised
# to this power, exceeds the time for which the scene was seen there. An obvious ghost therefore
# clears within a second, and a doubtful ghost only where the scene has hardly been seen.
OUTLINE_EXPONENT = 3
# A pixel of the scene that has never been seen counts as seen for this many beats of
# `BEAT_SECONDS`.
PRIOR_BEATS = 20
# The log contrast that a patch's outline has by chance is this value times the square root of the
# outline's length.
CHANCE_CONTRAST_LOG = 0.2
# A ghost (the trace of an object that has left) must make up more than this share of the covered
# region that it lies in, because a part of an object can have any outline.
MIN_GHOST_SHARE = 0.15

# A lookup table of what a unit of time adds to a pixel's rest time. The entries are for a pixel
# that shows the scene, something new, and the same object as before.
_VOTES = np.resize(np.array([-4, -1, 1], np.float32), 256)

# A pixel without noise counts as still while it stays within this many grey levels of its earlier
# value.
MAX_STILL_LEVELS = 10
# Stillness is timed in beats of this many seconds. A frame counts as at most one beat, because a
# slow camera gives less evidence.
BEAT_SECONDS = 0.04
# A foreground patch is tested for being a ghost or a change of light once it has been still for
# this many beats of `BEAT_SECONDS`.
SETTLED_BEATS = 3
# A pixel of the scene is only a guess from the first frame until it has been seen for
# `CONFIRMED_BEATS`, or for `CONFIRMED_SHARE` of the time so far. Until then, any value that stays
# still for `MIN_STILL_BEATS` may correct it.
CONFIRMED_BEATS = 5
CONFIRMED_SHARE = 0.15
MIN_STILL_BEATS = 2
# The scene is fully trusted at a pixel where it has been seen for this many beats of
# `BEAT_SECONDS`.
TRUSTED_BEATS = 400
# A patch is a ghost only if `MIN_OPEN_OUTLINE_SHARE` of its outline borders on the scene, and not
# on something that moves. The outline must also lose more contrast per pixel than noise could
# explain.
MIN_OPEN_OUTLINE_SHARE = 0.3
MIN_LOST_CONTRAST_LOG = 0.04
# The search for ghosts (traces of objects that have left) stops once foreground covers this share
# of the frame, because the frame then shows another view.
MAX_COVERED_SHARE = 0.75
# A whole foreground patch joins the scene once this share of it has rested for long enough. The
# same share decides whether a rested object has left, or has been replaced.
RESTED_SHARE = 0.5
# A patch that differs from the scene by less than `FAINT_SHARE` of its brightness is more likely to
# be sun or shade than an object, so it joins the scene after a share of the `--rest` time.
FAINT_SHARE = 0.1
FAINT_REST_SHARE = 1 / 12


class Resting:
    """Times, for each pixel, how long it has been still and how long an object has rested on it."""

    def __init__(self, scene: np.ndarray, rest: float, trusted: bool) -> None:
        """Start timing. An object joins the scene after lying still for `rest`.

        A `trusted` scene comes from a model and not from a single frame.
        """
        shape = scene.shape[:2]
        self._rest = rest
        # Each pixel's value when it last moved, and the number of beats for which it has been still
        # since.
        self._anchor = scene.copy()
        self._still_beats = np.zeros(shape, np.float32)
        # The object that may be resting on each pixel, and its time at rest in the unit of `rest`.
        self._candidate = scene.copy()
        self._rest_time = np.zeros(shape, np.float32)
        # The number of beats of `BEAT_SECONDS` for which each pixel has shown the scene.
        self._seen_beats = np.full(shape, TRUSTED_BEATS if trusted else 0, np.float32)
        self._elapsed_beats = 0.0
        self.covered = np.zeros(shape, np.uint8)
        """Where the latest frame does not show the scene."""
        self.set_usual_change(Cover(np.zeros(shape, np.uint8)))

    def set_usual_change(self, cover: Cover) -> None:
        """Set the thresholds from each pixel's usual change when no object is on it."""
        self._motion_limit = change_limit(MAX_STILL_LEVELS, cover.usual)
        self._difference_limit = cover.limit

    @property
    def settled(self) -> np.ndarray:
        """A boolean mask of the foreground that has been still for a moment."""
        return (self._still_beats >= SETTLED_BEATS) & self.covered.view(bool)

    @property
    def unconfirmed(self) -> np.ndarray:
        """A boolean mask of the still foreground under which the scene has hardly been seen."""
        is_still = self._still_beats >= MIN_STILL_BEATS
        needed_beats = min(CONFIRMED_BEATS, CONFIRMED_SHARE * self._elapsed_beats)
        return is_still & self.covered.view(bool) & (self._seen_beats < needed_beats)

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
        self._elapsed_beats += beats
        self._still_beats += np.float32(beats)
        self._still_beats *= calm
        self._seen_beats += np.float32(beats) * (calm > self.covered)

        # A pixel's rest time rises or falls by a step with each frame, so that someone who walks
        # past a parked car sets the car's time back only a little.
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
        region = self._find_rested_objects(frame)
        if scene is not None and cv2.mean(self.covered)[0] < MAX_COVERED_SHARE:
            x, y, width, height = cv2.boundingRect(self.covered)
            box = np.s_[max(y - 2, 0) : y + height + 2, max(x - 2, 0) : x + width + 2]
            region[box] |= self._find_ghosts_and_light(
                frame[box], scene[box], settled[box].copy(), box
            )
        if not region.any():
            return None
        # Extend the absorbed region by its blurred edge, except where pixels are moving.
        rim = cv2.dilate(region.view(np.uint8), square_kernel(5)) & (self._still_beats > 0)
        region |= rim.view(bool)
        self._seen_beats[region] = self._still_beats[region]
        self._rest_time[region] = 0
        return region.view(np.uint8)

    def _find_rested_objects(self, frame: np.ndarray) -> np.ndarray:
        """Return a boolean mask of the objects that have rested for long enough."""
        due = self._rest_time >= self._rest
        if not due.any():
            return due
        present = (self._rest_time >= self._rest / 2) & (
            channel_distance(frame, self._candidate) <= self._difference_limit
        )
        count, labels = cv2.connectedComponents(present.view(np.uint8))
        done = np.bincount(labels[due], None, count) >= RESTED_SHARE * np.bincount(labels.flat)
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

        def sum_by_patch(image: np.ndarray) -> np.ndarray:
            return np.bincount(inside_labels, image.take(inside), count)

        rim = settled - cv2.erode(settled, square_kernel(3))
        outline = np.flatnonzero(rim > cv2.erode(self.covered[box], square_kernel(3)))
        # A ghost's outline is an edge in the stored scene, whereas a real object's outline is an
        # edge in the frame.
        change = _local_contrast(frame, outline) - _local_contrast(scene, outline)
        length, gained, lost = (
            np.bincount(labels.take(outline), weights, count)
            for weights in (None, change.clip(0), (-change).clip(0))
        )
        ratio = lost / (gained + CHANCE_CONTRAST_LOG * np.sqrt(length) + 1e-6)
        area = np.maximum(sum_by_patch(settled), 1)
        _, covered_labels, stats, _ = cv2.connectedComponentsWithStats(self.covered[box])
        still, seen = (
            np.minimum(sum_by_patch(beats[box]) / area, TRUSTED_BEATS)
            for beats in (self._still_beats, self._seen_beats)
        )
        share = area**2 / np.maximum(
            np.bincount(inside_labels, stats[covered_labels.take(inside), -1], count), 1
        )
        ghosts = still * ratio**OUTLINE_EXPONENT > seen + PRIOR_BEATS
        ghosts &= share > MIN_GHOST_SHARE
        ghosts &= length > MIN_OPEN_OUTLINE_SHARE * sum_by_patch(rim)
        ghosts &= lost > MIN_LOST_CONTRAST_LOG * length
        faint = sum_by_patch(channel_distance(frame, scene)) < FAINT_SHARE * sum_by_patch(
            channel_max(scene)
        )
        rest_time = sum_by_patch(self._rest_time[box]) / area
        light = faint & (rest_time >= FAINT_REST_SHARE * self._rest) & (share > RESTED_SHARE)
        return (ghosts | light).take(labels)


def _local_contrast(image: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Return the local contrast at these flat indices, in the channel that has the most.

    Contrast is a log ratio, so that shade does not weaken it.
    """
    high, low = (
        extreme(image, square_kernel(3)).reshape(image.shape[0] * image.shape[1], -1)[indices]
        for extreme in (cv2.dilate, cv2.erode)
    )
    return np.log((high + np.float32(PEDESTAL)) / (low + np.float32(PEDESTAL))).max(axis=1)
