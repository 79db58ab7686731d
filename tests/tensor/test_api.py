"""The results of `hq_admm` and `als`, and their errors on bad input."""

import numpy as np
import pytest
import tensorly
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from benchmarks.planted import add_noise, normalised_error, planted_tensor
from fgbg.core.errors import FgbgError, FgbgWarning
from fgbg.tensor import als, entries, hq_admm


def planted_problem(shape=(20, 18, 16), t=2, noise="outliers", seed=0, rank=4):
    """Return a planted low-rank tensor with `t` orthonormal factors, and a noisy copy."""
    rng = np.random.default_rng(seed)
    truth = planted_tensor(shape, rank, t, rng)
    return truth, add_noise(truth, noise, rng)


@pytest.mark.parametrize(
    ("shape", "t"), [((20, 18, 16), 1), ((40, 9, 16), 2), ((14, 15, 16), 3), ((7, 8, 9, 10), 4)]
)
def test_defaults_recover_a_planted_tensor_and_w_marks_its_outliers(shape, t):
    truth, tensor = planted_problem(shape, t)
    fit = hq_admm(tensor, 4, orthonormal=t)
    assert normalised_error(truth, fit.to_tensor()) < 1e-4
    assert fit.stop_reason == "converged"
    assert fit.W[tensor - truth > 0.01].max() < 0.01 < 0.5 < fit.W[tensor == truth].min()


@pytest.mark.parametrize("loss", ["cauchy", "welsch", "tukey", "geman-mcclure"])
def test_each_loss_recovers_what_least_squares_does_not(loss):
    truth, tensor = planted_problem()
    assert normalised_error(truth, hq_admm(tensor, 4, orthonormal=2, loss=loss).to_tensor()) < 1e-3
    assert normalised_error(truth, als(tensor, 4, orthonormal=2, max_iter=100).to_tensor()) > 1


def test_a_half_missing_tensor_with_outliers_is_recovered():
    errors = []
    for seed in range(3):
        truth, tensor = planted_problem((50, 50, 50), seed=seed, rank=5)
        observed = np.random.default_rng(seed + 9).random(tensor.shape) < 0.5
        fit = hq_admm(tensor.astype("float32"), 5, orthonormal=2, mask=observed)
        errors.append(normalised_error(truth, fit.to_tensor()))
        assert not fit.W[~observed].any()
    assert np.mean(errors) < 0.02


def test_a_mask_nan_and_a_masked_array_mean_the_same():
    _, tensor = planted_problem()
    observed = np.random.default_rng(1).random(tensor.shape) < 0.7
    expected = hq_admm(tensor, 4, mask=observed).to_tensor()
    for fit in (
        hq_admm(np.where(observed, tensor, np.nan), 4),
        hq_admm(np.where(observed, tensor, np.inf), 4, mask=observed.astype(int)),
        hq_admm(np.ma.array(tensor, mask=~observed), 4),
    ):
        np.testing.assert_allclose(fit.to_tensor(), expected, atol=1e-9)


def test_als_fills_in_missing_entries():
    truth, _ = planted_problem()
    observed = np.random.default_rng(1).random(truth.shape) < 0.6
    assert normalised_error(truth, als(truth, 4, orthonormal=2, mask=observed).to_tensor()) < 1e-4


@pytest.mark.parametrize("gain", [1e-3, 50])
def test_regression_with_outliers_recovers_what_least_squares_does_not(gain):
    rng = np.random.default_rng(0)
    truth = planted_tensor((8, 7, 9), 2, 2, rng)
    matrix = gain * rng.normal(size=(350, truth.size))
    values = matrix @ truth.ravel() + gain * (rng.random(350) < 0.1) * rng.uniform(5, 50, 350)
    options = {"orthonormal": 2, "operator": aslinearoperator(matrix), "shape": truth.shape}
    fit = hq_admm(values, 2, **options)
    np.testing.assert_allclose(fit.to_tensor(), truth, atol=1e-4)
    assert fit.W.shape == (350,)
    assert normalised_error(truth, als(values, 2, max_iter=100, **options).to_tensor()) > 0.5


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("factor", [1e-20, 1e-6, 1e6, 1e20])
def test_the_result_scales_with_the_tensor(factor, dtype):
    _, tensor = planted_problem(noise="cauchy")
    plain = hq_admm(tensor.astype(dtype), 4, orthonormal=2).to_tensor()
    scaled = hq_admm((tensor * factor).astype(dtype), 4, orthonormal=2).to_tensor()
    np.testing.assert_allclose(scaled / factor, plain, atol=1e-5)


def test_one_entry_near_the_largest_float_does_no_harm():
    truth, tensor = planted_problem()
    tensor[0, 0, 0] = 1e37
    fit = hq_admm(tensor.astype("float32"), 4, orthonormal=2)
    assert normalised_error(truth, fit.to_tensor()) < 1e-4
    assert np.isfinite(fit.history).all()


def test_a_tensor_of_mostly_zeros_is_recovered():
    truth = np.zeros((20, 20, 20))
    truth[:10, :10, :10] = planted_tensor((10, 10, 10), 2, 2, np.random.default_rng(0))
    assert normalised_error(truth, hq_admm(truth, 2, orthonormal=2).to_tensor()) < 1e-4


def test_the_result_is_the_same_on_any_number_of_threads():
    tensor = planted_problem((70, 70, 70), noise="gaussian")[1].astype("float32")
    serial, threaded = (hq_admm(tensor, 4, max_iter=5, threads=count) for count in (1, 3))
    np.testing.assert_array_equal(serial.to_tensor(), threaded.to_tensor())


def test_a_large_tensors_estimated_loss_is_near_the_exact_one(monkeypatch):
    tensor = planted_problem((70, 70, 70), noise="gaussian")[1]
    exact = hq_admm(tensor, 4).history[-1]
    monkeypatch.setattr(entries, "LOSS_ENTRIES", 50_000)
    assert hq_admm(tensor, 4).history[-1] == pytest.approx(exact, rel=0.03)


def test_tensorly_accepts_the_result():
    fit = hq_admm(planted_problem()[1], 4)
    np.testing.assert_allclose(tensorly.cp_to_tensor(fit), fit.to_tensor(), atol=1e-12)
    assert list(fit.weights) == sorted(np.abs(fit.weights), reverse=True)


def test_a_run_says_why_it_stopped():
    tensor = planted_problem()[1]
    stopped = hq_admm(tensor, 4, callback=lambda step: step.iteration == 3)
    assert (stopped.stop_reason, stopped.iterations) == ("callback", 3)
    limited = hq_admm(tensor, 4, max_iter=2)
    assert (limited.stop_reason, len(limited.history)) == ("max_iter", 2)


def test_a_seed_fixes_the_random_start():
    tensor = planted_problem()[1]
    a, b, c = (hq_admm(tensor, 4, start="random", seed=s, max_iter=2).history for s in (1, 1, 2))
    assert a == b != c


@given(
    shape=st.lists(st.integers(1, 6), min_size=3, max_size=4),
    dtype=st.sampled_from(["bool", "uint8", "int64", "float16", "float32", ">f8"]),
    content=st.sampled_from(["zeros", "ones", "noise"]),
    solver=st.sampled_from([hq_admm, als]),
    data=st.data(),
)
# A tiny product now and then sets the processor's invalid flag. A real NaN fails the assertions.
@pytest.mark.filterwarnings("ignore:invalid value encountered in matmul")
def test_any_tensor_gives_finite_constrained_factors_and_is_not_modified(
    shape, dtype, content, solver, data
):
    t = data.draw(st.integers(1, len(shape)))
    rank = data.draw(st.integers(1, min(shape[-t:])))
    noise = np.random.default_rng(0).integers(0, 9, shape[::-1])
    tensor = {"zeros": noise * 0, "ones": noise * 0 + 1, "noise": noise}[content].astype(dtype).T
    tensor.flags.writeable = False
    fit = solver(tensor, rank, orthonormal=t, max_iter=30)
    assert np.isfinite(fit.weights).all()
    for mode, factor in enumerate(fit.factors):
        gram = factor.T @ factor
        np.testing.assert_allclose(np.diag(gram), 1, atol=1e-5)
        if mode >= len(shape) - t:
            np.testing.assert_allclose(gram, np.eye(rank), atol=1e-5)
    if content != "noise":
        np.testing.assert_allclose(fit.to_tensor(), tensor.astype(float), atol=1e-3)


ONES = np.ones((4, 5, 6))
EYE = np.eye(ONES.size)
FOURIER = (np.fft.fft, np.fft.ifft)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tensor": ONES * -np.inf}, r"-inf at \(0, 0, 0\)"),
        ({"tensor": ONES[0, 0]}, r"\(6,\).*two modes"),
        ({"tensor": ONES[:0]}, r"\(0, 5, 6\)"),
        ({"tensor": ONES * 1j}, "complex128"),
        ({"tensor": ONES * np.nan}, "0 of the tensor's 120"),
        ({"rank": 6, "orthonormal": 2}, "rank=6 is above 5"),
        ({"rank": 2.5}, "2.5"),
        ({"orthonormal": 4}, "orthonormal=4"),
        ({"orthonormal": 0}, "not 0"),
        ({"mask": ONES[1:]}, r"\(3, 5, 6\).*\(4, 5, 6\)"),
        ({"mask": ONES * 0}, "0 of the tensor's 120"),
        ({"mask": ONES / 2}, "0.5"),
        ({"delta": -1.5}, "delta.*-1.5"),
        ({"delta": 0}, "delta.*not 0"),
        ({"tau": 0}, "tau.*not 0"),
        ({"tau": np.nan}, "tau.*nan"),
        ({"loss": "huber"}, "huber"),
        ({"start": "svd"}, "svd"),
        ({"start": (np.ones(2), [np.ones((4, 2))] * 3)}, r"\(5, 2\)"),
        ({"operator": np.ones((120, 7)), "shape": (2, 2, 2)}, r"\(120, 7\).*\(120, 8\)"),
        ({"threads": 0}, "threads.*0"),
        ({"seed": -1}, "seed.*-1"),
        ({"seed": "a", "start": "random"}, "seed.*'a'"),
        ({"callback": 3}, "callback.*3"),
        ({"loss": ["cauchy"]}, r"loss.*\['cauchy'\]"),
        ({"tensor": [[1, 2], [3]]}, "one length"),
        ({"operator": EYE, "shape": 120}, "shape.*120"),
        ({"operator": EYE, "shape": (4, 5, 6.0)}, "shape.*6.0"),
        ({"operator": "eye", "shape": ONES.shape}, "operator.*str"),
        ({"operator": ONES, "shape": ONES.shape}, "operator must be a matrix"),
        ({"operator": EYE * 1j, "shape": ONES.shape}, "operator is complex"),
        ({"operator": EYE * np.nan, "shape": ONES.shape}, "operator holds nan"),
        ({"operator": LinearOperator(EYE.shape, np.copy), "shape": ONES.shape}, "rmatvec"),
        (
            {"operator": LinearOperator(EYE.shape, *FOURIER, dtype=float), "shape": ONES.shape},
            "complex",
        ),
    ],
)
def test_bad_input_is_refused_with_its_value(arguments, message):
    with pytest.raises(ValueError, match=message) as caught:
        hq_admm(**{"tensor": ONES, "rank": 2, **arguments})
    assert isinstance(caught.value, FgbgError)


@pytest.mark.parametrize("t", [1, 2])
def test_als_of_a_matrix_is_its_svd_and_hq_admm_rejects_its_outliers(t):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(40, 3)) @ rng.normal(size=(3, 30))
    noisy = truth + 0.1 * rng.normal(size=truth.shape)
    left, values, right = np.linalg.svd(noisy)
    best = left[:, :3] * values[:3] @ right[:3]
    np.testing.assert_allclose(als(noisy, 3, orthonormal=t).to_tensor(), best, atol=1e-4)
    corrupted = truth + 20 * (rng.random(truth.shape) < 0.05)
    corrupted[rng.random(truth.shape) < 0.1] = np.nan
    np.testing.assert_allclose(hq_admm(corrupted, 3, orthonormal=t).to_tensor(), truth, atol=0.05)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("form", [np.ndarray.tolist, np.asmatrix, lambda matrix: matrix > 0])
def test_numpy_integers_and_a_plain_matrix_as_operator_are_accepted(form):
    truth = planted_problem((7, 7, 7), rank=2)[0]
    counts = {"rank": 2, "orthonormal": 2, "max_iter": 200, "seed": 1, "threads": 2}
    small = {name: np.uint8(count) for name, count in counts.items()}
    fit = hq_admm(truth.ravel(), operator=form(np.eye(343)), shape=np.uint8([7, 7, 7]), **small)
    assert normalised_error(truth, fit.to_tensor()) < 1e-3


@pytest.mark.parametrize("solver", [als, hq_admm])
def test_a_slice_that_is_wholly_missing_is_named(solver):
    tensor = ONES.astype(float)
    tensor[:, 3] = np.nan
    with pytest.warns(FgbgWarning, match="Slice 3 of mode 1 is wholly missing") as caught:
        solver(tensor, 1)
    assert caught[0].filename == __file__


def test_a_fit_prints_as_one_line():
    text = str(hq_admm(planted_problem()[1], 4, max_iter=3))
    assert text.startswith("Fit(shape=(20, 18, 16), rank=4, iterations=3, stop_reason='max_iter'")
    assert len(text) < 120
