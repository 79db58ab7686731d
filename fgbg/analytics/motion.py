"""The first stage of the analyzer: runs the tracker, and decides which tracks move and when."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from fgbg.analytics.clutter import ClutterLog, Kind
from fgbg.analytics.clutter_map import ClutterMap
from fgbg.analytics.movement import Movement
from fgbg.analytics.options import AnalyzerOptions
from fgbg.analytics.snow import Snow
from fgbg.core.detections import Detections
from fgbg.tracking.arena import MultiArenaTracker
from fgbg.tracking.observation import Observation
from fgbg.tracking.repeats import RepeatFilter
from fgbg.tracking.track import Track
from fgbg.tracking.tracker import Tracker


@dataclass
class Motion:
    """What the tracker found in one frame. The dictionaries' keys are the tracks' internal ids."""

    frame: int
    time: float
    detections: Detections
    seen: dict[int, Observation] = field(default_factory=dict)
    moved: list[tuple[int, list[Observation]]] = field(default_factory=list)
    """The observations, of this frame or earlier ones, that have now turned out to be moving."""
    ended: dict[int, np.ndarray] = field(default_factory=dict)
    """The colours of each track that has ended."""
    numbers: dict[int, int] = field(default_factory=dict)
    """The public number of each track that is confirmed as an object, ended ones included."""
    under_way: list[int] = field(default_factory=list)
    """The tracks that are still moving, even if they have made no stride in this frame."""
    oldest_pending: float = math.inf
    """The earliest frame that may yet turn out to hold a movement."""
    gap_seconds: float = 0
    """The longest pause within an event."""
    ends_tracks: bool = False
    """Whether all tracks end before this frame."""
    ends_event: bool = False
    """Whether the open event ends before this frame."""


def _new_tracker(
    options: AnalyzerOptions, preview: Iterable[Detections]
) -> Tracker | MultiArenaTracker:
    objects, settings, arenas = options.objects, options.tracker, options.arenas
    if not objects:
        return Tracker(options.view, settings)
    if not arenas:
        return MultiArenaTracker(objects, settings, preview)
    return MultiArenaTracker(objects, settings, preview, arenas.names, arenas.nearest)


class MotionTracker:
    """Tracks detections, and tells moving objects from clutter and from objects at rest."""

    def __init__(
        self,
        options: AnalyzerOptions,
        set_aside: ClutterLog,
        first_number: int = 1,
        times: np.ndarray | None = None,
        preview: Iterable[Detections] = (),
    ) -> None:
        """`set_aside` receives the tracks that never move. For a file, `times` holds the times of
        all the frames, and `preview` the detections of the first ones."""
        self._options, self._settings, self._set_aside = options, options.movement, set_aside
        self._tracker = _new_tracker(options, preview)
        self._repeats = RepeatFilter()
        self._clutter, self._snow = ClutterMap(options.shape, self._settings), Snow(options.shape)
        self._movements: dict[Track, Movement] = {}
        self._spanning: set[Track] = set()
        """The tracks whose boxes span the region of interest, so that their travel is hidden."""
        self._numbers: dict[int, int] = {}
        self._next_number = first_number
        self._seen: list[Track] = []
        self._frame, self._time, self._tracked_frame = -1, math.nan, -1
        self._intervals = deque[float](maxlen=self._settings.recent_intervals)
        self._is_lapse = False
        self._burst_frames = 0
        """The number of coming frames that count as a time-lapse, because they follow a break."""
        if times is not None and len(steps := np.diff(times)):
            self._intervals.append(float(np.quantile(steps, 0.25, method="lower")))
            self._burst_frames = self._settings.burst_frames * self._is_recording_break(steps.max())
        self._has_begun = self._burst_frames > 0
        """Whether a new track has just appeared, and was not simply there at the start."""

    def update(self, detections: Detections, time: float, frame: int) -> Motion:
        """Take one frame. Frames need not be evenly spaced, but their times and numbers rise."""
        motion = Motion(frame, time, detections)
        self._advance_clock(motion)
        self._clutter.advance(time)
        if self._repeats.is_repeat(detections, time):
            for track in self._seen:
                movement = self._movements[track]
                motion.seen[track.id] = movement.latest._replace(frame=frame, time=time)
                if movement.moved_at == movement.latest.time:
                    motion.moved.append((track.id, [motion.seen[track.id]]))
            return self._complete_motion(motion, has_rows=False)
        self._seen, ended = self._tracker.update(detections, time)
        if not self._options.objects:
            self._snow.update(self._seen, time)
        for track in ended:
            self._end_track(track, motion)
        for track in self._seen:
            self._update_movement(track, self._build_observation(track), motion)
        for track, movement in self._movements.items():
            if track.last_time < time - self._settings.margin_seconds / 2:
                self._record_moving_observations(
                    track, movement.mark_vanished(self._is_travel_hidden(track)), motion
                )
        self._tracked_frame, self._has_begun = frame, True
        return self._complete_motion(motion, has_rows=True)

    def finish(self, at_gap: bool = False) -> Motion:
        """End all the tracks, after the last frame of a view.

        An arena's animals keep their ids in the next view, unless this is `at_gap` in time.
        """
        motion = Motion(self._frame + 1, self._time, Detections.from_records(), ends_event=True)
        self._end_all_tracks(motion)
        if at_gap and isinstance(self._tracker, MultiArenaTracker):
            self._tracker.renumber()
        return self._complete_motion(motion, has_rows=False)

    def warnings(self) -> list[str]:
        """Return a warning if an arena does not show the declared number of animals."""
        return self._tracker.warnings() if isinstance(self._tracker, MultiArenaTracker) else []

    def _complete_motion(self, motion: Motion, has_rows: bool) -> Motion:
        """Fill in the state after a frame. `has_rows` says that the tracker took its detections."""
        motion.numbers = dict(self._numbers)
        for id in motion.ended.keys() - motion.seen.keys():
            self._numbers.pop(id, None)
        if len(motion.detections):
            numbers = np.zeros(len(motion.detections), np.int32)
            for track in self._seen if has_rows else ():
                numbers[track.latest.row] = self._numbers.get(track.id, 0)
            motion.detections = replace(motion.detections, track=numbers)
        for track, movement in self._movements.items():
            motion.oldest_pending = min(motion.oldest_pending, movement.oldest_pending)
            if movement.is_under_way(self._time):
                motion.under_way.append(track.id)
        motion.gap_seconds = self._event_gap_seconds()
        return motion

    def _event_gap_seconds(self) -> float:
        gap = self._options.event_gap
        return gap.amount * (median(self._intervals or [0]) if gap.unit == "frames" else 1)

    def _is_recording_break(self, interval: float) -> bool:
        """Return whether an interval between frames is long enough to be a break."""
        settings, usual = self._settings, min(self._intervals, default=math.inf)
        return bool(interval > max(settings.break_seconds, settings.break_ratio * usual))

    def _advance_clock(self, motion: Motion) -> None:
        """Advance the clock. A break in the recording ends all tracks, and a long one the event."""
        interval = (motion.time - self._time) / (motion.frame - self._frame)
        if self._is_recording_break(interval):
            self._end_all_tracks(motion)
            motion.ends_event = interval > self._event_gap_seconds()
            self._burst_frames = self._settings.burst_frames
        # Use the shorter of the last two frame intervals, so that one late frame is not mistaken
        # for a time-lapse.
        previous = self._intervals[-1] if self._intervals else math.inf
        is_sparse = min(interval, previous) > self._settings.lapse_seconds
        self._is_lapse = self._options.time_lapse or self._burst_frames > 0 or is_sparse
        if self._frame >= 0:
            self._intervals.append(interval)
        self._frame, self._time = motion.frame, motion.time
        self._burst_frames = max(self._burst_frames - 1, 0)

    def _build_observation(self, track: Track) -> Observation:
        settings, latest = self._settings, track.latest
        x, y, grown = latest.x, latest.y, latest.box.padded(settings.edge_pixels)
        beyond = (grown.left - 1, y), (x, grown.top - 1), (grown.right, y), (x, grown.bottom)
        size = math.sqrt(min(latest.area, settings.max_size_share**2 * self._options.area))
        movement = self._movements.get(track)
        return Observation(
            self._frame,
            self._time,
            latest.box,
            latest.area,
            centroid=(latest.x, latest.y),
            merged=latest.merged,
            age=track.hits,
            size=max(size, settings.min_size_pixels),
            cut=tuple(not self._options.contains(*point) for point in beyond),
            regained=movement is not None and movement.latest.frame < self._tracked_frame,
        )

    def _update_movement(self, track: Track, now: Observation, motion: Motion) -> None:
        """Give an observation to its track's `Movement`, and record any motion that it shows."""
        motion.seen[track.id] = now
        if track not in self._movements:
            self._movements[track] = Movement(now, self._has_begun, self._settings)
        movement = self._movements[track]
        is_in_region = self._options.region is not None and self._options.contains(*now.centroid)
        if is_in_region and (all(now.cut[::2]) or all(now.cut[1::2])):
            self._spanning.add(track)
        # If the recorder repeats each picture for a long time, an object may be gone before its
        # track can be confirmed.
        is_sparse = self._repeats.held_seconds > self._settings.lapse_seconds
        is_credible = (track.confirmed or self._is_lapse or is_sparse) and not track.is_light
        # Nearby clutter raises the required travel only for an object that has not moved yet.
        min_travel = self._settings.min_travel_sizes
        if not movement.has_moved:
            jitter_area = self._settings.min_size_pixels**2
            if movement.is_jump(movement.latest, now, jitter_area) and not any(now.cut):
                self._add_clutter(now)
            min_travel = self._clutter.required_travel(now, track.mean_confidence)
            is_credible &= not self._is_too_brief(track)
            if not self._options.objects:
                is_credible &= not (
                    self._snow.may_be_snow(track) or self._snow.may_begin_with(track)
                )
        moved = movement.update(
            now, min_travel if is_credible else math.inf, self._is_travel_hidden(track), is_sparse
        )
        if movement.is_under_way(now.time):
            self._clutter.add_traffic(now.box)
        # In a time-lapse, an unsure detection near an earlier object's position is more likely
        # clutter.
        if track.confirmed or track.latest.sure or not self._is_lapse:
            self._record_moving_observations(track, moved, motion)

    def _is_too_brief(self, track: Track) -> bool:
        """Return whether a track is so far too brief to count towards the shortest event."""
        min_event = self._options.min_event
        if min_event is None or min_event.unit == "frames" or self._is_lapse:
            return False
        seconds = (track.last_time - track.first_time) * track.hits / max(track.hits - 1, 1)
        return seconds < min(min_event.amount, self._settings.max_brief_seconds) - 1e-6

    def _record_moving_observations(
        self, track: Track, moved: list[Observation], motion: Motion
    ) -> None:
        """Record a track's moving observations. Its first ones confirm it as an object."""
        if moved:
            motion.moved.append((track.id, moved))
        if (moved or self._options.objects) and track.id not in self._numbers:
            self._numbers[track.id] = self._next_number
            self._next_number += 1

    def _add_clutter(self, false_start: Observation) -> None:
        """Add a false start to the clutter map, unless it lies in a moving object's wake."""
        movers = (movement.latest for movement in self._movements.values() if movement.has_moved)
        if not any(mover.box.intersection(false_start.box) for mover in movers):
            self._clutter.add_false_start(false_start)

    def _is_travel_hidden(self, track: Track) -> bool:
        """Return whether a track's mere appearance counts as movement.

        Travel cannot be seen in a time-lapse, or across a strip that the object fills. There a sure
        detection counts, unless clutter is common at that position.
        """
        if track.is_light:
            return False
        if self._is_lapse and track.latest.confidence >= self._settings.lapse_confidence:
            latest = self._movements[track].latest
            required = self._clutter.required_travel(latest, track.mean_confidence)
            if required < 2 * self._settings.min_travel_sizes:
                return True
        return track.confirmed and track in self._spanning

    def _end_all_tracks(self, motion: Motion) -> None:
        self._is_lapse = False  # An object in the last frame must not count as having vanished.
        for track in self._tracker.finish():
            self._end_track(track, motion)
        self._seen, self._repeats, motion.ends_tracks = [], RepeatFilter(), True

    def _end_track(self, track: Track, motion: Motion) -> None:
        """Record the end of a track, with its last movement or else as clutter."""
        travel_hidden = track.last_time < self._time and self._is_travel_hidden(track)
        movement = self._movements.pop(track)
        self._spanning.discard(track)
        motion.ended[track.id] = track.colours
        is_snow = self._snow.may_be_snow(track)
        is_credible = track.confirmed and not (track.is_light or self._is_too_brief(track))
        if is_credible and self._snow.may_begin_with(track) and not is_snow:
            min_travel = self._clutter.required_travel(movement.latest, track.mean_confidence)
            self._record_moving_observations(track, movement.release_pending(min_travel), motion)
        self._record_moving_observations(track, movement.mark_vanished(travel_hidden), motion)
        if not movement.has_moved:
            kind: Kind = "light" if track.is_light else "in place" if track.confirmed else "specks"
            times = track.first_time, track.last_time
            self._set_aside.add("snow" if is_snow else kind, *times, movement.hull)
            self._add_clutter(movement.latest)
