"""Links a recording's tracklets with hindsight, so that each object has one track."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fgbg.core.boxes import Box
from fgbg.tracking.affinity import Tracklet, attachment_cost, post_cost, return_cost
from fgbg.tracking.refinement import Timeline, fill_gaps
from fgbg.tracking.settings import TrackerSettings
from fgbg.tracking.table import TrackTable, corners_of

# The maximum number of tracklets that ended at rest and are kept for linking, in case their objects
# move on. The latest are kept.
MAX_RESTING_TRACKLETS = 64
# The number of rounds in which trailers and fragments are attached to larger tracks. A fragment may
# lie within a vehicle's box only once the vehicle's other parts have been united.
ATTACHMENT_ROUNDS = 2

# The number and the tracklet of an earlier track, followed by those of a later one.
_Pairs = Iterator[tuple[int, Tracklet, int, Tracklet]]


class _Link(NamedTuple):
    cost: float
    parent: int
    child: int


def link_tracklets(
    table: TrackTable, timeline: Timeline, view: Box, settings: TrackerSettings
) -> TrackTable:
    """Return a table in which the tracklets of each object are one track, without gaps.

    Tracklets are first chained to their continuations. Trailers and fragments are attached after
    that, since only whole tracks show that two parts stay together.
    """
    links = _continuation_links(_nearby_tracklet_pairs(table, timeline, view, settings), settings)
    table = _unite_linked_tracks(
        table, _choose_parents(links, settings, is_chain=True), timeline, settings
    )
    changed = set(table)
    for _ in range(ATTACHMENT_ROUNDS):
        links = _attachment_links(
            _nearby_tracklet_pairs(table, timeline, view, settings), changed, settings
        )
        if not (parents := _choose_parents(links, settings, is_chain=False)):
            break
        table, changed = (
            _unite_linked_tracks(table, parents, timeline, settings),
            set(parents.values()),
        )
    return table


def _nearby_tracklet_pairs(
    table: TrackTable, timeline: Timeline, view: Box, settings: TrackerSettings
) -> _Pairs:
    """Yield the pairs of tracklets that are near enough in time to be of one object."""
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
            yield number, earlier, track, later
        recent[track] = later


def _continuation_links(pairs: _Pairs, settings: TrackerSettings) -> Iterator[_Link]:
    """Yield the links by which an object may have returned, or passed behind a post."""
    for first, earlier, second, later in pairs:
        overlap = earlier.last.time - later.first.time
        if overlap < settings.max_overlap_seconds and earlier.last.time < later.last.time:
            yield _Link(return_cost(earlier, later, settings), first, second)
        if earlier.is_near_start_of(later):
            yield _Link(post_cost(earlier, later, settings), first, second)


def _attachment_links(
    pairs: _Pairs, changed: set[int], settings: TrackerSettings
) -> Iterator[_Link]:
    """Yield the links by which a track may be attached to a larger one, which is its parent.

    Only pairs with a track in `changed` are compared, since the others have been before.
    """
    for first, earlier, second, later in pairs:
        if (first in changed or second in changed) and earlier.is_near_start_of(later):
            parent, child = (first, second) if earlier.area > later.area else (second, first)
            yield _Link(attachment_cost(earlier, later, settings), parent, child)


def _choose_parents(
    links: Iterator[_Link], settings: TrackerSettings, is_chain: bool
) -> dict[int, int]:
    """Return each linked track's parent, taking the likeliest links first.

    A track has at most one parent, and in a chain also at most one child.
    """
    parents, continued = dict[int, int](), set[int]()
    for _, parent, child in sorted(link for link in links if link.cost < settings.link_variances):
        if (
            parent not in continued
            and child not in parents
            and _root_track(parent, parents) != child
        ):
            parents[child] = parent
            if is_chain:
                continued.add(parent)
    return parents


def _root_track(track: int, parents: dict[int, int]) -> int:
    """Return the first ancestor of a track, by following its links to their end."""
    while track in parents:
        track = parents[track]
    return track


def _unite_linked_tracks(
    table: TrackTable, parents: dict[int, int], timeline: Timeline, settings: TrackerSettings
) -> TrackTable:
    """Return a table with one track, without gaps, for each family of linked tracks."""
    members: dict[int, list[int]] = {}
    for track in table:
        members.setdefault(_root_track(track, parents), []).append(track)
    linked = TrackTable(table.store)
    for root, tracks in members.items():
        parts = [fill_gaps(table[track], timeline, settings.max_gap_seconds) for track in tracks]
        linked.append(root, fill_gaps(_unite_rows(parts), timeline, settings.max_gap_seconds))
    return linked


def _unite_rows(pieces: list[np.ndarray]) -> np.ndarray:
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
        # Use the box's centre for rows of merged tracks, whose areas are only estimates.
        centre = united[corner] + (united[side] - 1) / 2
        united[name] = np.where(united["merged"], centre, mean.round(2))
    for name in ("observed", "moving"):
        united[name] = np.maximum.reduceat(rows[name], starts)
    return united
