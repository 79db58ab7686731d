"""`events.csv`."""

from fgbg.analytics.event import event_type
from fgbg.outputs.event_files import EVENTS_FILE, header, row
from fgbg.outputs.writer import PartialResults, Writer
from fgbg.pipeline.tables import event_columns


class EventsWriter(Writer):
    def writes(self, name: str) -> bool:
        return name == EVENTS_FILE

    def join(self, partials: PartialResults) -> None:
        found = partials.found
        kind = event_type(event_columns(self.context.reader, found.clock, found.labels))
        rows = map(row, found.events)
        (partials.results / EVENTS_FILE).write_bytes(header(kind) + b"".join(rows))
