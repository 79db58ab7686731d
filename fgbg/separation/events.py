"""An event's place among the files of a joined recording."""

from dataclasses import asdict, dataclass

from fgbg.events.event import Event
from fgbg.media.joined import JoinedSource, part_at
from fgbg.separation.reader import Reader, Segment


@dataclass(frozen=True)
class JoinedEvent(Event):
    """With the file in which it begins, and its seconds from that file's first frame."""

    file: str
    file_time: float


def placed(events: list[Event], reader: Reader, segment: Segment) -> list[Event]:
    """Each with its file, if the source is joined. Any segment of it will do."""
    if not isinstance(source := reader.source, JoinedSource):
        return events
    labels, joined = source.recording.labels(), list[Event]()
    for event in events:
        number = part_at(segment.parts, event.first_frame)
        time = max(0.0, round(event.first_time - segment.parts[number].time, 3))
        joined.append(JoinedEvent(**asdict(event), file=labels[number], file_time=time))
    return joined
