"""Crops of made scenes, whose noise is measured as a real scene's is."""

from collections.abc import Iterator

import cv2
import numpy as np

from fgbg.background.noise import decode_noise, encode_noise, measure_noise
from fgbg.core.images import channel_max, halve, square_kernel, to_chroma, to_grey, to_rgb
from fgbg.segmentation.residual import Planes, build_planes, estimate_noise_level
from training.chance import SIDE, Chance
from training.objects import MOVING, UNKNOWN, Painter
from training.weather import LENS, WEATHER, effects, sensor

Crop = tuple[Planes, np.ndarray]

# Frames of a scene from which its background and spread are taken, and crops made of it.
SAMPLES, CROPS = 10, 5


def ground_of(c: Chance) -> np.ndarray:
    ground = c.photograph() if c.odds(0.65) else c.texture()
    if c.odds(0.08):  # Distant ground, seen at a low angle.
        ground = c.between(60, 180) + c.scale(4, 30) * to_rgb(
            c.fractal(c.scale(2, 8), c.scale(4, 20))
        )
    if c.odds(0.3):  # A horizon, or a kerb.
        ground += c.region(0)[..., None] * (c.texture() - ground)
    if c.odds(0.25):  # Fog, night, or a thermal camera.
        ground = (ground - ground.mean()) * c.scale(0.1, 0.7) + c.between(15, 220)
    return (
        (ground * (c.scale(0.7, 1.3) if c.odds(0.9) else c.scale(1.3, 2.2)))
        .clip(0, 255)
        .astype(np.float32)
    )


def scene_crops(c: Chance) -> Iterator[Crop]:
    ground, grey = ground_of(c), c.odds(0.3)
    weather, lens, camera = effects(c, WEATHER), effects(c, LENS), sensor(c)

    def filmed(image: np.ndarray) -> np.ndarray:
        image = camera(lens(image))
        return to_rgb(to_grey(image)) if grey else image

    empty = [weather(ground) for _ in range(SAMPLES)]
    samples = np.stack([filmed(image) for image in empty])
    background = _median(samples)
    usual = np.quantile([np.abs(halve(to_grey(one - background))) for one in samples[:4]], 0.75)
    noise = float(1.3 * usual + 0.4)
    painter, traffic = Painter(c, noise), c.odds(0.35) * c.between(0.2, 0.7)
    for at in range(SAMPLES):
        if c.odds(traffic):
            painter.paint(frame := empty[at].copy())
            samples[at] = filmed(frame)
    spread = noise_model(c, samples - background)
    for _ in range(CROPS):
        frame, scene = weather(ground).copy(), background
        labels = painter.paint(frame, 0 if c.odds(0.2) else None)
        if c.odds(0.05):  # A ghost: someone who has left is still in the scene.
            Painter(c, 5).paint(scene := background.copy(), 1)
        frame = filmed(frame)
        yield (
            beside(frame, scene, spread),
            visible(labels, channel_max(np.abs(frame - scene)), noise),
        )


def _median(samples: np.ndarray) -> np.ndarray:
    return np.sort(samples, axis=0)[4:-4].mean(axis=0)


def visible(labels: np.ndarray, difference: np.ndarray, least: float) -> np.ndarray:
    """Without the objects whose mean difference is under `least`. A network that is taught to find
    what cannot be seen learns to invent things."""
    count, blobs = cv2.connectedComponents((labels == MOVING).view(np.uint8))
    sums, areas = (np.bincount(blobs.ravel(), one, count) for one in (difference.ravel(), None))
    return np.where((sums < least * areas)[blobs] & (blobs > 0), np.uint8(UNKNOWN), labels)


def noise_model(c: Chance, residuals: np.ndarray) -> np.ndarray:
    """From RGB samples less their backgrounds."""
    hidden = np.zeros((SAMPLES, SIDE // 2, SIDE // 2), bool)
    differences = [halve(one) for one in residuals]
    lumas = np.stack([np.abs(to_grey(one)) for one in differences])
    tints = np.stack([np.abs(to_chroma(one)).max(axis=2) for one in differences])
    # As in a survey, whatever differs by far more than is usual there is taken for an object.
    limit = np.hypot(16, c.between(3, 8) * cv2.blur(np.sort(lumas, axis=0)[2], (3, 3)))
    for at, luma in enumerate(np.maximum(lumas, 1.5 * tints)):
        blobs = cv2.blur((luma > limit).astype(np.float32), (3, 3)) > 0.5
        hidden[at] = cv2.dilate(blobs.view(np.uint8), square_kernel(5))
    return decode_noise(measure_noise(encode_noise(lumas), encode_noise(tints), hidden))


def beside(frame: np.ndarray, background: np.ndarray, spread: np.ndarray) -> Planes:
    """From RGB images in grey levels."""
    lumas = to_grey(frame), to_grey(background)
    chromas = halve(to_chroma(frame)), halve(to_chroma(background))
    quiet = estimate_noise_level(np.abs(halve(lumas[0] - lumas[1])))
    # A whole frame, from which it is really taken, is rarely as covered as a crop.
    return build_planes(lumas, chromas, spread, min(quiet, float(np.median(spread[..., 0]))) + 0.01)
