"""Follows objects through the frames in which they share one detection.

Each matched pair of a track and a detection starts a group. A track without a detection joins a
group if the box around the group's tracks then agrees better with the detection's box.
"""

from functools import reduce
from itertools import compress

import numpy as np

from fgbg.core.boxes import Box
from fgbg.tracking.association import colour_errors
from fgbg.tracking.measurement import Measurement
from fgbg.tracking.settings import TrackerSettings
from fgbg.tracking.track import Track

# An axis decides the scale of merged boxes by this power of how far they coincide along it.
COINCIDENCE_POWER = 4
# This share of a box's side takes no part in spreading merged boxes. With 1, boxes that nearly
# coincide would be thrown to opposite ends of their detection.
RIGID_SHARE = 0.8

# A detection, and the tracks whose objects it holds.
Group = tuple[Measurement, list[Track]]


def join_group(track: Track, groups: list[Group], settings: TrackerSettings) -> None:
    """Add an unmatched track to the group whose detection holds its object, if there is one."""
    box, best_gain, best_tracks = track.box, settings.min_iou_gain, None
    for whole, tracks in groups:
        if box.intersection(whole.box) > settings.inside_share * box.area:
            hull = _hull(tracks)
            gain = hull.union(box).iou(whole.box) - hull.iou(whole.box)
            if gain > best_gain:
                best_gain, best_tracks = gain, tracks
    if best_tracks:
        best_tracks.append(track)


def shares(whole: Measurement, tracks: list[Track], settings: TrackerSettings) -> list[Measurement]:
    """Return a measurement for each of the tracks that a detection holds."""
    if len(tracks) == 1 and not _holds_untracked_object(whole, tracks[0], settings):
        return [whole]
    centres = np.array([track.box.centre for track in tracks])
    sides = np.array([(track.width, track.height) for track in tracks])
    if len(tracks) > 1:
        centres, sides = _stretch(centres, sides, _hull(tracks), whole.box)
    low, high = np.reshape(whole.box, (2, 2))
    sides = np.minimum(sides, high - low)
    centres = centres.clip(low + sides / 2, high - sides / 2)
    return [
        whole._replace(
            box=Box.around(x, y, width, height),
            x=x - 0.5,
            y=y - 0.5,
            area=max(track.fill * width * height, 1),
            merged=True,
        )
        for track, (x, y), (width, height) in zip(
            tracks, centres.tolist(), sides.tolist(), strict=True
        )
    ]


def covered_tracks(tracks: list[Track], settings: TrackerSettings) -> set[Track]:
    """Return the confirmed tracks whose latest boxes lie mostly within a larger one's."""
    tracks = [track for track in tracks if track.confirmed]
    if len(tracks) < 2:
        return set()
    boxes = np.array([track.latest.box for track in tracks])
    areas = (boxes[:, 2:] - boxes[:, :2]).prod(axis=1)
    sides = np.minimum(boxes[:, None, 2:], boxes[:, 2:]) - np.maximum(
        boxes[:, None, :2], boxes[:, :2]
    )
    shared = sides.clip(0).prod(axis=2) * (areas > areas[:, None])
    return set(compress(tracks, shared.max(axis=1) > settings.covered_share * areas))


def _hull(tracks: list[Track]) -> Box:
    return reduce(Box.union, (track.box for track in tracks))


def _stretch(
    centres: np.ndarray, sides: np.ndarray, hull: Box, target: Box
) -> tuple[np.ndarray, np.ndarray]:
    """Move and scale boxes, keeping their arrangement, so that their `hull` fits a target box.

    Along an axis on which the objects lie side by side, a longer target means that they have moved
    apart. Along an axis on which they coincide, it means that they have come nearer.
    """
    old, new = (np.array([box.width, box.height]) for box in (hull, target))
    coincidence = (sides.mean(axis=0) / old) ** COINCIDENCE_POWER
    scale = np.exp(np.average(np.log(new / old), weights=coincidence))
    overlap = RIGID_SHARE * sides
    spread = (new - scale * overlap).clip(0) / (old - overlap)
    return target.centre + spread * (centres - hull.centre), scale * sides


def _holds_untracked_object(whole: Measurement, track: Track, settings: TrackerSettings) -> bool:
    """Return whether a detection is far larger than its mature track, and has other colours."""
    return (
        whole.box.area > settings.merge_area_ratio * track.box.area
        and track.last_time - track.first_time > settings.colour_seconds
        and bool(colour_errors(track.colours, whole.colours, settings) > settings.merge_variances)
    )
