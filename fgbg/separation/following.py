"""From the detections of a whole recording to its events and its tracks."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np

from fgbg.events.clutter import ClutterLog
from fgbg.events.event import Event
from fgbg.events.pipeline import Watched, find_events
from fgbg.foreground.detections import Detection
from fgbg.separation.reader import Segment
from fgbg.tracking.census import Census
from fgbg.tracking.table import TrackTable

# What `EventPipeline.update` takes of a frame.
Look = tuple[list[Detection], float, int, bool]


class Followed(NamedTuple):
    events: list[Event]
    set_aside: ClutterLog
    table: TrackTable
    warnings: list[str]


def follow_looks(
    looks: Callable[[], Iterable[Look]], watched: Watched, segments: list[Segment], store: BinaryIO
) -> Followed:
    """The looks are read a second time if they turn out to be of a closed arena."""
    times = np.concatenate([segment.times for segment in segments])
    cuts, census = [segment.cut for segment in segments], Census(watched.shape)

    def counted() -> Iterator[Look]:
        for look in looks():
            census.add(look[0])
            yield look

    table = TrackTable(watched.shape, store, whole=bool(watched.objects))
    events, set_aside, warnings = find_events(counted(), watched, table, times, cuts)
    if not watched.objects and len(set(cuts)) == 1 and (count := census.count(table.rows())):
        store.seek(0)
        store.truncate()
        table = TrackTable(watched.shape, store, whole=True)
        find_events(looks(), replace(watched, objects=count), table, times)
        warnings.append(
            f"The same {count} object{'s' * (count > 1)} seem{'s' * (count == 1)} to be in view "
            f"throughout, so the tracks are those of --objects {count}. Give the number if it is "
            "another."
        )
    return Followed(events, set_aside, table, warnings)
