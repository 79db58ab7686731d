"""Fits a scene's modes to its samples, and chooses how many modes it has.

The samples form a matrix of frames × pixels, in which objects are missing entries. HQ-ADMM finds
that matrix's few strong components on the probes, which are a few thousand pixels. Their number is
chosen on held-out samples, and the other pixels then follow by weighted least squares.

A mode's time course is its weight in each sample. The generators here yield after each short step
and return their result at the end, so that a camera can spread a fit over many frames.
"""

import math
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.illumination import coarse_correlation
from fgbg.background.modes import Modes, WeightSolver, probe_indices
from fgbg.core.images import halve, resize_to, square_kernel, to_chroma, to_grey
from fgbg.tensor import hq_admm

# Modes are solved for this many pixels at a time, so that the arrays stay in the CPU's cache.
_STRIP_PIXELS = 4096
# A pixel's missing entries and its modes are estimated from each other in rounds. This is the share
# of the modes that each round uses.
_ROUNDS = (0.25, 0.25, 0.5, 0.5, 0.5, 1, 1, 1, 1, 1)

# The numbers of modes that are tried.
CANDIDATE_COUNTS = (1, 2, 4, 8, 16, 24)
# The number of modes is at most this times the number of samples.
MAX_MODES_PER_SAMPLE = 0.4
# No modes are fitted to fewer samples than this.
MIN_SAMPLES = 16
# No modes are fitted if objects cover more than this share of the samples' pixels, because the
# objects would bias the weights.
MAX_COVERED_SHARE = 0.2
# The sensor noise that mode fitting assumes. Residuals up to this are not a change of scene.
NOISE_LEVELS = 3
# Skip mode fitting when the scene is static: the mean Cauchy loss of the residuals, less
# `NOISE_LEVELS`, is below this.
MIN_SCENE_CHANGE = 0.018
# To choose the number of modes, the samples are cut into runs of this length, and every fourth run
# is held out.
HELD_OUT_RUN_SAMPLES = 2
# The Cauchy scale δ of the loss by which modes are scored.
LOSS_DELTA_LEVELS = 16
# Modes must lower the held-out loss by this share. A masked pixel counts as predicted by the modes
# if they leave less than this share of its change.
MIN_IMPROVEMENT_SHARE = 0.5
# Modes must lower the held-out loss by this amount. A codec's patterns and a slow drift do not, and
# masks need no help with those.
MIN_IMPROVEMENT = 0.025
# The fewest modes are kept whose held-out loss is at most this times the best loss, plus
# `LOSS_TOLERANCE`.
LOSS_TOLERANCE_RATIO = 1.1
# The absolute part of the tolerance on the best held-out loss.
LOSS_TOLERANCE = 0.001
# The quick trial for modes cuts the samples into this many runs. The runs are long, so that only a
# change that recurs can be predicted.
TRIAL_RUNS = 8
# The quick trial fits at most this many modes.
MAX_TRIAL_MODES = 16
# The quick trial passes if its modes lower the held-out loss by more than this share.
MIN_TRIAL_IMPROVEMENT_SHARE = 0.25
# The scene is visible where a frame's coarse texture correlates this well with the scene's.
VISIBLE_CORRELATION = 0.6
# The scene is replaced where a frame's coarse texture correlates less than this with the scene's.
REPLACED_CORRELATION = 0.3
# An object fills a view or a region if it has replaced more than this share of the texture there.
FILLED_SHARE = 0.25
# The side of the square by which objects are dilated before they are left out of the modes.
MARGIN_PIXELS = 7
# A pixel is often hidden if objects cover it in more than this share of the samples.
OFTEN_HIDDEN_SHARE = 0.15
# The Cauchy scale δ with which modes are fitted. It is wide, because objects are already left out.
FIT_DELTA_LEVELS = 16
# The relative tolerance at which HQ-ADMM stops fitting modes.
FIT_TOLERANCE = 0.003
# The most iterations of HQ-ADMM in a fit of modes.
MAX_ITERATIONS = 20


class ModeSample(NamedTuple):
    """A frame from which modes are learnt."""

    frame: np.ndarray
    """The frame as uint8 at the working size, with its shift undone."""
    residual: np.ndarray
    """The frame less its background without modes, at the probes."""
    find_objects: Callable[[], np.ndarray]
    """Returns a uint8 mask, of any size, of the objects and of whatever is out of view."""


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


def fit_modes(
    samples: Sequence[ModeSample], scene: np.ndarray, step: float, expected: bool = False
) -> Generator[None, None, Modes | None]:
    """Return the modes of a scene in grey levels, rounded to `step`, or None if it needs none.

    Unless modes are `expected`, a quick trial spares a steady scene the search for objects.
    """
    if len(samples) < MIN_SAMPLES:
        return None
    probes = np.array([sample_probes(sample.frame) for sample in samples])
    scene_probes = sample_probes(scene)
    gains = np.median((probes + 1) / (np.abs(scene_probes) + 1), axis=1)
    residuals = np.array([sample.residual for sample in samples])
    probed = ProbedSamples(probes, scene_probes, gains, residuals)
    if not (expected or _passes_trial(probed)):
        return None
    held_out = _hold_out_runs(len(samples), HELD_OUT_RUN_SAMPLES)
    hidden = np.empty((len(samples), *scene.shape[:2]), bool)
    for part in (held_out, ~held_out):
        for index in np.flatnonzero(part).tolist():
            yield
            hidden[index] = _mask_objects(samples[index], scene)
        if not _scene_has_changed(residuals[part], _visible_probes(hidden[part])):
            return None
    frames = np.array([sample.frame for sample in samples])
    _mask_missed_visits(hidden, frames, scene)
    visible = _visible_probes(hidden)
    if not (count := (yield from _choose_mode_count(probed, visible, held_out))):
        return None
    courses = _fit_time_courses(probed.changes, visible, count)
    return (yield from _solve_mode_images(gains, courses, frames, scene, hidden, step))


def _mask_objects(sample: ModeSample, scene: np.ndarray) -> np.ndarray:
    """Return a boolean mask of the objects in a sample, which the modes must not learn.

    The network mistakes some changes of the scene for objects. Under fog, blur and light the
    scene's coarse texture still shows, so the mask is dropped there. If much of that texture is
    gone, an object fills the view, whatever the network says.
    """
    correlation, textured = coarse_correlation(sample.frame, scene)
    replaced = textured & (correlation < REPLACED_CORRELATION)
    marked = resize_to(sample.find_objects(), scene.shape)
    objects = (marked > 0) & (correlation < VISIBLE_CORRELATION)
    if replaced.sum() > FILLED_SHARE * textured.sum():
        objects |= replaced
    return cv2.dilate(objects.view(np.uint8), square_kernel(MARGIN_PIXELS)) > 0


def _mask_missed_visits(hidden: np.ndarray, frames: np.ndarray, scene: np.ndarray) -> None:
    """Add to `hidden`, in place, the visits that the network missed in often-visited regions.

    The network may miss a visit in thick fog, and one is enough for the modes to learn the visitor.
    So a region to which objects keep coming is hidden entirely in every sample that lacks much of
    its texture.
    """
    often_hidden = hidden.mean(axis=0) > OFTEN_HIDDEN_SHARE
    count, labels = cv2.connectedComponents(often_hidden.view(np.uint8))
    if count <= 1:
        return
    areas = np.bincount(labels.ravel(), minlength=count)
    for mask, frame in zip(hidden, frames, strict=True):
        correlation, textured = coarse_correlation(frame, scene)
        replaced = textured & (correlation < REPLACED_CORRELATION)
        replaced_areas = np.bincount(labels[replaced], minlength=count)
        mask |= (replaced_areas > FILLED_SHARE * areas)[labels] & (labels > 0)


def _passes_trial(samples: ProbedSamples) -> bool:
    """Return whether a quick trial, with the objects left in, suggests that modes would help."""
    count = len(samples.frames)
    frames, scene, gains, residuals = samples
    subset = ProbedSamples(frames[:, ::3], scene[::3], gains, residuals[:, ::3])
    visible = np.ones(subset.residuals.shape, bool)
    held_out = _hold_out_runs(count, count // TRIAL_RUNS)
    before = _cauchy_loss(subset.residuals[held_out], visible[held_out])
    if before < MIN_IMPROVEMENT:
        return False
    mode_count = min(_candidate_counts(count)[-1], MAX_TRIAL_MODES)
    courses = _orthogonalise(subset.changes[~held_out])[:, :mode_count]
    after = _held_out_loss(courses, subset, visible, held_out)
    return before - after > max(MIN_TRIAL_IMPROVEMENT_SHARE * before, MIN_IMPROVEMENT)


def _scene_has_changed(residuals: np.ndarray, visible: np.ndarray) -> bool:
    """Return whether the scene is visible, and differs from the background by more than noise.

    Without this test, modes would memorise the noise of footage that repeats itself.
    """
    if visible.mean() < 1 - MAX_COVERED_SHARE:
        return False
    excess = np.maximum(np.abs(residuals) - NOISE_LEVELS, 0)
    return _cauchy_loss(excess, visible) >= MIN_SCENE_CHANGE


def _choose_mode_count(
    samples: ProbedSamples, visible: np.ndarray, held_out: np.ndarray
) -> Generator[None, None, int]:
    """Return the fewest modes that come near the best loss on the held-out samples, or 0."""
    counts = _candidate_counts(len(visible))
    courses = _fit_time_courses(samples.changes[~held_out], visible[~held_out], counts[-1])
    losses = []
    for count in counts:
        yield
        losses.append(_held_out_loss(courses[:, :count], samples, visible, held_out))
    baseline = _cauchy_loss(samples.residuals[held_out], visible[held_out])
    best = min(losses)
    if baseline - best < max(MIN_IMPROVEMENT_SHARE * baseline, MIN_IMPROVEMENT):
        return 0
    yield
    acceptable = np.array(losses) <= best * LOSS_TOLERANCE_RATIO + LOSS_TOLERANCE
    return counts[int(acceptable.argmax())]


def _solve_mode_images(
    gains: np.ndarray,
    courses: np.ndarray,
    frames: np.ndarray,
    scene: np.ndarray,
    hidden: np.ndarray,
    step: float,
) -> Generator[None, None, Modes]:
    """Solve for the images of the modes with these time courses, and round them to `step`."""

    def solve_strips(
        stack: np.ndarray, still: np.ndarray, visible: np.ndarray
    ) -> Generator[None, None, np.ndarray]:
        stack = stack.reshape(len(stack), -1)
        visible = visible.reshape(len(stack), -1)
        modes = np.empty((courses.shape[1], still.size), np.float32)
        for start in range(0, still.size, _STRIP_PIXELS):
            strip = np.s_[start : start + _STRIP_PIXELS]
            changes = stack[:, strip] - np.outer(gains, still.ravel()[strip])
            modes[:, strip] = _solve_modes(courses, changes, visible[:, strip])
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
    return [count for count in CANDIDATE_COUNTS if count <= MAX_MODES_PER_SAMPLE * sample_count]


def _cauchy_loss(residuals: np.ndarray, visible: np.ndarray) -> float:
    """Return the mean Cauchy loss of the visible residuals."""
    losses = np.log1p((residuals / LOSS_DELTA_LEVELS) ** 2)
    return float(losses[visible].sum() / max(visible.sum(), 1))


def _fit_time_courses(changes: np.ndarray, visible: np.ndarray, count: int) -> np.ndarray:
    """Return the strongest modes' weights, of shape (samples, count), with mean squares of 1."""
    left, singular_values, right = np.linalg.svd(changes * visible, full_matrices=False)
    fit = hq_admm(
        changes,
        count,
        mask=visible,
        delta=FIT_DELTA_LEVELS,
        start=(singular_values[:count] + 1e-3, [left[:, :count], right[:count].T]),
        tol=FIT_TOLERANCE,
        max_iter=MAX_ITERATIONS,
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
    for share in _ROUNDS:
        count = math.ceil(share * len(inverse))
        model = courses[:, :count] @ (inverse[:count] @ filled)
        residual = changes - model
        residual /= 1 + (residual * np.float32(1 / FIT_DELTA_LEVELS)) ** 2
        filled = model + residual * visible
    return inverse @ filled
