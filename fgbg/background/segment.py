"""The model of one segment: all that a `background.npz` holds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fgbg.background.model import Background, State


@dataclass(frozen=True, eq=False)
class SegmentModel:
    background: Background
    noise: np.ndarray
    D: np.ndarray
    lights: dict[int, np.ndarray]
    """By row of D, for the frames that have local light."""
    shifts: dict[int, np.ndarray]
    """The same for the frames in which the camera had moved."""
    weights: np.ndarray
    """(frames, modes)."""
    timestamps: np.ndarray
    """Seconds since the source's first frame."""
    first_frame: int
    pixel_aspect: float
    """A pixel's width over its height."""

    def state(self, row: int) -> State:
        weights = self.weights[row] if self.weights.size else None
        return State(self.D[row], self.lights.get(row), self.shifts.get(row), weights)


def tabulate_states(
    states: Sequence[State],
) -> tuple[np.ndarray, dict[int, np.ndarray], dict[int, np.ndarray], np.ndarray]:
    """A model's D, lights, shifts and weights."""
    return (
        np.array([state.row for state in states]),
        {row: state.light for row, state in enumerate(states) if state.light is not None},
        {row: state.shift for row, state in enumerate(states) if state.shift is not None},
        np.array([() if one.weights is None else one.weights for one in states], np.float32),
    )


def paper_ratio(lengths: Sequence[int], shape: tuple[int, ...], rank: int) -> float:
    """Numbers in D, U and V over numbers in the backgrounds, R(l + m + n) / (lmn), for segments
    of these lengths."""
    numbers = sum(rank * (length + shape[0] + shape[1]) for length in lengths)
    return numbers / (sum(lengths) * shape[0] * shape[1])
