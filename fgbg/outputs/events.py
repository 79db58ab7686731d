"""`events.csv`."""

from fgbg.outputs.event_files import EVENTS_FILE, header, row
from fgbg.outputs.writer import Pieces, Writer
from fgbg.separation.events import event_type


class EventsWriter(Writer):
    def writes(self, name: str) -> bool:
        return name == EVENTS_FILE

    def join(self, pieces: Pieces) -> None:
        kind = event_type(self.context.reader, pieces.found.clock)
        rows = map(row, pieces.found.events)
        (pieces.results / EVENTS_FILE).write_bytes(header(kind) + b"".join(rows))
