"""`events.csv`. Objects are followed even if it is not asked for, since the report shows them.

A segment only notes its blobs. They are followed in one run, so tracks and events do not depend on
where segments end, or on which process did which.
"""

import csv
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import astuple, fields
from pathlib import Path

from fgbg.media.joined import JoinedSource
from fgbg.motion.events import Event
from fgbg.motion.replay import Note, Replayer, replay
from fgbg.motion.storage import packed
from fgbg.outputs.records import read_records, write_record
from fgbg.outputs.writer import Context, Findings, Pieces, Taker, Writer
from fgbg.separation.frame import Batch
from fgbg.separation.motion import JoinedEvent, placed, setting_of, sightings_in
from fgbg.separation.reader import Segment
from fgbg.threads import in_turn, thread_count

EVENTS_FILE, _PIECE, _ROWS = "events.csv", "sightings.bin", "rows.bin"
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
            self._replayer = Replayer(setting_of(context.fitter), folder.parent / _ROWS)
        with (folder / _PIECE).open("wb") as file:

            def take(batch: Batch) -> None:
                sightings = sightings_in(batch, context.reader.shape)
                with in_turn():
                    notes = [
                        (batch.first + place, float(batch.times[place]), packed(some))
                        for place, some in enumerate(sightings)
                    ]
                for frame, _, content in notes:
                    write_record(file, frame, content)
                if self._replayer and batch.first == self._next:
                    self._replayer.add(notes)
                    self._next += len(batch)

            yield take

    def _notes(self, pieces: Pieces) -> Iterator[Note]:
        frames, records = self.context.frames, read_records(one / _PIECE for one in pieces.folders)
        for (frame, content), time in zip(records, pieces.times, strict=True):
            yield frame, float(time), content
            self.context.reader.progress("Following", frame + 1 - frames[0], len(frames))

    def join(self, pieces: Pieces) -> None:
        fitter, rows_file = self.context.fitter, pieces.scratch / _ROWS
        kept_up = self._next == self.context.frames.stop
        told = self._replayer.result() if self._replayer and kept_up else None
        self._replayer = None
        told = told or replay(self._notes(pieces), setting_of(fitter), rows_file)
        events = placed(told.events, fitter, pieces.segments[0])
        pieces.found = Findings(events, told.set_aside, rows_file)
        pieces.warnings.extend(told.warnings)
        if self.writes(EVENTS_FILE):
            self._write(events, pieces.results / EVENTS_FILE)

    def _write(self, events: list[Event], path: Path) -> None:
        kind = JoinedEvent if isinstance(self.context.reader.source, JoinedSource) else Event
        with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
            writer = csv.writer(file)
            writer.writerow(field.name for field in fields(kind))
            writer.writerows(map(_inert, astuple(event)) for event in events)


def _inert(value: object) -> object:
    """A spreadsheet would take a file's name that begins with such a sign for a formula."""
    return f"./{value}" if isinstance(value, str) and value[0] in "=+-@\t\r" else value
