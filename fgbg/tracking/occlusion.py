"""Resolves merges and splits: several objects in one detection, or one object in several."""

import math
from typing import NamedTuple

import numpy as np

from fgbg.segmentation.detections import Detection
from fgbg.tracking.settings import TRACKER
from fgbg.tracking.track import Track


class Group(NamedTuple):
    """Tracks that touch or cover one another, with the detections that hold them."""

    tracks: list[Track]
    pieces: list[Detection]


def resolve_occlusions(
    tracks: list[Track], detections: list[Detection], assigned: dict[int, int]
) -> tuple[list[Group], list[Detection]]:
    """Return the groups, most of which hold one track, and the detections in no group."""
    boxes, homes = [track.box for track in tracks], dict(assigned)
    groups = {j: Group([tracks[i]], [detections[j]]) for i, j in assigned.items()}
    overlaps = _overlaps(np.array(boxes), np.array([one.box for one in detections]))
    # A person whom the pretrained detector has found is neither merged nor split.
    overlaps = [
        (i, j, shared)
        for i, j, shared in overlaps
        if detections[j].identity is None and tracks[i].detection.identity is None
    ]
    # A track without a detection of its own has merged with the one that covers it.
    for i, j, shared in overlaps:
        least = min(boxes[i].area, math.inf if j in groups else detections[j].box.area)
        speck = detections[j].area <= TRACKER.hidden_share * tracks[i].area
        waiting = i not in homes and tracks[i].unseen < TRACKER.merging_seconds
        dwarfed = j not in groups and detections[j].area > TRACKER.dwarfed_ratio * tracks[i].area
        dwarfed = dwarfed and tracks[i].speed > TRACKER.flitting_sizes * tracks[i].size
        if waiting and shared > TRACKER.inside_share * least and not (speck or dwarfed):
            groups.setdefault(j, Group([], [detections[j]])).tracks.append(tracks[i])
            homes[i] = j
    # An unassigned detection that lies in a track's box is a piece of that track's object.
    left = {j: one for j, one in enumerate(detections) if j not in groups}
    for i, j, shared in overlaps:
        group = groups.get(homes.get(i, -1))
        if group and j in left and shared > TRACKER.inside_share * left[j].box.area:
            home = group.pieces[0].box
            if group.pieces[0].identity is not None:
                continue
            if len(group.tracks) == 1 and left[j].area > TRACKER.piece_ratio * group.pieces[0].area:
                continue
            if len(group.tracks) > 1 or boxes[i].iou(home.union(left[j].box)) >= boxes[i].iou(home):
                group.pieces.append(left.pop(j))
    held = [group.pieces[0] for group in groups.values()]
    return list(groups.values()), [one for one in left.values() if not _is_limb(one, held)]


def _overlaps(ours: np.ndarray, theirs: np.ndarray) -> list[tuple[int, int, float]]:
    """Return the indices and the shared area of each overlapping pair, the largest first."""
    ours = ours[:, None]
    sides = np.minimum(ours[..., 2:], theirs[:, 2:]) - np.maximum(ours[..., :2], theirs[:, :2])
    shared = np.maximum(sides, 0).prod(axis=2)
    rows, columns = np.nonzero(shared)
    pairs = zip(rows.tolist(), columns.tolist(), shared[rows, columns].tolist(), strict=True)
    return sorted(pairs, key=lambda pair: -pair[2])


def _is_limb(piece: Detection, objects: list[Detection]) -> bool:
    """Return whether a piece is a tail or foot that the mask has cut off a larger object."""
    return piece.identity is None and any(
        piece.area < TRACKER.limb_share * one.area
        and piece.box.gap(one.box) < TRACKER.limb_sizes * math.sqrt(one.area)
        for one in objects
    )


def merge_detections(pieces: list[Detection]) -> Detection:
    """Merge pieces into one detection, which is light if the first is, and sure if any is."""
    first, *others = pieces
    if not others:
        return first
    box, step, area = first.box, max(one.step for one in pieces), sum(one.area for one in pieces)
    for piece in others:
        box = box.union(piece.box)
    mask = np.zeros((math.ceil(box.height / step), math.ceil(box.width / step)), np.uint8)
    for piece in pieces:
        ys, xs = np.nonzero(piece.mask)
        top, left = int(piece.box.top - box.top), int(piece.box.left - box.left)
        mask[(top + ys * piece.step) // step, (left + xs * piece.step) // step] = piece.mask[ys, xs]
    x, y = (sum(getattr(one, axis) * one.area for one in pieces) / area for axis in "xy")
    unsure = all(one.unsure for one in pieces)
    return Detection(box, x, y, area, mask, step, first.light, unsure, first.contrast)
