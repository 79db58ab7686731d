"""Tests whether a saved background suits a frame."""

import numpy as np

from fgbg.background.illumination import BLACK_GAIN
from fgbg.background.model import Background
from fgbg.background.signature import Signature
from fgbg.core.picture import Picture

OTHER_SCENE = "The model seems to be of another scene, or the camera has moved. Fit a new one."
# A frame's pixel values are in other units than the model's if their range, or their offset, is
# this many times the model's range.
MAX_RANGE_RATIO = 4
# A frame's pixel values are in other units than the model's if they show a picture within this
# share of the model's range.
MIN_RANGE_RATIO = 1 / 60


def scene_mismatch(background: Background, frame: Picture) -> float:
    """Return a frame's mean difference from the scene in grey levels, or inf for another view."""
    if Signature.of(frame.small).differs_from(background.signature):
        return np.inf
    background = background.detailed
    state = background.states([frame])[0]
    if (gain := background.alignment(state).gain) < BLACK_GAIN:
        return 255.0
    expected = background.image(state, 255, frame.luma.shape)
    return float(np.abs(background.levels.unit(frame.luma, 255) - expected).mean()) / gain


def units_warning(background: Background, pixels: np.ndarray) -> str | None:
    """Return a warning if the frame's values are plainly not on the model's scale."""
    if pixels.dtype == np.uint8 and background.pixel_type == "uint8":
        return None
    step, levels = max(1, min(pixels.shape[:2]) // 24), background.levels
    low, high = np.quantile(pixels[::step, ::step], (0.01, 0.99))
    span, offset = (high - low) / levels.scale, abs(low - levels.offset) / levels.scale
    faint = 0 < span < MIN_RANGE_RATIO and np.ptp(background.empty_scene) > 64
    faint = faint and Signature.of(pixels).distinctive
    if not (faint or span > MAX_RANGE_RATIO or (span and offset > MAX_RANGE_RATIO)):
        return None
    return (
        f"The frame's values run from {low:.4g} to {high:.4g}, but the model's from "
        f"{levels.offset:.4g} to {levels.offset + levels.scale:.4g}. Give frames in the units of "
        "the footage that it was fitted to."
    )
