"""Refines a recording's tracks with hindsight: links tracklets, fills gaps and steadies boxes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fgbg.core.boxes import Box
from fgbg.tracking.affinity import Tracklet, piece_cost, post_cost, return_cost
from fgbg.tracking.settings import TrackerSettings
from fgbg.tracking.table import TABLE_ROW, TrackTable, corners_of

# Of the tracklets that ended at rest, this many of the latest wait for their objects to move on.
MAX_RESTING_TRACKLETS = 64
# A piece with less than this share of its host's area, such as a tail, is left out of the rows.
MIN_PIECE_SHARE = 0.3

_MEASURED_COLUMNS = ("x", "y", "width", "height", "centroid_x", "centroid_y", "area")


class Timeline(NamedTuple):
    """The analysed frames of a recording."""

    frames: np.ndarray
    times: np.ndarray
    breaks: Sequence[int]
    """The frames, in order, into which no track continues from the frame before."""

    def run_of(self, frame: int) -> int:
        """Return the number of breaks up to a frame."""
        return int(np.searchsorted(self.breaks, frame, "right"))


class _Link(NamedTuple):
    cost: float
    parent: int
    child: int
    is_piece: bool = False
    """Whether the child is a piece of the parent's object, and not its continuation."""
    is_limb: bool = False


def link_tracklets(
    table: TrackTable, timeline: Timeline, view: Box, settings: TrackerSettings
) -> TrackTable:
    """Return a table in which the tracklets of each object are one track, without gaps.

    The likeliest links are made first. A piece has one host, and no other links. Any other tracklet
    continues at most one, and is continued by at most one.
    """
    parents: dict[int, int] = {}

    def root_of(track: int) -> int:
        while track in parents:
            track = parents[track]
        return track

    continued, limbs = set[int](), set[int]()
    for _, parent, child, is_piece, is_limb in _candidate_links(table, timeline, view, settings):
        is_free = (child if is_piece else parent) not in continued and child not in parents
        if is_free and root_of(parent) != child:
            parents[child] = parent
            continued.add(child if is_piece else parent)
            if is_limb:
                limbs.add(child)

    members: dict[int, list[int]] = {}
    for track in table:
        if track not in limbs:
            members.setdefault(root_of(track), []).append(track)
    linked = TrackTable(table.store)
    for root, tracks in members.items():
        parts = [fill_gaps(table[track], timeline, settings.max_gap_seconds) for track in tracks]
        linked.append(root, fill_gaps(_unite(parts), timeline, settings.max_gap_seconds))
    return linked


def _candidate_links(
    table: TrackTable, timeline: Timeline, view: Box, settings: TrackerSettings
) -> list[_Link]:
    """Return the likely links between tracklets, with the likeliest first."""
    links: list[_Link] = []
    recent: dict[int, Tracklet] = {}
    run = 0
    for track in table:
        later = Tracklet.of(table[track], table.colours.get(track), view, settings)
        if run != (run := timeline.run_of(later.rows["frame"][0])):
            recent.clear()
        oldest = later.first.time - settings.max_gap_seconds
        old = [number for number, tracklet in recent.items() if tracklet.last.time < oldest]
        resting = [number for number in old if recent[number].ends_at_rest]
        for number in set(old) - set(resting[-MAX_RESTING_TRACKLETS:]):
            del recent[number]
        for number, earlier in recent.items():
            links += _links_between((number, earlier), (track, later), settings)
        recent[track] = later
    return sorted(link for link in links if link.cost < settings.link_variances)


def _links_between(
    first: tuple[int, Tracklet], second: tuple[int, Tracklet], settings: TrackerSettings
) -> list[_Link]:
    """Return the ways in which two numbered tracklets, in order of start, might be one object."""
    (old, earlier), (new, later) = first, second
    links = []
    overlap = earlier.last.time - later.first.time
    if overlap < settings.max_overlap_seconds and earlier.last.time < later.last.time:
        links.append(_Link(return_cost(earlier, later, settings), old, new))
    if overlap < 0 or not earlier.is_near_start_of(later):
        return links
    (piece, small), (host, large) = sorted((first, second), key=lambda entry: entry[1].area)
    is_limb = small.area < MIN_PIECE_SHARE * large.area
    return [
        *links,
        _Link(post_cost(earlier.rows, later.rows, settings), old, new),
        _Link(piece_cost(small.rows, large.rows, settings), host, piece, True, is_limb),
    ]


def _unite(pieces: list[np.ndarray]) -> np.ndarray:
    """Return one row for each frame, which covers the rows that the pieces have in that frame."""
    if len(pieces) == 1:
        return pieces[0]
    rows = np.concatenate(pieces)
    rows = rows[np.argsort(rows["frame"], kind="stable")]
    _, starts = np.unique(rows["frame"], return_index=True)
    united, corners = rows[starts], corners_of(rows)
    united["x"], united["y"] = low = np.minimum.reduceat(corners[:, :2], starts).T
    united["width"], united["height"] = np.maximum.reduceat(corners[:, 2:], starts).T - low
    united["area"] = np.add.reduceat(rows["area"], starts)
    for corner, side in (("x", "width"), ("y", "height")):
        name = f"centroid_{corner}"
        mean = np.add.reduceat(rows[name] * rows["area"], starts) / united["area"]
        # The areas of merged rows are only estimates, so there the box's centre is better.
        centre = united[corner] + (united[side] - 1) / 2
        united[name] = np.where(united["merged"], centre, mean.round(2))
    for name in ("observed", "moving"):
        united[name] = np.maximum.reduceat(rows[name], starts)
    return united


def is_fragment(rows: np.ndarray, settings: TrackerSettings) -> bool:
    """Return whether a track is seldom seen apart from larger objects, as a head or a bag is."""
    observed = rows[rows["observed"] > 0]
    is_apart = ~(observed["merged"] | observed["covered"])
    apart_seconds = np.ptp(rows["time"]) * is_apart.sum() / len(rows)
    is_seldom_apart = is_apart.mean() < settings.min_apart_share
    return bool(is_seldom_apart and apart_seconds < settings.lost_seconds)


def fill_gaps(rows: np.ndarray, timeline: Timeline, max_seconds: float) -> np.ndarray:
    """Return a track's rows with interpolated ones in each gap of up to `max_seconds`."""
    places = np.searchsorted(timeline.frames, rows["frame"])
    is_gap = (np.diff(places) > 1) & (np.diff(rows["time"]) <= max_seconds)
    missing = [np.arange(places[i] + 1, places[i + 1]) for i in np.flatnonzero(is_gap)]
    return _with_rows_at(rows, timeline, np.concatenate(missing)) if missing else rows


def fill_run(rows: np.ndarray, timeline: Timeline) -> np.ndarray:
    """Return an arena's track with a row in every frame between the breaks around it."""
    bounds = np.searchsorted(timeline.frames, [0, *timeline.breaks, np.inf])
    run = timeline.run_of(rows["frame"][0])
    places = np.arange(bounds[run], bounds[run + 1])
    return _with_rows_at(rows, timeline, places[~np.isin(timeline.frames[places], rows["frame"])])


def _with_rows_at(rows: np.ndarray, timeline: Timeline, places: np.ndarray) -> np.ndarray:
    """Add unobserved rows at these indices of the timeline, by linear interpolation."""
    added = np.zeros(len(places), TABLE_ROW)
    added["frame"], added["time"] = timeline.frames[places], timeline.times[places]
    for name in _MEASURED_COLUMNS:
        values = np.interp(added["time"], rows["time"], rows[name])
        added[name] = values.round(2 if name.startswith("centroid") else 0)
    rows = np.concatenate([rows, added])
    return rows[np.argsort(rows["frame"])]


def smooth_boxes(rows: np.ndarray, shape: tuple[int, ...], settings: TrackerSettings) -> np.ndarray:
    """Return a track's rows with each box's size averaged over nearby frames, within the frame.

    A box's centre moves only so far that one of its edges stays in place.
    """
    rows, index, times = rows.copy(), np.arange(len(rows)), rows["time"]
    span = settings.smoothing_seconds + 1e-3
    first, stop = np.searchsorted(times, times - span), np.searchsorted(times, times + span)
    radius = np.minimum(index - first, stop - 1 - index).clip(max=settings.max_smoothing_frames)

    def running_mean(values: np.ndarray) -> np.ndarray:
        sums = np.cumsum(np.r_[0, values])
        return (sums[index + radius + 1] - sums[index - radius]) / (2 * radius + 1)

    for corner, side, limit in (("x", "width", shape[1]), ("y", "height", shape[0])):
        start, length = rows[corner], np.rint(running_mean(rows[side])).clip(max=limit)
        centred = np.rint(running_mean(2 * start + rows[side]) / 2 - length / 2)
        other = start + rows[side] - length
        centred = centred.clip(np.minimum(start, other), np.maximum(start, other))
        rows[corner], rows[side] = centred.clip(0, limit - length), length
    return rows
