"""Groups the samples of each block into a few candidates for the scene, and scores them.

Grouping by block follows Reddy, Sanderson and Lovell (2011). The use of motion follows LaBGen
(Laugraud, Piérard and Van Droogenbroeck, 2017). Arrays here begin with the axes (rows, columns) of
the grid of blocks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fgbg.core.images import resize_to, stack_map, to_uint8
from fgbg.core.threads import parallel_map

# The side of the blocks in which the empty scene is estimated, in pixels of a motion thumbnail. A
# block also has a margin of one pixel, in which it overlaps its neighbours.
BLOCK = 4
# The number of candidate backgrounds for each block. A candidate is a group of samples that look
# alike there.
CANDIDATES = 6
# The number of blocks that are scored at once. It is small, so that their arrays stay in the
# processor's cache.
STRIP_BLOCKS = 120
# Two samples of a still block belong to the same candidate background if they differ by less than
# this many grey levels (rms).
SAME_LEVELS = 9.0
# A sample's stillness falls to a quarter when frame differences nearby rise by this many grey
# levels.
MOTION_LEVELS = 2.0
# Grey levels added before a logarithm, so that noise in the dark does not count as contrast.
PEDESTAL = 16
# A block's texture score is one half when the logarithms of neighbouring pixels differ by this
# much.
TEXTURE_LOG = 0.08
# Two candidate backgrounds differ at a pixel if the logarithm of their ratio there is above this
# value.
DIFFERENT_LOG = 0.12
# The number of bins along each axis of a colour histogram.
COLOUR_BINS = 12

# The constants that are added to a colour's frequency in the scene and in objects, so that a rare
# colour gives little evidence either way.
COLOUR_FLOORS = 0.003, 0.02
# The evidence from colour gets half its weight when the blocks' best candidates lead by this mean
# margin. With smaller margins, as on bare ground, the colours taken for the scene's may be a car's.
HALF_CERTAINTY = 0.02

# The log odds that one unit of each kind of evidence adds to a candidate background. The weights
# were tuned on parts of labelled clips and on synthetic crowds.
WEIGHTS = {
    "duration": 0.3,
    "stillness": 3.5,
    "recurrence": 0.7,
    "colour": 4.0,
    "outline": -7.5,
    "relit": -10.0,
}


class Candidates(NamedTuple):
    """What each block may look like in the empty scene."""

    images: np.ndarray
    """Each candidate's mean, of shape (rows, columns, candidates, channels, side, side)."""
    members: np.ndarray
    """Which samples show each candidate, of shape (rows, columns, candidates, samples)."""
    scores: np.ndarray
    """The log odds that each candidate is the scene, up to a constant for each block."""
    motion: np.ndarray
    """The difference from the adjacent frame in grey levels, of shape (rows, columns, samples)."""


def find_candidates(
    samples: np.ndarray, motion_pairs: Sequence[tuple[np.ndarray, np.ndarray]]
) -> Candidates:
    """Return each block's candidate backgrounds, from aligned uint8 samples in time order.

    `motion_pairs` holds the motion thumbnails of each sample and of the frame next to it.
    """
    rows, columns = (max(1, side // BLOCK) for side in motion_pairs[0][0].shape)
    windows = _split_into_blocks(samples, (rows, columns))
    motion = _measure_motion(motion_pairs, (rows, columns))
    # Average the motion over neighbouring blocks, because the middle of a textureless object shows
    # no motion.
    nearby = np.atleast_3d(cv2.blur(motion, (3, 3)))
    min_motion = np.sort(nearby, axis=2)[..., [len(samples) // 32]]
    stillness = 1 / (1 + np.maximum(nearby - min_motion, 0) / (MOTION_LEVELS + min_motion)) ** 2
    step = max(1, STRIP_BLOCKS // columns)
    strips = parallel_map(
        lambda top: _score_blocks(windows[top : top + step], stillness[top : top + step]),
        range(0, rows, step),
    )
    images, members, distinct, scores, certainty = map(np.concatenate, zip(*strips, strict=True))
    counts = members.sum(axis=3, dtype=np.float32)
    scores += WEIGHTS["colour"] * _colour_evidence(images, counts * distinct, certainty)
    return Candidates(images, members, np.where(distinct, scores, -np.inf), motion)


def _score_blocks(windows: np.ndarray, stillness: np.ndarray) -> tuple[np.ndarray, ...]:
    """Find the candidate backgrounds of some blocks, and score each without its neighbours.

    Returns their images and members, which are distinct, their scores, and how certain each is to
    be the scene.
    """
    # Gathering whole columns of samples is several times faster than copying strided windows.
    blocks = windows.copy().astype(np.float32)
    vectors = blocks.reshape(*stillness.shape[:2], -1, stillness.shape[2]).swapaxes(2, 3)
    members, distinct = _group_samples(vectors, stillness)
    counts = members.sum(axis=3, dtype=np.float32)
    shares = members / counts[..., None]
    images = (shares @ vectors).reshape(*counts.shape, *blocks.shape[2:5])

    logs = np.log(images + PEDESTAL)
    slopes = np.concatenate([np.diff(logs, axis=a).reshape(*counts.shape, -1) for a in (4, 5)], 3)
    texture = np.sqrt(2 * np.mean(slopes**2, axis=3))
    texture /= texture + TEXTURE_LOG
    visits = members[..., 0] + (members[..., 1:] > members[..., :-1]).sum(axis=3, dtype=np.float32)
    # A candidate's period runs from the first sample that shows it to the last.
    period = np.logical_or.accumulate(members, axis=3)
    period &= np.logical_or.accumulate(members[..., ::-1], axis=3)[..., ::-1]
    span = period.mean(axis=3, dtype=np.float32)
    evidence = {
        "duration": np.log(counts),
        # Stillness is evidence of background, because a crowd that covers a block for most of the
        # time keeps moving.
        "stillness": (members * stillness[:, :, None]).max(axis=3),
        # Recurrence is evidence of background, because only the scene brings one texture back to
        # the same pixels again and again, from the first samples to the last.
        "recurrence": texture * np.log(visits) * span**4,
        "outline": _outline_evidence(logs, period, shares * distinct[..., None]),
        "relit": _relit_evidence(logs, slopes, counts),
    }
    certainty = texture * evidence["recurrence"] * evidence["stillness"] * distinct
    scores = np.sum([WEIGHTS[name] * values for name, values in evidence.items()], axis=0)
    return images, members, distinct, scores, certainty


def _split_into_blocks(samples: np.ndarray, grid: tuple[int, int]) -> np.ndarray:
    """Return a view of the blocks with margins: (rows, columns, channels, side, side, samples)."""
    shape = grid[0] * BLOCK, grid[1] * BLOCK
    small = stack_map(lambda sample: np.atleast_3d(resize_to(sample, shape)), samples)
    padded = np.pad(small, ((0, 0), (1, 1), (1, 1), (0, 0)), "edge")
    columns = np.moveaxis(padded, 0, 3).copy()
    windows = sliding_window_view(columns, (BLOCK + 2, BLOCK + 2), (0, 1))[::BLOCK, ::BLOCK]
    return np.moveaxis(windows, 3, 5)


def _measure_motion(
    pairs: Sequence[tuple[np.ndarray, np.ndarray]], grid: tuple[int, int]
) -> np.ndarray:
    """Return the mean difference of each pair of frames in each block, without flicker."""

    def gain_corrected_difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        gain = (cv2.mean(first)[0] + 1) / (cv2.mean(second)[0] + 1)
        return resize_to(cv2.absdiff(first, to_uint8(second, gain)).astype(np.float32), grid)

    motion = np.dstack([gain_corrected_difference(*pair) for pair in pairs])
    # A sample that is identical to its adjacent frame says nothing about motion, so it gets the
    # median motion of the other samples.
    repeated = ~motion.any(axis=(0, 1))
    if 0 < repeated.mean() < 0.75:
        motion[..., repeated] = np.median(motion[..., ~repeated], axis=2, keepdims=True)
    return motion


def _group_samples(vectors: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the members of each block's candidates, and which candidates are distinct.

    A candidate is all the samples within `SAME_LEVELS` of a centre. Each centre is the sample with
    the most weight near it, among those that no earlier candidate holds. A block that runs out of
    samples repeats a candidate, which is then not distinct.
    """
    # Compute the squared distances between the samples, in units of `SAME_LEVELS` squared per
    # pixel.
    distances = vectors @ vectors.swapaxes(2, 3)
    distances *= -2 / (SAME_LEVELS**2 * vectors.shape[3])
    squares = np.diagonal(distances, axis1=2, axis2=3) / -2
    distances += squares[..., None]
    distances += squares[..., None, :]
    kernel = np.square(distances + 0.5)
    density = (np.reciprocal(kernel, out=kernel) @ weights[..., None])[..., 0]
    members, distinct = [], []
    for _ in range(CANDIDATES):
        centre = density.argmax(axis=2)[..., None, None]
        members.append(np.take_along_axis(distances, centre, axis=2)[:, :, 0] < 1)
        distinct.append(density.any(axis=2))
        density[members[-1]] = 0
    return np.stack(members, axis=2), np.stack(distinct, axis=2)


def _outline_evidence(logs: np.ndarray, period: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Score how clearly each candidate's outline shows it to lie on top of another one.

    An object's outline is an edge of the object's candidate alone, and the two candidates agree on
    one side of it. An object stays for a single period, so only the samples before and after that
    period can show what it covers. Blur, fog and gusts, which come and go, thus prove nothing.
    """
    differences = np.abs(logs[:, :, :, None] - logs[:, :, None]).max(axis=4)
    outline = np.zeros(differences.shape[:4], np.float32)
    vertical = np.s_[..., 2:, 1:-1], np.s_[..., :-2, 1:-1]
    horizontal = np.s_[..., 1:-1, 2:], np.s_[..., 1:-1, :-2]
    for side, other_side in (vertical, horizontal):
        outside = np.minimum(differences[side], differences[other_side])
        inside = np.maximum(differences[side], differences[other_side]) + 1e-3
        boundary = np.maximum(1 - 4 * outside / inside, 0) * (inside > DIFFERENT_LOG)
        contrast = np.abs(logs[side] - logs[other_side]).max(axis=3)
        excess = (contrast[:, :, :, None] - contrast[:, :, None]) / inside
        outline += np.einsum("...ij,...ij->...", boundary, excess) / BLOCK
    revealing = ~period @ shares.swapaxes(2, 3)
    return np.sqrt((np.maximum(outline, 0) * revealing).sum(axis=3))


def _relit_evidence(logs: np.ndarray, slopes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Score how clearly each candidate is only a longer-lasting one in another light."""
    directions = slopes / (np.abs(slopes) + TEXTURE_LOG / 4)
    directions /= np.linalg.norm(directions, axis=3, keepdims=True) + 1e-3
    correlation = directions @ directions.swapaxes(2, 3)
    outlasted = counts[..., None] < counts[..., None, :]
    # Also check that the block's interior has changed in brightness, since two candidates correlate
    # too if an object covers only the margin of one.
    grey = logs[..., 1:-1, 1:-1].mean(axis=3)
    changed = np.abs(grey[:, :, :, None] - grey[:, :, None]) > DIFFERENT_LOG / 2
    widespread = changed.sum(axis=(4, 5)) > BLOCK
    return np.maximum(2 * correlation * outlasted * widespread - 1, 0).max(axis=3)


def _colour_evidence(images: np.ndarray, counts: np.ndarray, certainty: np.ndarray) -> np.ndarray:
    """Return the log ratio of how common each candidate's colour is in the scene and in objects.

    The colours are learnt from the blocks in which one candidate is more certain to be the scene
    than the others. They decide the smooth blocks, where a large leaf looks as still as a wall.
    """
    corners = np.log(images[..., 1 :: BLOCK - 1, 1 :: BLOCK - 1] + 8).reshape(*images.shape[:4], 4)
    red, green, blue = np.broadcast_to(corners, (*counts.shape, 3, 4)).transpose(3, 4, 0, 1, 2)
    # The histogram's axes are brightness and two colour ratios, each scaled to span its bins.
    axes = red + green + blue - 6, 10 * (red - green) + 6.5, 10 * (blue - green) + 6.5
    bins = np.ravel_multi_index([axis.astype(int) for axis in axes], (COLOUR_BINS,) * 3, "clip")
    ranked = np.sort(certainty, axis=2)
    margin = ranked[..., -1:] - ranked[..., -2:-1]
    is_scene = certainty == ranked[..., -1:]

    def colour_frequency(weights: np.ndarray) -> np.ndarray:
        """Return the frequency of each candidate's colour in a weighted colour histogram."""
        votes = np.broadcast_to(margin * weights, bins.shape)
        histogram = np.bincount(bins.ravel(), votes.ravel(), COLOUR_BINS**3)
        return histogram[bins] / histogram.sum().clip(1e-6)

    in_scene = colour_frequency(is_scene) + COLOUR_FLOORS[0]
    in_objects = colour_frequency(counts * ~is_scene) + COLOUR_FLOORS[1]
    confidence = margin.mean() ** 2 / (margin.mean() ** 2 + HALF_CERTAINTY**2)
    return confidence * np.log(in_scene / in_objects).mean(axis=0)
