"""`events.csv`."""

from fgbg.events.event import event_type
from fgbg.outputs.event_files import EVENTS_FILE, header, row
from fgbg.outputs.writer import Pieces, Writer
from fgbg.separation.events import event_columns


class EventsWriter(Writer):
    def writes(self, name: str) -> bool:
        return name == EVENTS_FILE

    def join(self, pieces: Pieces) -> None:
        found = pieces.found
        kind = event_type(event_columns(self.context.reader, found.clock, found.labels))
        rows = map(row, found.events)
        (pieces.results / EVENTS_FILE).write_bytes(header(kind) + b"".join(rows))
