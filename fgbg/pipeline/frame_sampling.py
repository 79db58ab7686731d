"""Which frames the network and the tracker look at, where no result needs every frame's mask.

A frame is passed over if nothing has changed since the last look, or if an event plainly goes on
through it. The second is known only afterwards. So such frames are held for a moment, and are
looked at after all if no more movement follows. An event thus begins and ends among frames that
were all looked at.
"""

import math
from collections import deque
from collections.abc import Generator, Iterable
from typing import NamedTuple

from fgbg.analytics.analyzer import Analyzer, AnalyzerOptions
from fgbg.analytics.settings import EVENTS
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.settings import SAMPLING
from fgbg.segmentation.change import ChangeTest
from fgbg.segmentation.detector import Foreground
from fgbg.segmentation.residual import Residual


class _Frame(NamedTuple):
    time: float
    number: int
    batch: Batch
    place: int


class FrameSampler:
    """Fills in `found` of consecutive batches, and gives each back once that is final."""

    def __init__(self, watched: AnalyzerOptions, counting: bool = False) -> None:
        """Where tracks must hold, as for `counting` them, no changed frame is passed over."""
        self._sparse = not (counting or watched.objects)
        self._scout = Analyzer(watched)
        """It only advises. The events come from a pipeline that also sees the late looks."""
        self._room = min(SAMPLING.held_frames, SAMPLING.held_pixels // math.prod(watched.shape))
        self._waiting: deque[Batch] = deque()
        self._held: deque[_Frame] = deque()
        self._latest: tuple[_Frame, Residual] | None = None
        self._test: ChangeTest | None = None
        self._plain, self._moved_at, self._crowded_at = False, -math.inf, -math.inf

    def add(self, batch: Batch, every_frame: bool = False) -> list[Batch]:
        batch.found, settled = {}, []
        self._waiting.append(batch)
        for place, time in enumerate(batch.times.tolist()):
            frame = _Frame(time, batch.first + place, batch, place)
            if every_frame or not self._passes_over(frame):
                self._look(frame)
        while self._waiting and not (self._held and self._held[0].batch is self._waiting[0]):
            settled.append(self._waiting.popleft())
        return settled

    def finish(self) -> list[Batch]:
        if self._held and self._latest and self._held[-1].time > self._latest[0].time:
            self._look(self._held.pop())
        self._look_back()
        settled, self._waiting = list(self._waiting), deque()
        return settled

    def residual_of(self, batch: Batch) -> Residual | None:
        """That of the latest look, if it was at this batch."""
        return self._latest[1] if self._latest and self._latest[0].batch is batch else None

    def _passes_over(self, frame: _Frame) -> bool:
        if self._latest is None:
            return False
        latest, residual = self._latest
        empty = not latest.batch.found[latest.place].detections
        due = _after(latest, frame, SAMPLING.busy_seconds, SAMPLING.busy_frames)
        if not self._plain:
            self._test = self._test or latest.batch.separator.detector.change_test(residual)
            changed, strongest = self._test(frame.batch.pictures[frame.place])
            if changed:
                return False
            self._held.clear()  # Only the last frame in which all stands still may matter.
            if empty:
                frame.batch.found[frame.place] = Foreground([], strongest)
                return not _after(latest, frame, SAMPLING.empty_seconds, math.inf)
        if not due:
            self._held.append(frame)
        return not due

    def _look(self, frame: _Frame) -> None:
        time, _, batch, place = frame
        batch.found[place], residual = batch.look(place)
        self._latest, self._test = (frame, residual), None
        self._scout.update(*batch.for_tracking(place))
        if self._is_crowded():
            self._crowded_at = time
        if self._scout.movers(0):
            self._moved_at = time
            if time - self._crowded_at <= SAMPLING.crowd_seconds:
                batch.ongoing.add(place)
                later = SAMPLING.later_seconds, SAMPLING.later_frames
                self._held = deque(one for one in self._held if not _after(one, frame, *later))
        self._plain = (
            self._sparse
            and SAMPLING.moving_seconds + SAMPLING.later_seconds < self._scout.gap_seconds
            and time - self._moved_at <= SAMPLING.moving_seconds
            and time - self._crowded_at <= SAMPLING.crowd_seconds
        )
        if not self._plain or len(self._held) >= self._room:
            self._look_back()

    def _is_crowded(self) -> bool:
        """People at eye level hide one another, and so few of them are seen to move."""
        movers = self._scout.movers(SAMPLING.together_seconds)
        return (
            max(movers, movers and self._scout.objects(SAMPLING.large_share))
            >= EVENTS.crowd_objects
        )

    def _look_back(self) -> None:
        while self._held:
            *_, batch, place = self._held.popleft()
            batch.found[place] = batch.look(place)[0]


def _after(one: _Frame, other: _Frame, seconds: float, frames: float) -> bool:
    """Whether the other comes so much later, in either measure."""
    return other.time - one.time >= seconds - 1e-6 or other.number - one.number >= frames


def sample_frames(
    batches: Iterable[Batch], watched: AnalyzerOptions, counting: bool = False
) -> Generator[Batch, None, None]:
    looks = FrameSampler(watched, counting)
    for batch in batches:
        yield from looks.add(batch)
    yield from looks.finish()
