"""The object half of the pipeline: turns each frame's detections into tracks and events."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from statistics import median
from typing import NamedTuple, Protocol

import numpy as np

from fgbg.analytics.clutter import ClutterLog, ClutterMap, Kind
from fgbg.analytics.event import Event, EventGrouper, Named, Notice
from fgbg.analytics.movement import Movement, Observation, is_jump
from fgbg.analytics.settings import EVENTS
from fgbg.analytics.snow import Snow
from fgbg.core.boxes import Box
from fgbg.core.options import Options, Position, parse_event_gap
from fgbg.segmentation.detections import Detection
from fgbg.tracking.arena import ArenaTracker
from fgbg.tracking.repeats import RepeatFilter
from fgbg.tracking.settings import TRACKER
from fgbg.tracking.table import TrackTable
from fgbg.tracking.track import Track
from fgbg.tracking.tracker import Tracker

# An open event drops the state that it no longer needs once in this many frames.
_TIDY_FRAMES = 1000

# Returns the class of a track by its id, or None for a track that has no rows.
ClassOf = Callable[[int], Named | None]


class FrameDetections(NamedTuple):
    """One frame as the object half of the pipeline sees it: the arguments of `Analyzer.update`."""

    detections: list[Detection]
    time: float
    frame: int
    ongoing: bool = False
    """Whether frame sampling saw the open event go on through this frame."""


@dataclass(frozen=True)
class AnalyzerOptions:
    """The watched area, and the options that decide which movements count."""

    shape: tuple[int, ...]
    region: np.ndarray | None = None
    """The region of interest as a boolean mask, or None for the whole frame."""
    min_event: Position | None = None
    event_gap: Position = field(default_factory=parse_event_gap)
    objects: int | None = None
    """The number of animals, in a closed arena."""
    only: tuple[str, ...] | None = None
    """The classes that count, or None for all."""
    time_lapse: bool = False
    """Whether the frames are far apart, whatever their times say."""

    @classmethod
    def of(
        cls, shape: tuple[int, ...], region: np.ndarray | None, options: Options
    ) -> "AnalyzerOptions":
        objects, classes = options.analytics.objects, options.analytics.classes
        only = classes.only if classes else None
        return cls(shape, region, options.min_event, options.event_gap, objects, only)

    def wants(self, class_name: str | None) -> bool:
        return self.only is None or class_name in self.only

    @cached_property
    def area(self) -> int:
        return math.prod(self.shape) if self.region is None else int(self.region.sum())

    @cached_property
    def view(self) -> Box:
        """The box around the region. An object beyond this box has left, and is not hidden."""
        if self.region is None:
            return Box(0, 0, self.shape[1], self.shape[0])
        columns, rows = (np.flatnonzero(self.region.any(axis)).tolist() for axis in (0, 1))
        return Box(columns[0], rows[0], columns[-1] + 1, rows[-1] + 1)

    def holds(self, x: float, y: float) -> bool:
        inside = 0 <= x < self.shape[1] and 0 <= y < self.shape[0]
        return inside and (self.region is None or bool(self.region[int(y), int(x)]))


class TrackSink(Protocol):
    """Receives the tracks frame by frame. A file has a table, and a camera has counters."""

    def add(self, frame: int, time: float, seen: list[Track]) -> None: ...

    def keep(self, track: Track) -> None:
        """Mark a track as an object, because it has moved."""

    def end(self, track: Track) -> None: ...

    def cut(self) -> None:
        """Mark a discontinuity, through which no track goes on."""


class Analyzer:
    """Tracks detections and groups their movements into events, for files and cameras alike.

    Its memory depends on the number of objects in view, however long an event lasts.
    """

    def __init__(
        self,
        watched: AnalyzerOptions,
        table: TrackSink | None = None,
        set_aside: ClutterLog | None = None,
        times: np.ndarray | None = None,
        class_of: ClassOf | None = None,
        preview: Iterable[list[Detection]] = (),
    ) -> None:
        """`table` receives the rows of the tracks, and `set_aside` whatever makes no event.
        Without `class_of`, objects of every class count. For a file, `times` holds the times of
        all the frames, and `preview` the detections of the first ones."""
        self._options, self._table, self._class_of = watched, table, class_of
        self.set_aside = ClutterLog() if set_aside is None else set_aside
        arena = ArenaTracker(watched.objects, preview) if watched.objects else None
        self._tracker = arena or Tracker(watched.shape, watched.view)
        self._clutter, self._snow = ClutterMap(watched.shape), Snow(watched.shape)
        self._grouper = EventGrouper(
            watched.min_event, watched.event_gap, self.set_aside, class_of is not None
        )
        self._movements: dict[Track, Movement] = {}
        self._max_size = EVENTS.max_size_share * math.sqrt(watched.area)
        self._frame, self._time, self._lapse = -1, math.nan, False
        self._intervals = deque[float](maxlen=EVENTS.recent_intervals)
        self._burst = 0
        """The number of coming frames that count as a time-lapse, because they follow a break."""
        if times is not None and len(steps := np.diff(times)):
            self._intervals.append(float(np.quantile(steps, 0.25, method="lower")))
            self._burst = EVENTS.burst_frames * self._is_break(steps.max())
        self._new = self._burst > 0
        """Whether a new track has just appeared, and was not simply there at the start."""
        self._repeats, self._seen = RepeatFilter(), list[Track]()
        self._before = self._tracked = -1
        """The last two frames that the tracker was given."""
        self.moving_area = 0.0
        """The total area of the moving objects in the latest frame."""

    def movers(self, seconds: float) -> int:
        """Count the objects in the latest frame that have moved within the last `seconds`."""
        now = self._time
        seen = (one for one in self._movements.values() if one.latest.time == now)
        return sum(now - one.moved_at <= seconds for one in seen)

    def objects(self, min_share: float) -> int:
        """Count the objects in the latest frame that cover `min_share` of the watched area."""
        seen = (track for track in self._movements if track.confirmed and track.seen == self._time)
        return sum(track.area >= min_share * self._options.area for track in seen)

    def update(
        self, detections: list[Detection], time: float, frame: int, ongoing: bool = False
    ) -> list[Notice]:
        """Take one frame's detections, and return the starts and ends of events that they reveal.

        Frames need not be evenly spaced, but their times and numbers must rise. `ongoing` says that
        the open event is known to go on through this frame, whatever the detections show.
        """
        notices = self._advance_clock(time, frame)
        if self._repeats.is_repeat(detections, time):
            if self._table:
                self._table.add(frame, time, self._seen)
            return notices
        self._before, self._tracked = self._tracked, frame
        seen, ended = self._tracker.update(detections, time)
        self._seen = seen
        if not self._options.objects:
            self._snow.update(seen, time)
        moved = [(track, self._end(track)) for track in ended]
        moved += [(track, self._observe(track)) for track in seen]
        self.moving_area = sum(
            track.detection.area
            for track, observations in moved
            if observations and self._counts(track)
        )
        for track, movement in self._movements.items():
            if track.seen < time - EVENTS.margin_seconds / 2:
                moved.append((track, movement.vanish(self._is_blind(track, movement))))
        if self._table:
            self._table.add(frame, time, seen)
            for track in filter(self._counts, seen) if self._options.objects else ():
                self._table.keep(track)
        if ongoing and (event := self._grouper.open):
            event.last = event.last._replace(frame=frame, time=time)
        notices += self._group(moved, ended)
        self._new = True
        if event := self._grouper.open:
            waited = time - event.last.time >= self.gap_seconds + EVENTS.margin_seconds - 1e-6
            if waited and self._grouper.is_pause(
                event.last, event.last._replace(frame=frame + 1, time=time)
            ):
                notices += self._close_if_still()
            elif frame // _TIDY_FRAMES > self._before // _TIDY_FRAMES:
                oldest = min((one.oldest for one in self._movements.values()), default=frame)
                event.forget(oldest, {track.id for track in self._movements})
        return notices

    def finish(self, at_gap: bool = False) -> list[Notice]:
        """End all tracks and the open event, after the last frame of a view.

        An arena's animals keep their numbers in the next view, unless this is `at_gap` in time.
        """
        notices = self._end_all() + self._grouper.close(for_good=True)
        if at_gap and isinstance(self._tracker, ArenaTracker):
            self._tracker.renumber()
        return notices

    @property
    def open_event(self) -> Event | None:
        """The event in progress, as far as it has got."""
        return self._grouper.open.event() if self._grouper.open else None

    def arena_warnings(self) -> list[str]:
        return self._tracker.warnings() if isinstance(self._tracker, ArenaTracker) else []

    @property
    def gap_seconds(self) -> float:
        """The longest pause within an event, in seconds."""
        gap = self._options.event_gap
        return gap.amount * (median(self._intervals or [0]) if gap.unit == "frames" else 1)

    def _end_all(self) -> list[Notice]:
        self._lapse = False  # An object in the last frame must not count as having vanished.
        ended, self._repeats = self._tracker.finish(), RepeatFilter()
        notices = self._group([(track, self._end(track)) for track in ended], ended)
        if self._table:
            self._table.cut()
        return notices

    def _is_break(self, interval: float) -> bool:
        usual = min(self._intervals, default=math.inf)
        return bool(interval > max(EVENTS.break_seconds, EVENTS.break_ratio * usual))

    def _advance_clock(self, time: float, frame: int) -> list[Notice]:
        """Advance the clock. A break in the recording ends all tracks, and a long one the event."""
        interval, notices = (time - self._time) / (frame - self._frame), list[Notice]()
        if self._is_break(interval):
            notices, self._burst = self._end_all(), EVENTS.burst_frames
            notices += self._grouper.close(for_good=True) if interval > self.gap_seconds else []
        # The shorter of two intervals counts, so that one late frame does not make a time-lapse.
        before = self._intervals[-1] if self._intervals else math.inf
        self._lapse = self._burst > 0 or min(interval, before) > EVENTS.lapse_seconds
        self._lapse |= self._options.time_lapse
        if self._frame >= 0:
            self._intervals.append(interval)
        self._frame, self._time = frame, time
        self._burst = max(self._burst - 1, 0)
        return notices

    def _observe(self, track: Track) -> list[Observation]:
        box, area = track.detection.box, track.detection.area
        (x, y), grown = box.centre, box.padded(EVENTS.edge_pixels)
        beyond = (grown.left - 1, y), (x, grown.top - 1), (grown.right, y), (x, grown.bottom)
        size = max(min(math.sqrt(area), self._max_size), EVENTS.min_size_pixels)
        cut = tuple(not self._options.holds(*point) for point in beyond)
        movement = self._movements.get(track)
        regained = movement is not None and movement.latest.frame < self._before
        is_crowded = (event := self._grouper.open) and event.objects >= EVENTS.crowd_objects
        crowd = is_crowded and size == self._max_size and movement is not None and movement.moved
        centroid = (track.detection.x, track.detection.y) if crowd else None
        now = Observation(
            self._frame, self._time, box, area, size, cut, regained, centroid, track.hits
        )
        if movement is None:
            movement = self._movements[track] = Movement(now, self._new)
        movement.across |= self._options.region is not None and (all(cut[::2]) or all(cut[1::2]))
        jumped = is_jump(movement.latest, now, EVENTS.min_size_pixels**2)
        if jumped and not (movement.moved or any(cut)):
            self._add_clutter(now)
        sparse = self._repeats.held_seconds > EVENTS.lapse_seconds
        is_credible = (track.confirmed or self._lapse or sparse) and track.light <= 0
        if not movement.moved and not self._options.objects:
            young = self._time - track.born < EVENTS.falling_seconds
            movement.waits = is_credible and young and self._snow.falls(track)
            is_credible = is_credible and not (movement.waits or self._snow.hides(track))
        reach = self._clutter.reach(now)
        if movement.moved:  # An object that has moved is not clutter, wherever it stops.
            reach = EVENTS.crowd_reach_sizes if is_crowded else EVENTS.reach_sizes
        return movement.update(
            now, reach if is_credible else math.inf, self._is_blind(track, movement), sparse
        )

    def _add_clutter(self, false_start: Observation) -> None:
        """Add a false start to the clutter map, unless it lies in a moving object's wake."""
        movers = (one.latest for one in self._movements.values() if one.moved)
        if not any(one.box.intersection(false_start.box) for one in movers):
            self._clutter.add(false_start)

    def _is_blind(self, track: Track, movement: Movement) -> bool:
        """Return whether a track's mere appearance counts as movement.

        Travel cannot be seen in a time-lapse, or across a strip that the object fills. There a sure
        detection counts, unless clutter is common at that position.
        """
        calm = self._lapse and self._clutter.reach(movement.latest) < 2 * EVENTS.reach_sizes
        calm = calm and not track.detection.unsure
        return track.light <= 0 and (calm or (movement.across and track.confirmed))

    def _end(self, track: Track) -> list[Observation]:
        if (movement := self._movements.pop(track, None)) is None:
            return []
        blind = track.seen < self._time and self._is_blind(track, movement)
        snow = self._snow.hides(track)
        moved = movement.release(self._clutter.reach(movement.latest)) if not snow else []
        moved += movement.vanish(blind)
        if not (movement.moved or track.absorbed):
            kind: Kind = "light" if track.light > 0 else "in place" if track.confirmed else "specks"
            kind = "snow" if snow else kind
            self.set_aside.add(kind, track.born, track.seen, movement.hull)
            self._add_clutter(movement.latest)
        return moved

    def _group(
        self, moved: list[tuple[Track, list[Observation]]], ended: list[Track]
    ) -> list[Notice]:
        notices = []
        for track, observations in moved:
            if not (observations and self._counts(track)):
                continue
            if self._table:
                self._table.keep(track)
            if (event := self._grouper.open) and self._grouper.is_pause(
                event.last, observations[0]
            ):
                notices += self._close_if_still(but=track)
            named = self._class_of(track.id) if self._class_of else None
            notices += self._grouper.add(track.id, observations, named)
        for track in ended:
            if self._table:
                self._table.end(track)
        return notices

    def _counts(self, track: Track) -> bool:
        if self._class_of is None:
            return True
        named = self._class_of(track.id)
        return self._options.wants(named.class_name if named else None)

    def _close_if_still(self, but: Track | None = None) -> list[Notice]:
        tracks = (track for track in self._movements if track is not but and self._counts(track))
        others = (self._movements[track] for track in tracks)
        return [] if any(one.is_under_way(self._time) for one in others) else self._grouper.close()


def find_events(
    frames: Iterable[FrameDetections],
    watched: AnalyzerOptions,
    table: TrackTable | None,
    times: np.ndarray,
    cuts: Iterable[int] = (),
    gaps: Sequence[int] = (),
    class_of: ClassOf | None = None,
) -> tuple[list[Event], ClutterLog, list[str]]:
    """Return a whole recording's events, what was set aside, and warnings.

    `frames` holds the arguments of `Analyzer.update`. No event goes on through the `cuts`, at
    which another view begins, or through the `gaps` between joined files.
    """
    frames = iter(frames)
    first_frames = list(islice(frames, TRACKER.weight_frames)) if watched.objects else []
    preview = (detections for detections, *_ in first_frames)
    pipeline = Analyzer(watched, table, None, times, class_of, preview)
    notices = list[Notice]()
    coming, dense = deque(sorted({*cuts, *gaps})), Counter[bool]()
    for frame in chain(first_frames, frames):
        while coming and coming[0] <= frame[2]:
            notices += pipeline.finish(at_gap=coming.popleft() in gaps)
        notices += pipeline.update(*frame)
        dense[len(frame[0]) >= EVENTS.dense_detections] += 1
    notices += pipeline.finish()
    events = [event for kind, event in notices if kind == "end"]
    warnings = pipeline.set_aside.warnings(
        sum(one.objects for one in events), dense[True] > dense[False]
    )
    return events, pipeline.set_aside, pipeline.arena_warnings() + warnings
