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
from fgbg.core.detections import FrameDetections
from fgbg.core.errors import option
from fgbg.core.options import Position
from fgbg.pipeline.classification import Classifier
from fgbg.pipeline.fitting import Fitter
from fgbg.pipeline.reader import Segment
from fgbg.tracking.arena import CENSUS_FRAMES, RARE_SHARE
from fgbg.tracking.refinement import Timeline, fill_run, is_fragment, link_tracklets, smooth_boxes
from fgbg.tracking.table import TrackTable, hull_of

# Each call reads a recording's detections from the start.
ReadDetections = Callable[[], Iterable[FrameDetections]]


class Recording(NamedTuple):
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

    @classmethod
    def of(cls, fitter: Fitter, segments: list[Segment]) -> "Recording":
        return cls(
            fitter.layout.analyzer_options,
            fitter.layout.markings,
            range(segments[0].first, segments[-1].numbers.stop),
            np.concatenate([segment.times for segment in segments]),
            fitter.reader.has_rate,
            [segment.cut for segment in segments],
            fitter.reader.gaps(segments[0]),
        )


class Analysis(NamedTuple):
    table: TrackTable
    events: list[Event]
    crossings: list[Crossing]
    visits: list[Visit]
    labels: dict[int, Label] | None
    """The class of each track, if classes were asked for."""
    set_aside: ClutterLog
    warnings: list[str]


def analyze_recording(
    read_detections: ReadDetections,
    recording: Recording,
    store: BinaryIO,
    classifier: Classifier | None = None,
) -> Analysis:
    """Track the detections of a whole recording, and find its events, crossings and visits.

    `store` receives the rows of the tracks. The detections of a source without a frame rate are
    read twice, first to see whether it is a time-lapse.
    """
    options, markings = recording.options, recording.markings
    set_aside, warnings = ClutterLog(), list[str]()
    if not recording.has_rate and is_time_lapse(frame.detections for frame in read_detections()):
        gap = options.event_gap if options.event_gap.unit == "frames" else Position(0, "frames")
        options = replace(options, time_lapse=True, event_gap=gap)
        warnings.append(
            "The frames have no times, and most objects appear too briefly to follow, so they "
            f"were taken for a time-lapse. Give {option('--fps')} to get true times."
        )

    recorder = TrackRecorder(store)
    warnings += _track(read_detections(), recording._replace(options=options), recorder, set_aside)
    timeline = recorder.timeline(recording.gaps if options.objects else None)
    table = _refine(recorder.table, timeline, options)
    labels = None
    if classifier:
        table, labels = _classify(table, timeline, options, classifier)
        table, labels = _keep_wanted(table, labels, options, set_aside)
        if set_aside.unwanted and not labels:
            listed = ", ".join(f"{n:,} {name}" for name, n in set_aside.unwanted.most_common())
            warnings.append(f"No track is of a class in {option('--only')}. Set aside: {listed}.")

    classes = None if labels is None else {track: name for track, (name, _) in labels.items()}
    events = find_events(table, options, recorder.barriers, set_aside, classes)
    crossings, visits = crossings_and_visits(table.values(), markings)
    movers = sum(event.objects for event in events) + set_aside.unwanted.total()
    warnings += set_aside.warnings(movers, recorder.is_dense)
    warnings += _hidden_animal_warnings(table) if options.objects else []
    warnings += horizon_warnings(table.values(), markings.ground)
    warnings += _doubt_warnings(table, recording) if markings.lines else []
    return Analysis(table, events, crossings, visits, labels, set_aside, warnings)


def _track(
    frames: Iterable[FrameDetections],
    recording: Recording,
    recorder: TrackRecorder,
    set_aside: ClutterLog,
) -> list[str]:
    """Run the tracker over all the frames and into the recorder, and return its warnings."""
    options, frames = recording.options, iter(frames)
    first_frames = list(islice(frames, CENSUS_FRAMES if options.objects else 0))
    preview = (frame.detections for frame in first_frames)
    tracker = MotionTracker(options, set_aside, times=recording.times, preview=preview)
    cuts = deque(sorted({*recording.cuts, *recording.gaps}))
    for frame in chain(first_frames, frames):
        while cuts and cuts[0] <= frame.frame:
            recorder.add(tracker.finish(at_gap=cuts.popleft() in recording.gaps), is_frame=False)
        recorder.add(tracker.update(*frame))
    recorder.add(tracker.finish(), is_frame=False)
    return tracker.warnings()


def _refine(table: TrackTable, timeline: Timeline, options: AnalyzerOptions) -> TrackTable:
    """Return the tracks of whole objects, without gaps and with steady boxes, numbered from 1."""
    if options.objects:
        tracks = (fill_run(rows, timeline) for rows in table.values())
    else:
        table = link_tracklets(table, timeline, options.view, options.tracker)
        tracks = (
            rows
            for rows in table.values()
            if rows["moving"].any() and not is_fragment(rows, options.tracker)
        )
    return table.with_tracks(smooth_boxes(rows, options.shape, options.tracker) for rows in tracks)


def _classify(
    table: TrackTable, timeline: Timeline, options: AnalyzerOptions, classifier: Classifier
) -> tuple[TrackTable, dict[int, Label]]:
    """Return the table with a track for each person in a crowd, and the label of each track."""
    matches = classifier.matches(table)
    if not options.objects and (key_frames := classifier.key_frames(matches, table)):
        table = replace_crowds(table, key_frames, timeline, options.view)
        table = _refine(table, timeline, options)
        matches = classifier.matches(table)
    return table, {track: vote_label(track_matches) for track, track_matches in matches.items()}


def _keep_wanted(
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


def _doubt_warnings(table: TrackTable, recording: Recording) -> list[str]:
    tally, frames = DoubtTally(recording.markings, recording.options.view), recording.frames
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
