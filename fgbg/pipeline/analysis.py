"""The object half of the pipeline for a whole recording: from detections to tracks and events."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from fgbg.analytics.analyzer import AnalyzerOptions, FrameDetections, find_events
from fgbg.analytics.clutter import ClutterLog
from fgbg.analytics.event import Event
from fgbg.analytics.markings import by_track
from fgbg.analytics.time_lapse import TimeLapseTest
from fgbg.classify.crowds import CrowdSplitter, Tracklet
from fgbg.classify.labels import Label, vote_label
from fgbg.core.boxes import Box
from fgbg.core.options import Position
from fgbg.pipeline.fitting import Fitter
from fgbg.pipeline.reader import Segment
from fgbg.tracking.table import TrackTable

# Each call reads a recording's detections from the start.
ReadDetections = Callable[[], Iterable[FrameDetections]]


class Analysis(NamedTuple):
    events: list[Event]
    set_aside: ClutterLog
    table: TrackTable
    warnings: list[str]
    labels: dict[int, Label] | None = None
    """The class of each track, if classes were asked for."""


def analyze_recording(
    read_detections: ReadDetections,
    fitter: Fitter,
    segments: list[Segment],
    store: BinaryIO,
    journal: Path | None = None,
) -> Analysis:
    """Track the detections of a whole recording, and find its events.

    The detections are read again if they are classified, or if a source without a frame rate turns
    out to be a time-lapse. `store` receives the rows of the tracks, and `journal` the classifier's
    predictions.
    """
    options, gaps = fitter.watched, fitter.gaps(segments[0])
    times = np.concatenate([segment.times for segment in segments])
    cuts = [segment.cut for segment in segments]

    def track(frames: Iterable[FrameDetections]) -> Analysis:
        store.seek(0)
        store.truncate()
        table = TrackTable(options.shape, store, bool(options.objects), options.view, gaps)
        events, set_aside, warnings = find_events(frames, options, table, times, cuts, gaps)
        return Analysis(events, set_aside, table, warnings)

    test = TimeLapseTest()
    analysis = track(read_detections() if fitter.has_rate else _feed(test, read_detections()))
    if test.is_time_lapse(analysis.events):
        gap = options.event_gap if options.event_gap.unit == "frames" else Position(0, "frames")
        options = replace(options, time_lapse=True, event_gap=gap)
        analysis = track(read_detections())
        analysis.warnings.append(
            "The frames have no times, and most objects appear too briefly to follow, so they "
            "were taken for a time-lapse. Give --fps to get true times."
        )
    if (classifier := fitter.classifier(segments, journal)) is None:
        return analysis

    matches = classifier.matches(analysis.table.rows)
    tracklets = [] if options.objects else classifier.find_tracklets(matches, analysis.table.rows)
    if tracklets:
        analysis = track(_split_crowds(read_detections(), tracklets, options.shape))
        matches = classifier.matches(analysis.table.rows)
    labels = {number: vote_label(track_matches) for number, track_matches in matches.items()}
    by_id = {id: labels[number] for id, number in analysis.table.numbers.items()}
    frames = (
        _split_crowds(read_detections(), tracklets, options.shape)
        if tracklets
        else read_detections()
    )
    events, *_ = find_events(frames, options, None, times, cuts, gaps, by_id.get)
    return _drop_unwanted_classes(analysis._replace(events=events), labels, options)


def _feed(test: TimeLapseTest, frames: Iterable[FrameDetections]) -> Iterator[FrameDetections]:
    for frame in frames:
        test.add(frame.detections, frame.frame)
        yield frame


def _split_crowds(
    frames: Iterable[FrameDetections], tracklets: list[Tracklet], shape: tuple[int, ...]
) -> Iterator[FrameDetections]:
    split = CrowdSplitter(tracklets, shape)
    for frame in frames:
        yield frame._replace(detections=split(frame.detections, frame.time))


def _drop_unwanted_classes(
    analysis: Analysis, labels: dict[int, Label], options: AnalyzerOptions
) -> Analysis:
    """Set aside the tracks whose class is not in `--only`, and renumber the rest."""
    kept = [track for track, label in labels.items() if options.wants(label.class_name)]
    if len(kept) < len(labels):
        for rows in by_track(analysis.table.rows):
            name = labels[int(rows["track"][0])].class_name
            if not options.wants(name):
                first_time, last_time = rows["time"][[0, -1]].tolist()
                analysis.set_aside.add_unwanted(name, first_time, last_time, _hull(rows))
    if labels and not kept:
        counts = Counter(label.class_name for label in labels.values()).most_common()
        listed = ", ".join(f"{count:,} {name}" for name, count in counts)
        analysis.warnings.append(f"No track is of a class in --only. Set aside: {listed}.")
    analysis.table.keep_only(set(kept))
    return analysis._replace(labels={new: labels[old] for new, old in enumerate(kept, 1)})


def _hull(rows: np.ndarray) -> Box:
    """Return the box around all the rows of a track."""
    right, bottom = (rows["x"] + rows["width"]).max(), (rows["y"] + rows["height"]).max()
    return Box(int(rows["x"].min()), int(rows["y"].min()), int(right), int(bottom))
