"""The scene with nobody in it, even where someone stood for most of the clip."""

from functools import partial

import cv2
import numpy as np

from fgbg.background.light import log_levels
from fgbg.images import distance, square, stacked, temporal_quantile, to_grey, window
from fgbg.threads import spread

# Grey levels by which a pixel must differ from the scene, however still it is ...
FLOOR = 16
# ... and the same in multiples of its usual change from one sample to the next.
UNREST = 3.0
# The first guess is the median of this share of the samples: those with least motion nearby.
CALMEST = 0.3
# A blob is a ghost if its outline is this much more of an edge in the scene than in the frame.
GHOST_EDGE = 1.3
# A ghost is believed once this share of the samples shows it.
WITNESSES = 0.04
ROUNDS = 3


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


def empty_scene(samples: np.ndarray) -> Cover:
    """`samples` are staged frames in time order."""
    count = len(samples)
    changes = stacked(lambda i: distance(samples[i], samples[i - 1]), range(count))
    usual_change = temporal_quantile(changes)
    motion = _nearby(changes)
    motion = np.maximum(motion, np.roll(motion, -1, axis=0))
    scene = temporal_quantile(samples, skip=_above_usual(motion, CALMEST))
    for _ in range(ROUNDS):
        # Where objects come and go all the time, change is usual but so is the scene itself.
        away = stacked(partial(distance, scene), samples)
        unrest = np.minimum(usual_change, 2 * temporal_quantile(away, 0.3).clip(max=127))
        unrest = cv2.blur(unrest, (window(scene.shape, 0.018),) * 2)
        scene, haunted = _without_ghosts(samples, Cover(scene, unrest))
        if not haunted:
            break
    return Cover(scene, unrest)


def _nearby(images: np.ndarray) -> np.ndarray:
    """Each image averaged over about the size of an object."""
    width = (window(images.shape[1:], 0.1),) * 2
    return stacked(lambda image: cv2.blur(image, width), images)


def _above_usual(images: np.ndarray, share: float) -> np.ndarray:
    """Where each image is clearly above that pixel's quantile over all of them."""
    usual = temporal_quantile(images, share)
    return images > cv2.add(usual, 1 + usual // 4)


def _edges(image: np.ndarray) -> np.ndarray:
    """Contrast as a log ratio, so that shade does not weaken an edge."""
    grey = to_grey(image)
    return log_levels(cv2.dilate(grey, square(3))) - log_levels(cv2.erode(grey, square(3)))


def _without_ghosts(samples: np.ndarray, cover: Cover) -> tuple[np.ndarray, bool]:
    """A better scene, and whether the old one held a ghost.

    Where a ghost shows, only the samples that show it count. Elsewhere, objects are left out.
    """
    scene_edges = _edges(cover.scene)
    shortest = window(cover.scene.shape, 0.1)

    def examine(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        blobs = cover.blobs(sample)
        ghosts = np.zeros_like(blobs)
        outlines = cv2.findContours(blobs, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
        if outlines := [outline for outline in outlines if len(outline) >= shortest]:
            edges = _edges(sample)
            for outline in outlines:
                x, y = outline[:, 0].T
                inner = (x > 0) & (y > 0) & (x < blobs.shape[1] - 1) & (y < blobs.shape[0] - 1)
                at = y[inner], x[inner]
                if scene_edges[at].sum() > GHOST_EDGE * edges[at].sum():
                    cv2.drawContours(ghosts, [outline], 0, 1, cv2.FILLED)
        return cover.widened(blobs), cover.widened(ghosts) if ghosts.any() else ghosts

    covered, ghosts = (
        np.stack(part).view(bool) for part in zip(*spread(examine, samples), strict=True)
    )
    haunted = ghosts.sum(axis=0, dtype=np.uint16) >= max(2, WITNESSES * len(samples))
    skip = (haunted & ~ghosts) | (~haunted & covered)
    unseen = skip.sum(axis=0, dtype=np.uint16) > (1 - WITNESSES) * len(samples)
    if unseen.any():  # A speck left in the scene looks covered in every sample.
        skip = np.where(unseen, _above_usual(_nearby(covered.view(np.uint8) * 255), 0.1), skip)
    return temporal_quantile(samples, skip=skip), bool(haunted.any())
