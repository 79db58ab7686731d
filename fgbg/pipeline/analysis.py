"""From the detections of a whole recording to its events, its tracks and their classes."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from fgbg.analytics.analyzer import AnalyzerOptions, find_events
from fgbg.analytics.clutter import ClutterLog
from fgbg.analytics.event import Event
from fgbg.analytics.markings import by_track
from fgbg.analytics.time_lapse import TimeLapseTest
from fgbg.classify.crowds import Splitter
from fgbg.classify.labels import Label, label_of
from fgbg.core.boxes import Box
from fgbg.core.options import Position
from fgbg.pipeline.fitting import Fitter
from fgbg.pipeline.reader import Segment
from fgbg.segmentation.detections import Detection
from fgbg.tracking.table import TrackTable

# What `Analyzer.update` takes of a frame.
FrameDetections = tuple[list[Detection], float, int, bool]
# Each call reads a recording's looks anew.
ReadDetections = Callable[[], Iterable[FrameDetections]]


class Analysis(NamedTuple):
    events: list[Event]
    set_aside: ClutterLog
    table: TrackTable
    warnings: list[str]
    labels: dict[int, Label] | None = None
    """By track, if classes were asked for."""


def analyze_recording(
    looks: ReadDetections,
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
    watched, gaps = fitter.watched, fitter.gaps(segments[0])
    times = np.concatenate([segment.times for segment in segments])
    cuts = [segment.cut for segment in segments]

    def follow(looks: Iterable[FrameDetections]) -> Analysis:
        store.seek(0)
        store.truncate()
        table = TrackTable(watched.shape, store, bool(watched.objects), watched.view, gaps)
        events, set_aside, warnings = find_events(looks, watched, table, times, cuts, gaps)
        return Analysis(events, set_aside, table, warnings)

    test = TimeLapseTest()
    found = follow(looks() if fitter.has_rate else _feeding(test, looks()))
    if test.is_time_lapse():
        gap = watched.event_gap if watched.event_gap.unit == "frames" else Position(0, "frames")
        watched = replace(watched, time_lapse=True, event_gap=gap)
        found = follow(looks())
        found.warnings.append(
            "The frames have no times, and most objects appear in only one or two, so they were "
            "taken for a time-lapse. Give --fps to get true times."
        )
    if (classifier := fitter.classifier(segments, journal)) is None:
        return found

    matches = classifier.matches(found.table.rows)
    if not watched.objects and (walks := classifier.walks(matches, found.table.rows)):
        whole = looks

        def looks() -> Iterator[FrameDetections]:
            split = Splitter(walks, watched.shape)
            for blobs, time, frame, ongoing in whole():
                yield split(blobs, time), time, frame, ongoing

        found = follow(looks())
        matches = classifier.matches(found.table.rows)
    labels = {track: label_of(own) for track, own in matches.items()}
    by_id = {id: labels[number] for id, number in found.table.numbers.items()}
    events, *_ = find_events(looks(), watched, None, times, cuts, gaps, by_id.get)
    return _wanted(found._replace(events=events), labels, watched)


def _feeding(test: TimeLapseTest, looks: Iterable[FrameDetections]) -> Iterator[FrameDetections]:
    for look in looks:
        test.add(look[0])
        yield look


def _wanted(found: Analysis, labels: dict[int, Label], watched: AnalyzerOptions) -> Analysis:
    """With the tracks of other classes set aside, and the rest numbered anew."""
    kept = [track for track, label in labels.items() if watched.wants(label.class_name)]
    for rows in by_track(found.table.rows) if len(kept) < len(labels) else ():
        if not watched.wants(name := labels[int(rows["track"][0])].class_name):
            ends = (rows["x"] + rows["width"]).max(), (rows["y"] + rows["height"]).max()
            hull = Box(*map(int, (rows["x"].min(), rows["y"].min(), *ends)))
            first, last = rows["time"][[0, -1]].tolist()
            found.set_aside.add_unwanted(name, first, last, hull)
    if labels and not kept:
        names = Counter(label.class_name for label in labels.values()).most_common()
        listed = ", ".join(f"{count:,} {name}" for name, count in names)
        found.warnings.append(f"No track is of a class in --only. Set aside: {listed}.")
    found.table.keep_only(set(kept))
    return found._replace(labels={at: labels[track] for at, track in enumerate(kept, 1)})
