"""From separated frames to what `fgbg.motion` takes."""

from dataclasses import asdict, dataclass

from fgbg.media.joined import JoinedSource, part_at
from fgbg.motion.events import Event
from fgbg.motion.sightings import Sighting, sight
from fgbg.motion.story import Setting
from fgbg.separation.fitting import Fitter
from fgbg.separation.frame import Batch
from fgbg.separation.reader import Segment
from fgbg.threads import in_turn


@dataclass(frozen=True)
class JoinedEvent(Event):
    """With the file in which it begins, and its seconds from that file's first frame."""

    file: str
    file_time: float


def setting_of(fitter: Fitter) -> Setting:
    return Setting(fitter.reader.shape, fitter.region, fitter.options.min_event)


def placed(events: list[Event], fitter: Fitter, segment: Segment) -> list[Event]:
    """Each with its file, if the source is joined. Any segment of it will do."""
    if not isinstance(source := fitter.reader.source, JoinedSource):
        return events
    labels, joined = source.recording.labels(), list[Event]()
    for event in events:
        number = part_at(segment.parts, event.first_frame)
        time = max(0.0, round(event.first_time - segment.parts[number].time, 3))
        joined.append(JoinedEvent(**asdict(event), file=labels[number], file_time=time))
    return joined


def sightings_in(batch: Batch, shape: tuple[int, ...]) -> list[list[Sighting]]:
    """For each frame. `shape` is that of the masks."""
    scene, blobs = batch.scene.picture, batch.blobs

    @in_turn()
    def sightings(place: int) -> list[Sighting]:
        frame = batch.small(place) if blobs[place] else scene
        return [sight(blob, frame, scene, shape) for blob in blobs[place]]

    return [sightings(place) for place in range(len(batch))]
