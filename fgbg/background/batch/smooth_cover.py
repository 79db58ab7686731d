"""Finds the scene behind large, smooth things that cover it most of the time, such as leaves.

Such cover shows no motion and looks the same in many samples, so it would pass for the scene. But
only the scene has texture that recurs at the same position. The textured blocks reveal which
colours belong to the cover, and those colours then locate the cover everywhere else.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.illumination import PEDESTAL
from fgbg.background.settings import INIT
from fgbg.core.images import kernel_size, resize_to, stack_map, temporal_quantile, to_rgb, to_uint8

# The side of a block, in pixels of a motion thumbnail.
BLOCK = 6
# The number of bins along each axis of the colour histogram: brightness, red share and blue share.
BINS = 12


class UncoveredScene(NamedTuple):
    """The scene behind smooth cover, and the samples' gains relative to it."""

    gains: np.ndarray
    """Each sample's gain, or nan if the sample shows nothing of the scene."""
    scene: np.ndarray


def find_scene_behind_smooth_cover(
    frames: Sequence[np.ndarray], thumbnails: np.ndarray
) -> UncoveredScene | None:
    """Return the scene behind smooth cover, or None if the view has no such cover.

    `frames` are uint8 samples in time order, and `thumbnails` has a small grey image of each.
    """
    count = len(thumbnails)
    rows = thumbnails.shape[1] // BLOCK
    columns = thumbnails.shape[2] // BLOCK
    if count < INIT.min_smooth_cover_samples or min(rows, columns) < 4:
        return None
    greys = stack_map(lambda image: resize_to(image, (rows * BLOCK, columns * BLOCK)), thumbnails)
    blocks = greys.reshape(count, rows, BLOCK, columns, BLOCK).transpose(1, 3, 0, 2, 4)
    blocks = blocks.reshape(rows * columns, count, BLOCK, BLOCK).astype(np.float32) + PEDESTAL
    visible, covered = _classify_blocks(blocks)
    known = visible.any(axis=1)
    often_covered = covered.mean(axis=1) > INIT.smooth_cover_share
    if (
        known.mean() < INIT.min_textured_share
        or often_covered[known].mean() < INIT.smooth_cover_share
    ):
        return None
    gains = _estimate_gains(blocks.mean(axis=(2, 3)), visible)
    usable = np.flatnonzero(np.isfinite(gains)).tolist()
    relit = stack_map(lambda i: to_uint8(frames[i], 1 / gains[i]), usable)

    def to_pixel_maps(flags: np.ndarray) -> np.ndarray:
        grids = flags.T[usable].reshape(-1, rows, columns).astype(np.float32)
        return stack_map(lambda grid: resize_to(grid, relit.shape[1:3]), grids)

    colours = stack_map(_colour_bins, relit)
    visible = to_pixel_maps(visible)
    covered = to_pixel_maps(covered)
    scene_histogram, cover_histogram = (
        np.bincount(colours[where > 0.75], minlength=BINS**3) / max(int((where > 0.75).sum()), 1)
        for where in (visible, covered)
    )
    cover_probability = (cover_histogram / (scene_histogram + cover_histogram + 1e-4)).astype(
        np.float32
    )
    side = kernel_size(colours.shape[1:], 0.03)
    cover_score = stack_map(
        lambda i: cv2.blur(cover_probability[colours[i]], (side, side)), range(len(usable))
    )
    cover_score += (covered - visible) / 2
    clearest = np.quantile(cover_score, INIT.min_evidence_share, axis=0, method="lower")
    skip = cover_score > clearest + INIT.cover_probability_margin
    return UncoveredScene(gains, temporal_quantile(relit, skip=skip))


def _classify_blocks(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where the scene's texture is visible, and where something smoother hides it.

    Both are boolean arrays of shape (blocks, samples).
    """
    logs = np.log(blocks)
    count = blocks.shape[1]
    slopes = [np.diff(logs, axis=axis).reshape(*blocks.shape[:2], -1) for axis in (2, 3)]
    texture = np.concatenate(
        [slope - slope.mean(axis=2, keepdims=True) for slope in slopes], axis=2
    )
    roughness = np.sqrt((texture**2).mean(axis=2))
    texture /= np.maximum(roughness, INIT.min_texture_log)[..., None]
    alike = texture @ texture.swapaxes(1, 2) > INIT.same_texture_cosine * texture.shape[2]
    runs = (alike[..., 1:] > alike[..., :-1]).sum(axis=2) + alike[..., 0]
    span = count - alike[..., ::-1].argmax(axis=2) - alike.argmax(axis=2)
    recurs = (runs >= INIT.min_texture_runs) & (span > INIT.min_texture_span_share * count)
    support = alike.sum(axis=2) * recurs
    block_indices = np.arange(len(blocks))
    best = support.argmax(axis=1)
    known = (support[block_indices, best] >= INIT.min_seen_share * count)[:, None]
    visible = alike[block_indices, best] & known
    # Fog makes a texture fainter too, but it stays the same texture.
    unit = texture / (np.linalg.norm(texture, axis=2, keepdims=True) + 1e-6)
    faded = np.einsum("bst,bt->bs", unit, unit[block_indices, best]) > INIT.same_texture_cosine
    return visible, known & ~(visible | faded) & (
        roughness < roughness[block_indices, best, None] / 2
    )


def _estimate_gains(means: np.ndarray, visible: np.ndarray) -> np.ndarray:
    """Return each sample's gain, by a median polish of the visible blocks' log brightness."""
    logs = np.ma.masked_array(np.log(means), ~visible)
    gains = np.ma.zeros(means.shape[1])
    for _ in range(3):
        gains = np.ma.median(logs - np.ma.median(logs - gains, axis=1, keepdims=True), axis=0)
    # Gains are relative to the least covered samples, because auto-exposure may follow the cover.
    visible_counts = visible.sum(axis=0)
    return np.exp(
        gains - np.ma.median(gains[visible_counts >= np.quantile(visible_counts, 0.75)])
    ).filled(np.nan)


def _colour_bins(image: np.ndarray) -> np.ndarray:
    """Return the index of each pixel's bin in the colour histogram."""
    red, green, blue = cv2.split(to_rgb(image).astype(np.float32) + PEDESTAL)
    total = red + green + blue
    bright, redder, bluer = (
        (BINS * share).astype(np.int16).clip(0, BINS - 1)
        for share in (np.sqrt(total / 800), 2.5 * red / total - 0.29, 2.5 * blue / total - 0.29)
    )
    return (bright * BINS + redder) * BINS + bluer
