"""Fits a scene's modes to its samples, and chooses how many modes it has.

The samples form a matrix of frames × pixels, in which objects are missing entries. HQ-ADMM finds
that matrix's few strong components on the probes, which are a few thousand pixels. Their number is
chosen on held-out samples, and the other pixels then follow by weighted least squares.

A mode's time course is its weight in each sample. The generators here yield after each short step
and return their result at the end, so that a camera can spread a fit over many frames.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.illumination import coarse_correlation
from fgbg.background.modes import Modes, WeightSolver, probe_indices
from fgbg.background.settings import MODES
from fgbg.core.images import halve, square_kernel, to_chroma, to_grey
from fgbg.tensor import hq_admm

# Modes are solved for this many pixels at a time, so that the arrays stay in the CPU's cache.
_STRIP_PIXELS = 4096
# A pixel's missing entries and its modes are estimated from each other in rounds. This is the share
# of the modes that each round uses.
_ROUNDS = (0.25, 0.25, 0.5, 0.5, 0.5, 1, 1, 1, 1, 1)


class ProbedSamples(NamedTuple):
    """The samples at the probes, in grey levels and with any shift undone."""

    frames: np.ndarray
    """The samples, of shape (samples, probes)."""
    scene: np.ndarray
    """The scene, of shape (probes,)."""
    gains: np.ndarray
    """Each sample's gain."""
    residuals: np.ndarray
    """The samples less their backgrounds without modes, of shape (samples, probes)."""

    @property
    def changes(self) -> np.ndarray:
        """The samples less the scene at each sample's gain, of shape (samples, probes)."""
        return self.frames - np.outer(self.gains, self.scene)


def sample_probes(image: np.ndarray) -> np.ndarray:
    """Return the float32 brightness at the probes of an image at the working size."""
    pixels = image.reshape(1, image.shape[0] * image.shape[1], *image.shape[2:])
    return to_grey(pixels.take(probe_indices(image.shape[:2]), axis=1))[0].astype(np.float32)


def mask_objects(frame: np.ndarray, scene: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """Return a boolean mask of the objects in a frame, which the modes must not learn.

    `marked` is the network's mask, which mistakes some changes of the scene for objects. Under fog,
    blur and light the scene's coarse texture still shows, so the mask is dropped there. If much of
    that texture is gone, an object fills the view, whatever the network says.
    """
    correlation, textured = coarse_correlation(frame, scene)
    replaced = textured & (correlation < MODES.replaced_correlation)
    objects = (marked > 0) & (correlation < MODES.visible_correlation)
    if replaced.sum() > MODES.filled_share * textured.sum():
        objects |= replaced
    return cv2.dilate(objects.view(np.uint8), square_kernel(MODES.margin_pixels)) > 0


def mask_missed_visits(
    hidden: np.ndarray, frames: list[np.ndarray], scene: np.ndarray
) -> np.ndarray:
    """Add to `hidden`, in place, the visits that the network missed in often-visited regions.

    The network may miss a visit in thick fog, and one is enough for the modes to learn the visitor.
    So a region to which objects keep coming is hidden entirely in every sample that lacks much of
    its texture.
    """
    often_hidden = hidden.mean(axis=0) > MODES.often_hidden_share
    count, labels = cv2.connectedComponents(often_hidden.view(np.uint8))
    if count <= 1:
        return hidden
    areas = np.bincount(labels.ravel(), minlength=count)
    for mask, frame in zip(hidden, frames, strict=True):
        correlation, textured = coarse_correlation(frame, scene)
        replaced = textured & (correlation < MODES.replaced_correlation)
        replaced_areas = np.bincount(labels[replaced], minlength=count)
        mask |= (replaced_areas > MODES.filled_share * areas)[labels] & (labels > 0)
    return hidden


def unmask_predictable(
    hidden: np.ndarray,
    samples: ProbedSamples,
    count: int,
    frames: list[np.ndarray],
    scene: np.ndarray,
) -> np.ndarray:
    """Return `hidden` without the pixels whose changes the rest of the view predicts.

    The network mistakes parts of a web or a swaying shadow for objects, which would leave a hole in
    the modes. A pixel is unmasked if it is masked often and briefly, and `count` modes of the rest
    of the view predict it. Long stays are kept, because any slow change would predict them.
    """
    visits = (hidden[1:] > hidden[:-1]).sum(axis=0)
    recurring = visits >= np.maximum(MODES.min_visits, hidden.sum(axis=0) / MODES.max_visit_samples)
    if not recurring.any():
        return hidden
    near = cv2.dilate((visits > 1).view(np.uint8), square_kernel(2 * MODES.margin_pixels + 1)) > 0
    courses = _orthogonalise(samples.changes * _visible_probes(hidden | near))[:, :count]
    changes = np.array([to_grey(frame)[recurring] for frame in frames])
    changes = changes - np.outer(samples.gains, to_grey(scene)[recurring])
    hat = courses @ courses.T / len(courses)
    # The hat matrix gives the leave-one-out errors of the regression without further fits.
    errors = (changes - hat @ changes) / np.maximum(1 - np.diag(hat), 0.05)[:, None]
    sums = np.zeros((2, *recurring.shape), np.float32)
    sums[:, recurring] = [
        (np.abs(values) * hidden[:, recurring]).sum(axis=0) for values in (errors, changes)
    ]
    unexplained, total = (cv2.blur(values, (MODES.margin_pixels,) * 2) for values in sums)
    return hidden & (unexplained >= MODES.min_improvement_share * total)


def may_have_modes(samples: ProbedSamples) -> bool:
    """Return whether a quick trial, with the objects left in, suggests that modes would help.

    A steady scene fails the trial, and is spared the full fit.
    """
    if (count := len(samples.frames)) < MODES.min_samples:
        return False
    frames, scene, gains, residuals = samples
    subset = ProbedSamples(frames[:, ::3], scene[::3], gains, residuals[:, ::3])
    visible = np.ones(subset.residuals.shape, bool)
    held_out = _hold_out_runs(count, count // MODES.trial_runs)
    before = _cauchy_loss(subset.residuals[held_out], visible[held_out])
    if before < MODES.min_improvement:
        return False
    mode_count = min(_candidate_counts(count)[-1], MODES.max_trial_modes)
    courses = _orthogonalise(subset.changes[~held_out])[:, :mode_count]
    after = _held_out_loss(courses, subset, visible, held_out)
    return before - after > max(MODES.min_trial_improvement_share * before, MODES.min_improvement)


def held_out_samples(count: int) -> np.ndarray:
    """Return a boolean mask of the samples on which the number of modes is chosen."""
    return _hold_out_runs(count, MODES.held_out_run_samples)


def scene_has_changed(residuals: np.ndarray, hidden: np.ndarray) -> bool:
    """Return whether the scene is visible, and differs from the background by more than noise.

    Without this test, modes would memorise the noise of footage that repeats itself.
    """
    visible = _visible_probes(hidden)
    if visible.mean() < 1 - MODES.max_covered_share:
        return False
    excess = np.maximum(np.abs(residuals) - MODES.noise_levels, 0)
    return _cauchy_loss(excess, visible) >= MODES.min_scene_change


def fit_sample_weights(
    samples: ProbedSamples, hidden: np.ndarray
) -> Generator[None, None, np.ndarray]:
    """Choose the number of modes, and return each sample's gain followed by its mode weights.

    The result has one column if the scene needs no modes. `hidden` is True where objects are, at
    the working size. The generator yields between short steps.
    """
    if not scene_has_changed(samples.residuals, hidden):
        return samples.gains[:, None]
    visible = _visible_probes(hidden)
    held_out = held_out_samples(len(hidden))
    counts = _candidate_counts(len(hidden))
    courses = _fit_time_courses(samples.changes[~held_out], visible[~held_out], counts[-1])
    losses = []
    for count in counts:
        yield
        losses.append(_held_out_loss(courses[:, :count], samples, visible, held_out))
    baseline = _cauchy_loss(samples.residuals[held_out], visible[held_out])
    best = min(losses)
    if baseline - best < max(MODES.min_improvement_share * baseline, MODES.min_improvement):
        return samples.gains[:, None]
    yield
    acceptable = np.array(losses) <= best * MODES.loss_tolerance_ratio + MODES.loss_tolerance
    count = counts[np.flatnonzero(acceptable)[0]]
    return np.column_stack([samples.gains, _fit_time_courses(samples.changes, visible, count)])


def solve_mode_images(
    weights: np.ndarray, frames: np.ndarray, scene: np.ndarray, hidden: np.ndarray, step: float
) -> Generator[None, None, Modes]:
    """Solve for the modes' images, given the result of `fit_sample_weights`, and round to `step`.

    `frames` and `scene` are in grey levels at the working size, with the camera's shift undone. The
    generator yields between short steps.
    """

    def solve_strips(
        stack: np.ndarray, still: np.ndarray, visible: np.ndarray
    ) -> Generator[None, None, np.ndarray]:
        stack = stack.reshape(len(stack), -1)
        visible = visible.reshape(len(stack), -1)
        modes = np.empty((weights.shape[1] - 1, still.size), np.float32)
        for start in range(0, still.size, _STRIP_PIXELS):
            strip = np.s_[start : start + _STRIP_PIXELS]
            changes = stack[:, strip] - np.outer(weights[:, 0], still.ravel()[strip])
            modes[:, strip] = _solve_modes(weights[:, 1:], changes, visible[:, strip])
            yield
        return (np.rint(modes / (255 * step)) * step + 0).reshape(-1, *still.shape)

    luma = yield from solve_strips(np.array(list(map(to_grey, frames))), to_grey(scene), ~hidden)
    if scene.ndim == 2:
        return Modes(luma, None)
    chromas = np.array([to_chroma(halve(frame)) for frame in frames])
    visible = np.array([cv2.merge([halve(mask * np.uint8(255))] * 2) == 0 for mask in hidden])
    return Modes(luma, (yield from solve_strips(chromas, to_chroma(halve(scene)), visible)))


def _visible_probes(hidden: np.ndarray) -> np.ndarray:
    """Return a boolean array of shape (samples, probes) that is True where no object is."""
    return ~hidden.reshape(len(hidden), -1)[:, probe_indices(hidden.shape[1:])]


def _hold_out_runs(count: int, run_length: int) -> np.ndarray:
    """Return a boolean mask of every fourth run of samples.

    Runs are held out because a single sample is too like its neighbours to be a fair test.
    """
    return np.arange(count) // run_length % 4 == 2


def _held_out_loss(
    courses: np.ndarray, samples: ProbedSamples, visible: np.ndarray, held_out: np.ndarray
) -> float:
    """Return the loss on the held-out samples of modes that are fitted to the other samples."""
    modes = _solve_modes(courses, samples.changes[~held_out], visible[~held_out])
    solver = WeightSolver(samples.scene, modes)
    frames = samples.frames[held_out]
    weights = np.array(list(map(solver, frames, visible[held_out])))
    return _cauchy_loss(frames - weights @ np.vstack([samples.scene, modes]), visible[held_out])


def _candidate_counts(sample_count: int) -> list[int]:
    """Return the numbers of modes that are worth trying with this many samples."""
    return [
        count
        for count in MODES.candidate_counts
        if count <= MODES.max_modes_per_sample * sample_count
    ]


def _cauchy_loss(residuals: np.ndarray, visible: np.ndarray) -> float:
    """Return the mean Cauchy loss of the visible residuals."""
    losses = np.log1p((residuals / MODES.loss_delta_levels) ** 2)
    return float(losses[visible].sum() / max(visible.sum(), 1))


def _fit_time_courses(changes: np.ndarray, visible: np.ndarray, count: int) -> np.ndarray:
    """Return the strongest modes' weights, of shape (samples, count), with mean squares of 1."""
    left, singular_values, right = np.linalg.svd(changes * visible, full_matrices=False)
    fit = hq_admm(
        changes,
        count,
        mask=visible,
        delta=MODES.fit_delta_levels,
        start=(singular_values[:count] + 1e-3, [left[:, :count], right[:count].T]),
        tol=MODES.fit_tolerance,
        max_iter=MODES.max_iterations,
    )
    return _orthogonalise(fit.factors[0] * fit.weights)


def _orthogonalise(columns: np.ndarray) -> np.ndarray:
    """Return orthogonal columns with the same span and mean squares of 1, strongest first."""
    return np.linalg.svd(columns, full_matrices=False)[0] * np.float32(len(columns) ** 0.5)


def _solve_modes(courses: np.ndarray, changes: np.ndarray, visible: np.ndarray) -> np.ndarray:
    """Return the modes, of shape (modes, pixels), that fit `changes` with these time courses.

    A missing entry starts as no change, and stays so unless the visible entries imply otherwise.
    The strongest modes are fitted first, or a weak mode would learn an object that was not masked.
    """
    inverse = courses.T / np.float32(len(courses))
    filled = changes * visible
    for index, share in enumerate(_ROUNDS):
        if index == _ROUNDS.index(1):
            _fill_gaps(filled, courses, changes, visible)
        count = math.ceil(share * len(inverse))
        model = courses[:, :count] @ (inverse[:count] @ filled)
        residual = changes - model
        residual /= 1 + (residual * np.float32(1 / MODES.fit_delta_levels)) ** 2
        filled = model + residual * visible
    return inverse @ filled


def _fill_gaps(
    filled: np.ndarray, courses: np.ndarray, changes: np.ndarray, visible: np.ndarray
) -> None:
    """Set the missing entries of often-hidden pixels to their expected values, in `filled`.

    For those pixels the rounds of `_solve_modes` converge too slowly, and a weak mode would learn
    the hole. As in probabilistic PCA, each mode's prior variance is its variance where the scene is
    visible.
    """
    visible_share = visible.mean(axis=0)
    count = courses.shape[1]
    if not (often_hidden := visible_share < 1 - MODES.often_hidden_share).any():
        return
    typical_modes = courses.T @ filled[:, visible_share >= np.median(visible_share)] / len(courses)
    prior = np.diag(MODES.noise_levels**2 / (np.mean(typical_modes**2, axis=1) + 1e-3))
    known = visible[:, often_hidden]
    products = (courses[:, :, None] * courses[:, None]).reshape(len(courses), -1)
    grams = (known.T.astype(np.float32) @ products).reshape(-1, count, count) + prior
    targets = (changes[:, often_hidden] * known).T @ courses
    modes = np.linalg.solve(grams, targets[..., None])[..., 0]
    filled[:, often_hidden] = np.where(known, filled[:, often_hidden], courses @ modes.T)
