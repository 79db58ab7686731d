"""Distinguish a patch of light or shade from an object, by the scene's texture in it."""

import math

import cv2
import numpy as np

# A foreground patch is only a change of light if its texture's correlation with the scene's reaches
# this value.
MIN_LIGHT_CORRELATION = 0.8
# A pair of neighbouring pixels shows texture if they differ by at least this many grey levels.
MIN_TEXTURE_LEVELS = 5
# Texture is compared only over this many pixel pairs or more. Fewer can correlate by chance.
MIN_TEXTURE_PAIRS = 40
# A small foreground patch counts as a change of light only if its brightness changes by this share,
# because the scene's texture shows through faint objects too.
MIN_CHANGE_SHARE = 0.15
# A patch that covers more than this share of the frame is exempt from `MIN_CHANGE_SHARE`.
WIDE_PATCH_SHARE = 0.02


def is_only_light(
    frame: np.ndarray, scene: np.ndarray, inside: np.ndarray, frame_share: float
) -> bool:
    """Return whether a patch is clearly the scene in another light, and not an object.

    The images are uint8 and grey. The patch is where `inside` is True, and covers `frame_share` of
    the whole frame.
    """
    if inside.size <= MIN_TEXTURE_PAIRS:
        return False
    levels = (cv2.mean(grey, inside.view(np.uint8))[0] for grey in (frame, scene))
    if frame_share <= WIDE_PATCH_SHARE and is_faint_change(*levels):
        return False
    return texture_correlation(frame, scene, inside) > MIN_LIGHT_CORRELATION


def is_faint_change(level: float, other: float) -> bool:
    """Return whether two mean grey levels are so close that texture alone proves nothing."""
    return min(level, other) > (1 - MIN_CHANGE_SHARE) * max(level, other)


def texture_correlation(frame: np.ndarray, scene: np.ndarray, inside: np.ndarray) -> float:
    """Return how well the scene's texture shows through a patch of a frame.

    The result is near 1 under light or shade, and near 0 under an object. The images are in grey
    levels, and the patch is where `inside` is True.
    """
    frame_slopes, scene_slopes = (
        np.subtract(image[1:, 1:], image[:-1, :-1], dtype="f") for image in (frame, scene)
    )
    pairs = inside[1:, 1:] & inside[:-1, :-1] & (np.abs(scene_slopes) >= MIN_TEXTURE_LEVELS)
    if np.count_nonzero(pairs) < MIN_TEXTURE_PAIRS:
        return 0.0
    # Take square roots of the gradients, so that a few strong edges along the patch's rim do not
    # dominate the correlation.
    a, b = (
        np.copysign(np.sqrt(np.abs(slopes)), slopes)
        for slopes in (frame_slopes[pairs], scene_slopes[pairs])
    )
    return float(a @ b) / (math.sqrt(a @ a) * math.sqrt(b @ b) or 1)
