"""Crops whose background has followed a change of the scene, but only in part.

The map of light is too coarse for a shadow's edge, and the modes have holes where they took the
change for an object. What is left is compact and lies on calm ground, as an object does. The made
videos are too small and too short to show much of it.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from fgbg.core.images import channel_max, halve, resize_to, to_grey, to_rgb
from training.chance import SIDE, Chance
from training.made import CROPS, SAMPLES, Crop, beside, ground_of, noise_model, visible
from training.objects import Painter
from training.weather import Effect, creep, dapple, focus, fog, roof, sensor, sun

_KINDS = (*(roof, roof, dapple) * 4, creep, creep, sun, focus, focus, fog)


def followed_crops(c: Chance) -> Iterator[Crop]:
    ground, grey, kind = ground_of(c), c.odds(0.25), _KINDS[c.whole(0, len(_KINDS) - 1)]
    change, camera = kind(c), sensor(c)
    by_light = kind in (creep, sun, roof) and c.odds(0.7)
    follow = _as_light(c, ground) if by_light else _as_modes(c, ground, change)

    def filmed(image: np.ndarray, missed: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """A frame and its background. The image and the bare ground get the very same change,
        unless that is `missed`, as a gust is that is stronger than any in the samples."""
        drawn = c.rng.bit_generator.state
        empty = change(ground).astype(np.float32)
        if not missed:
            c.rng.bit_generator.state = drawn
        frame, background = camera(change(image).astype(np.float32)), follow(empty).clip(0, 255)
        return (frame, background) if not grey else tuple(map(_drained, (frame, background)))

    left = np.stack([np.subtract(*filmed(ground)) for _ in range(SAMPLES)])
    noise = float(1.3 * np.quantile(np.abs([halve(to_grey(one)) for one in left]), 0.6) + 1)
    painter, spread = Painter(c, noise, largest=90, faint=0.1), noise_model(c, left)
    for _ in range(CROPS):
        labels = painter.paint(image := ground.copy(), c.whole(0, 2))
        frame, background = filmed(image, missed=kind in (dapple, focus) and c.odds(0.5))
        apart = channel_max(np.abs(frame - background))
        yield beside(frame, background, spread), visible(labels, apart, 2 * noise)


def _drained(image: np.ndarray) -> np.ndarray:
    return to_rgb(to_grey(image))


def _as_light(c: Chance, ground: np.ndarray) -> Effect:
    """A grid of gains, of which some have kept their neighbours' value. Where the ground is too
    bare to prove the light, it has not been followed at all."""
    cells, stray = round(SIDE / c.scale(5, 20)), c.between(0, 0.4)
    proven = cv2.resize(c.region(0.3) * c.odds(0.8), (cells, cells)) > 0.5

    def follow(empty: np.ndarray) -> np.ndarray:
        gains = resize_to((to_grey(empty) + 1) / (to_grey(ground) + 1), (cells, cells))
        gains = np.where(c.rng.random(gains.shape) < stray, cv2.medianBlur(gains, 5), gains)
        gains = np.where(proven, gains, np.float32(1))
        if c.odds(0.5):
            gains = cv2.medianBlur(gains, 3)
        return ground * resize_to(gains, (SIDE, SIDE))[..., None]

    return follow


def _as_modes(c: Chance, ground: np.ndarray, change: Effect) -> Effect:
    """Near the truth, with a trace of other times, and in patches no more than the usual scene."""
    others = [change(ground).astype(np.float32) for _ in range(5)]
    usual, trace, grain = np.median(others, axis=0), c.scale(0.02, 0.3), c.scale(8, 40)

    def follow(empty: np.ndarray) -> np.ndarray:
        near = empty + c.normal(trace) * (others[c.whole(0, 4)] - empty)
        holes = (c.scale(2, 20) * (c.field(grain) - c.between(0.5, 1.5))).clip(0, 1)
        return (near + holes[..., None] * (usual - near)).astype(np.float32)

    return follow
