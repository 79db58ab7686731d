"""`events.csv`. Objects are followed even if it is not asked for, since the report shows them.

A segment only notes its blobs. They are followed in one run when the pieces are joined, so tracks
and events do not depend on where segments end, or on which process did which.
"""

import csv
from collections.abc import Generator
from contextlib import contextmanager
from dataclasses import astuple, fields
from pathlib import Path
from tempfile import TemporaryFile

from fgbg.media.joined import JoinedSource
from fgbg.motion.events import Event
from fgbg.motion.storage import read_sightings, write_sightings
from fgbg.outputs.writer import Findings, Pieces, Taker, Writer
from fgbg.separation.frame import Batch
from fgbg.separation.motion import JoinedEvent, new_story, placed, sightings_in
from fgbg.separation.reader import Segment

EVENTS_FILE, _PIECE, _ROWS = "events.csv", "sightings.bin", "rows.bin"


class EventsWriter(Writer):
    def writes(self, name: str) -> bool:
        return name == EVENTS_FILE and "events" in self.context.outputs.exports

    @contextmanager
    def piece(self, segment: Segment, folder: Path) -> Generator[Taker, None, None]:
        with (folder / _PIECE).open("wb") as file:

            def take(batch: Batch) -> None:
                for sightings in sightings_in(batch, self.context.reader.shape):
                    write_sightings(file, sightings)

            yield take

    def join(self, pieces: Pieces) -> None:
        frames, progress = self.context.frames, self.context.reader.progress
        with TemporaryFile(dir=pieces.scratch) as store:
            story = new_story(self.context.fitter, store)
            for segment, folder in zip(pieces.segments, pieces.folders, strict=True):
                with (folder / _PIECE).open("rb") as file:
                    for frame, time in enumerate(segment.times.tolist(), segment.first):
                        story.add(frame, time, read_sightings(file))
                        progress("Following", frame + 1 - frames[0], len(frames))
            story.finish()
            with (pieces.scratch / _ROWS).open("wb") as file:
                file.writelines(rows.tobytes() for rows in story.rows())
        events = placed(story.events, self.context.fitter, pieces.segments[0])
        pieces.found = Findings(events, story.set_aside, pieces.scratch / _ROWS)
        pieces.warnings.extend(story.warnings)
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
