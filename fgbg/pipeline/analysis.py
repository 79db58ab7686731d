"""The object half of the pipeline for a whole recording: from detections to its tables.

The tracker runs once. Every later step turns one table of tracks into another.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain, islice
from typing import BinaryIO, NamedTuple

import numpy as np

from fgbg.analytics.clutter import ClutterLog
from fgbg.analytics.corrections import added_crossing, check_corrections, find_removed
from fgbg.analytics.event import Event
from fgbg.analytics.grouping import find_events
from fgbg.analytics.lines import Crossing
from fgbg.analytics.markings import Markings, crossings_and_visits, horizon_warnings
from fgbg.analytics.motion import MotionTracker
from fgbg.analytics.options import AnalyzerOptions
from fgbg.analytics.recorder import TrackRecorder
from fgbg.analytics.reliability import DoubtTally
from fgbg.analytics.time_lapse import is_time_lapse
from fgbg.analytics.zones import Visit
from fgbg.classify.crowds import replace_crowds
from fgbg.classify.labels import Label, vote_label
from fgbg.core.analytics_options import AnalyticsOptions
from fgbg.core.corrections import Correction
from fgbg.core.detections import FrameDetections
from fgbg.core.errors import OptionError, option
from fgbg.core.options import Position
from fgbg.pipeline.classification import Classifier
from fgbg.pipeline.fitting import FittedBackground
from fgbg.pipeline.layout import Layout
from fgbg.tracking.arena import CENSUS_FRAMES, RARE_SHARE
from fgbg.tracking.linking import link_tracklets
from fgbg.tracking.refinement import Timeline, fill_run, is_mostly_gaps, smooth_boxes
from fgbg.tracking.table import TrackTable, hull_of

# A function that reads a recording's detections from the start each time that it is called.
ReadDetections = Callable[[], Iterable[FrameDetections]]


class Footage(NamedTuple):
    """All that the object half needs to know of a recording, besides its detections."""

    options: AnalyzerOptions
    markings: Markings
    frames: range
    times: np.ndarray
    has_rate: bool
    """Whether the times are the source's or the user's, and not merely assumed."""
    cuts: list[int]
    """The frames at which another view begins."""
    gaps: list[int]
    """The frames that follow a gap between joined files."""
    corrections: tuple[Correction, ...] = ()
    interval: float | None = None
    """The seconds of each interval in `counts.csv`."""
    source_shape: tuple[int, ...] = ()

    @classmethod
    def of(cls, provider: FittedBackground) -> "Footage":
        """Return the footage that a fitted background's reader and segments describe."""
        reader, cuts = provider.reader, [segment.cut for segment in provider.segments]
        timing = reader.frames, reader.times, reader.has_rate, cuts, reader.gaps()
        return cls.checked(reader.layout, reader.options.analytics, *timing)

    @classmethod
    def checked(
        cls,
        layout: Layout,
        analytics: AnalyticsOptions,
        frames: range,
        times: np.ndarray,
        has_rate: bool,
        cuts: list[int],
        gaps: list[int],
    ) -> "Footage":
        """Return the footage, or raise if an option does not suit its times."""
        markings, corrections = layout.markings, analytics.corrections
        if not has_rate:
            markings = markings._replace(ground=markings.ground.per_frame())
            if analytics.speed_unit or analytics.interval:
                flag = "--speed-unit" if analytics.speed_unit else "--interval"
                raise OptionError(
                    f"{option(flag)} needs true times, which the source lacks. Give its frame "
                    f"rate with {option('--fps')}."
                )
        check_corrections(corrections, markings.lines, times)
        options, interval = layout.analyzer_options, analytics.interval
        timing = frames, times, has_rate, cuts, gaps
        return cls(options, markings, *timing, corrections, interval, layout.source_shape)


class Analysis(NamedTuple):
    table: TrackTable
    events: list[Event]
    crossings: list[Crossing]
    """The crossings before any corrections."""
    visits: list[Visit]
    labels: dict[int, Label] | None
    """The class of each track, if classes were asked for."""
    set_aside: ClutterLog
    tracking_warnings: list[str]
    counting_warnings: list[str]
    """The warnings that depend on the lines and the scale, which a recount may change."""

    @property
    def warnings(self) -> list[str]:
        """The warnings from tracking, followed by those from counting."""
        return self.tracking_warnings + self.counting_warnings


def analyze_recording(
    read_detections: ReadDetections,
    footage: Footage,
    store: BinaryIO,
    classifier: Classifier | None = None,
) -> Analysis:
    """Track the detections of a whole recording, and find its events, crossings and visits.

    `store` receives the rows of the tracks. The detections of a source without a frame rate are
    read twice, first to see whether it is a time-lapse.
    """
    options = footage.options
    set_aside, warnings = ClutterLog(), list[str]()
    if not footage.has_rate and is_time_lapse(frame.detections for frame in read_detections()):
        gap = options.event_gap if options.event_gap.unit == "frames" else Position(0, "frames")
        options = replace(options, time_lapse=True, event_gap=gap)
        warnings.append(
            "The frames have no times, and most objects appear too briefly to follow, so they "
            f"were taken for a time-lapse. Give {option('--fps')} to get true times."
        )

    recorder = TrackRecorder(store)
    warnings += _run_tracker(
        read_detections(), footage._replace(options=options), recorder, set_aside
    )
    timeline = recorder.timeline(footage.gaps if options.objects else None)
    table = _refine_tracks(recorder.table, timeline, options)
    labels = None
    if classifier:
        table, labels = _classify_tracks(table, timeline, options, classifier)
        table, labels = _keep_wanted_classes(table, labels, options, set_aside)
        if set_aside.unwanted and not labels:
            listed = ", ".join(f"{n:,} {name}" for name, n in set_aside.unwanted.most_common())
            warnings.append(f"No track is of a class in {option('--only')}. Set aside: {listed}.")

    classes = None if labels is None else {track: name for track, (name, _) in labels.items()}
    events = find_events(table, options, recorder.barriers, set_aside, classes)
    movers = sum(event.objects for event in events) + set_aside.unwanted.total()
    warnings += set_aside.warnings(movers, recorder.is_dense)
    warnings += _hidden_animal_warnings(table) if options.objects else []
    crossings, visits, doubts = count_tracks(table, footage)
    return Analysis(table, events, crossings, visits, labels, set_aside, warnings, doubts)


def count_tracks(
    table: TrackTable, footage: Footage
) -> tuple[list[Crossing], list[Visit], list[str]]:
    """Return the crossings and the visits of finished tracks, and the warnings about them."""
    markings = footage.markings
    crossings, visits = crossings_and_visits(table.values(), markings, footage.options)
    warnings = horizon_warnings(table.values(), markings.ground)
    warnings += _doubtful_line_warnings(table, footage) if markings.lines else []
    return crossings, visits, warnings


def correct_crossings(
    analysis: Analysis, footage: Footage
) -> tuple[list[Crossing], list[Crossing]]:
    """Return the crossings after the user's corrections, and those that were removed."""
    removed = find_removed(analysis.crossings, footage.corrections)
    crossings = list(set(analysis.crossings).difference(removed))
    speed_unit = footage.markings.ground.speed_unit
    for correction in footage.corrections:
        if correction.action == "add":
            if correction.track and correction.track not in analysis.table:
                raise OptionError(f"{correction.row}: there is no track {correction.track}.")
            crossings += [added_crossing(correction, footage.frames, footage.times, speed_unit)]
    return sorted(crossings), removed


def _run_tracker(
    frames: Iterable[FrameDetections],
    footage: Footage,
    recorder: TrackRecorder,
    set_aside: ClutterLog,
) -> list[str]:
    """Run the tracker over all the frames and into the recorder, and return its warnings."""
    options, frames = footage.options, iter(frames)
    first_frames = list(islice(frames, CENSUS_FRAMES if options.objects else 0))
    preview = (frame.detections for frame in first_frames)
    tracker = MotionTracker(options, set_aside, times=footage.times, preview=preview)
    cuts = deque(sorted({*footage.cuts, *footage.gaps}))
    for frame in chain(first_frames, frames):
        while cuts and cuts[0] <= frame.frame:
            recorder.add(tracker.finish(at_gap=cuts.popleft() in footage.gaps), is_frame=False)
        recorder.add(tracker.update(*frame))
    recorder.add(tracker.finish(), is_frame=False)
    return tracker.warnings()


def _refine_tracks(table: TrackTable, timeline: Timeline, options: AnalyzerOptions) -> TrackTable:
    """Return the tracks of whole objects, without gaps and with steady boxes, numbered from 1."""
    if options.objects:
        tracks = (fill_run(table[track], timeline) for track in sorted(table))
    else:
        table = link_tracklets(table, timeline, options.view, options.tracker)
        tracks = (
            rows
            for rows in table.values()
            if rows["moving"].any() and not is_mostly_gaps(rows, options.tracker)
        )
    return table.with_tracks(smooth_boxes(rows, options.shape, options.tracker) for rows in tracks)


def _classify_tracks(
    table: TrackTable, timeline: Timeline, options: AnalyzerOptions, classifier: Classifier
) -> tuple[TrackTable, dict[int, Label]]:
    """Return the table with a track for each person in a crowd, and the label of each track."""
    matches = classifier.matches(table)
    if not options.objects and (key_frames := classifier.key_frames(matches, table)):
        table = replace_crowds(table, key_frames, timeline, options.view)
        table = _refine_tracks(table, timeline, options)
        matches = classifier.matches(table)
    return table, {track: vote_label(track_matches) for track, track_matches in matches.items()}


def _keep_wanted_classes(
    table: TrackTable, labels: dict[int, Label], options: AnalyzerOptions, set_aside: ClutterLog
) -> tuple[TrackTable, dict[int, Label]]:
    """Set aside the tracks whose class is not in `--only`, and renumber the rest."""
    kept = []
    for track, label in labels.items():
        if options.wants(label.class_name):
            kept.append(track)
        else:
            rows = table[track]
            first_time, last_time = rows["time"][[0, -1]].tolist()
            set_aside.add_unwanted(label.class_name, first_time, last_time, hull_of(rows))
    kept_labels = {number: labels[track] for number, track in enumerate(kept, 1)}
    return table.with_tracks(table[track] for track in kept), kept_labels


def _doubtful_line_warnings(table: TrackTable, footage: Footage) -> list[str]:
    tally, frames = DoubtTally(footage.markings, footage.options.view), footage.frames
    for rows in table.values():
        tally.add(rows, rows["frame"][0] > frames[0], rows["frame"][-1] < frames[-1])
    return tally.warnings()


def _hidden_animal_warnings(table: TrackTable) -> list[str]:
    """Return a warning if many of an arena's rows are interpolated."""
    counts = Counter[int]()
    for rows in table.values():
        counts.update(rows["observed"].tolist())
    if counts[0] <= RARE_SHARE * counts.total():
        return []
    return [
        f"An animal was not seen in {counts[0] / counts.total():.0%} of the tracks' rows. Those "
        "rows are interpolated, and have 0 in the column observed."
    ]
