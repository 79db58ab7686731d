"""The filter and the assignment, against their definitions."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgbg.tracking.association import assign
from fgbg.tracking.kalman import KalmanFilter


@given(st.lists(st.tuples(*[st.floats(0.01, 5)] * 3, st.floats(-50, 50)), min_size=1, max_size=8))
def test_the_filter_is_the_textbooks_at_any_steps(steps):
    ours = KalmanFilter(1, -1, 4, velocity_variance=9)
    mean, covariance, H = np.array([1.0, 0]), np.diag([4.0, 9]), np.array([1, 0])
    for dt, rate, variance, measured in steps:
        F, Q = np.array([[1, dt], [0, 1]]), [[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]
        mean, covariance = F @ mean, F @ covariance @ F.T + rate * np.array(Q)
        K = covariance @ H / (H @ covariance @ H + variance)
        mean, covariance = (
            mean + K * (measured - H @ mean),
            covariance - np.outer(K, H) @ covariance,
        )
        ours.predict(dt, rate * dt)
        ours.update(measured, -measured, variance)
    np.testing.assert_allclose([ours.x, ours.vx, -ours.y, -ours.vy], [*mean, *mean], atol=1e-6)
    np.testing.assert_allclose(
        [ours.position_variance, ours.covariance, ours.velocity_variance],
        covariance[np.triu_indices(2)],
        atol=1e-6,
    )


@given(st.lists(st.floats(-9, 9) | st.just(np.inf), min_size=12, max_size=12))
def test_no_assignment_is_cheaper(cells):
    costs = np.reshape(cells, (3, 4))
    pairs = assign(costs)
    best = min(np.minimum(costs[range(3), way], 0).sum() for way in permutations(range(4), 3))
    assert len(set(pairs.values())) == len(pairs)
    assert sum(costs[pair] for pair in pairs.items()) == pytest.approx(best)
