"""Fits a scene's modes to its samples, and chooses how many modes it has.

The samples form a matrix of frames × pixels, in which objects are missing entries. HQ-ADMM finds
that matrix's few strong components on the probes, which are a few thousand pixels. Their number is
chosen on held-out samples, and the other pixels then follow by weighted least squares.

A sample's change is the sample less the scene at the sample's gain, and a mode's time course is its
weight in each sample. The generators here yield after each short step and return their result at
the end, so that a camera can spread a fit over many frames.
"""

import math
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.basis import round_to_grid
from fgbg.background.modes import NO_MODES, Modes, probe_indices, solve_weights
from fgbg.core.images import halve, resize_to, square_kernel, to_chroma, to_grey
from fgbg.tensor import hq_admm

# Mode images are solved for this many pixels at a time, so that the arrays stay in the CPU's cache.
_STRIP_PIXELS = 4096
# A pixel's hidden values and its modes are estimated from each other in alternating rounds. Each
# entry here is the share of the modes that one round uses.
_ROUNDS = (0.25, 0.25, 0.5, 0.5, 0.5, 1, 1, 1, 1, 1)

# The numbers of modes that are tried, as far as the number of samples allows.
CANDIDATE_COUNTS = (1, 2, 4, 8, 16, 24)
MAX_MODES_PER_SAMPLE = 0.4
MIN_SAMPLES = 16
# No modes are fitted if objects cover more than this share of the samples' pixels, because the
# objects would bias the weights.
MAX_COVERED_SHARE = 0.2
# Skip mode fitting when the scene is static: the mean Cauchy loss of the residuals, less
# `NOISE_LEVELS` for the sensor's noise, is below `MIN_SCENE_CHANGE`.
NOISE_LEVELS = 3
MIN_SCENE_CHANGE = 0.018
# The scale δ, in grey levels, of the Cauchy loss by which modes are fitted and scored. It is large,
# since objects are already masked out.
DELTA_LEVELS = 16
# HQ-ADMM's stopping rule when it fits modes: a relative tolerance, and a maximum number of
# iterations.
FIT_TOLERANCE = 0.003
MAX_ITERATIONS = 20
# To choose the number of modes, the samples are cut into runs of this many samples, and every
# fourth run is held out.
HELD_OUT_RUN_SAMPLES = 2
# Modes are kept only if they lower the held-out loss both by `MIN_IMPROVEMENT_SHARE` and by a fixed
# amount. That excludes a codec's patterns and a slow drift, which do not disturb the masks.
MIN_IMPROVEMENT_SHARE = 0.5
MIN_IMPROVEMENT = 0.025
# The chosen number of modes is the smallest whose held-out loss is within `LOSS_TOLERANCE_RATIO`,
# plus a margin, of the best loss.
LOSS_TOLERANCE_RATIO = 1.1
LOSS_TOLERANCE = 0.001
# The settings of the quick trial that decides whether to fit modes. The trial fits fewer modes, and
# asks for a smaller improvement. It cuts the samples into a few long runs, so that only a recurring
# change can be predicted.
MAX_TRIAL_MODES = 16
MIN_TRIAL_IMPROVEMENT_SHARE = 0.25
TRIAL_RUNS = 8
# The side, in pixels, of the windows in which a frame's coarse texture is correlated with the
# scene's, and the rms contrast that the scene needs there.
COARSE_WINDOW_PIXELS = 13
MIN_COARSE_LEVELS = 1.5
# The scene is visible where a frame's coarse texture correlates with the scene's by more than the
# first value, and replaced where it correlates by less than the second.
VISIBLE_CORRELATION = 0.6
REPLACED_CORRELATION = 0.3
# An object fills a view or a region if it has replaced more than this share of the scene's texture
# there.
FILLED_SHARE = 0.25
# The side, in pixels, of the square by which object masks are dilated before they are left out of
# the modes.
MARGIN_PIXELS = 7
# A pixel is often hidden if objects cover it in more than this share of the samples.
OFTEN_HIDDEN_SHARE = 0.15


class ModeSample(NamedTuple):
    """A frame from which modes are learnt."""

    frame: np.ndarray
    """The frame as uint8 at the working size, with its shift undone."""
    residual: np.ndarray
    """The frame less its background without modes, at the probes."""
    find_objects: Callable[[], np.ndarray]
    """Returns a uint8 mask, of any size, of the objects and of whatever is out of view."""


def sample_probes(image: np.ndarray) -> np.ndarray:
    """Return the float32 brightness at the probes of an image at the working size."""
    pixels = image.reshape(1, image.shape[0] * image.shape[1], *image.shape[2:])
    return to_grey(pixels.take(probe_indices(image.shape[:2]), axis=1))[0].astype(np.float32)


def fit_modes(
    samples: Sequence[ModeSample], scene: np.ndarray, step: float, expected: bool = False
) -> Generator[None, None, Modes]:
    """Return the modes of a scene in grey levels, rounded to `step`. A steady scene has none.

    Unless modes are `expected`, a quick trial spares a steady scene the search for objects.
    """
    if len(samples) < MIN_SAMPLES:
        return NO_MODES
    probes = np.array([sample_probes(sample.frame) for sample in samples])
    scene_probes = sample_probes(scene)
    gains = np.median((probes + 1) / (np.abs(scene_probes) + 1), axis=1)
    residuals = np.array([sample.residual for sample in samples])
    changes = probes - np.outer(gains, scene_probes)
    if not (expected or _passes_mode_trial(scene_probes[::3], changes[:, ::3], residuals[:, ::3])):
        return NO_MODES
    held_out = _hold_out_runs(len(samples), HELD_OUT_RUN_SAMPLES)
    hidden = np.empty((len(samples), *scene.shape[:2]), bool)
    for part in (held_out, ~held_out):
        for index in np.flatnonzero(part).tolist():
            yield
            hidden[index] = _mask_objects(samples[index], scene)
        if not _scene_has_changed(residuals[part], _visible_probes(hidden[part])):
            return NO_MODES
    frames = np.array([sample.frame for sample in samples])
    _mask_missed_visits(hidden, frames, scene)
    visible = _visible_probes(hidden)
    count = yield from _choose_mode_count(scene_probes, changes, residuals, visible, held_out)
    if not count:
        return NO_MODES
    courses = _fit_time_courses(changes, visible, count)
    return (yield from _solve_mode_images(gains, courses, frames, scene, hidden, step))


def _mask_objects(sample: ModeSample, scene: np.ndarray) -> np.ndarray:
    """Return a boolean mask of the objects in a sample, which the modes must not learn.

    The network mistakes some changes of the scene for objects. Under fog, blur and light the
    scene's coarse texture still shows, so the mask is dropped there. If much of that texture is
    gone, an object fills the view, whatever the network says.
    """
    correlation, textured = _coarse_correlation(sample.frame, scene)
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
        correlation, textured = _coarse_correlation(frame, scene)
        replaced = textured & (correlation < REPLACED_CORRELATION)
        replaced_areas = np.bincount(labels[replaced], minlength=count)
        mask |= (replaced_areas > FILLED_SHARE * areas)[labels] & (labels > 0)


def _coarse_correlation(frame: np.ndarray, scene: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the local correlation of two images' coarse textures, and where the scene has any.

    Coarse texture survives blur and fog. The images are in grey levels.
    """
    frame_texture, scene_texture = (
        cv2.GaussianBlur(grey, (0, 0), 2) - cv2.blur(grey, (11, 11))
        for grey in (to_grey(image).astype(np.float32) for image in (frame, scene))
    )
    covariance, frame_variance, scene_variance = (
        cv2.blur(image, (COARSE_WINDOW_PIXELS,) * 2)
        for image in (frame_texture * scene_texture, frame_texture**2, scene_texture**2)
    )
    floor = MIN_COARSE_LEVELS**2
    norm = np.sqrt((frame_variance + floor / 16) * (scene_variance + floor / 16))
    return covariance / norm, scene_variance > floor


def _passes_mode_trial(scene: np.ndarray, changes: np.ndarray, residuals: np.ndarray) -> bool:
    """Return whether a quick trial, with the objects left in, suggests that modes would help."""
    visible = np.ones(changes.shape, bool)
    held_out = _hold_out_runs(len(changes), len(changes) // TRIAL_RUNS)
    before = _cauchy_loss(residuals[held_out], visible[held_out])
    if before < MIN_IMPROVEMENT:
        return False
    mode_count = min(_candidate_mode_counts(len(changes))[-1], MAX_TRIAL_MODES)
    courses = _orthogonalise(changes[~held_out])[:, :mode_count]
    after = _held_out_loss(courses, scene, changes, visible, held_out)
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
    scene: np.ndarray,
    changes: np.ndarray,
    residuals: np.ndarray,
    visible: np.ndarray,
    held_out: np.ndarray,
) -> Generator[None, None, int]:
    """Return the fewest modes that come near the best loss on the held-out samples, or 0."""
    counts = _candidate_mode_counts(len(visible))
    courses = _fit_time_courses(changes[~held_out], visible[~held_out], counts[-1])
    losses = []
    for count in counts:
        yield
        losses.append(_held_out_loss(courses[:, :count], scene, changes, visible, held_out))
    baseline = _cauchy_loss(residuals[held_out], visible[held_out])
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
        """Solve for the mode images one strip of pixels at a time, yielding between strips."""
        stack = stack.reshape(len(stack), -1)
        visible = visible.reshape(len(stack), -1)
        modes = np.empty((courses.shape[1], still.size), np.float32)
        for start in range(0, still.size, _STRIP_PIXELS):
            strip = np.s_[start : start + _STRIP_PIXELS]
            changes = stack[:, strip] - np.outer(gains, still.ravel()[strip])
            modes[:, strip] = _solve_modes(courses, changes, visible[:, strip])
            yield
        return round_to_grid(modes / 255, step).reshape(-1, *still.shape)

    luma = yield from solve_strips(np.array(list(map(to_grey, frames))), to_grey(scene), ~hidden)
    if scene.ndim == 2:
        return Modes(luma, NO_MODES.chroma)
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
    courses: np.ndarray,
    scene: np.ndarray,
    changes: np.ndarray,
    visible: np.ndarray,
    held_out: np.ndarray,
) -> float:
    """Return the loss on the held-out samples of modes that are fitted to the other samples."""
    modes = _solve_modes(courses, changes[~held_out], visible[~held_out])
    images = np.vstack([scene, modes], dtype=np.float32)
    changes, visible = changes[held_out], visible[held_out]
    weights = np.array(
        [solve_weights(images, *pair) for pair in zip(changes, visible, strict=True)]
    )
    return _cauchy_loss(changes - weights @ images, visible)


def _candidate_mode_counts(sample_count: int) -> list[int]:
    """Return the numbers of modes that are worth trying with this many samples."""
    return [count for count in CANDIDATE_COUNTS if count <= MAX_MODES_PER_SAMPLE * sample_count]


def _cauchy_loss(residuals: np.ndarray, visible: np.ndarray) -> float:
    """Return the mean Cauchy loss of the visible residuals."""
    losses = np.log1p((residuals / DELTA_LEVELS) ** 2)
    return float(losses[visible].sum() / max(visible.sum(), 1))


def _fit_time_courses(changes: np.ndarray, visible: np.ndarray, count: int) -> np.ndarray:
    """Return the strongest modes' weights, of shape (samples, count), with mean squares of 1."""
    left, singular_values, right = np.linalg.svd(changes * visible, full_matrices=False)
    fit = hq_admm(
        changes,
        count,
        mask=visible,
        delta=DELTA_LEVELS,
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
        residual /= 1 + (residual * np.float32(1 / DELTA_LEVELS)) ** 2
        filled = model + residual * visible
    return inverse @ filled
