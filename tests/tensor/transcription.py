"""The paper's Algorithm 1, formula by formula, in plain float64 NumPy.

The tests compare the optimised solver's results with this reference, and the benchmarks compare its
speed. The two share no code.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import khatri_rao, polar


@dataclass
class State:
    sigma: np.ndarray
    U: list[np.ndarray]
    T: np.ndarray
    Y: np.ndarray
    W: np.ndarray


def dense(sigma: np.ndarray, U: list[np.ndarray]) -> np.ndarray:
    return ((U[0] * sigma) @ reduce(khatri_rao, U[1:]).T).reshape([len(u) for u in U])


def contract(X: np.ndarray, U: list[np.ndarray], j: int) -> np.ndarray:
    """Contract X, column by column, with every factor except the j-th."""
    return np.moveaxis(X, j, 0).reshape(len(U[j]), -1) @ reduce(khatri_rao, U[:j] + U[j + 1 :])


def begin(A: np.ndarray, sigma: np.ndarray, U: list[np.ndarray], delta: float) -> State:
    """Return the initial state for data A and the model (sigma, U)."""
    T = dense(sigma, U)
    W = delta**2 / (delta**2 + (T - A) ** 2)
    return State(sigma, U, T, -W * (T - A), W)


def step(A: np.ndarray, old: State, t: int, delta: float, tau: float, alpha: float) -> State:
    """Return the state after one iteration, with the last `t` factors orthonormal."""
    X, U = old.Y + tau * old.T, list(old.U)
    for j in range(A.ndim):
        V = contract(X, U, j) * old.sigma + alpha * U[j]
        U[j] = V / np.linalg.norm(V, axis=0) if j < A.ndim - t else polar(V)[0]
    L = dense(old.sigma, U)
    T = (old.W * A - old.Y + tau * L) / (old.W + tau)
    Y = old.Y - tau * (L - T)
    sigma = np.sum(contract(Y + tau * T, U, 0) * U[0], axis=0) / tau
    W = delta**2 / (delta**2 + (T - A) ** 2)
    return State(sigma, U, T, Y, W)
