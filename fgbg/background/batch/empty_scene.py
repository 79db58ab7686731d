"""Estimates the empty scene, even where objects hide it for most of the time.

Each block takes the candidate that best combines a high score with invisible seams. That gives a
first guess. Each pixel of the scene is then its median over the samples that agree with the guess.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.batch.candidates import Candidates, find_candidates
from fgbg.background.cover import Cover, usual_change
from fgbg.background.noise import LOW_QUANTILE, NOISE_SAMPLES
from fgbg.core.images import (
    channel_distance,
    evenly_spaced,
    resize_to,
    square_kernel,
    stack_map,
    temporal_quantile,
)

# The cost, in log odds, of each grey level by which neighbouring blocks differ where they overlap
# (their seam). The difference is capped, so that one wrong block does not mislead its neighbours.
SEAM_COST = 0.17
MAX_SEAM_LEVELS = 60
# The number of rounds of belief propagation. Evidence travels up to one block in each round.
ROUNDS = 20
# A block that differs from its neighbours at their seams by more than `MISFIT_SEAM_LEVELS` grey
# levels was never seen free of objects. Each of its pixels is taken from the samples that are
# within `MATCH_LEVELS` of the best match to the surroundings.
MISFIT_SEAM_LEVELS = 10
MATCH_LEVELS = 8
# A block is restless, like leaves or water, if it passes three tests. Its lowest motion exceeds the
# camera's noise by `RESTLESS_LEVELS` grey levels. Its usual motion, unlike a crowd's, is under
# `MAX_RESTLESS_RATIO` times its lowest. And it differs from its neighbours at their seams by more
# than `RESTLESS_SEAM_LEVELS`.
RESTLESS_LEVELS = 0.3
MAX_RESTLESS_RATIO = 4
RESTLESS_SEAM_LEVELS = 4
# A block counts as never clear of objects if none of its candidate backgrounds appears in this
# share of the samples.
MIN_CLEAR_SHARE = 1 / 3
# A pixel that seems hidden in more than this share of the samples probably lies in the safety
# margin around a dense crowd's mask. The margin is ignored for such a pixel.
MAX_HIDDEN_SHARE = 0.95


class EmptyScene(NamedTuple):
    """The estimated empty scene, and which pixels of the samples it was taken from."""

    scene: np.ndarray
    cover: Cover
    hidden: np.ndarray
    """For each sample, the pixels at which objects hide the scene."""
    rejected: np.ndarray
    """For each sample, the pixels that were left out of the scene."""

    def mask_objects(self, image: np.ndarray) -> np.ndarray:
        """Return a rough uint8 mask of the objects in an image that is aligned with the scene."""
        return self.cover(channel_distance(image, self.scene))


def empty_scene(
    samples: np.ndarray, motion_pairs: Sequence[tuple[np.ndarray, np.ndarray]]
) -> EmptyScene:
    """Estimate the empty scene from aligned uint8 samples in time order.

    `motion_pairs` holds the motion thumbnails of each sample and of the frame next to it.
    """
    rejected = _reject_samples(samples, find_candidates(samples, motion_pairs))
    guess = temporal_quantile(samples, skip=rejected)
    distances = stack_map(partial(channel_distance, guess), samples)
    # Leaves and ripples only move the scene's own colours about, whereas objects bring new ones. A
    # pixel's novelty is its distance from the range of the scene's colours around it.
    low, high = (extreme(guess, square_kernel(3)) for extreme in (cv2.erode, cv2.dilate))
    novelty = stack_map(
        lambda sample: channel_distance(sample, cv2.min(cv2.max(sample, low), high)), samples
    )
    subset = evenly_spaced(len(samples), NOISE_SAMPLES)
    objects = stack_map(Cover(np.zeros_like(novelty[0])).mask_without_margin, novelty[subset]).view(
        bool
    )
    changes = stack_map(lambda i: channel_distance(samples[i], samples[i - 1]), subset)
    from_scene = temporal_quantile(distances[subset], LOW_QUANTILE, objects)
    cover = Cover(usual_change(temporal_quantile(changes), from_scene))

    def mask_hidden_pixels(index: int) -> np.ndarray:
        """Return a mask of the pixels at which objects hide the scene in one sample."""
        # Mask small specks too, because distant traffic is too small for `cover` to find and would
        # be learnt as noise.
        specks = (novelty[index] > cover.limit).view(np.uint8)
        return cover(distances[index]) | cv2.dilate(specks, square_kernel(3))

    hidden = stack_map(mask_hidden_pixels, range(len(samples))).view(bool)
    # Find where objects cover most samples. Their shadows and faint parts would outvote the scene
    # there.
    crowded = cover.add_margin((objects.mean(axis=0, dtype=np.float32) > 0.5).view(np.uint8)) > 0
    unseen = hidden.mean(axis=0, dtype=np.float32) > MAX_HIDDEN_SHARE
    hidden = unseen & (rejected | (distances > cover.limit)) | ~unseen & hidden
    rejected = crowded & rejected | ~crowded & hidden
    return EmptyScene(temporal_quantile(samples, skip=rejected), cover, hidden, rejected)


def _reject_samples(samples: np.ndarray, candidates: Candidates) -> np.ndarray:
    """Return a mask for each sample of the pixels that are left out of the first guess."""
    choice, seams = _choose_candidates(candidates)
    members = np.take_along_axis(candidates.members, choice[..., None, None], axis=2)[:, :, 0]
    # No single candidate background represents leaves, water or a lane of distant traffic, so all
    # the samples of such blocks are kept.
    restless = _find_restless_blocks(candidates.motion) & (
        cv2.blur(seams, (3, 3)) > RESTLESS_SEAM_LEVELS
    )
    never_clear = candidates.members.mean(axis=3).max(axis=2) < MIN_CLEAR_SHARE
    restless |= never_clear & _blocks_of_stable_pixels(samples, choice.shape)

    def blocks_to_pixel_mask(blocks: np.ndarray) -> np.ndarray:
        size = samples.shape[2], samples.shape[1]
        return cv2.resize(blocks.astype(np.uint8), size, interpolation=cv2.INTER_NEAREST_EXACT)

    rejected = stack_map(blocks_to_pixel_mask, ~np.moveaxis(members, 2, 0) & ~restless).view(bool)
    # A block that was never seen free of objects is assembled pixel by pixel, to match its
    # surroundings.
    misfit = blocks_to_pixel_mask((seams > MISFIT_SEAM_LEVELS) & ~restless)
    if misfit.any():
        filled = cv2.inpaint(temporal_quantile(samples, skip=rejected), misfit, 2, cv2.INPAINT_NS)
        distances = stack_map(partial(channel_distance, filled), samples)[:, misfit > 0]
        rejected[:, misfit > 0] = distances - distances.min(axis=0) > MATCH_LEVELS
    return rejected


def _find_restless_blocks(motion: np.ndarray) -> np.ndarray:
    """Return the blocks that move in every sample, and about as much in each."""
    lowest = cv2.blur(motion.min(axis=2), (3, 3))
    usual = cv2.blur(np.median(motion, axis=2), (3, 3))
    noise = 1.3 * np.quantile(lowest, 0.25)
    return (lowest > noise + RESTLESS_LEVELS) & (usual < MAX_RESTLESS_RATIO * lowest)


def _blocks_of_stable_pixels(samples: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """Return the blocks in which most samples agree at nearly every pixel, taken one at a time."""
    subset = samples[evenly_spaced(len(samples), NOISE_SAMPLES // 2)]
    spread = temporal_quantile(
        stack_map(partial(channel_distance, temporal_quantile(subset)), subset)
    )
    return resize_to((spread < MATCH_LEVELS).astype(np.float32), grid) > 0.9


def _choose_candidates(candidates: Candidates) -> tuple[np.ndarray, np.ndarray]:
    """Choose each block's background. Return its index, and its mean seam in grey levels."""
    images = candidates.images
    below = _seam_levels(images[:-1, ..., -2:, :], images[1:, ..., :2, :])
    beside = _seam_levels(images[:, :-1, ..., -2:], images[:, 1:, ..., :2])
    costs = -np.moveaxis(candidates.scores, 2, 0).astype(np.float32, order="C")
    choice = _propagate_beliefs(costs, SEAM_COST * below, SEAM_COST * beside)
    y, x = np.ogrid[: len(choice), : choice.shape[1]]
    below = np.pad(below[choice[:-1], choice[1:], y[:-1], x], ((1, 1), (0, 0)))
    beside = np.pad(beside[choice[:, :-1], choice[:, 1:], y, x[:, :-1]], ((0, 0), (1, 1)))
    return choice, (below[:-1] + below[1:] + beside[:, :-1] + beside[:, 1:]) / 4


def _propagate_beliefs(own_costs: np.ndarray, below: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """Return the cheapest label of each node of a grid, by min-sum belief propagation.

    `own_costs` has the axes (label, row, column). `below` and `beside` are the costs between each
    node and those two neighbours, with the axes (own label, neighbour's label, row, column).
    """
    # The belief-propagation messages that each node receives from above, from below, from the left
    # and the right.
    messages = np.zeros((4, *own_costs.shape), np.float32)
    for _ in range(ROUNDS):
        costs = own_costs + messages.sum(axis=0)
        received = np.zeros_like(messages)
        received[0, :, 1:] = ((costs - messages[1])[:, None, :-1] + below).min(axis=0)
        received[1, :, :-1] = ((costs - messages[0])[None, :, 1:] + below).min(axis=1)
        received[2, :, :, 1:] = ((costs - messages[3])[:, None, :, :-1] + beside).min(axis=0)
        received[3, :, :, :-1] = ((costs - messages[2])[None, :, :, 1:] + beside).min(axis=1)
        # Damping keeps the messages from oscillating around the grid's loops.
        messages += 0.7 * (received - received.min(axis=1, keepdims=True) - messages)
    return (own_costs + messages.sum(axis=0)).argmin(axis=0)


def _seam_levels(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the mean difference of each pair of candidates in the pixels where blocks overlap."""
    differences = np.abs(first[:, :, :, None] - second[:, :, None]).mean(axis=(4, 5, 6))
    return np.minimum(differences, MAX_SEAM_LEVELS).transpose(2, 3, 0, 1).copy()
