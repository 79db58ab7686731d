"""`events.csv`. The events are found even if it is not asked for, since the report shows them."""

from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fgbg.motion.events import activity, find_events, write_events
from fgbg.outputs.writer import Pieces, Taker, Writer
from fgbg.separation.reader import Segment
from fgbg.threads import spread

EVENTS_FILE, _PIECE = "events.csv", "activity.npy"


class EventsWriter(Writer):
    def writes(self, name: str) -> bool:
        return name == EVENTS_FILE and "events" in self.context.outputs.exports

    @contextmanager
    def piece(self, segment: Segment, folder: Path) -> Generator[Taker, None, None]:
        rows: list[tuple[int, ...]] = []
        yield lambda batch: rows.extend(spread(activity, batch.masks))
        np.save(folder / _PIECE, np.array(rows, np.int32))

    def join(self, pieces: Pieces) -> None:
        moving = np.concatenate([np.load(folder / _PIECE) for folder in pieces.folders])
        times = np.concatenate([segment.times for segment in pieces.segments])
        events = find_events(moving, times, self.context.frames[0])
        pieces.found.update(events=events, areas=moving[:, 0])
        if self.writes(EVENTS_FILE):
            write_events(events, pieces.results / EVENTS_FILE)
