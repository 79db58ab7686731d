"""The affinity between two tracklets, which says whether they are of one object.

A tracklet is an unbroken track from the tracker. Two tracklets are compared by their motion, the
gap between them, their sizes and their colours. Each comparison gives a squared error in variances,
and a cost is their sum. If the tracklets follow one another, the question is whether an object has
come back. If they overlap in time, it is whether they are pieces of one object.
"""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from fgbg.core.boxes import Box
from fgbg.tracking.association import colour_errors
from fgbg.tracking.settings import TrackerSettings
from fgbg.tracking.table import corners_of

# Tracklets that are farther apart than this are not compared as pieces, which saves time.
NEAR_SIZES = 5
# An object leaves the view if less than this share of its box will soon be inside.
MIN_INSIDE_SHARE = 0.75
# An object is at rest below this speed, in sizes a second.
MAX_RESTING_SIZES = 0.5


class End(NamedTuple):
    """A tracklet's state at its start or its end. Positions and velocities are x + iy."""

    time: float
    position: complex
    velocity: complex
    size: float
    at_edge: bool
    """Whether the object enters or leaves the view here."""


class Tracklet(NamedTuple):
    """A track's rows, with its states at both ends and its colours if they are known."""

    rows: np.ndarray
    first: End
    last: End
    area: float
    """The median area."""
    colours: np.ndarray | None

    @classmethod
    def of(
        cls, rows: np.ndarray, colours: np.ndarray | None, view: Box, settings: TrackerSettings
    ) -> "Tracklet":
        first, last = _end(rows[::-1], view, settings), _end(rows, view, settings)
        return cls(rows, first, last, float(np.median(rows["area"])), colours)

    def is_near_start_of(self, later: "Tracklet") -> bool:
        """Return whether the object is within a few sizes of another's start, at that time."""
        row = self.rows[bisect_left(self.rows["time"], later.first.time)]
        x, y, width, height = (int(row[name]) for name in ("x", "y", "width", "height"))
        distance = abs(complex(x + width / 2, y + height / 2) - later.first.position)
        return distance < NEAR_SIZES * max(math.sqrt(width * height), later.first.size)

    @property
    def ends_at_rest(self) -> bool:
        """Whether the object arrived and stopped, after which it may have joined the background."""
        travel = abs(self.last.position - self.first.position)
        return abs(self.last.velocity) / MAX_RESTING_SIZES < self.last.size < travel


def _end(rows: np.ndarray, view: Box, settings: TrackerSettings) -> End:
    """Return the state at the last of the rows, which may run backwards in time."""
    seconds = rows["time"] - rows["time"][-1]
    recent = max(int(np.count_nonzero(np.abs(seconds) <= settings.end_seconds)), 2)
    seconds, corners = seconds[-recent:], corners_of(rows[-recent:])
    positions = corners @ (0.5, 0.5j, 0.5, 0.5j)
    offsets = seconds - seconds.mean()
    velocity = complex(offsets @ positions / (offsets @ offsets or 1))
    size = math.sqrt(np.median((corners[:, 2:] - corners[:, :2]).prod(axis=1)))
    box = Box(*corners[-1].tolist())
    centre = complex(positions[-1]) - velocity * float(seconds[0])
    ahead = Box.around(centre.real, centre.imag, box.width, box.height)
    at_edge = ahead.intersection(view) < MIN_INSIDE_SHARE * ahead.area
    return End(float(rows["time"][-1]), complex(positions[-1]), velocity, size, at_edge)


def return_cost(earlier: Tracklet, later: Tracklet, settings: TrackerSettings) -> float:
    """Return the cost of taking a tracklet for the continuation of one that ended before it."""
    last, first = earlier.last, later.first
    seconds = first.time - last.time
    if seconds > settings.max_gap_seconds:
        seconds = 0 if earlier.ends_at_rest else math.inf
    if last.at_edge or first.at_edge or seconds == math.inf:
        return math.inf
    size = (last.size + first.size) / 2
    travel = (last.velocity + first.velocity) / 2 * seconds
    min_variance = (settings.return_sizes * size) ** 2
    variance = min_variance + (settings.return_travel_share * abs(travel)) ** 2
    variance += (settings.drift_sizes * size) ** 2 * abs(seconds)
    cost = abs(first.position - last.position - travel) ** 2 / variance
    if cost > settings.link_variances:
        return math.inf
    cost += 2 * math.log(variance / min_variance)
    turn = abs(first.velocity - last.velocity) / (abs(first.velocity) + abs(last.velocity) + size)
    cost += (2 * turn) ** 2 + (2 * math.log(first.size / last.size) / settings.area_log) ** 2
    if earlier.colours is not None and later.colours is not None:
        cost += float(colour_errors(earlier.colours, later.colours, settings)) / 2
    return cost


def post_cost(earlier: np.ndarray, later: np.ndarray, settings: TrackerSettings) -> float:
    """Return the cost of taking two tracklets' rows for one object on both sides of a post.

    From the later tracklet's start until they merge, their facing edges must stand still while
    their far edges move on.
    """
    earlier, later = _in_shared_frames(earlier, later)
    count = np.append(earlier["merged"] | later["merged"], True).argmax()
    if count < settings.min_detections:
        return math.inf
    rear, front = corners_of(earlier[:count]), corners_of(later[:count])
    apart = (front - rear).mean(axis=0).reshape(2, 2).mean(axis=0)
    along = int(np.abs(apart).argmax())
    behind, ahead = (along, along + 2) if apart[along] > 0 else (along + 2, along)
    far_edges = np.sign(apart[along]) * (rear[:, behind] + front[:, ahead]) / 2
    travel = far_edges[-1] - far_edges[0]
    if travel < settings.min_post_travel_share * abs(apart[along]):
        return math.inf
    drift = max(np.ptp(rear[:, ahead]), np.ptp(front[:, behind])) / travel
    offset = apart[1 - along] / apart[along]
    return float(
        (drift / settings.post_drift_share) ** 2 + (offset / settings.post_offset_share) ** 2
    )


def piece_cost(piece: np.ndarray, host: np.ndarray, settings: TrackerSettings) -> float:
    """Return the cost of taking one tracklet's rows for a piece of the object in another's.

    A piece stays close to its host for most of its life. It is either a limb, which is much
    smaller, or a trailer, which is long and keeps its place in line with the host.
    """
    outside = np.mean((piece["frame"] < host["frame"][0]) | (piece["frame"] > host["frame"][-1]))
    piece, host = _in_shared_frames(piece, host)
    if not len(piece):
        return math.inf
    own, other = corners_of(piece), corners_of(host)
    sides = other[:, 2:] - other[:, :2]
    gaps = np.maximum(own[:, :2] - other[:, 2:], other[:, :2] - own[:, 2:]).clip(0) / sides
    gap_cost = float(np.median(gaps.max(axis=1)) / settings.piece_gap_sides) ** 2
    if gap_cost > settings.link_variances:
        return math.inf
    limb_errors = (
        np.median(piece["area"] / host["area"]) / settings.limb_area_share,
        outside / settings.limb_outside_share,
        np.quantile(gaps.max(axis=1), 0.8) / settings.piece_gap_sides,
    )
    limb_cost = float(np.square(limb_errors).sum())
    return min(limb_cost, gap_cost + _trailer_cost(own, other, settings))


def _in_shared_frames(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of two tracklets in the frames that both have."""
    start, end = (
        max(first["frame"][0], second["frame"][0]),
        min(first["frame"][-1], second["frame"][-1]),
    )
    first, second = (
        rows[bisect_left(rows["frame"], start) : bisect_left(rows["frame"], end + 1)]
        for rows in (first, second)
    )
    _, i, j = np.intersect1d(first["frame"], second["frame"], True, return_indices=True)
    return first[i], second[j]


def _trailer_cost(own: np.ndarray, other: np.ndarray, settings: TrackerSettings) -> float:
    """Return how far two series of boxes are from moving as one long, rigid object."""
    sides = np.median(other[:, 2:] - other[:, :2], axis=0)
    travel = np.abs(other[-1, :2] + other[-1, 2:] - other[0, :2] - other[0, 2:]) / 2
    along = int(travel.argmax())
    if travel[along] < sides[along]:
        return math.inf
    # The facing ends are compared, since the far ends are cut off at the edge of the view.
    gaps = np.maximum(own[:, along] - other[:, along + 2], other[:, along] - own[:, along + 2])
    wobble = np.ptp(np.quantile(gaps, (0.25, 0.75))) / sides[along]
    offsets = (own - other)[:, 1 - along :: 2].mean(axis=1) / sides[1 - along]
    errors = (
        wobble / settings.trailer_wobble_sides,
        np.median(np.abs(offsets)) / settings.trailer_offset_sides,
        sides[1 - along] / sides[along] / settings.trailer_aspect,
    )
    return float(np.square(errors).sum())
