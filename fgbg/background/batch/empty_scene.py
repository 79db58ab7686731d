"""Estimates the empty scene, even where someone stood for most of the time.

The scene is each pixel's median over the samples that show it. The scene and the choice of those
samples are refined in turn for a few rounds.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.batch.crowds import Motion
from fgbg.background.cover import Cover, usual_change
from fgbg.background.ghosts import LIKELY, PLAIN, Outlines
from fgbg.background.illumination import texture_correlation
from fgbg.background.settings import COVER, INIT, LIGHT, NOISE
from fgbg.core.images import (
    Slices,
    channel_distance,
    evenly_spaced,
    halve,
    kernel_size,
    sharpness,
    square_kernel,
    stack_map,
    temporal_quantile,
    to_grey,
)
from fgbg.core.threads import parallel_map


class EmptyScene(NamedTuple):
    """The estimated empty scene, and which pixels of the samples it was taken from."""

    scene: np.ndarray
    cover: Cover
    hidden: np.ndarray
    """For each sample, the pixels that were left out of the scene."""
    unseen: np.ndarray
    """Where someone is known to have stood in every sample."""


def empty_scene(samples: np.ndarray, motion: Motion) -> EmptyScene:
    """Estimate the empty scene from aligned uint8 samples in time order."""
    shape = samples.shape[1:3]
    subset = evenly_spaced(len(samples), NOISE.samples)
    restless = motion.restless(shape)
    busy = motion.busy(shape)
    # Leaves and their shadows have a ghost's outline in a gust, so only calm samples can reveal a
    # ghost. The first and last samples are exempt unless the pixel is busy, because someone who has
    # just arrived or is just leaving reveals a ghost only there, and is moving.
    moving = restless.copy()
    moving[[0, -1]] &= busy
    # A sample that is out of focus or in fog lacks every outline, which is no sign of a ghost.
    sharp = np.array([sharpness(halve(sample)) for sample in samples])
    moving[sharp < INIT.min_sharpness_share * np.median(sharp)] = True
    between = temporal_quantile(
        stack_map(lambda i: channel_distance(samples[i], samples[i - 1]), subset)
    )
    scene = temporal_quantile(samples, skip=restless)
    has_ghost = np.zeros(shape, bool)
    for _ in range(INIT.max_rounds):
        distances = stack_map(partial(channel_distance, scene), samples)
        usual = temporal_quantile(distances[subset], NOISE.low_quantile)
        # In a crowd even the low quantile belongs to an object, so the calm samples are used.
        if busy.any():
            calm = temporal_quantile(distances, 1 - NOISE.low_quantile, restless)
            usual = np.where(busy, np.minimum(usual, calm), usual)
        cover = Cover(usual_change(between, usual))
        hidden, ghosts = _find_hidden_pixels(samples, distances, scene, cover, moving)
        has_ghost |= ghosts
        # A speck that is left in the scene looks covered in every sample.
        seen = len(samples) - hidden.sum(axis=0, dtype=np.uint16)
        unseen = seen < np.where(has_ghost, 1, INIT.min_evidence_share * len(samples))
        if unseen.any():
            hidden = np.where(unseen, restless, hidden)
        scene = temporal_quantile(samples, skip=hidden)
        if not ghosts.any():
            break
    return EmptyScene(scene, cover, hidden, has_ghost & unseen)


def _find_hidden_pixels(
    samples: np.ndarray, distances: np.ndarray, scene: np.ndarray, cover: Cover, moving: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pixels to leave out of each sample, and where the current scene holds a ghost.

    At a ghost, only the samples that reveal the ghost are kept. Elsewhere, objects are left out.
    """

    def examine(index: int) -> tuple[np.ndarray, np.ndarray]:
        patches = cover.core(distances[index])
        ghosts = find_ghosts(samples[index], scene, patches)
        return cover.widened(patches), cover.widened(ghosts) if ghosts.any() else ghosts

    covered, ghosts = map(np.stack, zip(*parallel_map(examine, range(len(samples))), strict=True))
    ghosts[moving] = 0
    ghost_counts = (ghosts > 0).sum(axis=0, dtype=np.uint16)
    has_ghost = ghost_counts >= max(2, INIT.min_evidence_share * len(samples))
    has_ghost |= (ghosts[[0, -1]] == PLAIN).any(axis=0)
    hidden = (has_ghost & (ghosts == 0)) | (~has_ghost & covered.view(bool))
    for extreme in (samples.max(axis=0), samples.min(axis=0)):
        for box, spot, unseen in _find_turning_spots(extreme, scene, covered):
            differs = [
                channel_distance(sample[box], extreme[box]) > COVER.floor_levels
                for sample in samples
            ]
            hidden[:, *box] = np.where(spot, differs | unseen, hidden[:, *box])
            has_ghost[box] |= spot
    return hidden, has_ghost


def find_ghosts(frame: np.ndarray, scene: np.ndarray, patches: np.ndarray) -> np.ndarray:
    """Return a uint8 image of the patches where the scene holds an object that the frame lacks.

    Each such patch has its holes filled, and the value LIKELY or PLAIN. Other pixels are 0.
    """
    ghosts = np.zeros_like(patches)
    rows, columns = patches.shape
    min_length = min(kernel_size(patches.shape, 0.1), 40)
    contours = cv2.findContours(patches, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    if not (contours := [contour for contour in contours if len(contour) >= min_length]):
        return ghosts
    x, y = np.concatenate(contours)[:, 0].T
    labels = np.repeat(range(len(contours)), [len(contour) for contour in contours])
    inner = (x > 0) & (y > 0) & (x < columns - 1) & (y < rows - 1)
    outlines = Outlines.of(frame, scene, (y * columns + x)[inner], labels[inner], len(contours))
    plain = outlines.are_ghosts(PLAIN)
    for index in np.flatnonzero(outlines.are_ghosts(LIKELY)):
        if not _shows_scene(frame, scene, contours[index]):
            cv2.drawContours(ghosts, contours, index, PLAIN if plain[index] else LIKELY, cv2.FILLED)
    return ghosts


def _shows_scene(frame: np.ndarray, scene: np.ndarray, contour: np.ndarray) -> bool:
    """Return whether a patch is only the scene in another light, or in fog.

    Either the scene's texture still shows, or the outline is the same and only fainter.
    """
    x, y, columns, rows = cv2.boundingRect(contour)
    box = np.s_[max(y - 1, 0) : y + rows + 1, max(x - 1, 0) : x + columns + 1]
    frame_grey, scene_grey = to_grey(frame[box]), to_grey(scene[box])
    inside = np.zeros_like(frame_grey)
    cv2.drawContours(inside, [contour], 0, 1, cv2.FILLED, offset=(-box[1].start, -box[0].start))
    # The patch's rim is an edge in both images, so it is left out of the comparison.
    core = cv2.erode(inside, square_kernel(7), borderValue=0) > 0
    if texture_correlation(frame_grey, scene_grey, core) > LIGHT.max_ghost_correlation:
        return True
    around = cv2.dilate(inside, square_kernel(3)) > 0
    frame_gradients, scene_gradients = (
        np.array(cv2.spatialGradient(grey), "f")[:, around] for grey in (frame_grey, scene_grey)
    )
    norms = np.linalg.norm(frame_gradients) * np.linalg.norm(scene_gradients)
    return bool(np.vdot(frame_gradients, scene_gradients) > COVER.same_outline_cosine * norms)


def _find_turning_spots(
    extreme: np.ndarray, scene: np.ndarray, covered: np.ndarray
) -> Iterator[tuple[Slices, np.ndarray, np.ndarray]]:
    """Yield a box, a mask and a mask of never-seen pixels for each spot where an animal turns.

    An animal that turns on the spot never leaves it entirely. But most of the floor shows in some
    sample, and therefore in `extreme`, the per-pixel maximum or minimum of the samples.
    """
    patches = (channel_distance(extreme, scene) > 2 * COVER.floor_levels).view(np.uint8)
    ghosts = (find_ghosts(extreme, scene, patches) == PLAIN).view(np.uint8)
    for contour in cv2.findContours(ghosts, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        x, y, width, height = cv2.boundingRect(contour)
        reach = 2 * max(width, height)
        box = np.s_[max(y - reach, 0) : y + height + reach, max(x - reach, 0) : x + width + reach]
        often_covered = covered[:, *box].mean(axis=0) > INIT.turning_share
        rim = np.concatenate(
            [often_covered[0], often_covered[-1], often_covered[:, 0], often_covered[:, -1]]
        )
        ghost = np.zeros_like(ghosts)
        ghost = cv2.drawContours(ghost, [contour], 0, 1, cv2.FILLED)[box]
        if often_covered[ghost > 0].mean() > 0.5 and not rim.any() and ghost.mean() < 0.06:
            yield (
                box,
                cv2.dilate(ghost, square_kernel(5)) > 0,
                cv2.erode(ghost, square_kernel(3)) > patches[box],
            )
