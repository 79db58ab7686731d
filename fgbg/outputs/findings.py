"""What happened in a source, from the looks that its stretches stored.

They are followed in one run, so tracks and events do not depend on which process did which.
"""

from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from fgbg.events.clutter import Clutter
from fgbg.events.event import Event
from fgbg.events.pipeline import find_events
from fgbg.foreground.detections import Detection
from fgbg.foreground.diagnostics import Diagnostics
from fgbg.media.clock import Clock
from fgbg.outputs.looked import read_looks
from fgbg.separation.events import placed
from fgbg.separation.fitting import Fitter
from fgbg.separation.reader import Segment
from fgbg.tracking.table import CHUNK, ROW, TrackTable


@dataclass(frozen=True)
class Findings:
    events: list[Event]
    set_aside: list[Clutter]
    warnings: list[str]
    clock: Clock | None
    folder: Path
    """It holds the tables, which are too long to pass from one process to another."""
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
            while chunk := file.read(CHUNK * ROW.itemsize):
                yield np.frombuffer(chunk, ROW)

    def looked(self) -> np.ndarray:
        """The numbers of the frames that were looked at. Only they have rows."""
        return np.fromfile(self.folder / _LOOKED, np.int64)


_ROWS, _LOOKED = "rows.bin", "looked.bin"


def follow(
    fitter: Fitter, segments: list[Segment], folders: Iterable[Path], scratch: Path
) -> Findings:
    """`folders` are those of all the stretches in order. Each is read as soon as it comes."""
    watched, warnings, looked, coming = fitter.watched, list[str](), array("q"), iter(folders)

    def frames() -> Iterator[tuple[list[Detection], float, int, bool]]:
        for segment in segments:
            diagnostics, times = Diagnostics(fitter.options.masks, watched.area), segment.times
            for frame, found, ongoing in read_looks(next(coming) for _ in segment.stretches):
                diagnostics.add(frame, found)
                looked.append(frame)
                yield found.detections, float(times[frame - segment.first]), frame, ongoing
            warnings.extend(diagnostics.warnings())

    times = np.concatenate([segment.times for segment in segments])
    with TemporaryFile(dir=scratch) as store:
        table = TrackTable(watched.shape, store)
        events, set_aside = find_events(
            frames(), watched, table, times, [one.cut for one in segments]
        )
        with (scratch / _ROWS).open("wb") as file:
            file.writelines(rows.tobytes() for rows in table.rows())
    (scratch / _LOOKED).write_bytes(looked)
    warnings += set_aside.warnings(sum(event.objects for event in events))
    clock = fitter.clock(segments[0])
    events = placed(events, fitter.reader, segments[0], clock)
    return Findings(events, set_aside.entries(), warnings, clock, scratch)
