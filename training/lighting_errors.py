"""Scenes whose background has followed a change of light, but only in part.

The light map is too coarse for a shadow's edge, and the modes have holes where they took the change
for an object. The resulting error is compact and lies on calm ground, as an object does. The
synthetic videos are too small and too short to show much of this error.
"""

from collections.abc import Callable, Iterator

import cv2
import numpy as np

from fgbg.core.images import halve, resize_to, to_grey, to_rgb
from training.effects import (
    Effect,
    branches,
    cloud,
    creep,
    dapple,
    drift,
    focus,
    fog,
    roof,
    sensor,
    sun,
    surf,
    water,
)
from training.labels import Example
from training.randomness import SIDE, Random
from training.sprites import Painter
from training.stills import EXAMPLES, SAMPLES, make_example, noise_model, random_ground

_CHANGES = (*(roof, roof, dapple) * 4, creep, creep, sun, focus, focus, fog)
_WEATHER = (*(surf, cloud, branches) * 2, drift, water)


def lighting_examples(rng: Random) -> Iterator[Example]:
    return _examples(rng, rng.choice(_CHANGES))


def weather_examples(rng: Random) -> Iterator[Example]:
    return _examples(rng, rng.choice(_WEATHER))


def _examples(rng: Random, kind: Callable[[Random], Effect]) -> Iterator[Example]:
    ground, is_grey = random_ground(rng), rng.chance(0.25)
    change, camera = kind(rng), sensor(rng)
    if kind in (creep, sun, roof) and rng.chance(0.7):
        estimate = _imitate_light_map(rng, ground)
    elif kind in _WEATHER and rng.chance(0.6):
        estimate = _imitate_median(ground, change)
    else:
        estimate = _imitate_modes(rng, ground, change)

    def film(image: np.ndarray, missed: bool = False) -> list[np.ndarray]:
        """Return a frame and its background, which follows another change if this is `missed`."""
        state = rng.numpy.bit_generator.state
        empty = change(ground).astype(np.float32)
        if not missed:
            rng.numpy.bit_generator.state = state
        pair = [camera(change(image).astype(np.float32)), estimate(empty).clip(0, 255)]
        return [to_rgb(to_grey(image)) for image in pair] if is_grey else pair

    residuals = np.stack([np.subtract(*film(ground)) for _ in range(SAMPLES)])
    lumas = np.abs([halve(to_grey(residual)) for residual in residuals])
    min_difference = float(1.3 * np.quantile(lumas, 0.6) + 1)
    painter = Painter(rng, min_difference, max_size=90, faint_probability=0.1)
    noise = noise_model(rng, residuals)
    for _ in range(EXAMPLES):
        labels = painter.paint(image := ground.copy(), rng.integer(0, 2))
        frame, background = film(image, missed=kind in (dapple, focus) and rng.chance(0.5))
        yield make_example(frame, background, noise, labels, 2 * min_difference)


def _imitate_median(ground: np.ndarray, change: Effect) -> Effect:
    """Estimate a background that does not follow the change at all."""
    median = np.median([change(ground) for _ in range(7)], axis=0).astype(np.float32)
    return lambda _: median


def _imitate_light_map(rng: Random, ground: np.ndarray) -> Effect:
    """Estimate a background from a coarse grid of gains, of which some are wrong or missing."""
    cells, wrong_share = round(SIDE / rng.log_uniform(5, 20)), rng.uniform(0, 0.4)
    is_estimated = cv2.resize(rng.region(0.3) * rng.chance(0.8), (cells, cells)) > 0.5

    def estimate(empty: np.ndarray) -> np.ndarray:
        gains = resize_to((to_grey(empty) + 1) / (to_grey(ground) + 1), (cells, cells))
        is_wrong = rng.numpy.random(gains.shape) < wrong_share
        gains = np.where(is_wrong, cv2.medianBlur(gains, 5), gains)
        gains = np.where(is_estimated, gains, np.float32(1))
        if rng.chance(0.5):
            gains = cv2.medianBlur(gains, 3)
        return ground * resize_to(gains, (SIDE, SIDE))[..., None]

    return estimate


def _imitate_modes(rng: Random, ground: np.ndarray, change: Effect) -> Effect:
    """Estimate a background with a trace of other frames, and with holes that show the median."""
    others = [change(ground).astype(np.float32) for _ in range(5)]
    median = np.median(others, axis=0)
    trace, grain = rng.log_uniform(0.02, 0.3), rng.log_uniform(8, 40)

    def estimate(empty: np.ndarray) -> np.ndarray:
        image = empty + rng.normal(trace) * (rng.choice(others) - empty)
        field = rng.smooth_noise(grain) - rng.uniform(0.5, 1.5)
        holes = (rng.log_uniform(2, 20) * field).clip(0, 1)
        return (image + holes[..., None] * (median - image)).astype(np.float32)

    return estimate
