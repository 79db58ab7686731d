"""`events.csv`."""

from fgbg.events.event import Event
from fgbg.media.joined import JoinedSource
from fgbg.outputs.event_files import EVENTS_FILE, header, row
from fgbg.outputs.writer import Pieces, Writer
from fgbg.separation.events import JoinedEvent


class EventsWriter(Writer):
    def writes(self, name: str) -> bool:
        return name == EVENTS_FILE

    def join(self, pieces: Pieces) -> None:
        kind = JoinedEvent if isinstance(self.context.reader.source, JoinedSource) else Event
        rows = map(row, pieces.found.events)
        (pieces.results / EVENTS_FILE).write_bytes(header(kind) + b"".join(rows))
