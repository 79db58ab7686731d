"""Records the tracker's results for a whole recording as a table of tracklets."""

import math
from array import array
from collections import defaultdict
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from fgbg.analytics.motion import Motion
from fgbg.io.clock import round_seconds
from fgbg.tracking.observation import Observation, to_rows
from fgbg.tracking.refinement import Timeline
from fgbg.tracking.table import TrackTable

# A track that never moved is recorded only if it has this many rows. It may be part of an object
# that moved at another time, but recording every speck would fill the disk.
MIN_STILL_ROWS = 10
# A track's rows are buffered, and written to the table in blocks of this many rows.
WRITE_ROWS = 1024
# A view counts as dense if most frames have at least this many detections.
DENSE_DETECTIONS = 20


class TrackRecorder:
    """Collects each frame's `Motion` into a table of tracklets, by their internal ids."""

    def __init__(self, store: BinaryIO) -> None:
        self.table = TrackTable(store)
        self.barriers: list[int] = []
        """The frames into which no event continues."""
        self._frames, self._times, self._breaks = array("q"), array("d"), list[int]()
        self._dense_frames = 0
        self._held = defaultdict[int, list[Observation]](list)
        self._moving = defaultdict[int, set[int]](set)
        """The ages of each track's held observations in which it moves."""

    def add(self, motion: Motion, is_frame: bool = True) -> None:
        """Record a frame's motion, or with `is_frame` false that of the end of a view."""
        if is_frame:
            self._frames.append(motion.frame)
            self._times.append(round_seconds(motion.time))
            self._dense_frames += len(motion.detections) >= DENSE_DETECTIONS
        if motion.ends_tracks:
            self._breaks.append(motion.frame)
        if motion.ends_event:
            self.barriers.append(motion.frame)
        for id, moved in motion.moved:
            self._moving[id].update(observation.age for observation in moved)
        for id, colours in motion.ended.items():
            if id in motion.numbers or id in self.table or len(self._held[id]) >= MIN_STILL_ROWS:
                self._write_observations(id, math.inf)
                self.table.colours[id] = colours.astype(np.float16)
            del self._held[id]
            self._moving.pop(id, None)
        for id, observation in motion.seen.items():
            self._held[id].append(observation)
            if len(self._held[id]) % WRITE_ROWS == 0:
                self._write_observations(id, min(motion.oldest_pending, motion.frame))

    @property
    def is_dense(self) -> bool:
        """Whether most frames have at least `DENSE_DETECTIONS` detections."""
        return 2 * self._dense_frames > len(self._frames)

    def timeline(self, breaks: Sequence[int] | None = None) -> Timeline:
        """Return the recorded frames, with the tracker's breaks unless others are given."""
        breaks = self._breaks if breaks is None else breaks
        return Timeline(np.array(self._frames), np.array(self._times), breaks)

    def _write_observations(self, id: int, before: float) -> None:
        """Write a track's observations before a frame to the table."""
        held, moving = self._held[id], self._moving[id]
        final = [observation for observation in held if observation.frame < before]
        del held[: len(final)]
        rows = to_rows(final)
        rows["moving"] = [observation.age in moving for observation in final]
        self.table.append(id, rows)
        moving.intersection_update(observation.age for observation in held)
