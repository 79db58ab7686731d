"""What has stopped changing in a stream and now belongs to its scene: a ghost, or a thing at rest.

Images here are uint8 at half the working size, under the scene's conditions.
"""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.ghosts import FLOOR
from fgbg.background.light import PEDESTAL
from fgbg.background.unrest import limit
from fgbg.images import Box, channel_max, distance, square

# Grey levels by which a still pixel may wander.
STIRRING = 10
# Time is counted in beats of these seconds, and a frame is at most one: a slow camera shows less.
BEAT = 0.04
# A patch is judged once it has been still for these beats.
MOMENT = 3
# A scene that was seen for these beats is as sure as it gets.
SURE = 400
# Elsewhere a patch is a ghost if it has been still this many times as long as the scene was seen
# there, and the contrast that has gone from its outline is even that share of what is new.
OUTLASTING, DOUBTFUL = 2.0, 0.7
# This share of its outline must lie against the scene, and not against something that moves.
OPEN = 0.3
# With more of the frame covered than this share, too little shows for outlines to tell.
MOST_COVERED = 0.75
# What has gone must be more than noise: this log ratio of contrast, on average.
LEAST_EDGE = 0.04
# A patch joins the scene whole once this share of it has rested for long enough.
RESTED = 0.5
# One that differs by under this share of the scene's brightness is more likely sun or shade than a
# thing, and joins after that share of the time.
FAINT, FAINT_REST = 0.1, 1 / 12

# What a moment adds to a thing's time at rest if the scene shows there, something else, or itself.
_VOTES = np.resize(np.array([-4, -1, 1], np.float32), 256)
_LOG = np.log(np.arange(256, dtype=np.float32) + PEDESTAL)


class Proof(NamedTuple):
    """What shows a ghost. Its outline is in the scene, and an object's is in the frame."""

    beats: tuple[float, float]
    """For which it has been still: where the scene was never seen, and where that is sure."""
    times: float
    """The contrast that has gone from its outline, over that which is new."""
    margin: float
    """Plus this times the root of the outline's length, as a busy scene gives by chance."""
    share: float
    """Of all that it touches. A piece of an object can have any outline."""


PROOFS = Proof((MOMENT, 15), 3, 0.5, 0.25), Proof((25, 250), 1.5, 0.2, 0.1)


class Resting:
    def __init__(self, scene: np.ndarray, rest: float, proven: bool) -> None:
        """`rest` is how long a thing lies before it joins. A `proven` scene is no mere frame."""
        shape, self._rest = scene.shape[:2], rest
        self._anchor, self._lying = scene.copy(), scene.copy()
        self._still, self._lain = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        self._seen = np.full(shape, SURE * proven, np.float32)
        self.covered = np.zeros(shape, np.uint8)
        """Where the latest frame does not show the scene."""
        self.allow(np.zeros(shape, np.uint8))

    def allow(self, unrest: np.ndarray) -> None:
        """Takes each pixel's usual change when no object is on it."""
        self._stirred, self._differs = limit(STIRRING, unrest), limit(FLOOR, unrest)

    @property
    def settled(self) -> np.ndarray:
        """Boolean: where something other than the scene has been still for a moment."""
        return (self._still >= MOMENT) & self.covered.view(bool)

    def add(
        self, frame: np.ndarray, scene: np.ndarray, marked: np.ndarray, seconds: float, step: float
    ) -> None:
        """`marked` is the mask. `seconds` have passed since the last frame, which is `step` in
        the unit of `rest`."""
        beats = np.float32(min(seconds / BEAT, 1))
        differs = (distance(frame, scene) > self._differs).view(np.uint8)
        self.covered = cv2.morphologyEx(differs | marked, cv2.MORPH_CLOSE, square(3))
        stirred = (distance(frame, self._anchor) > self._stirred).view(np.uint8)
        cv2.copyTo(frame, stirred, self._anchor)
        calm = 1 - cv2.dilate(stirred, square(3))
        self._still += beats
        self._still *= calm
        self._seen += beats * (calm > self.covered)

        # A vote, so that whoever walks past a parked car sets its time back only a little.
        same = (distance(frame, self._lying) <= self._differs).view(np.uint8)
        self._lain += cv2.LUT(self.covered + (self.covered & same), _VOTES * np.float32(step))
        outvoted = (self._lain < 0).view(np.uint8)
        cv2.copyTo(frame, outvoted, self._lying)
        self._lain *= 1 - outvoted

    def joining(self, frame: np.ndarray, scene: np.ndarray) -> np.ndarray | None:
        """uint8: where the scene should take the latest frame's pixels, if anywhere."""
        settled = self.settled.view(np.uint8)
        if not cv2.countNonZero(settled):
            return None
        found = self._rested(frame)
        if cv2.mean(self.covered)[0] < MOST_COVERED:
            x, y, width, height = cv2.boundingRect(self.covered)
            box = np.s_[max(y - 2, 0) : y + height + 2, max(x - 2, 0) : x + width + 2]
            found[box] |= self._no_objects(frame[box], scene[box], settled[box].copy(), box)
        if not found.any():
            return None
        # With the soft rim, but nothing that moves.
        rim = cv2.dilate(found.view(np.uint8), square(5)) & (self._still > 0)
        found |= rim.view(bool)
        self._seen[found], self._lain[found] = self._still[found], 0
        return found.view(np.uint8)

    def _rested(self, frame: np.ndarray) -> np.ndarray:
        due = self._lain >= self._rest
        if not due.any():
            return due
        there = (self._lain >= self._rest / 2) & (distance(frame, self._lying) <= self._differs)
        count, labels = cv2.connectedComponents(there.view(np.uint8))
        done = np.bincount(labels[due], minlength=count) >= RESTED * np.bincount(labels.ravel())
        return done[labels] & there

    def _no_objects(
        self, frame: np.ndarray, scene: np.ndarray, settled: np.ndarray, box: Box
    ) -> np.ndarray:
        """Boolean: the patches that are ghosts or mere light. The images are cut to this box."""
        count, labels = cv2.connectedComponents(settled)
        inside = np.flatnonzero(settled.view(bool))
        whose = labels.take(inside)

        def total(image: np.ndarray) -> np.ndarray:
            return np.bincount(whose, image.take(inside), count)

        rim = settled - cv2.erode(settled, square(3))
        bare = rim > cv2.erode(self.covered[box], square(3))
        at = np.flatnonzero(bare)
        lost = _contrast(scene, at) - _contrast(frame, at)
        gone, new = (np.bincount(labels.take(at), one.clip(0), count) for one in (lost, -lost))
        _, wholes, sizes, _ = cv2.connectedComponentsWithStats(self.covered[box])
        area, outline = np.maximum(total(settled), 1), total(bare)
        still, seen = total(self._still[box]) / area, total(self._seen[box]) / area
        share = area**2 / np.maximum(np.bincount(whose, sizes[wholes.take(inside), -1], count), 1)
        outlasted = (seen < SURE) & (still > OUTLASTING * seen)
        ghosts = outlasted & (gone > DOUBTFUL * new) & (share > PROOFS[-1].share)
        for proof in PROOFS:
            plain = gone > proof.times * new + proof.margin * np.sqrt(outline)
            waited = still >= np.interp(seen, (0, SURE), proof.beats)
            ghosts |= plain & waited & (share > proof.share)
        ghosts &= (outline > OPEN * total(rim)) & (gone > LEAST_EDGE * outline)
        faint = total(distance(frame, scene)) < FAINT * total(channel_max(scene))
        lain = total(self._lain[box]) / area
        light = faint & (lain >= FAINT_REST * self._rest) & (share > RESTED)
        return (ghosts | light).take(labels)


def _contrast(image: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Around the pixels with these flat indices: a log ratio, in the channel that has most."""
    high, low = (
        _LOG[extreme(image, square(3)).reshape(image.shape[0] * image.shape[1], -1)[at]]
        for extreme in (cv2.dilate, cv2.erode)
    )
    return (high - low).max(axis=1)
