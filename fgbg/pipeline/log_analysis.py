"""The entry to the object half for a recording: from its detection logs to its results."""

from array import array
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fgbg.analytics.event import Event, with_columns
from fgbg.classify.detector import load_detector
from fgbg.core.detections import FrameDetections
from fgbg.core.diagnostics import Diagnostics
from fgbg.io.clock import round_seconds
from fgbg.io.recording import part_at
from fgbg.pipeline.analysis import Footage, analyze_recording
from fgbg.pipeline.classification import Classifier
from fgbg.pipeline.detection_log import DetectionLog
from fgbg.pipeline.fitting import FittedBackground
from fgbg.pipeline.results import RecordingResults
from fgbg.segmentation.diagnostics import MaskCheck


def check_masks(
    logs: Iterable[DetectionLog], provider: FittedBackground, diagnostics: Diagnostics
) -> Iterator[FrameDetections]:
    """Yield the logs' frames, and afterwards warn of segments whose masks are probably wrong."""
    masks, area = provider.reader.options.masks, provider.reader.layout.analyzer_options.area
    checks = [MaskCheck(masks, area) for _ in provider.segments]
    for log in logs:
        for frame, strongest in log.read():
            check = checks[provider.segment_at(frame.frame)]
            check.add(frame.frame, float(frame.detections.area.sum()), strongest)
            yield frame
    for check in checks:
        for warning in check.warnings():
            diagnostics.warn(warning)


def analyze_logs(
    read_logs: Callable[[], Iterable[DetectionLog]],
    provider: FittedBackground,
    diagnostics: Diagnostics,
    store: BinaryIO,
    journal: Path | None = None,
) -> RecordingResults:
    """Track and count the objects in a recording's detection logs, which `read_logs` yields.

    The logs are analysed in one run, so no result depends on how the work was divided. `store`
    receives the rows of the tracks, and `journal` the predictions of any pretrained detector.
    """
    reader, analysed_frames = provider.reader, array("q")

    def read_detections() -> Iterator[FrameDetections]:
        del analysed_frames[:]
        for frame in check_masks(read_logs(), provider, diagnostics):
            analysed_frames.append(frame.frame)
            yield frame

    classifier = None
    if classes := reader.options.analytics.classes:
        classifier = Classifier(load_detector(classes), provider, journal)
    footage = Footage.of(provider)
    analysis = analyze_recording(read_detections, footage, store, classifier)
    for warning in analysis.warnings:
        diagnostics.warn(warning)
    file_names = reader.recording.labels() if reader.recording else []

    def add_file_columns(event: Event) -> Event:
        number = part_at(reader.parts, event.first_frame)
        time = max(0.0, round_seconds(event.first_time - reader.parts[number].time))
        return with_columns(event, file=file_names[number], file_time=time)

    events = list(map(add_file_columns, analysis.events)) if file_names else analysis.events
    analysed = np.array(analysed_frames)
    return RecordingResults.of(
        analysis, footage, events, reader.clock(), analysed, bool(file_names)
    )
