"""Augmentations that add what is not an object: changes of light, and fixed things in front.

Each function changes one example of any size in place.
"""

import cv2
import numpy as np

from fgbg.core.images import halve
from training.labels import BACKGROUND, Example

# A compact change of light is added only where the scene's standard deviation is this many grey
# levels. On flatter ground it would look just like an object.
MIN_TEXTURE_LEVELS = 9


def _rectangle(
    side: int, sides: tuple[float, ...], degrees: float, rng: np.random.Generator
) -> np.ndarray:
    """Return a float32 mask of a rotated rectangle at a random position in a square image."""
    corners = cv2.boxPoints((rng.uniform(0, side, 2).tolist(), sides, degrees))
    mask = np.zeros((side, side), np.float32)
    return cv2.fillConvexPoly(mask, np.rint(corners).astype(np.int32), 1)


def _relight(example: Example, plane: int, gain: np.ndarray, rng: np.random.Generator) -> None:
    """Multiply the frame (plane 0) or the background (plane 1) by a gain. Shade is bluish."""
    luma, cells, *_ = example
    before = halve(luma[plane])
    luma[plane] = np.minimum(luma[plane] * gain, rng.uniform(255, 320))
    chroma = cells[..., 2 * plane : 2 * plane + 2]
    chroma *= halve(gain)[..., None]
    chroma += (halve(luma[plane]) - before)[..., None] * rng.normal((0.03, -0.05), 0.04)


def hard_shadow(example: Example, rng: np.random.Generator) -> None:
    """Add the wide shadow of a building, which the light map has missed altogether."""
    sides = rng.uniform(45, 130), rng.uniform(90, 400)
    shade = _rectangle(len(example.classes), sides, rng.uniform(0, 180), rng)
    shade = cv2.GaussianBlur(shade, (0, 0), rng.uniform(0.5, 2))
    _relight(example, int(rng.random() < 0.3), 1 - rng.uniform(0.06, 0.45) * shade, rng)


def sunlit_faces(example: Example, rng: np.random.Generator) -> None:
    """Change the contrast of small, textured parts of the scene, as sun does to walls and roofs."""
    (_, background), _, classes, _ = example
    logs = np.log(cv2.GaussianBlur(background, (0, 0), rng.uniform(0.4, 1.2)).clip(0) + 8)
    change = np.zeros_like(logs)
    for _ in range(rng.integers(2, 7)):
        sides = tuple(np.exp(rng.uniform(2.2, 4, 2)).tolist())
        patch = _rectangle(len(classes), sides, rng.choice([0, rng.uniform(0, 90)]), rng)
        inside = patch > 0
        if background[inside].std() > MIN_TEXTURE_LEVELS and not classes[inside].any():
            level = np.quantile(logs[inside], rng.uniform(0.2, 0.8))
            faces = np.tanh(rng.uniform(1, 4) * (logs - level) / logs[inside].std())
            patch = cv2.GaussianBlur(patch, (0, 0), rng.uniform(0.5, 3))
            change += patch * rng.uniform(-0.15, 0.35) * (faces + rng.uniform(-1, 1))
    _relight(example, int(rng.random() < 0.5), np.exp(change, dtype=np.float32), rng)


def occluder(example: Example, rng: np.random.Generator) -> None:
    """Put a post, a trunk or a sign in front of the objects, whose boxes stay whole."""
    luma, cells, classes, boxes = example
    width = float(np.exp(rng.uniform(1, 3)))
    sides = width, 2 * len(classes) if rng.random() < 0.7 else width * rng.uniform(1, 2)
    cover = _rectangle(len(classes), sides, rng.normal(0, 4), rng) > 0
    noise = np.median(cells[::4, ::4, 4:], axis=(0, 1))
    surface = luma[1].mean() * rng.uniform(0.2, 1.5) + rng.uniform(0, 0.3) * luma[1].T[cover]
    luma[:, cover] = surface.clip(0, 255)
    luma[0][cover] += noise[1] * rng.standard_normal(len(surface))
    classes[cover] = BACKGROUND
    cells[cover[::2, ::2]] = *np.tile(rng.normal(0, 5, 2), 2), *noise
    boxes[cover[::2, ::2]] = 0


# The augmentations in the order in which they act, each with its share of the examples.
DISTRACTORS = ((hard_shadow, 0.06), (sunlit_faces, 0.25), (occluder, 0.12))
