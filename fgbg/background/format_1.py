"""Format 1 of `background.npz`, which kept a second picture of the scene for colour and masks."""

import json

import cv2
import numpy as np

from fgbg.background.noise import encode_noise
from fgbg.background.npz import Arrays, Layout
from fgbg.core.images import halved, resized, to_chroma, to_grey

# Its arrays besides those that format 2 has too.
LAYOUT: Layout = {
    "scene": ("u", "hwc"),
    "shaky": ("b", ""),
    "threshold": ("u", "hw"),
    "restless": ("b", "hw"),
    "variants": ("u", "kchw"),
}
# Its threshold was the hypotenuse of twice the high quantile of a pixel's noise and a floor: this
# many grey levels on mid-grey. So a quantile of under that many is lost in it.
FLOOR, LEAST_NOISE = 17, 2


def migrated(arrays: Arrays) -> Arrays:
    """The arrays of format 2 that give the same backgrounds, in grey and in colour."""
    scene, shape = arrays["scene"].astype(np.float32), arrays["detail"].shape
    if scene.shape[2] not in (1, 3):
        raise ValueError(f"scene has shape {scene.shape}")
    coloured = scene.shape[2] == 3
    grey, none = to_grey(scene) if coloured else scene[..., 0], np.empty((0, *shape), np.float32)
    spare = none
    if not json.loads(arrays["settings"].item()).get("detail", True):
        factors = (arrays["U"] * arrays["typical"]) @ arrays["V"].T
        spare = (resized(grey / 255, shape) - factors)[None]
    chroma = np.moveaxis(to_chroma(scene) / 255, 2, 0) if coloured else np.empty((0, *grey.shape))
    return arrays | {
        "light_frames": np.empty(0, int),
        "light": np.empty((0, 1, 1), np.int8),
        "shift_frames": np.empty(0, int),
        "shift": np.empty((0, 2, 3)),
        "border": none,
        "spare_detail": spare,
        "chroma": chroma,
        "spread": _noise(arrays["threshold"].astype(np.float32), grey, arrays["restless"]),
        "guessed": np.zeros(grey.shape, bool),
    }


def _noise(threshold: np.ndarray, grey: np.ndarray, restless: np.ndarray) -> np.ndarray:
    """Where the scene is restless, its variants took about half of the noise away."""
    floor = FLOOR * (0.5 + grey / 256)
    high = np.sqrt(np.maximum(threshold**2 - floor**2, 0)) / np.where(restless, 1, 2)
    high = np.maximum(cv2.blur(halved(high.astype(np.float32)), (5, 5)), LEAST_NOISE)
    return encode_noise(np.array([high / 3, high, high, high / 2]))
