"""`events.csv`. Objects are followed even if it is not asked for, since the report shows them.

A segment only stores its detections. They are followed in one run, so tracks and events do not
depend on where segments end, or on which process did which.
"""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path

from fgbg.events.event import Event
from fgbg.events.replay import Record, Replayer, packed, replay
from fgbg.media.joined import JoinedSource
from fgbg.outputs.event_files import EVENTS_FILE, header, row
from fgbg.outputs.records import read_records, write_record
from fgbg.outputs.writer import Context, Findings, Pieces, Taker, Writer
from fgbg.separation.engine import Batch
from fgbg.separation.events import JoinedEvent, placed
from fgbg.separation.reader import Segment
from fgbg.threads import thread_count

_PIECE, _ROWS = "detections.bin", "rows.bin"
# From this many frames on, it pays to start a process that follows them as they come.
LONG = 500


class EventsWriter(Writer):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._replayer: Replayer | None = None
        self._next = context.frames.start
        """The frame that the replayer needs next. A resumed run passes over some."""

    def writes(self, name: str) -> bool:
        return name == EVENTS_FILE and "events" in self.context.outputs.exports

    @contextmanager
    def piece(self, segment: Segment, folder: Path) -> Generator[Taker, None, None]:
        context, frames = self.context, self.context.frames
        if (
            context.alone
            and segment.first == frames[0]
            and len(frames) >= LONG
            and thread_count() > 1
        ):
            self._replayer = Replayer(context.fitter.watched, folder.parent / _ROWS)
        with (folder / _PIECE).open("wb") as file:

            def take(batch: Batch) -> None:
                records = [(packed(found), t, frame) for found, t, frame in batch.for_tracking()]
                for content, _, frame in records:
                    write_record(file, frame, content)
                if self._replayer and batch.first == self._next:
                    self._replayer.add(records)
                    self._next += len(batch)

            yield take

    def _records(self, pieces: Pieces) -> Iterator[Record]:
        frames, records = self.context.frames, read_records(one / _PIECE for one in pieces.folders)
        for (frame, content), time in zip(records, pieces.times, strict=True):
            yield content, float(time), frame
            self.context.reader.progress("Following", frame + 1 - frames[0], len(frames))

    def join(self, pieces: Pieces) -> None:
        reader, watched = self.context.reader, self.context.fitter.watched
        rows_file, kept_up = pieces.scratch / _ROWS, self._next == self.context.frames.stop
        found = self._replayer.result() if self._replayer and kept_up else None
        self._replayer = None
        events, set_aside = found or replay(self._records(pieces), watched, rows_file)
        events = placed(events, reader, pieces.segments[0])
        pieces.found = Findings(events, set_aside.entries(), rows_file)
        pieces.warnings.extend(set_aside.warnings(sum(event.objects for event in events)))
        if self.writes(EVENTS_FILE):
            kind = JoinedEvent if isinstance(reader.source, JoinedSource) else Event
            (pieces.results / EVENTS_FILE).write_bytes(header(kind) + b"".join(map(row, events)))
