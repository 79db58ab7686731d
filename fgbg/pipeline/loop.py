"""The loop that serves the library, a file job and a watch.

    source ─▶ Batch ─▶ analyzer ─▶ Results ─▶ sinks
                └────────────────────────────▶ sinks

A watch's analyzer gives results as the frames come. For a recording, a `DetectionLog` stands in for
the analyzer, so that chunks can be separated in parallel. `analyze_logs` then gives all the results
at once.
"""

import io
from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryFile
from typing import Protocol

import numpy as np

from fgbg.analytics.event import Event, with_columns
from fgbg.classify.detector import load_detector
from fgbg.core.detections import FrameDetections
from fgbg.core.diagnostics import Diagnostics
from fgbg.io.clock import Clock, round_seconds
from fgbg.io.recording import Part, part_at
from fgbg.pipeline.analysis import Recording, analyze_recording
from fgbg.pipeline.classification import Classifier
from fgbg.pipeline.detection_log import DetectionLog
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.fitting import Fitter
from fgbg.pipeline.reader import Segment
from fgbg.pipeline.tables import RecordingResults, Results, StoredArray
from fgbg.segmentation.diagnostics import MaskCheck
from fgbg.tracking.table import ROW

_ROWS_FILE = "rows.bin"
_ANALYSED_FRAMES_FILE = "analysed-frames.bin"
_PREDICTIONS_FILE = "predictions.jsonl"


class BatchAnalyzer(Protocol):
    def add(self, batch: Batch) -> None:
        """Take the detections of the next batch."""

    def take(self) -> Iterable[Results]:
        """Return the results that have become ready since the last call."""


class Receiver(Protocol):
    """What the loop needs of a sink. See `fgbg.outputs.sink.Sink`."""

    def write_frames(self, batch: Batch) -> None: ...

    def write_results(self, results: Results) -> None: ...


class Pipeline:
    """Passes batches of frames to an analyzer, and both the frames and its results to the sinks."""

    def __init__(self, analyzer: BatchAnalyzer, sinks: Sequence[Receiver] = ()) -> None:
        self._analyzer = analyzer
        self._sinks = sinks

    def run(self, batches: Iterable[Batch]) -> None:
        for batch in batches:
            self._analyzer.add(batch)
            for sink in self._sinks:
                sink.write_frames(batch)
            self.deliver_results()

    def deliver_results(self) -> None:
        for results in self._analyzer.take():
            for sink in self._sinks:
                sink.write_results(results)


class MaskChecks:
    """The check of each segment's masks, fed with a recording's analysed frames in order."""

    def __init__(self, fitter: Fitter, segments: list[Segment]) -> None:
        area = fitter.layout.analyzer_options.area
        self._starts = [segment.first for segment in segments]
        self._checks = [MaskCheck(fitter.options.masks, area) for _ in segments]

    def read(self, log: DetectionLog) -> Iterator[FrameDetections]:
        """Yield a log's frames, and add each to the check of its segment."""
        for frame, strongest in log.read():
            check = self._checks[bisect_right(self._starts, frame.frame) - 1]
            check.add(frame.frame, float(frame.detections.area.sum()), strongest)
            yield frame

    def warn(self, diagnostics: Diagnostics) -> None:
        for check in self._checks:
            for warning in check.warnings():
                diagnostics.warn(warning)


def analyze_logs(
    read_logs: Callable[[], Iterable[DetectionLog]],
    fitter: Fitter,
    segments: list[Segment],
    diagnostics: Diagnostics,
    scratch: Path | None = None,
) -> RecordingResults:
    """Run the object half over a recording's logs, which `read_logs` yields from the first on.

    The logs are analysed in one run, so no result depends on how the work was divided. Long tables
    are kept in the folder `scratch`, or without it in memory.
    """
    reader, options = fitter.reader, fitter.options
    analysed_frames = array("q")

    def read_detections() -> Iterator[FrameDetections]:
        del analysed_frames[:]
        checks = MaskChecks(fitter, segments)
        for log in read_logs():
            for frame in checks.read(log):
                analysed_frames.append(frame.frame)
                yield frame
        checks.warn(diagnostics)

    def path_of(name: str) -> Path | None:
        return scratch / name if scratch else None

    classifier = None
    if options.analytics.classes:
        detector = load_detector(options.analytics.classes)
        classifier = Classifier(detector, reader, segments, path_of(_PREDICTIONS_FILE))
    with TemporaryFile(dir=scratch) if scratch else io.BytesIO() as store:
        recording = Recording.of(fitter, segments)
        analysis = analyze_recording(read_detections, recording, store, classifier)
        rows = StoredArray(analysis.table.rows(), ROW, path_of(_ROWS_FILE))
    for warning in analysis.warnings:
        diagnostics.warn(warning)
    clock = reader.clock(segments[0], options.clock)
    names = reader.recording.labels() if reader.recording else []
    labels, numbers = analysis.labels, np.array(analysed_frames, np.int64)
    return RecordingResults(
        events=[_with_origin(event, clock, names, segments[0].parts) for event in analysis.events],
        crossings=analysis.crossings,
        visits=analysis.visits,
        classes=None if labels is None else {track: name for track, (name, _) in labels.items()},
        time_of_day=clock.at if clock else None,
        is_joined=bool(names),
        stored_rows=rows,
        analysed_frames=StoredArray([numbers], numbers.dtype, path_of(_ANALYSED_FRAMES_FILE)),
        track_count=len(analysis.table),
        labels=labels,
        clock=clock,
        ground=fitter.layout.markings.ground,
        has_rate=reader.has_rate,
        set_aside=analysis.set_aside.entries(),
        unwanted=dict(analysis.set_aside.unwanted.most_common()),
    )


def _with_origin(
    event: Event, clock: Clock | None, file_names: list[str], parts: Sequence[Part]
) -> Event:
    """Add an event's time of day if that is known, and its file if files were joined."""
    columns: dict[str, object] = {"clock": clock.at(event.first_time)} if clock else {}
    if file_names:
        number = part_at(parts, event.first_frame)
        time = max(0.0, round_seconds(event.first_time - parts[number].time))
        columns |= {"file": file_names[number], "file_time": time}
    return with_columns(event, **columns)
