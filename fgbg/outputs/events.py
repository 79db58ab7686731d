"""The writer of `events.csv`."""

from dataclasses import fields

from fgbg.analytics.event import event_type
from fgbg.outputs.event_files import EVENTS_FILE, csv_line, event_cells
from fgbg.outputs.writer import PartialResults, Writer
from fgbg.pipeline.tables import event_columns


class EventsWriter(Writer):
    def writes(self, name: str) -> bool:
        return name == EVENTS_FILE

    def join(self, partials: PartialResults) -> None:
        analysis = partials.analysis
        event_class = event_type(
            event_columns(self.context.reader, analysis.clock, analysis.labels)
        )
        lines = [csv_line(field.name for field in fields(event_class))]
        lines += [csv_line(event_cells(event).values()) for event in analysis.events]
        (partials.results / EVENTS_FILE).write_bytes(b"".join(lines))
