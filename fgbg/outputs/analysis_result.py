"""What happened in a source, from the looks that its stretches stored.

They are followed in one run, so tracks and events do not depend on which process did which.
"""

from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count, islice
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from fgbg.analytics.clutter import Clutter
from fgbg.analytics.event import Event
from fgbg.analytics.lines import Crossing
from fgbg.analytics.markings import crossings_and_visits, horizon_warnings
from fgbg.analytics.zones import Visit
from fgbg.io.clock import Clock
from fgbg.pipeline.analysis import FrameDetections, analyze_recording
from fgbg.pipeline.detection_log import read_looks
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
    """It holds the tables, which are too long to pass from one process to another."""
    gaps: list[int]
    """The frames that follow a gap between joined files."""
    crossings: list[Crossing] = field(default_factory=list)
    visits: list[Visit] = field(default_factory=list)
    labels: Labels = None
    """By track, if classes were asked for."""
    unwanted: dict[str, int] = field(default_factory=dict)
    """By class, the tracks that `--only` has dropped."""
    leads: dict[str, float] = field(default_factory=dict)
    """By a clip's stem, the seconds by which it begins early, at a key frame."""

    def rows(self, since: int = 0) -> Iterator[np.ndarray]:
        """The rows of `tracks.csv` from that frame on, some thousands at a time."""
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

    def looked(self) -> np.ndarray:
        """The numbers of the frames that were looked at. Only they have rows."""
        return np.fromfile(self.folder / _LOOKED, np.int64)


_ROWS, _LOOKED, _PREDICTIONS = "rows.bin", "looked.bin", "predictions.jsonl"


def analyze_chunks(
    fitter: Fitter, segments: list[Segment], folders: Iterable[Path], scratch: Path
) -> AnalysisResult:
    """`folders` are those of all the stretches in order. Each is read as soon as it comes."""
    watched, warnings, looked = fitter.watched, list[str](), array("q")
    come, coming = list[Path](), iter(folders)

    def folder(number: int) -> Path:
        come.extend(islice(coming, max(0, number + 1 - len(come))))
        return come[number]

    def looks() -> Iterator[FrameDetections]:
        numbers = count()
        del looked[:]
        for segment in segments:
            diagnostics, times = Diagnostics(fitter.options.masks, watched.area), segment.times
            own = (folder(next(numbers)) for _ in segment.chunks)
            for frame, found, ongoing in read_looks(own):
                diagnostics.add(frame, found)
                looked.append(frame)
                yield found.detections, float(times[frame - segment.first]), frame, ongoing
            warnings.extend(diagnostics.warnings())

    with TemporaryFile(dir=scratch) as store:
        events, set_aside, table, said, labels = analyze_recording(
            looks, fitter, segments, store, scratch / _PREDICTIONS
        )
        with (scratch / _ROWS).open("wb") as file:
            file.writelines(rows.tobytes() for rows in table.rows())
    (scratch / _LOOKED).write_bytes(looked)
    clock, gaps = fitter.clock(segments[0]), fitter.gaps(segments[0])
    events = with_file_and_clock(events, fitter.reader, segments[0], clock)
    found = AnalysisResult(
        events, set_aside.entries(), warnings + said + table.warnings(), clock, scratch, gaps
    )
    found.warnings.extend(horizon_warnings(found.rows, fitter.markings.ground))
    crossings, visits = crossings_and_visits(found.rows, fitter.markings)
    unwanted = dict(set_aside.unwanted.most_common())
    return replace(found, crossings=crossings, visits=visits, labels=labels, unwanted=unwanted)
