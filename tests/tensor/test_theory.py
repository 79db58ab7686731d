"""The solver against the paper: its formulas, its theorems and its stopping rule."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.planted import add_noise, planted_tensor
from fgbg.tensor import als, hq_admm, observations
from fgbg.tensor.cp import CP, constrain_factors
from fgbg.tensor.entries import Entries
from fgbg.tensor.iteration import iterate
from fgbg.tensor.losses import LOSSES
from tests.tensor import transcription as paper

DELTA = 0.05


def tensor_and_start(shape, t, seed=0, rank=3):
    """Return a planted tensor with Cauchy noise, and a random initial model."""
    rng = np.random.default_rng(seed)
    tensor = add_noise(planted_tensor(shape, rank, t, rng), "cauchy", rng)
    factor_rng = np.random.default_rng(seed)
    factors = [factor_rng.uniform(-1, 1, (side, rank)) for side in shape]
    return tensor, CP(rng.uniform(0.2, 1, rank), constrain_factors(factors, t))


@pytest.mark.parametrize("block", [40, 300, 10**6])
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-9), ("float32", 2e-4)])
@pytest.mark.parametrize(
    ("shape", "t", "tau"),
    [((9, 8, 7), 1, 1), ((2, 11, 7), 2, 0.7), ((6, 7, 8), 3, 4), ((4, 5, 3, 6, 5), 2, 1)],
)
def test_every_iterate_matches_the_papers_algorithm(
    monkeypatch, shape, t, tau, dtype, tolerance, block
):
    monkeypatch.setattr(observations, "BLOCK_ENTRIES", block)
    tensor, start = tensor_and_start(shape, t)
    steps = []
    fit = hq_admm(
        tensor.astype(dtype), 3, orthonormal=t, delta=DELTA, tau=tau, start=start,
        max_iter=8, tol=0, callback=steps.append,
    )  # fmt: skip
    state = paper.begin(tensor, *start, DELTA)
    assert len(steps) == 8
    for step in steps:
        sigma = state.sigma
        state = paper.step(tensor, state, t, DELTA, tau, alpha=1e-8 * sigma @ sigma)
        np.testing.assert_allclose(step.weights, state.sigma, atol=tolerance)
        for actual, expected in zip(step.factors, state.U, strict=True):
            np.testing.assert_allclose(actual, expected, atol=tolerance)
        residual = tensor - paper.dense(sigma, state.U)
        loss = DELTA**2 / 2 * np.log1p((residual / DELTA) ** 2).sum()
        assert step.loss == pytest.approx(loss, rel=10 * tolerance)
    np.testing.assert_allclose(fit.W, state.W, atol=10 * tolerance)
    assert fit.weights.dtype == fit.factors[0].dtype == dtype
    for factor in fit.factors[-t:]:
        np.testing.assert_allclose(factor.T @ factor, np.eye(3), atol=1e-6)


def iterate_states(tensor, model, t, tau):
    """Yield the model, T and Y at the start and after each iteration, from the solver's arrays."""
    data = Entries(tensor, None, 3, LOSSES["cauchy"], tau)
    data.update(model, DELTA, restart=True)
    while True:
        T = data.T.reshape(tensor.shape).copy()
        yield model, T, tau * (data.Z.reshape(tensor.shape) - T)
        model, _ = iterate(model, data, t, DELTA)


def cauchy_weight(residual):
    return DELTA**2 / (DELTA**2 + residual**2)


@given(
    shape=st.lists(st.integers(3, 7), min_size=3, max_size=4),
    t=st.integers(1, 3),
    tau=st.floats(10**0.5, 12),
    seed=st.integers(0, 999),
)
def test_the_proximal_lagrangian_never_rises_and_y_is_the_weighted_residual(shape, t, tau, seed):
    A, start = tensor_and_start(shape, t, seed)
    run = iterate_states(A, start, t, tau)
    previous = next(run)[1]
    values = []
    for _ in range(30):
        model, T, Y = next(run)
        np.testing.assert_allclose(Y, -cauchy_weight(previous - A) * (T - A), atol=1e-12)
        W, gap = cauchy_weight(T - A), paper.dense(*model) - T
        terms = W * (A - T) ** 2 / 2 + DELTA**2 / 2 * (W - np.log(W) - 1) - Y * gap
        values.append(np.sum(terms + tau / 2 * gap**2 + 2 / tau * (T - previous) ** 2))
        previous = T
    assert np.diff(values).max() <= 1e-12
    assert values[-1] < values[0]


@pytest.mark.parametrize(("shape", "t"), [((8, 7, 6), 1), ((8, 7, 6), 3), ((5, 6, 4, 5), 2)])
def test_the_stationarity_residual_goes_to_zero(shape, t):
    A, start = tensor_and_start(shape, t, seed=3)

    def stationarity(model):
        """Return the norm of the loss's gradient along the constraints."""
        E = A - paper.dense(*model)
        parts = []
        for j, U in enumerate(model.factors):
            V = paper.contract(cauchy_weight(E) * E, model.factors, j)
            inner = U.T @ (V * model.weights)
            normal = (inner + inner.T) / 2 if j >= len(shape) - t else np.diag(np.diag(inner))
            parts += [np.linalg.norm(V * model.weights - U @ normal), np.abs((V * U).sum(0)).max()]
        return max(parts)

    fit = hq_admm(A, 3, orthonormal=t, delta=DELTA, tau=10**0.5, start=start, tol=1e-14)
    assert stationarity(start) > 1e-3
    assert stationarity(fit) < 1e-6


@pytest.mark.parametrize("solver", [lambda *a, **k: hq_admm(*a, delta=DELTA, **k), als])
def test_the_papers_rule_stops_at_the_first_change_of_a_millionth(solver):
    A, _ = tensor_and_start((10, 10, 10), 2)
    steps = []
    solver(A, 3, orthonormal=2, start="random", stop="paper", callback=steps.append)
    changes = np.abs(np.diff([np.linalg.norm(A - paper.dense(*step)) for step in steps]))
    assert changes[-1] <= 1e-6 < changes[:-1].min()


def test_als_takes_the_same_factor_steps_with_the_data_as_target():
    A, start = tensor_and_start((9, 8, 7), 2)
    steps = []
    als(A, 3, orthonormal=2, start=start, max_iter=5, callback=steps.append)
    sigma, U = start.weights, list(start.factors)
    for step in steps:
        for j in range(3):
            V = paper.contract(A, U, j) * sigma
            U[j] = paper.polar(V)[0] if j else V / np.linalg.norm(V, axis=0)
        assert step.loss == pytest.approx(np.sum((A - paper.dense(sigma, U)) ** 2) / 2, rel=1e-4)
        sigma = (paper.contract(A, U, 0) * U[0]).sum(axis=0)
        np.testing.assert_allclose(step.to_tensor(), paper.dense(sigma, U), atol=1e-5)


@pytest.mark.parametrize("name", LOSSES)
def test_each_weight_is_the_loss_derivative_divided_by_the_residual(name):
    loss, h = LOSSES[name], 1e-6
    for t in (0.1, 0.6, 3.0):
        slope = (loss.total(np.array([t + h]), 0.8) - loss.total(np.array([t - h]), 0.8)) / (2 * h)
        assert loss.weight(np.array([t]), 0.8)[0] == pytest.approx(slope / t, abs=1e-6)


@pytest.mark.parametrize("name", LOSSES)
def test_each_tuning_constant_gives_95_percent_efficiency(name):
    loss, t = LOSSES[name], np.linspace(-9, 9, 20001)
    density = np.exp(-(t**2) / 2) / np.exp(-(t**2) / 2).sum()
    influence = t * loss.weight(t, loss.tuning)
    efficiency = (density @ (t * influence)) ** 2 / (density @ influence**2)
    assert efficiency == pytest.approx(0.95, abs=0.002)
