"""Finds a scene's modes from its samples, and how many it has.

The samples make a matrix of frames × pixels, in which objects are missing entries. HQ-ADMM finds
its few strong components on some thousands of pixels. Their number is the one that best explains
samples which the fit did not see, and the other pixels then follow by weighted least squares.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.illumination import coarse_likeness
from fgbg.background.modes import Modes, WeightFinder, probes_of
from fgbg.background.settings import MODES
from fgbg.core.images import halved, square_kernel, to_chroma, to_grey
from fgbg.tensor import hq_admm

# Pixels whose modes are solved for at once, so that they stay in the cache.
_STRIP = 4096
# Rounds in which a pixel's missing entries and its modes are each found from the other, as the
# share of the modes that each uses.
_ROUNDS = (0.25, 0.25, 0.5, 0.5, 0.5, 1, 1, 1, 1, 1)


class Probed(NamedTuple):
    """The samples at the probes, as (samples, probes) in grey levels, with any shift undone."""

    frames: np.ndarray
    scene: np.ndarray
    gains: np.ndarray
    left: np.ndarray
    """Each, less the background that it has without modes."""

    @property
    def changes(self) -> np.ndarray:
        return self.frames - np.outer(self.gains, self.scene)


def at_probes(image: np.ndarray) -> np.ndarray:
    """The float32 brightness there, of an image at the working size."""
    pixels = image.reshape(1, image.shape[0] * image.shape[1], *image.shape[2:])
    return to_grey(pixels.take(probes_of(image.shape[:2]), axis=1))[0].astype(np.float32)


def objects_in(frame: np.ndarray, scene: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """Boolean: what the modes must not learn from a frame in grey levels.

    The network has `marked` it, but takes some changes of the scene for objects. Under fog, blur
    and light the scene's coarse texture still shows, so there the mark is dropped. Where much of
    that texture is gone, something fills the view, whatever the network says.
    """
    alike, textured = coarse_likeness(frame, scene)
    replaced = textured & (alike < MODES.replaced_correlation)
    found = (marked > 0) & (alike < MODES.visible_correlation)
    if replaced.sum() > MODES.filled_share * textured.sum():
        found |= replaced
    return cv2.dilate(found.view(np.uint8), square_kernel(MODES.margin_pixels)) > 0


def with_returns(hidden: np.ndarray, frames: list[np.ndarray], scene: np.ndarray) -> np.ndarray:
    """The network may miss a visit in thick fog, and one is enough for the modes to learn the
    visitor. So a place to which objects keep coming is left out whole while much of it is gone."""
    count, places = cv2.connectedComponents(
        (hidden.mean(axis=0) > MODES.often_hidden_share).view(np.uint8)
    )
    areas = np.bincount(places.ravel(), None, count)
    for own, frame in zip(hidden, frames, strict=True) if count > 1 else ():
        alike, textured = coarse_likeness(frame, scene)
        gone = np.bincount(places[textured & (alike < MODES.replaced_correlation)], None, count)
        own |= (gone > MODES.filled_share * areas)[places] & (places > 0)
    return hidden


def without_foretold(
    hidden: np.ndarray, samples: Probed, count: int, frames: list[np.ndarray], scene: np.ndarray
) -> np.ndarray:
    """The network takes some of a web or a swaying shadow for an object, which would leave a hole
    in the modes. A mark is dropped if it keeps coming and going, and `count` modes of the rest of
    the view foretell it. A long stay is not, since any slow change would foretell it."""
    visits = (hidden[1:] > hidden[:-1]).sum(axis=0)
    at = visits >= np.maximum(MODES.min_visits, hidden.sum(axis=0) / MODES.max_visit_samples)
    if not at.any():
        return hidden
    near = cv2.dilate((visits > 1).view(np.uint8), square_kernel(2 * MODES.margin_pixels + 1)) > 0
    courses = _orthogonal(samples.changes * _seen(hidden | near))[:, :count]
    changes = np.array([to_grey(one)[at] for one in frames])
    changes = changes - np.outer(samples.gains, to_grey(scene)[at])
    hat = courses @ courses.T / len(courses)
    # The errors of leave-one-out regression, which need no further fit.
    errors = (changes - hat @ changes) / np.maximum(1 - np.diag(hat), 0.05)[:, None]
    sums = np.zeros((2, *at.shape), np.float32)
    sums[:, at] = [(np.abs(one) * hidden[:, at]).sum(axis=0) for one in (errors, changes)]
    missed, whole = (cv2.blur(one, (MODES.margin_pixels,) * 2) for one in sums)
    return hidden & (missed >= MODES.min_improvement_share * whole)


def may_have_modes(samples: Probed) -> bool:
    """A quick trial with the objects left in, so that a steady scene pays for nothing more."""
    if (count := len(samples.frames)) < MODES.min_samples:
        return False
    frames, scene, gains, left = samples
    some = Probed(frames[:, ::3], scene[::3], gains, left[:, ::3])
    seen, unseen = np.ones(some.left.shape, bool), _held_out(count, count // MODES.trial_runs)
    if (before := _loss(some.left[unseen], seen[unseen])) < MODES.min_improvement:
        return False
    courses = _orthogonal(some.changes[~unseen])[
        :, : min(_counts(count)[-1], MODES.max_trial_modes)
    ]
    after = _held_out_loss(courses, some, seen, unseen)
    return before - after > max(MODES.min_trial_improvement_share * before, MODES.min_improvement)


def held_out_samples(count: int) -> np.ndarray:
    """Boolean: those on which the number of modes is chosen."""
    return _held_out(count, MODES.held_out_run_samples)


def has_changed(left: np.ndarray, hidden: np.ndarray) -> bool:
    """Whether the scene shows in these samples, and differs from the background by more than noise.
    Where footage repeats itself, modes would otherwise learn its noise by heart."""
    seen = _seen(hidden)
    beyond = np.maximum(np.abs(left) - MODES.noise_levels, 0)
    return (
        seen.mean() >= 1 - MODES.max_covered_share and _loss(beyond, seen) >= MODES.min_scene_change
    )


def sample_weights(samples: Probed, hidden: np.ndarray) -> Generator[None, None, np.ndarray]:
    """In short steps: each sample's gain, and then its weight of each mode that there is.
    `hidden` is where objects are, at the working size."""
    seen, unseen, counts = _seen(hidden), held_out_samples(len(hidden)), _counts(len(hidden))
    if not has_changed(samples.left, hidden):
        return samples.gains[:, None]
    courses, losses = _courses(samples.changes[~unseen], seen[~unseen], counts[-1]), []
    for count in counts:
        yield
        losses.append(_held_out_loss(courses[:, :count], samples, seen, unseen))
    before, least = _loss(samples.left[unseen], seen[unseen]), min(losses)
    if before - least < max(MODES.min_improvement_share * before, MODES.min_improvement):
        return samples.gains[:, None]
    yield
    enough = np.flatnonzero(
        np.array(losses) <= least * MODES.loss_tolerance_ratio + MODES.loss_tolerance
    )[0]
    return np.column_stack([samples.gains, _courses(samples.changes, seen, counts[enough])])


def modes_of(
    weights: np.ndarray, frames: np.ndarray, scene: np.ndarray, hidden: np.ndarray, step: float
) -> Generator[None, None, Modes]:
    """In short steps. `frames` and their `scene` are in grey levels at the working size, with the
    camera's shift undone. The modes are rounded to this `step`."""

    def solved(
        stack: np.ndarray, still: np.ndarray, seen: np.ndarray
    ) -> Generator[None, None, np.ndarray]:
        stack, seen = stack.reshape(len(stack), -1), seen.reshape(len(stack), -1)
        modes = np.empty((weights.shape[1] - 1, still.size), np.float32)
        for start in range(0, still.size, _STRIP):
            at = np.s_[start : start + _STRIP]
            changes = stack[:, at] - np.outer(weights[:, 0], still.ravel()[at])
            modes[:, at] = _solved(weights[:, 1:], changes, seen[:, at])
            yield
        return (np.rint(modes / (255 * step)) * step + 0).reshape(-1, *still.shape)

    luma = yield from solved(np.array(list(map(to_grey, frames))), to_grey(scene), ~hidden)
    if scene.ndim == 2:
        return Modes(luma, None)
    chromas = np.array([to_chroma(halved(frame)) for frame in frames])
    seen = np.array([cv2.merge([halved(one * np.uint8(255))] * 2) == 0 for one in hidden])
    return Modes(luma, (yield from solved(chromas, to_chroma(halved(scene)), seen)))


def _seen(hidden: np.ndarray) -> np.ndarray:
    """Boolean (samples, probes)."""
    return ~hidden.reshape(len(hidden), -1)[:, probes_of(hidden.shape[1:])]


def _held_out(count: int, run: int) -> np.ndarray:
    """Every fourth run of samples, since one alone is too like its neighbours."""
    return np.arange(count) // run % 4 == 2


def _held_out_loss(
    courses: np.ndarray, samples: Probed, seen: np.ndarray, unseen: np.ndarray
) -> float:
    modes = _solved(courses, samples.changes[~unseen], seen[~unseen])
    find, frames = WeightFinder(samples.scene, modes), samples.frames[unseen]
    found = np.array(list(map(find, frames, seen[unseen])))
    return _loss(frames - found @ np.vstack([samples.scene, modes]), seen[unseen])


def _counts(samples: int) -> list[int]:
    return [
        count for count in MODES.candidate_counts if count <= MODES.max_modes_per_sample * samples
    ]


def _loss(residuals: np.ndarray, seen: np.ndarray) -> float:
    """The mean Cauchy loss of what was seen."""
    return float(
        np.log1p((residuals / MODES.loss_delta_levels) ** 2)[seen].sum() / max(seen.sum(), 1)
    )


def _courses(changes: np.ndarray, seen: np.ndarray, count: int) -> np.ndarray:
    """(samples, count): how the strongest modes come and go, each with a mean square of 1."""
    left, strengths, right = np.linalg.svd(changes * seen, full_matrices=False)
    fit = hq_admm(
        changes,
        count,
        mask=seen,
        delta=MODES.fit_delta_levels,
        start=(strengths[:count] + 1e-3, [left[:, :count], right[:count].T]),
        tol=MODES.fit_tolerance,
        max_iter=MODES.max_iterations,
    )
    return _orthogonal(fit.factors[0] * fit.weights)


def _orthogonal(columns: np.ndarray) -> np.ndarray:
    """Any rotation of the components fits as well. This one has the strongest first."""
    return np.linalg.svd(columns, full_matrices=False)[0] * np.float32(len(columns) ** 0.5)


def _solved(courses: np.ndarray, changes: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """(modes, pixels). A missing entry begins as no change, and stays so if nothing tells of it.
    The strongest modes go first, or a weak one would learn an object that was not marked."""
    inverse, filled = courses.T / np.float32(len(courses)), changes * seen
    for done, share in enumerate(_ROUNDS):
        if done == _ROUNDS.index(1):
            _fill_gaps(filled, courses, changes, seen)
        count = math.ceil(share * len(inverse))
        model = courses[:, :count] @ (inverse[:count] @ filled)
        misfit = changes - model
        misfit /= 1 + (misfit * np.float32(1 / MODES.fit_delta_levels)) ** 2
        filled = model + misfit * seen
    return inverse @ filled


def _fill_gaps(
    filled: np.ndarray, courses: np.ndarray, changes: np.ndarray, seen: np.ndarray
) -> None:
    """Where a pixel is often hidden, the rounds would take too long, and a weak mode would learn
    the hole. There the missing entries get their expected values, as in probabilistic PCA: each
    mode is likely to be as strong as it is where the scene shows."""
    shown, count = seen.mean(axis=0), courses.shape[1]
    if not (often := shown < 1 - MODES.often_hidden_share).any():
        return
    usual = courses.T @ filled[:, shown >= np.median(shown)] / len(courses)
    prior = np.diag(MODES.noise_levels**2 / (np.mean(usual**2, axis=1) + 1e-3))
    known = seen[:, often]
    products = (courses[:, :, None] * courses[:, None]).reshape(len(courses), -1)
    grams = (known.T.astype(np.float32) @ products).reshape(-1, count, count) + prior
    modes = np.linalg.solve(grams, ((changes[:, often] * known).T @ courses)[..., None])[..., 0]
    filled[:, often] = np.where(known, filled[:, often], courses @ modes.T)
