"""Chooses the frames to analyse, where no result needs the mask of every frame.

A frame is skipped if nothing has changed since the last analysed frame, or if an event plainly goes
on through it. The second case is known only afterwards, so such frames are held briefly, and are
analysed after all if no more movement follows. An event therefore begins and ends among frames that
were all analysed.
"""

import math
from collections import deque
from collections.abc import Generator, Iterable
from typing import NamedTuple

from fgbg.analytics.clutter import ClutterLog
from fgbg.analytics.motion import MotionTracker
from fgbg.analytics.options import AnalyzerOptions
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.settings import SAMPLING
from fgbg.segmentation.change import ChangeTest
from fgbg.segmentation.detector import Foreground
from fgbg.segmentation.residual import Residual


class _Frame(NamedTuple):
    time: float
    number: int
    batch: Batch
    offset: int
    """The frame's index in its batch."""


class FrameSampler:
    """Sets `analysed` in consecutive batches, and returns each batch once that is final."""

    def __init__(self, options: AnalyzerOptions, counting: bool = False) -> None:
        """With `counting`, tracks must stay whole, so no frame that has changed is skipped."""
        self._advisor = (
            None if counting or options.objects else MotionTracker(options, ClutterLog())
        )
        """Says when an event plainly goes on. The analyzer also gets the frames analysed late."""
        self._max_held = min(SAMPLING.held_frames, SAMPLING.held_pixels // math.prod(options.shape))
        self._waiting: deque[Batch] = deque()
        self._held: deque[_Frame] = deque()
        self._latest: tuple[_Frame, Residual] | None = None
        self._test: ChangeTest | None = None
        self._event_continues, self._moved_at, self._crowded_at = False, -math.inf, -math.inf

    def add(self, batch: Batch, every_frame: bool = False) -> list[Batch]:
        batch.analysed, finished = {}, []
        self._waiting.append(batch)
        for offset, time in enumerate(batch.times.tolist()):
            frame = _Frame(time, batch.first + offset, batch, offset)
            if every_frame or not self._skips(frame):
                self._analyze(frame)
        while self._waiting and not (self._held and self._held[0].batch is self._waiting[0]):
            finished.append(self._waiting.popleft())
        return finished

    def finish(self) -> list[Batch]:
        if self._held and self._latest and self._held[-1].time > self._latest[0].time:
            self._analyze(self._held.pop())
        self._analyze_held()
        finished, self._waiting = list(self._waiting), deque()
        return finished

    def residual_of(self, batch: Batch) -> Residual | None:
        """Return the residual of the latest analysed frame, if that frame is in this batch."""
        return self._latest[1] if self._latest and self._latest[0].batch is batch else None

    def _skips(self, frame: _Frame) -> bool:
        if self._latest is None:
            return False
        latest, residual = self._latest
        empty = not latest.batch.analysed[latest.offset].detections
        due = _is_later(latest, frame, SAMPLING.busy_seconds, SAMPLING.busy_frames)
        if not self._event_continues:
            self._test = self._test or latest.batch.separator.detector.change_test(residual)
            changed, strongest = self._test(frame.batch.pictures[frame.offset])
            if changed:
                return False
            self._held.clear()  # Of a still period, only the last frame can matter.
            if empty:
                frame.batch.analysed[frame.offset] = Foreground([], strongest)
                return not _is_later(latest, frame, SAMPLING.empty_seconds, math.inf)
        if not due:
            self._held.append(frame)
        return not due

    def _analyze(self, frame: _Frame) -> None:
        *_, batch, offset = frame
        batch.analysed[offset], residual = batch.detect(offset)
        self._latest, self._test = (frame, residual), None
        self._event_continues = self._advisor is not None and self._advise(self._advisor, frame)
        if not self._event_continues or len(self._held) >= self._max_held:
            self._analyze_held()

    def _advise(self, advisor: MotionTracker, frame: _Frame) -> bool:
        """Track a frame, and return whether a crowd's event will go on through the next ones."""
        motion = advisor.update(*frame.batch.for_tracking(frame.offset))
        # Large objects join a crowd even if they stand still, since people hide one another.
        movers = advisor.count_movers(SAMPLING.together_seconds)
        large = advisor.count_objects(SAMPLING.large_share)
        if movers and max(movers, large) >= SAMPLING.crowd_objects:
            self._crowded_at = frame.time
        is_crowded = frame.time - self._crowded_at <= SAMPLING.crowd_seconds
        if advisor.count_movers(0):
            self._moved_at = frame.time
            if is_crowded:
                later = SAMPLING.later_seconds, SAMPLING.later_frames
                self._held = deque(
                    held for held in self._held if not _is_later(held, frame, *later)
                )
        return (
            is_crowded
            and frame.time - self._moved_at <= SAMPLING.moving_seconds
            and SAMPLING.moving_seconds + SAMPLING.later_seconds < motion.gap_seconds
        )

    def _analyze_held(self) -> None:
        while self._held:
            *_, batch, offset = self._held.popleft()
            batch.analysed[offset] = batch.detect(offset)[0]


def _is_later(first: _Frame, other: _Frame, seconds: float, frames: float) -> bool:
    """Return whether `other` follows `first` by at least these seconds or these frames."""
    return other.time - first.time >= seconds - 1e-6 or other.number - first.number >= frames


def sample_frames(
    batches: Iterable[Batch], options: AnalyzerOptions, counting: bool = False
) -> Generator[Batch, None, None]:
    sampler = FrameSampler(options, counting)
    for batch in batches:
        yield from sampler.add(batch)
    yield from sampler.finish()
