"""The scene with nobody in it, even where someone stood for most of the time."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.crowds import Motion
from fgbg.background.light import PEDESTAL
from fgbg.background.smears import without_smears
from fgbg.images import (
    Box,
    channel_max,
    distance,
    evenly,
    square,
    stacked,
    temporal_quantile,
    to_grey,
    window,
)
from fgbg.threads import spread

# Grey levels by which a pixel must differ from the scene, however still it is ...
FLOOR = 16
# ... and the same in multiples of its usual distance from the scene.
UNREST = 3.0
# A blob is a ghost if its outline is this much more of an edge in the scene than in the frame,
# and plainly one if it is that much more.
GHOST_EDGE, PLAIN_GHOST_EDGE = 1.3, 2.0
# A ghost is believed if this share of the samples shows it, or the first or last does plainly.
WITNESSES = 0.04
# An animal that fidgets on one spot moves there in at least this share of the samples, and nothing
# moves around it in as many.
FIDGETING = 0.3
# It is no ghost if the textures inside it correlate this well.
SAME_TEXTURE = 0.6
ROUNDS = 3

_LOG = np.log(np.arange(256, dtype=np.float32) + PEDESTAL)


class Cover:
    """Roughly where objects hide the scene. It errs towards too much.

    `unrest` is each pixel's usual change between samples when no object is on it.
    """

    def __init__(self, scene: np.ndarray, unrest: np.ndarray) -> None:
        self.scene, self.unrest = scene, unrest
        limit = np.hypot(np.float32(FLOOR), UNREST * unrest.astype(np.float32))
        self._limit = np.minimum(limit, 254).astype(np.uint8)
        self._smooth = (window(scene.shape, 0.018),) * 2
        self._margin = square(window(scene.shape, 0.035))

    def blobs(self, image: np.ndarray) -> np.ndarray:
        differs = cv2.compare(distance(image, self.scene), self._limit, cv2.CMP_GT)
        return cv2.threshold(cv2.blur(differs, self._smooth), 127, 1, cv2.THRESH_BINARY)[1]

    def widened(self, blobs: np.ndarray) -> np.ndarray:
        return cv2.dilate(blobs, self._margin)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return self.widened(self.blobs(image))


class EmptyScene(NamedTuple):
    cover: Cover
    hidden: np.ndarray
    """For each sample, where it was left out of the scene."""
    unseen: np.ndarray
    """Where someone is known to have stood in every sample."""


def empty_scene(samples: np.ndarray, motion: Motion) -> EmptyScene:
    """`samples` are uint8, under the scene's conditions, in time order."""
    shape, some = samples.shape[1:3], evenly(len(samples), 32)
    restless, busy = motion.restless(shape), motion.busy(shape)
    usual_change = temporal_quantile(stacked(lambda i: distance(samples[i], samples[i - 1]), some))
    scene = temporal_quantile(samples, skip=restless)
    haunted = np.zeros(shape, bool)
    for _ in range(ROUNDS):
        # Where objects come and go all the time, change is usual but so is the scene itself.
        away = stacked(partial(distance, scene), samples)
        usual = temporal_quantile(away[some], 0.3)
        if busy.any():
            calm = temporal_quantile(away, 0.7, restless)
            usual = np.where(busy, np.minimum(usual, calm), usual)
        unrest = np.minimum(usual_change, 2 * usual.clip(max=127))
        unrest = cv2.blur(unrest, (window(shape, 0.018),) * 2)
        hidden, ghosts = _hidden(samples, Cover(scene, unrest), restless & busy)
        haunted |= ghosts
        # A speck left in the scene looks covered in every sample.
        seen = len(samples) - hidden.sum(axis=0, dtype=np.uint16)
        if (unseen := seen < np.where(haunted, 1, WITNESSES * len(samples))).any():
            hidden = np.where(unseen, restless, hidden)
        scene = temporal_quantile(samples, skip=hidden)
        if not ghosts.any():
            break
    if without_smears(samples, scene, hidden, haunted):
        scene = temporal_quantile(samples, skip=hidden)
    return EmptyScene(Cover(scene, unrest), hidden, haunted & unseen)


def _edges(image: np.ndarray) -> np.ndarray:
    """Contrast in the channel that has most: a log ratio, so that shade does not weaken it."""
    high, low = (cv2.LUT(extreme(image, square(3)), _LOG) for extreme in (cv2.dilate, cv2.erode))
    return channel_max(high - low)


class Ghosts:
    """Tells a place that someone has left from a place to which someone has come."""

    def __init__(self, scene: np.ndarray) -> None:
        self._scene, self._edges = scene, _edges(scene)
        self._shortest = min(window(scene.shape, 0.1), 40)

    def __call__(self, frame: np.ndarray, blobs: np.ndarray) -> np.ndarray:
        """uint8: 1 on the blobs that are ghosts, 2 on those that plainly are, else 0."""
        ghosts, (rows, columns) = np.zeros_like(blobs), blobs.shape
        for outline in cv2.findContours(blobs, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]:
            if len(outline) < self._shortest:
                continue
            x, y = outline[:, 0].T
            inner = (x > 0) & (y > 0) & (x < columns - 1) & (y < rows - 1)
            if not inner.any():
                continue
            x, y = x[inner], y[inner]
            left, top = x.min() - 1, y.min() - 1
            in_frame = _edges(frame[top : y.max() + 2, left : x.max() + 2])[y - top, x - left]
            in_scene = self._edges[y, x]
            if in_scene.sum() > GHOST_EDGE * in_frame.sum() and not self._relit(frame, outline):
                plain = np.mean(in_scene > PLAIN_GHOST_EDGE * in_frame) > 0.6
                cv2.drawContours(ghosts, [outline], 0, 1 + int(plain), cv2.FILLED)
        return ghosts

    def _relit(self, frame: np.ndarray, outline: np.ndarray) -> bool:
        """A patch of sun that fades has a ghost's outline, but its texture stays."""
        x, y, columns, rows = cv2.boundingRect(outline)
        inside = np.zeros((rows, columns), np.uint8)
        cv2.drawContours(inside, [outline], 0, 1, cv2.FILLED, offset=(-x, -y))
        core = cv2.erode(inside, square(7), borderValue=0) > 0
        ours, theirs = (
            cv2.Laplacian(to_grey(image[y : y + rows, x : x + columns]), cv2.CV_32F, ksize=3)[core]
            for image in (frame, self._scene)
        )
        alike = SAME_TEXTURE * np.linalg.norm(ours) * np.linalg.norm(theirs)
        return len(ours) > 20 and bool(ours @ theirs > alike)


def _hidden(samples: np.ndarray, cover: Cover, moving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What to leave out of each sample for a better scene, and where the old one held a ghost.

    Where a ghost shows, only the samples that show it count. Elsewhere, objects are left out.
    """
    find_ghosts = Ghosts(cover.scene)

    def examine(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        blobs = cover.blobs(sample)
        ghosts = find_ghosts(sample, blobs)
        return cover.widened(blobs), cover.widened(ghosts) if ghosts.any() else ghosts

    covered, ghosts = (np.stack(part) for part in zip(*spread(examine, samples), strict=True))
    ghosts[moving] = 0  # A smooth leaf in front of a busy scene has a ghost's outline.
    witnesses = (ghosts > 0).sum(axis=0, dtype=np.uint16)
    haunted = (witnesses >= max(2, WITNESSES * len(samples))) | (ghosts[[0, -1]] > 1).any(axis=0)
    hidden = (haunted & (ghosts == 0)) | (~haunted & covered.view(bool))
    for extreme in (samples.max(axis=0), samples.min(axis=0)):
        for box, spot, unseen in _fidgeting(extreme, cover.scene, covered, find_ghosts):
            differs = [distance(sample[box], extreme[box]) > FLOOR for sample in samples]
            hidden[:, *box] = np.where(spot, differs | unseen, hidden[:, *box])
            haunted[box] |= spot
    return hidden, haunted


def _fidgeting(
    extreme: np.ndarray, scene: np.ndarray, covered: np.ndarray, find_ghosts: Ghosts
) -> Iterator[tuple[Box, np.ndarray, np.ndarray]]:
    """An animal that turns on the spot never leaves it whole, but most of the floor shows in some
    sample, and so in the brightest or darkest of them all. Gives a box around each such spot, the
    spot, and the part of it that never shows."""
    blobs = (distance(extreme, scene) > 2 * FLOOR).view(np.uint8)
    ghosts = (find_ghosts(extreme, blobs) > 1).view(np.uint8)
    for outline in cv2.findContours(ghosts, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        x, y, width, height = cv2.boundingRect(outline)
        reach = 2 * max(width, height)
        box = np.s_[max(y - reach, 0) : y + height + reach, max(x - reach, 0) : x + width + reach]
        often = covered[:, *box].mean(axis=0) > FIDGETING
        rim = np.concatenate([often[0], often[-1], often[:, 0], often[:, -1]])
        ghost = np.zeros_like(ghosts)
        ghost = cv2.drawContours(ghost, [outline], 0, 1, cv2.FILLED)[box]
        if often[ghost > 0].mean() > 0.5 and not rim.any() and ghost.mean() < 0.06:
            yield box, cv2.dilate(ghost, square(5)) > 0, cv2.erode(ghost, square(3)) > blobs[box]
