"""Assigns detections to tracks, by a cost matrix and the Hungarian method."""

import numpy as np

from fgbg.segmentation.appearance import colour_histogram
from fgbg.segmentation.detections import Detection
from fgbg.tracking.settings import TRACKER
from fgbg.tracking.track import Track


def cost_matrix(tracks: list[Track], detections: list[Detection], clutter: float) -> np.ndarray:
    """Return the log odds that each detection is clutter and not each track's object.

    The shape is (tracks, detections), and a cost outside the gate is infinite. `clutter` is the
    number of false detections per pixel. The tracks must be all confirmed or all tentative.
    """
    known = np.array([_expectation(track) for track in tracks])[:, None]
    seen = np.array([(*one.box.centre, one.area) for one in detections])
    variances = known[..., 3:5]
    misfit = ((seen[:, :2] - known[..., :2]) ** 2 / variances).sum(axis=2)
    misfit += (np.log(seen[:, 2] / known[..., 2]) / known[..., 5]) ** 2
    misfit[misfit > TRACKER.gate_variances] = np.inf
    rows, columns = np.nonzero(misfit < np.inf)
    if len(rows) and tracks[0].confirmed:
        ours = np.array([tracks[i].histogram for i in rows.tolist()])
        theirs = np.array([colour_histogram(detections[j]) for j in columns.tolist()])
        misfit[rows, columns] += colour_misfit(ours, theirs)
    costs = misfit / 2 + np.log(2 * np.pi * np.sqrt(variances.prod(axis=2)) * clutter)
    _keep_identities(costs, tracks, detections)
    return costs


def _keep_identities(costs: np.ndarray, tracks: list[Track], detections: list[Detection]) -> None:
    """Change the costs so that a person whom the pretrained detector follows keeps one track.

    Where the detector finds or loses a person, the track continues only with a box that overlaps
    its predicted box well.
    """
    ours, theirs = [one.detection.identity for one in tracks], [one.identity for one in detections]
    if ours.count(None) + theirs.count(None) == len(ours) + len(theirs):
        return
    for i, j in np.argwhere(costs < np.inf).tolist():
        if ours[i] != theirs[j] and detections[j].box.iou(tracks[i].box) < TRACKER.inside_share:
            costs[i, j] = np.inf
    for i, identity in enumerate(ours):
        if identity is not None and identity in theirs:
            j = theirs.index(identity)
            costs[i], costs[:, j], costs[i, j] = np.inf, np.inf, -TRACKER.confirmed_odds


def _expectation(track: Track) -> tuple[float, ...]:
    """Return x, y, the area, the variances of x and y, and the deviation of the log area."""
    state, size = track.filter, track.size
    variances = (
        state.position_variance + (0.5 + TRACKER.association_sides * max(side, size)) ** 2
        for side in (track.width, track.height)
    )
    deviation = TRACKER.area_log if track.confirmed else TRACKER.tentative_area_log
    return state.x, state.y, track.area, *variances, deviation


def colour_misfit(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the squared Hellinger distance of two histograms, in units of its usual value.

    The result is capped below the gate, because an object's colours change with the light and as it
    turns.
    """
    distance = 1 - np.sqrt(one * other).sum(axis=(-2, -1))
    return np.minimum(distance / TRACKER.colour_distance**2, TRACKER.gate_variances / 2)


def assign(costs: np.ndarray) -> dict[int, int]:
    """Return the cheapest one-to-one assignment of rows to columns, using only negative costs."""
    rows, columns = np.nonzero(costs < 0)
    has_conflict = len(set(rows.tolist())) < len(rows) or len(set(columns.tolist())) < len(rows)
    if has_conflict:
        from scipy.optimize import linear_sum_assignment  # Importing it takes half a second.

        rows, columns = linear_sum_assignment(np.minimum(costs, 0))
    return {i: j for i, j in zip(rows.tolist(), columns.tolist(), strict=True) if costs[i, j] < 0}
