"""Analyses the detection logs of a job's chunks, and holds the result for the writers.

The logs are analysed in one run, so tracks and events do not depend on how the work was divided.
"""

from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice, tee
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from fgbg.analytics.clutter import Clutter
from fgbg.analytics.event import Event
from fgbg.analytics.lines import Crossing
from fgbg.analytics.zones import Visit
from fgbg.core.detections import FrameDetections
from fgbg.io.clock import Clock
from fgbg.pipeline.analysis import Recording, analyze_recording
from fgbg.pipeline.detection_log import LOG_FILE, DetectionLog
from fgbg.pipeline.fitting import Fitter
from fgbg.pipeline.reader import Segment
from fgbg.pipeline.tables import Labels, with_file_and_clock
from fgbg.segmentation.diagnostics import Diagnostics
from fgbg.tracking.table import ROW, ROWS_PER_READ


@dataclass(frozen=True)
class AnalysisResult:
    events: list[Event]
    set_aside: list[Clutter]
    warnings: list[str]
    clock: Clock | None
    folder: Path
    """The folder of the tables, which are too long to pass from one process to another."""
    gaps: list[int]
    """The frames that follow a gap between joined files."""
    crossings: list[Crossing] = field(default_factory=list)
    visits: list[Visit] = field(default_factory=list)
    labels: Labels = None
    """The class of each track, if classes were asked for."""
    unwanted: dict[str, int] = field(default_factory=dict)
    """The number of tracks of each class that `--only` has dropped."""
    clip_leads: dict[str, float] = field(default_factory=dict)
    """For each clip's stem, the seconds by which it begins early in order to reach a key frame."""

    def rows(self, since: int = 0) -> Iterator[np.ndarray]:
        """Yield the rows of `tracks.csv` from the frame `since` on, some thousands at a time."""
        with (self.folder / _ROWS).open("rb") as file:

            def frame_of(row: int) -> int:
                file.seek(row * ROW.itemsize)
                return np.frombuffer(file.read(ROW.itemsize), ROW)["frame"].item()

            count = (self.folder / _ROWS).stat().st_size // ROW.itemsize
            file.seek(bisect_left(range(count), since, key=frame_of) * ROW.itemsize)
            while rows_read := file.read(ROWS_PER_READ * ROW.itemsize):
                yield np.frombuffer(rows_read, ROW)

    @property
    def tracks(self) -> int:
        return max((int(rows["track"].max()) for rows in self.rows()), default=0)

    def analysed_frames(self) -> np.ndarray:
        """Return the numbers of the analysed frames, which are the only ones that have rows."""
        return np.fromfile(self.folder / _ANALYSED_FRAMES, np.int64)


_ROWS, _ANALYSED_FRAMES, _PREDICTIONS = "rows.bin", "analysed-frames.bin", "predictions.jsonl"


def analyze_chunks(
    fitter: Fitter, segments: list[Segment], folders: Iterable[Path], scratch: Path
) -> AnalysisResult:
    """Analyse the chunks in `folders`, which come in order. Each is read as soon as it comes."""
    mask_warnings, analysed_frames = list[str](), array("q")

    def read_detections() -> Iterator[FrameDetections]:
        nonlocal folders
        folders, unread = tee(folders)
        del analysed_frames[:], mask_warnings[:]
        for segment in segments:
            diagnostics = Diagnostics(fitter.options.masks, fitter.watched.area)
            for folder in islice(unread, len(segment.chunks)):
                with (folder / LOG_FILE).open("rb") as file:
                    for frame, foreground in DetectionLog(file).entries():
                        diagnostics.add(frame.frame, foreground)
                        analysed_frames.append(frame.frame)
                        yield frame
            mask_warnings.extend(diagnostics.warnings())

    with TemporaryFile(dir=scratch) as store:
        analysis = analyze_recording(
            read_detections,
            Recording.of(fitter, segments),
            store,
            fitter.classifier(segments, scratch / _PREDICTIONS),
        )
        with (scratch / _ROWS).open("wb") as file:
            file.writelines(rows.tobytes() for rows in analysis.table.rows())
    (scratch / _ANALYSED_FRAMES).write_bytes(analysed_frames)
    clock = fitter.clock(segments[0])
    return AnalysisResult(
        events=with_file_and_clock(analysis.events, fitter.reader, segments[0], clock),
        set_aside=analysis.set_aside.entries(),
        warnings=mask_warnings + analysis.warnings,
        clock=clock,
        folder=scratch,
        gaps=fitter.gaps(segments[0]),
        crossings=analysis.crossings,
        visits=analysis.visits,
        labels=analysis.labels,
        unwanted=dict(analysis.set_aside.unwanted.most_common()),
    )
