"""Scores of counts at lines, against labelled crossings or labelled tracks."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

# Eight upright lines and two level ones, as x, y, x, y in shares of the frame's sides. They were
# fixed before any count was seen.
LINES = [
    *((x, 0, x, 1) for x in (0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85)),
    *((0, y, 1, y) for y in (0.4, 0.5)),
]
# A labelled box has crossed once its centre is past the line by this share of its width, so that a
# labeller's jitter and a walker's bobbing are not crossings.
MARGIN_WIDTHS = 0.25
# A crossing matches a labelled one within an ellipse, whose radii are this many frames and this
# share of the line's length.
MATCH_FRAMES = 25
MATCH_LINE_SHARE = 0.13


@dataclass(frozen=True)
class Road:
    """A level line across a road, with the frame and the x of each labelled crossing."""

    footage: Path
    line: list[float]
    up: list[list[float]]
    down: list[list[float]]
    either: list[list[float]]
    """Vehicles that are on the line when the footage starts or ends, and may be counted or not."""
    first_frame: int = 0
    """The first frame that is labelled."""

    def errors(self, crossings: np.ndarray) -> tuple[int, int]:
        """Return the numbers of missed and of false crossings, by matching them one to one."""
        radii = MATCH_FRAMES, MATCH_LINE_SHARE * abs(self.line[2] - self.line[0])
        crossings = crossings[crossings["frame"] >= self.first_frame]
        missed = false = 0
        for direction, required in (("up", self.up), ("down", self.down)):
            found = crossings[crossings["direction"] == direction][["frame", "x"]].tolist()
            points = np.reshape(found, (-1, 1, 2))
            labels = np.reshape(required + self.either, (-1, 2))
            distances = np.linalg.norm((points - labels) / radii, axis=2)
            is_required = np.arange(len(labels)) < len(required)
            # A required label is matched before an optional one, and a near one before a far one.
            rewards = np.where(distances < 1, 2 + is_required - distances, 0)
            rows, columns = linear_sum_assignment(rewards, maximize=True)
            matched = columns[rewards[rows, columns] > 0]
            missed += len(required) - int(is_required[matched].sum())
            false += len(found) - len(matched)
        return missed, false


def lines_in(shape: tuple[int, ...]) -> dict[str, tuple[float, ...]]:
    """Return `LINES` in the pixels of a frame, named by their indices."""
    sides = (shape[1], shape[0]) * 2
    return {str(i): tuple(np.multiply(line, sides).tolist()) for i, line in enumerate(LINES)}


def count_error(truth: np.ndarray, crossings: np.ndarray, shape: tuple[int, ...]) -> float:
    """Return the errors of the counts in each direction at `LINES`, per true crossing."""
    errors = total = 0
    for name, (x, y, _, _) in lines_in(shape).items():
        corner, side = ("x", "width") if x else ("y", "height")
        steps = []
        for track in np.unique(truth["track"]):
            rows = np.sort(truth[truth["track"] == track], order="frame")
            offsets = rows[corner] + rows[side] / 2 - (x or y)
            is_clear = np.abs(offsets) > MARGIN_WIDTHS * rows["width"]
            is_clear[[0, -1]] = True
            steps += np.diff(np.sign(offsets[is_clear])).tolist()
        for direction, step in zip(
            ("left", "right") if x else ("up", "down"), (-2, 2), strict=True
        ):
            count = np.sum((crossings["line"] == name) & (crossings["direction"] == direction))
            errors += abs(count - steps.count(step))
            total += steps.count(step)
    return float(errors / max(total, 1))
