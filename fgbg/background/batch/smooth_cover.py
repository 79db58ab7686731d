"""The scene behind large, smooth things that cover it most of the time, such as leaves.

They show no motion and agree with one another, so they would pass for the scene. But only the
scene has texture that comes back to the same place. Where it has, the samples tell which colours
are the cover's, and those colours then tell where the cover is everywhere else.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.illumination import PEDESTAL
from fgbg.background.settings import INIT
from fgbg.core.images import kernel_size, resized, stack_map, temporal_quantile, to_rgb, to_uint8

# Pixels along a block of a glimpse.
BLOCK = 6
# Bins of a colour's brightness, and of each of its two shares of that.
BINS = 12


class Uncovered(NamedTuple):
    gains: np.ndarray
    """Each sample's, or nan if it shows nothing of the scene."""
    scene: np.ndarray


def behind_smooth_cover(frames: Sequence[np.ndarray], glimpses: np.ndarray) -> Uncovered | None:
    """From uint8 samples in time order, and a small grey image of each. None for other scenes."""
    count, rows, columns = len(glimpses), glimpses.shape[1] // BLOCK, glimpses.shape[2] // BLOCK
    if count < INIT.min_smooth_cover_samples or min(rows, columns) < 4:
        return None
    greys = stack_map(lambda one: resized(one, (rows * BLOCK, columns * BLOCK)), glimpses)
    blocks = greys.reshape(count, rows, BLOCK, columns, BLOCK).transpose(1, 3, 0, 2, 4)
    blocks = blocks.reshape(rows * columns, count, BLOCK, BLOCK).astype(np.float32) + PEDESTAL
    shows, covered = _witnesses(blocks)
    known = shows.any(axis=1)
    often = covered.mean(axis=1) > INIT.smooth_cover_share
    if known.mean() < INIT.min_textured_share or often[known].mean() < INIT.smooth_cover_share:
        return None
    gains = _gains(blocks.mean(axis=(2, 3)), shows)
    seen = np.flatnonzero(np.isfinite(gains)).tolist()
    levelled = stack_map(lambda at: to_uint8(frames[at], 1 / gains[at]), seen)

    def maps(flags: np.ndarray) -> np.ndarray:
        grids = flags.T[seen].reshape(-1, rows, columns).astype(np.float32)
        return stack_map(lambda grid: resized(grid, levelled.shape[1:3]), grids)

    colours, shows, covered = stack_map(_colours, levelled), maps(shows), maps(covered)
    ours, theirs = (
        np.bincount(colours[where > 0.75], minlength=BINS**3) / max(int((where > 0.75).sum()), 1)
        for where in (shows, covered)
    )
    likely, side = (
        (theirs / (ours + theirs + 1e-4)).astype(np.float32),
        kernel_size(colours.shape[1:], 0.03),
    )
    doubt = stack_map(lambda at: cv2.blur(likely[colours[at]], (side, side)), range(len(seen)))
    doubt += (covered - shows) / 2
    skip = (
        doubt
        > np.quantile(doubt, INIT.min_evidence_share, axis=0, method="lower")
        + INIT.cover_probability_margin
    )
    return Uncovered(gains, temporal_quantile(levelled, skip=skip))


def _witnesses(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return two boolean arrays of (block, sample): where the scene's texture is visible, and
    where something smoother hides it."""
    logs, count = np.log(blocks), blocks.shape[1]
    slopes = [np.diff(logs, axis=axis).reshape(*blocks.shape[:2], -1) for axis in (2, 3)]
    texture = np.concatenate([one - one.mean(axis=2, keepdims=True) for one in slopes], axis=2)
    roughness = np.sqrt((texture**2).mean(axis=2))
    texture /= np.maximum(roughness, INIT.min_texture_log)[..., None]
    alike = texture @ texture.swapaxes(1, 2) > INIT.same_texture_cosine * texture.shape[2]
    returns = (alike[..., 1:] > alike[..., :-1]).sum(axis=2) + alike[..., 0]
    span = count - alike[..., ::-1].argmax(axis=2) - alike.argmax(axis=2)
    recurs = (returns >= INIT.min_texture_runs) & (span > INIT.min_texture_span_share * count)
    support = alike.sum(axis=2) * recurs
    each, best = np.arange(len(blocks)), support.argmax(axis=1)
    known = (support[each, best] >= INIT.min_seen_share * count)[:, None]
    shows = alike[each, best] & known
    # Fog makes a texture fainter too, but it stays the same texture.
    unit = texture / (np.linalg.norm(texture, axis=2, keepdims=True) + 1e-6)
    faded = np.einsum("bst,bt->bs", unit, unit[each, best]) > INIT.same_texture_cosine
    return shows, known & ~(shows | faded) & (roughness < roughness[each, best, None] / 2)


def _gains(means: np.ndarray, shows: np.ndarray) -> np.ndarray:
    """Each block's brightness and each sample's gain are found from one another in turn."""
    logs, gains = np.ma.masked_array(np.log(means), ~shows), np.ma.zeros(means.shape[1])
    for _ in range(3):
        gains = np.ma.median(logs - np.ma.median(logs - gains, axis=1, keepdims=True), axis=0)
    # The light is that of the least covered samples, since an exposure may follow the cover.
    shown = shows.sum(axis=0)
    return np.exp(gains - np.ma.median(gains[shown >= np.quantile(shown, 0.75)])).filled(np.nan)


def _colours(image: np.ndarray) -> np.ndarray:
    red, green, blue = cv2.split(to_rgb(image).astype(np.float32) + PEDESTAL)
    total = red + green + blue
    bright, redder, bluer = (
        (BINS * share).astype(np.int16).clip(0, BINS - 1)
        for share in (np.sqrt(total / 800), 2.5 * red / total - 0.29, 2.5 * blue / total - 0.29)
    )
    return (bright * BINS + redder) * BINS + bluer
