"""The plan on which plots draw paths: the ground from above, or without a scale the frame."""

import cv2
import numpy as np

from fgbg.analytics.calibration import Ground
from fgbg.outputs.overview import OCCUPANCY_CELLS
from fgbg.pipeline.results import RecordingResults

# The number of pixels along the longer side of the scene's picture on the ground plan.
SCENE_PIXELS = 1200


def to_plan(ground: Ground, places: np.ndarray) -> np.ndarray:
    """Map source pixels to the plan."""
    return ground.to_ground_units(places) if ground.scale else places


def plan_bounds(results: RecordingResults) -> np.ndarray:
    """Return the lowest and the highest x and y of the plan, as two rows.

    In perspective, the plan holds the known rectangle and the tracks as far as they are precise.
    """
    ground, (rows, columns) = results.footage.markings.ground, results.footage.source_shape
    if not (ground.scale and ground.in_perspective):
        return to_plan(ground, np.array([(0, 0), (columns, rows)]) - 0.5)
    low, high = np.zeros(2), np.array(ground.scale.lengths)
    for track_rows in results.analysis.table.values():
        points = np.vstack(
            [
                low,
                high,
                ground.to_ground_units(ground.source_points(track_rows))[
                    ground.is_precise(track_rows)
                ],
            ]
        )
        low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.05 * (high - low).max()
    return np.array([low - margin, high + margin])


def y_limits(ground: Ground, bounds: np.ndarray) -> tuple[float, float]:
    """Return the y at the foot and at the head of the plan, so that it does not mirror the view."""
    top, bottom = bounds[:, 1].tolist()
    return (bottom, top) if np.linalg.det(ground.homography) > 0 else (top, bottom)


def warp_to_plan(scene: np.ndarray, ground: Ground, bounds: np.ndarray) -> np.ndarray:
    """Return the scene as it lies on the plan, and white where the camera does not see."""
    if not ground.in_perspective:
        return scene
    (left, top), (right, bottom) = bounds
    columns, rows = _grid_size(bounds, SCENE_PIXELS)
    x, y = np.linspace(left, right, columns), np.linspace(top, bottom, rows)
    points = np.stack(np.broadcast_arrays(x, y[:, None], 1.0), axis=2)
    mapped = points @ np.linalg.inv(ground.homography).T
    # Send points behind the camera to a position outside the image, or they would show the sky.
    pixels = np.where(mapped[..., 2:] > 0, mapped[..., :2] / mapped[..., 2:].clip(1e-12), -9)
    pixels = pixels.clip(-9, 2**15).astype(np.float32)
    return cv2.remap(scene, pixels, None, cv2.INTER_LINEAR, borderValue=255)


def _grid_size(bounds: np.ndarray, along_longer_side: int) -> list[int]:
    """Return the columns and rows of a grid of square cells over the plan."""
    sides = bounds[1] - bounds[0]
    return [max(1, round(along_longer_side * side / sides.max())) for side in sides.tolist()]


def occupancy_seconds(results: RecordingResults, bounds: np.ndarray) -> np.ndarray:
    """Return the seconds for which an object was in each cell of a grid over the plan."""
    ground, cells = results.footage.markings.ground, _grid_size(bounds, OCCUPANCY_CELLS)
    frames = np.zeros(cells)
    for rows in results.analysis.table.values():
        x, y = to_plan(ground, ground.source_points(rows)).T
        frames += np.histogram2d(x, y, cells, bounds.T)[0]
    return frames.T * np.median(np.diff(results.footage.times))
