"""The affinity between two tracklets, which says whether they are of one object.

A tracklet is an unbroken track from the tracker. Two tracklets are compared by their motion, the
gap between them, their sizes and their colours. Each comparison gives a squared error in variances,
and a cost is their sum. If the tracklets follow one another, the question is whether an object has
come back. If they overlap in time, it is whether a post divides them, or whether one is
attached to the other, as a trailer or as a fragment such as a lamp, a wheel or a foot.
"""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from fgbg.core.boxes import Box
from fgbg.tracking.association import colour_errors
from fgbg.tracking.settings import TrackerSettings
from fgbg.tracking.table import corners_of

# Two tracklets may be parts of one object only if the gap between them, when the second appears, is
# below this many times their longest side.
MAX_PART_GAP_SIDES = 1.5
# An object leaves the view if less than this share of its box will soon be inside.
MIN_INSIDE_SHARE = 0.75
# An object is at rest below this speed, in sizes a second.
MAX_RESTING_SIZES_PER_SECOND = 0.5

# A box's left, top, right and bottom times these weights sum to its centre, as x + iy.
_TO_CENTRE = np.array([0.5, 0.5j, 0.5, 0.5j])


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
        """Return the tracklet of these rows, with the object's state at both of its ends."""
        first, last = (
            _estimate_end_state(rows[::-1], view, settings),
            _estimate_end_state(rows, view, settings),
        )
        return cls(rows, first, last, float(np.median(rows["area"])), colours)

    def is_near_start_of(self, later: "Tracklet") -> bool:
        """Return whether another tracklet starts so near to the object that it may be a part."""
        if later.first.time > self.last.time:
            return False
        row = self.rows[bisect_left(self.rows["time"], later.first.time)]
        own, other = (_row_box(each) for each in (row, later.rows[0]))
        side = max(own.width, own.height, other.width, other.height)
        return own.gap(other) < MAX_PART_GAP_SIDES * side

    @property
    def ends_at_rest(self) -> bool:
        """Whether the object arrived and stopped, after which it may have joined the background."""
        travel = abs(self.last.position - self.first.position)
        return abs(self.last.velocity) / MAX_RESTING_SIZES_PER_SECOND < self.last.size < travel


def _row_box(row: np.ndarray) -> Box:
    x, y, width, height = (int(row[name]) for name in ("x", "y", "width", "height"))
    return Box(x, y, x + width, y + height)


def _estimate_end_state(rows: np.ndarray, view: Box, settings: TrackerSettings) -> End:
    """Return the state at the last of the rows, which may run backwards in time."""
    seconds = rows["time"] - rows["time"][-1]
    recent = max(int(np.count_nonzero(np.abs(seconds) <= settings.end_seconds)), 2)
    seconds, corners = seconds[-recent:], corners_of(rows[-recent:])
    positions = corners @ _TO_CENTRE
    offsets = seconds - seconds.mean()
    velocity = complex(offsets @ positions / (offsets @ offsets or 1))
    box = Box(*corners[-1].tolist())
    centre = complex(positions[-1]) - velocity * float(seconds[0])
    ahead = Box.around(centre.real, centre.imag, box.width, box.height)
    at_edge = ahead.intersection(view) < MIN_INSIDE_SHARE * ahead.area
    return End(
        float(rows["time"][-1]), complex(positions[-1]), velocity, _median_size(corners), at_edge
    )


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
    cost += (2 * turn) ** 2 + (math.log(first.size / last.size) / settings.return_size_log) ** 2
    if earlier.colours is not None and later.colours is not None:
        cost += float(colour_errors(earlier.colours, later.colours, settings)) / 2
    return cost


def part_costs(
    earlier: Tracklet, later: Tracklet, settings: TrackerSettings
) -> tuple[float, float]:
    """Return the costs that a post divides two tracklets, and that one is attached to the other."""
    return post_cost(earlier, later, settings), attachment_cost(earlier, later, settings)


def post_cost(first: Tracklet, second: Tracklet, settings: TrackerSettings) -> float:
    """Return the cost of taking a tracklet and a later one for one object on both sides of a post.

    From the later tracklet's start until they merge, their facing edges must stand still while
    their far edges move on.
    """
    earlier, later = _in_shared_frames(first.rows, second.rows)
    count = np.append(earlier["merged"] | later["merged"], True).argmax()
    if count < settings.min_detections:
        return math.inf
    rear, front = corners_of(earlier[:count]), corners_of(later[:count])
    apart = (front - rear).mean(axis=0).reshape(2, 2).mean(axis=0)
    along = int(np.abs(apart).argmax())
    behind, ahead = (along, along + 2) if apart[along] > 0 else (along + 2, along)
    far_edges = np.sign(apart[along]) * (rear[:, behind] + front[:, ahead]) / 2
    # The median step ignores a box that briefly includes something else, such as a lamp's beam.
    travel = np.median(np.diff(far_edges)) * (count - 1)
    if travel < settings.min_post_travel_share * abs(apart[along]):
        return math.inf
    drift = max(np.ptp(rear[:, ahead]), np.ptp(front[:, behind])) / travel
    offset = apart[1 - along] / apart[along]
    return float(
        (drift / settings.post_drift_share) ** 2 + (offset / settings.post_offset_share) ** 2
    )


def attachment_cost(earlier: Tracklet, later: Tracklet, settings: TrackerSettings) -> float:
    """Return the cost of taking the smaller tracklet for the other's trailer or fragment."""
    rows = _in_shared_frames(earlier.rows, later.rows)
    if not len(rows[0]):
        return math.inf
    piece, host = map(corners_of, rows if earlier.area <= later.area else rows[::-1])
    return min(_trailer_cost(piece, host, settings), _fragment_cost(piece, host, settings))


def _trailer_cost(piece: np.ndarray, host: np.ndarray, settings: TrackerSettings) -> float:
    """Return the cost of taking the boxes of a small and a large part for one rigid object."""
    sides = np.median(host[:, 2:] - host[:, :2], axis=0)
    travel = np.abs(host[-1, :2] + host[-1, 2:] - host[0, :2] - host[0, 2:]) / 2
    along = int(travel.argmax())
    if travel[along] < sides[along]:
        return math.inf
    offsets = (piece - host)[:, 1 - along :: 2].mean(axis=1) / sides[1 - along]
    cost = (sides[1 - along] / sides[along] / settings.trailer_aspect) ** 2
    cost += (np.median(np.abs(offsets)) / settings.trailer_offset_sides) ** 2
    if cost > settings.link_variances:
        return math.inf
    # Compare the two parts' facing ends, since their far ends may be cut off at the edge of the
    # view.
    gaps = np.maximum(piece[:, along] - host[:, along + 2], host[:, along] - piece[:, along + 2])
    low, median, high = np.quantile(gaps, (0.25, 0.5, 0.75)) / sides[along]
    cost += (max(median, 0) / settings.trailer_gap_sides) ** 2
    return float(cost + ((high - low) / settings.trailer_wobble_sides) ** 2)


def _fragment_cost(piece: np.ndarray, host: np.ndarray, settings: TrackerSettings) -> float:
    """Return the cost of taking small boxes for a fragment of the object in the larger ones."""
    piece_size, host_size = _median_size(piece), _median_size(host)
    piece_travel, host_travel = ((boxes[-1] - boxes[0]) @ _TO_CENTRE for boxes in (piece, host))
    is_carried = abs(host_travel) >= settings.min_host_travel_sizes * host_size
    if len(piece) < settings.min_detections or not is_carried:
        return math.inf
    overhangs = np.maximum(host[:, :2] - piece[:, :2], piece[:, 2:] - host[:, 2:]).max(axis=1)
    overhang = max(np.median(overhangs), 0) / piece_size
    drift = abs(piece_travel - host_travel) / (abs(piece_travel) + abs(host_travel))
    return float(
        (piece_size / host_size / settings.fragment_size_share) ** 2
        + (overhang / settings.fragment_overhang_sizes) ** 2
        + (drift / settings.fragment_drift_share) ** 2
    )


def _median_size(corners: np.ndarray) -> float:
    return math.sqrt(np.median((corners[:, 2:] - corners[:, :2]).prod(axis=1)))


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
    return first.take(i), second.take(j)
