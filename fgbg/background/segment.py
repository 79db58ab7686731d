"""The model of one segment, which is everything that a `background.npz` holds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fgbg.background.model import Background, State


@dataclass(frozen=True, eq=False)
class SegmentModel:
    """A segment's background and noise model, with the state and time of each of its frames."""

    background: Background
    noise: np.ndarray
    D: np.ndarray
    lights: dict[int, np.ndarray]
    """The light maps of the frames that have local light, by row of D."""
    shifts: dict[int, np.ndarray]
    """The shifts of the frames in which the camera had moved, by row of D."""
    weights: np.ndarray
    """The mode weights, of shape (frames, modes)."""
    timestamps: np.ndarray
    """Seconds since the source's first frame."""
    first_frame: int
    pixel_aspect: float
    """A pixel's width over its height."""

    def state(self, row: int) -> State:
        """Return the state of the frame with this row of D."""
        weights = self.weights[row] if self.weights.size else None
        return State(self.D[row], self.lights.get(row), self.shifts.get(row), weights)


def tabulate_states(
    states: Sequence[State],
) -> tuple[np.ndarray, dict[int, np.ndarray], dict[int, np.ndarray], np.ndarray]:
    """Return the D, lights, shifts and weights of a `SegmentModel` with these states."""
    return (
        np.array([state.row for state in states]),
        {row: state.light for row, state in enumerate(states) if state.light is not None},
        {row: state.shift for row, state in enumerate(states) if state.shift is not None},
        np.array([() if state.weights is None else state.weights for state in states], np.float32),
    )


def paper_ratio(lengths: Sequence[int], shape: tuple[int, ...], rank: int) -> float:
    """Return the paper's compression ratio, R(l + m + n) / (lmn), for segments of these lengths.

    It is the count of numbers in D, U and V over the count of pixels in the backgrounds.
    """
    numbers = sum(rank * (length + shape[0] + shape[1]) for length in lengths)
    return numbers / (sum(lengths) * shape[0] * shape[1])
