"""Chooses the frames to analyse, where no result needs the mask of every frame.

A frame is skipped if nothing has changed since the last analysed frame, or if it lies between two
analysed frames in which a crowd is on the move. The second case is known only afterwards, so such
frames are held briefly, and are analysed after all if the crowd has stopped.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from fgbg.analytics.options import AnalyzerOptions
from fgbg.core.boxes import Box
from fgbg.core.detections import SURE_CONFIDENCE
from fgbg.core.images import working_shape
from fgbg.pipeline.engine import Batch
from fgbg.segmentation.change import ChangeTest
from fgbg.segmentation.detector import Foreground
from fgbg.segmentation.masks import ObjectMask
from fgbg.segmentation.residual import Residual

# While objects are in view, analysed frames are at most `BUSY_SECONDS` or `BUSY_FRAMES` apart. The
# tracker can bridge that interval.
BUSY_SECONDS = 0.2
BUSY_FRAMES = 8
# The seconds between analysed frames while the scene is empty, which is often enough to follow
# changes of light.
EMPTY_SECONDS = 0.5
# Frame sampling treats the view as crowded from when this many objects travel at once until none
# does. With fewer objects, every frame is cheap to analyse.
CROWD_OBJECTS = 3
# An object counts as travelling if objects covered `MIN_OVERLAP_SHARE` of its box one interval
# earlier, and `MIN_FRESH_SHARE` of its box has been free of objects for `FRESH_SECONDS`. Rain fails
# the first test, and swaying leaves fail the second.
MIN_OVERLAP_SHARE = 0.2
MIN_FRESH_SHARE = 0.1
FRESH_SECONDS = 1.5


class _Frame(NamedTuple):
    time: float
    number: int
    batch: Batch
    offset: int
    """The frame's index in its batch."""

    def is_at_least_after(
        self, earlier: "_Frame", seconds: float, frames: float = math.inf
    ) -> bool:
        """Return whether this frame is at least these seconds or these frames after another."""
        return self.time - earlier.time >= seconds - 1e-6 or self.number - earlier.number >= frames


class _Coverage:
    """Remembers when each pixel last lay in an object's box, to tell which objects travel."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._covered_at = np.full(working_shape(shape), -np.inf)
        self._scale = len(self._covered_at) / shape[0]
        self._time = math.nan

    def count_travellers(self, objects: list[ObjectMask], time: float) -> int:
        """Add a frame's objects, and count those that have travelled since the previous call."""
        sure = (each.box for each in objects if each.confidence >= SURE_CONFIDENCE)
        boxes = (Box(*(math.ceil(edge * self._scale) for edge in box)) for box in sure)
        patches = [self._covered_at[box.slices] for box in boxes if box.area]
        count = sum(
            np.mean(patch == self._time) >= MIN_OVERLAP_SHARE
            and np.mean(patch < time - FRESH_SECONDS) >= MIN_FRESH_SHARE
            for patch in patches
        )
        for patch in patches:
            patch[:] = time
        self._time = time
        return int(count)


class FrameSampler:
    """Sets `analysed` in consecutive batches, and returns each batch once that is final."""

    def __init__(self, options: AnalyzerOptions, counting: bool = False) -> None:
        """With `counting`, tracks must stay whole, so no frame that has changed is skipped."""
        gap = options.event_gap
        bridges_interval = gap.amount > (BUSY_FRAMES if gap.unit == "frames" else 2 * BUSY_SECONDS)
        skips_crowds = bridges_interval and not (counting or options.objects)
        self._coverage = _Coverage(options.shape) if skips_crowds else None
        self._waiting: deque[Batch] = deque()
        self._held: deque[_Frame] = deque()
        self._latest: tuple[_Frame, Residual] | None = None
        self._counted: _Frame | None = None
        """The latest frame in which the travellers were counted."""
        self._test: ChangeTest | None = None
        self._is_crowded = False

    def add(self, batch: Batch, every_frame: bool = False) -> list[Batch]:
        """Analyse those frames of a batch that need it, and return the finished batches."""
        batch.analysed, finished = {}, []
        self._waiting.append(batch)
        for offset, time in enumerate(batch.times.tolist()):
            frame = _Frame(time, batch.first + offset, batch, offset)
            if every_frame or not self._try_skip_frame(frame):
                self._analyze_frame(frame)
        while self._waiting and not (self._held and self._held[0].batch is self._waiting[0]):
            finished.append(self._waiting.popleft())
        return finished

    def finish(self) -> list[Batch]:
        """Analyse the frames that are held back, and return the remaining batches."""
        self._analyze_held_frames()
        finished, self._waiting = list(self._waiting), deque()
        return finished

    def _try_skip_frame(self, frame: _Frame) -> bool:
        """Skip a frame if it needs no analysis now, and return whether it was skipped."""
        if self._latest is None:
            return False
        latest, residual = self._latest
        if not self._is_crowded:
            self._test = self._test or latest.batch.separator.detector.change_test(residual)
            changed, strongest = self._test(frame.batch.pictures[frame.offset])
            if changed:
                return False
            # While nothing changes, only the latest skipped frame may need analysing later.
            self._held.clear()
            if not latest.batch.analysed[latest.offset].object_masks:
                frame.batch.analysed[frame.offset] = Foreground([], strongest)
                return not frame.is_at_least_after(latest, EMPTY_SECONDS)
        if frame.is_at_least_after(latest, BUSY_SECONDS, BUSY_FRAMES):
            return False
        self._held.append(frame)
        return True

    def _analyze_frame(self, frame: _Frame) -> None:
        """Detect the objects in a frame, and update whether the view is crowded."""
        foreground, residual = frame.batch.detect(frame.offset)
        frame.batch.analysed[frame.offset] = foreground
        self._latest, self._test = (frame, residual), None
        was_crowded = self._is_crowded
        is_due = not self._counted or frame.is_at_least_after(
            self._counted, BUSY_SECONDS, BUSY_FRAMES
        )
        if self._coverage and is_due:
            travellers = self._coverage.count_travellers(foreground.object_masks, frame.time)
            self._is_crowded = travellers >= (1 if was_crowded else CROWD_OBJECTS)
            self._counted = frame
        if was_crowded and self._is_crowded:
            self._held.clear()
        self._analyze_held_frames()

    def _analyze_held_frames(self) -> None:
        while self._held:
            *_, batch, offset = self._held.popleft()
            batch.analysed[offset] = batch.detect(offset)[0]
