"""Reads format 1 of `background.npz`, which kept a second image of the scene for masks."""

import json

import cv2
import numpy as np

from fgbg.background.noise import encode_noise
from fgbg.background.npz import Arrays, Layout
from fgbg.core.images import halve, resize_to, to_chroma, to_grey

# The arrays that only model files of format 1 have.
LAYOUT: Layout = {
    "scene": ("u", "hwc"),
    "shaky": ("b", ""),
    "threshold": ("u", "hw"),
    "restless": ("b", "hw"),
    "variants": ("u", "kchw"),
}
# Format 1's mask threshold is hypot(2 × the high quantile of a pixel's noise, a floor). This
# constant is the floor on mid-grey, in grey levels.
THRESHOLD_FLOOR = 17
# The lowest noise that is estimated from a format 1 model, in grey levels. `THRESHOLD_FLOOR` hides
# any lower noise.
MIN_NOISE = 2


def migrate(arrays: Arrays) -> Arrays:
    """Return format 2 arrays that give the same backgrounds, in grey and in colour."""
    scene = arrays["scene"].astype(np.float32)
    shape = arrays["detail"].shape
    if scene.shape[2] not in (1, 3):
        raise ValueError(f"scene has shape {scene.shape}")
    coloured = scene.shape[2] == 3
    grey = to_grey(scene) if coloured else scene[..., 0]
    no_images = np.empty((0, *shape), np.float32)
    spare_detail = no_images
    if not json.loads(arrays["settings"].item()).get("detail", True):
        factors = (arrays["U"] * arrays["typical"]) @ arrays["V"].T
        spare_detail = (resize_to(grey / 255, shape) - factors)[None]
    chroma = np.moveaxis(to_chroma(scene) / 255, 2, 0) if coloured else np.empty((0, *grey.shape))
    return arrays | {
        "light_frames": np.empty(0, int),
        "light": np.empty((0, 1, 1), np.int8),
        "shift_frames": np.empty(0, int),
        "shift": np.empty((0, 2, 3)),
        "border": no_images,
        "spare_detail": spare_detail,
        "chroma": chroma,
        "spread": _estimate_noise(arrays["threshold"].astype(np.float32), grey, arrays["restless"]),
        "guessed": np.zeros(grey.shape, bool),
    }


def _estimate_noise(threshold: np.ndarray, grey: np.ndarray, restless: np.ndarray) -> np.ndarray:
    """Return a noise model that is estimated from format 1's mask thresholds.

    Where the scene is `restless`, format 1's variants removed about half of the noise before the
    threshold was applied, so the estimate is doubled there.
    """
    floor = THRESHOLD_FLOOR * (0.5 + grey / 256)
    high = np.sqrt(np.maximum(threshold**2 - floor**2, 0)) / np.where(restless, 1, 2)
    high = np.maximum(cv2.blur(halve(high.astype(np.float32)), (5, 5)), MIN_NOISE)
    return encode_noise(np.array([high / 3, high, high, high / 2]))
