"""The scene with nobody in it, even where someone stood for most of the time.

It is each pixel's median over the samples that show it. Which those are is found in a few rounds.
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
    halved,
    kernel_size,
    sharpness,
    square_kernel,
    stack_map,
    temporal_quantile,
    to_grey,
)
from fgbg.core.threads import parallel_map


class EmptyScene(NamedTuple):
    scene: np.ndarray
    cover: Cover
    hidden: np.ndarray
    """For each sample, where it was left out of the scene."""
    unseen: np.ndarray
    """Where someone is known to have stood in every sample."""


def empty_scene(samples: np.ndarray, motion: Motion) -> EmptyScene:
    """`samples` are uint8, aligned, and in time order."""
    shape, some = samples.shape[1:3], evenly_spaced(len(samples), NOISE.samples)
    restless, busy = motion.restless(shape), motion.busy(shape)
    # Leaves and their shadows have a ghost's outline in a gust, so only calm samples can show one.
    # Whoever has just come or is just leaving moves too, and shows at an end of the clip alone.
    moving = restless.copy()
    moving[[0, -1]] &= busy
    # A sample that is out of focus or in fog lacks every outline, which is no sign of a ghost.
    sharp = np.array([sharpness(halved(one)) for one in samples])
    moving[sharp < INIT.min_sharpness_share * np.median(sharp)] = True
    between = temporal_quantile(
        stack_map(lambda i: channel_distance(samples[i], samples[i - 1]), some)
    )
    scene, haunted = temporal_quantile(samples, skip=restless), np.zeros(shape, bool)
    for _ in range(INIT.max_rounds):
        away = stack_map(partial(channel_distance, scene), samples)
        usual = temporal_quantile(away[some], NOISE.low_quantile)
        if busy.any():  # In a crowd even that quantile is an object's, so the calm samples count.
            calm = temporal_quantile(away, 1 - NOISE.low_quantile, restless)
            usual = np.where(busy, np.minimum(usual, calm), usual)
        cover = Cover(usual_change(between, usual))
        hidden, ghosts = _hidden(samples, away, scene, cover, moving)
        haunted |= ghosts
        # A speck that is left in the scene looks covered in every sample.
        seen = len(samples) - hidden.sum(axis=0, dtype=np.uint16)
        unseen = seen < np.where(haunted, 1, INIT.min_evidence_share * len(samples))
        if unseen.any():
            hidden = np.where(unseen, restless, hidden)
        scene = temporal_quantile(samples, skip=hidden)
        if not ghosts.any():
            break
    return EmptyScene(scene, cover, hidden, haunted & unseen)


def _hidden(
    samples: np.ndarray, away: np.ndarray, scene: np.ndarray, cover: Cover, moving: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What to leave out of each sample for a better scene, and where the old one held a ghost.

    Where a ghost shows, only the samples that show it count. Elsewhere, objects are left out.
    """

    def examine(at: int) -> tuple[np.ndarray, np.ndarray]:
        patches = cover.core(away[at])
        ghosts = find_ghosts(samples[at], scene, patches)
        return cover.widened(patches), cover.widened(ghosts) if ghosts.any() else ghosts

    covered, ghosts = map(np.stack, zip(*parallel_map(examine, range(len(samples))), strict=True))
    ghosts[moving] = 0
    witnesses = (ghosts > 0).sum(axis=0, dtype=np.uint16)
    haunted = witnesses >= max(2, INIT.min_evidence_share * len(samples))
    haunted |= (ghosts[[0, -1]] == PLAIN).any(axis=0)
    hidden = (haunted & (ghosts == 0)) | (~haunted & covered.view(bool))
    for extreme in (samples.max(axis=0), samples.min(axis=0)):
        for box, place, unseen in _turning(extreme, scene, covered):
            differs = [
                channel_distance(one[box], extreme[box]) > COVER.floor_levels for one in samples
            ]
            hidden[:, *box] = np.where(place, differs | unseen, hidden[:, *box])
            haunted[box] |= place
    return hidden, haunted


def find_ghosts(frame: np.ndarray, scene: np.ndarray, patches: np.ndarray) -> np.ndarray:
    """Return a uint8 image of the patches where the scene holds an object that the frame lacks.

    Each such patch has its holes filled, and the value LIKELY or PLAIN. Other pixels are 0.
    """
    ghosts, (rows, columns) = np.zeros_like(patches), patches.shape
    shortest = min(kernel_size(patches.shape, 0.1), 40)
    contours = cv2.findContours(patches, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    if not (contours := [one for one in contours if len(one) >= shortest]):
        return ghosts
    x, y = np.concatenate(contours)[:, 0].T
    labels = np.repeat(range(len(contours)), [len(one) for one in contours])
    inner = (x > 0) & (y > 0) & (x < columns - 1) & (y < rows - 1)
    outlines = Outlines.of(frame, scene, (y * columns + x)[inner], labels[inner], len(contours))
    plain = outlines.show_ghosts(PLAIN)
    for at in np.flatnonzero(outlines.show_ghosts(LIKELY)):
        if not _shows_scene(frame, scene, contours[at]):
            cv2.drawContours(ghosts, contours, at, PLAIN if plain[at] else LIKELY, cv2.FILLED)
    return ghosts


def _shows_scene(frame: np.ndarray, scene: np.ndarray, contour: np.ndarray) -> bool:
    """Whether the patch is only the scene in another light, or in fog. Either its texture still
    shows, or its outline is the same and only fainter."""
    x, y, columns, rows = cv2.boundingRect(contour)
    box = np.s_[max(y - 1, 0) : y + rows + 1, max(x - 1, 0) : x + columns + 1]
    seen, empty = to_grey(frame[box]), to_grey(scene[box])
    inside = np.zeros_like(seen)
    cv2.drawContours(inside, [contour], 0, 1, cv2.FILLED, offset=(-box[1].start, -box[0].start))
    core = (
        cv2.erode(inside, square_kernel(7), borderValue=0) > 0
    )  # Its rim is an edge in both images.
    if texture_correlation(seen, empty, core) > LIGHT.max_ghost_correlation:
        return True
    around = cv2.dilate(inside, square_kernel(3)) > 0
    ours, theirs = (np.array(cv2.spatialGradient(one), "f")[:, around] for one in (seen, empty))
    most = np.linalg.norm(ours) * np.linalg.norm(theirs)
    return bool(np.vdot(ours, theirs) > COVER.same_outline_cosine * most)


def _turning(
    extreme: np.ndarray, scene: np.ndarray, covered: np.ndarray
) -> Iterator[tuple[Slices, np.ndarray, np.ndarray]]:
    """An animal that turns on the spot never leaves it whole, but most of the floor shows in some
    sample, and so in the brightest or darkest of them all. Gives a box around each such place, the
    place, and the part of it that never shows."""
    patches = (channel_distance(extreme, scene) > 2 * COVER.floor_levels).view(np.uint8)
    ghosts = (find_ghosts(extreme, scene, patches) == PLAIN).view(np.uint8)
    for contour in cv2.findContours(ghosts, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        x, y, width, height = cv2.boundingRect(contour)
        reach = 2 * max(width, height)
        box = np.s_[max(y - reach, 0) : y + height + reach, max(x - reach, 0) : x + width + reach]
        often = covered[:, *box].mean(axis=0) > INIT.turning_share
        rim = np.concatenate([often[0], often[-1], often[:, 0], often[:, -1]])
        ghost = np.zeros_like(ghosts)
        ghost = cv2.drawContours(ghost, [contour], 0, 1, cv2.FILLED)[box]
        if often[ghost > 0].mean() > 0.5 and not rim.any() and ghost.mean() < 0.06:
            yield (
                box,
                cv2.dilate(ghost, square_kernel(5)) > 0,
                cv2.erode(ghost, square_kernel(3)) > patches[box],
            )
