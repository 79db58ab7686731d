"""Tracks an object backwards in time, into the detection from which it emerged.

Objects that enter together share one track until they part. For a file, the earlier frames can be
corrected afterwards.
"""

from collections.abc import Iterable

from fgbg.core.boxes import Box
from fgbg.segmentation.detections import Detection
from fgbg.tracking.settings import TRACKER
from fgbg.tracking.splitting import split
from fgbg.tracking.track import Track

# For each track in one frame: its own detection, and the one of which that is all or a share.
Seen = dict[Track, tuple[Detection, Detection]]


def retrace(track: Track, frames: Iterable[tuple[float, Seen]], view: Box) -> None:
    """Add a track's share of a merged detection to the frames before the track began.

    `frames` run backwards from the latest, and are changed in place.
    """
    backwards: dict[int, Track] = {}
    """Time-reversed copies of the track and its neighbours, by id."""
    near, cramped, later = set[int](), 0.0, 0.0
    for time, seen in frames:
        for one in backwards.values():
            one.predict(-time)
        sharing = []
        if (own := backwards.get(track.id)) and time < track.born:
            whole = _covering_detection(own, seen)
            if whole is None or own.box.intersection(view) < TRACKER.inside_share * own.box.area:
                return
            sharing = [track, *(key for key, (_, other) in seen.items() if other is whole)]
            for key in sharing[1:]:
                backwards.setdefault(key.id, Track(key.id, seen[key][0], -time))
            tracks = [backwards[key.id] for key in sharing]
            room = whole.area - sum(one.area for one in tracks[1:]) > TRACKER.room_share * own.area
            cramped = 0 if room else cramped + later - time
            if cramped > TRACKER.merging_seconds or (shares := split(whole, tracks))[0] is None:
                return
            for key, one, share in zip(sharing, tracks, shares, strict=True):
                if share:
                    one.update_occluded(share, -time)
                    seen[key] = share.detection, whole
        elif track in seen:
            around = seen[track][0].box.padded(2 * track.size)
            near |= {key.id for key, (one, _) in seen.items() if one.box.intersection(around)}
        for key in (key for key in seen if key.id in near and key not in sharing):
            if (known := backwards.get(key.id)) and known.seen == -time:
                continue  # A track that took a lost one's id may have been seen beside it.
            if known:
                known.update(seen[key][0], -time)
                known.confirmed = known.hits > TRACKER.confirmed_detections
            else:
                backwards[key.id] = Track(key.id, seen[key][0], -time)
        near, later = near | {key.id for key in sharing}, time


def _covering_detection(track: Track, seen: Seen) -> Detection | None:
    """Return the detection that covers most of a track's box, if it is large and near enough."""
    box = track.box.padded(TRACKER.emerging_sizes * track.size)
    wholes = (whole for _, whole in seen.values() if whole.area > track.area)
    whole = max(wholes, key=lambda one: one.box.intersection(track.box), default=None)
    return (
        whole if whole and whole.box.intersection(box) > TRACKER.hidden_share * box.area else None
    )
