"""Follows objects through the frames in which they share one detection.

Each matched pair of a track and a detection starts a group. A track without a detection joins a
group if the box around the group's tracks then agrees better with the detection's box.
"""

from functools import reduce

import numpy as np

from fgbg.core.boxes import Box
from fgbg.tracking.measurement import Measurement
from fgbg.tracking.settings import TrackerSettings
from fgbg.tracking.track import Track

# When the boxes of merged tracks are rescaled to their shared detection, each axis is weighted by
# the boxes' mean side over the side of the box around them all, raised to this power.
COINCIDENCE_POWER = 4
# The share of a box's side that is held fixed when the boxes of merged tracks are spread over their
# shared detection. With 1, boxes that nearly coincide would be thrown to opposite ends of the
# detection.
RIGID_SHARE = 0.8

# A detection, and the tracks whose objects it holds.
Group = tuple[Measurement, list[Track]]


def join_group(track: Track, groups: list[Group], settings: TrackerSettings) -> None:
    """Add an unmatched track to the group whose detection holds its object, if there is one."""
    box, best_gain, best_tracks = track.box, settings.min_iou_gain, None
    for whole, tracks in groups:
        if box.intersection(whole.box) > settings.inside_share * box.area:
            hull = _box_around_tracks(tracks)
            gain = hull.union(box).iou(whole.box) - hull.iou(whole.box)
            if gain > best_gain:
                best_gain, best_tracks = gain, tracks
    if best_tracks:
        best_tracks.append(track)


def split_measurement(whole: Measurement, tracks: list[Track]) -> list[Measurement]:
    """Divide a detection that holds several tracks' objects into a measurement for each."""
    if len(tracks) == 1:
        return [whole]
    centres = np.array([track.box.centre for track in tracks])
    sides = np.array([(track.width, track.height) for track in tracks])
    centres, sides = _fit_boxes_to_target(centres, sides, _box_around_tracks(tracks), whole.box)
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


def _box_around_tracks(tracks: list[Track]) -> Box:
    return reduce(Box.union, (track.box for track in tracks))


def _fit_boxes_to_target(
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
