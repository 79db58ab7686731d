"""Assigns detections to tracks, by a cost matrix and the Hungarian method."""

from dataclasses import replace

import numpy as np

from fgbg.core.boxes import Box
from fgbg.core.detections import Detections
from fgbg.tracking.measurement import Measurement
from fgbg.tracking.settings import TrackerSettings
from fgbg.tracking.table import corners_of
from fgbg.tracking.track import Track


def cost_matrix(
    tracks: list[Track],
    measurements: list[Measurement],
    clutter: np.ndarray,
    view: Box,
    settings: TrackerSettings,
) -> np.ndarray:
    """Return the cost of matching each track to each measurement, as log odds of clutter.

    The shape is (tracks, measurements), and a cost outside the gate is infinite. `clutter` is the
    number of false detections per frame that are of each measurement's size.

    Errors are relative to each track's size and to its filter's variance, so one gate suits
    objects of any size at any frame rate.
    """
    states = [(t.filter.x, t.filter.y, t.width, t.height, t.size) for t in tracks]
    positions, sides, sizes = np.split(np.array(states)[:, None], [2, 4], axis=2)
    variances = np.array([track.filter.position_variance for track in tracks])[:, None, None]
    variances = variances + (0.5 + settings.association_sides * np.maximum(sides, sizes)) ** 2
    boxes = np.array([measurement.box for measurement in measurements])

    errors = (((boxes[:, :2] + boxes[:, 2:]) / 2 - positions) ** 2 / variances).sum(axis=2)
    at_edge = (np.abs(boxes - view) <= 1).any(axis=1, keepdims=True)
    deviations = np.array([settings.width_log, settings.height_log])
    deviations = np.where(at_edge, settings.edge_ratio * deviations, deviations)
    errors += ((np.log((boxes[:, 2:] - boxes[:, :2]) / sides) / deviations) ** 2).sum(axis=2)
    errors[errors > settings.gate_variances] = np.inf
    confirmed = np.array([track.confirmed for track in tracks])
    errors += confirmed[:, None] * colour_errors(
        np.array([track.colours for track in tracks]),
        np.array([measurement.colours for measurement in measurements]),
        settings,
    )
    return errors / 2 + np.log(2 * np.pi * np.sqrt(variances.prod(axis=2)) * clutter / view.area)


def colour_errors(first: np.ndarray, second: np.ndarray, settings: TrackerSettings) -> np.ndarray:
    """Return the squared Hellinger distances between two sets of colours, in variances.

    The result is capped below the gate, because colours change with the light and the pose.
    """
    norms = np.multiply.outer(*(np.sqrt(np.vecdot(each, each)) for each in (first, second)))
    errors = (1 - first @ second.T / norms.clip(1e-6)) / settings.colour_distance**2
    return np.minimum(errors, settings.gate_variances / 2)


def assign(costs: np.ndarray) -> dict[int, int]:
    """Return the cheapest one-to-one assignment of rows to columns, using only negative costs."""
    rows, columns = np.nonzero(costs < 0)
    has_conflict = len(set(rows.tolist())) < len(rows) or len(set(columns.tolist())) < len(rows)
    if has_conflict:
        # SciPy is imported late, because that takes half a second.
        from scipy.optimize import linear_sum_assignment

        rows, columns = linear_sum_assignment(np.minimum(costs, 0))
    return {i: j for i, j in zip(rows.tolist(), columns.tolist(), strict=True) if costs[i, j] < 0}


def with_track_numbers(detections: Detections, rows: np.ndarray) -> Detections:
    """Return a frame's detections, each with the track whose row of that frame it overlaps best."""
    boxes = [Box(*corners) for corners in corners_of(rows).tolist()]
    ious = [[box.iou(Box(*edges)) for box in boxes] for edges in detections.xyxy.tolist()]
    numbers = np.zeros(len(detections), np.int32)
    for detection, row in assign(-np.reshape(ious, (len(detections), len(boxes)))).items():
        numbers[detection] = rows["track"][row]
    return replace(detections, track=numbers)
