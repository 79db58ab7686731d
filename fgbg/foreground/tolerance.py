"""Learns, from a clip's samples, how much each part of its scene may stray."""

import cv2
import numpy as np

from fgbg.background.scene import Survey, Tolerance
from fgbg.foreground.difference import Difference, to_planes
from fgbg.images import (
    channel_max,
    rounded,
    square,
    stacked,
    temporal_quantile,
    to_grey,
    window,
)

# The least threshold in grey levels, on mid-grey. It is half that on black and 1.5 times on white.
FLOOR = 17
# The threshold also grows with this multiple of this quantile of the pixel's own differences.
SPREAD, SPREAD_QUANTILE = 2.0, 0.75
# Samples from which that quantile is taken.
PROBES = 24
# A part of the scene is restless if it usually changes by this many grey levels between samples.
RESTLESS = 6
# So is one that rests between gusts, if it takes on nearby colours this many separate times.
GUSTS = 8
# Samples kept as other looks of the restless parts, and the step to which they are rounded.
VARIANTS, VARIANT_STEP = 12, 8
# Leaves come back: a pixel must be covered this many separate times to be thought swaying.
RETURNS = 4
# Leaves bring only colours from nearby. Something this many grey levels off all of them is not one.
FOREIGN = 20


def learn_tolerance(survey: Survey) -> Tolerance:
    scene, samples = survey.scene.image, survey.samples
    restless, hidden = _sway(survey)

    # Shuffled, so that no choice of samples keeps time with an escalator or a steady sway.
    order = np.random.default_rng(0).permutation(len(samples)).tolist()
    # A variant would match itself, so the spread is measured on other samples.
    probes, others = order[:PROBES], order[PROBES:][:VARIANTS]
    variants = np.zeros((0, *to_planes(scene).shape), np.uint8)
    if restless.any() and others:
        variants = stacked(lambda i: _variant(samples[i], scene, restless & ~hidden[i]), others)

    difference = Difference(scene, restless, variants)
    strays = stacked(lambda index: difference(to_planes(samples[index])), probes)
    usual = temporal_quantile(strays, SPREAD_QUANTILE, hidden[probes])
    usual[hidden[probes].sum(axis=0, dtype=np.uint8) > 0.8 * len(probes)] = np.median(usual)
    usual = cv2.blur(usual.astype(np.float32), (window(scene.shape, 0.02),) * 2)
    floor = FLOOR * (0.5 + to_grey(scene) / np.float32(256))
    return Tolerance(rounded(np.hypot(floor, SPREAD * usual)), restless, variants)


def _sway(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """Where the scene moves by itself, and for each sample where real objects hide it."""
    scene, samples = survey.scene.image, survey.samples
    covered = stacked(survey.cover, samples).view(bool)
    moving = cv2.blur(survey.cover.unrest, (window(scene.shape, 0.04),) * 2) >= RESTLESS
    returns = _returns(covered)
    if not moving.any() and returns.max() < GUSTS:
        return moving, covered
    foreign = _foreign(samples, scene)
    moving |= _returns(covered & ~foreign) >= np.maximum(GUSTS, 2 * _returns(covered & foreign))
    restless = cv2.dilate(moving.view(np.uint8), square(window(scene.shape, 0.1))) > 0
    return restless, covered & (foreign | ~restless | (returns < RETURNS))


def _returns(covered: np.ndarray) -> np.ndarray:
    """How many separate times each pixel comes to be covered."""
    return (covered[1:] & ~covered[:-1]).sum(axis=0, dtype=np.uint8)


def _variant(sample: np.ndarray, scene: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The sample's planes, coarsely, where they are usable and are not the scene's; else 0."""
    look, usual = to_planes(sample), to_planes(scene)
    apart = (np.maximum(look, usual) - np.minimum(look, usual)).max(axis=0) > VARIANT_STEP
    return (look // VARIANT_STEP * VARIANT_STEP + VARIANT_STEP // 2) * (usable & apart)


def _foreign(samples: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """For each sample, the surroundings of colours that the scene has nowhere near."""
    reach = square(window(scene.shape, 0.08))
    low, high = cv2.erode(scene, reach), cv2.dilate(scene, reach)

    def surroundings(sample: np.ndarray) -> np.ndarray:
        outside = channel_max(cv2.max(cv2.subtract(low, sample), cv2.subtract(sample, high)))
        patches = cv2.blur((outside > FOREIGN).view(np.uint8), (5, 5))
        return cv2.dilate(patches, reach)

    return stacked(surroundings, samples).view(bool)
