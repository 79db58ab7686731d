"""The empty scene at the working size, in colour."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from fgbg.background.ghosts import Cover, empty_scene
from fgbg.background.light import divided, overall_gains
from fgbg.background.shake import Tracker
from fgbg.background.stage import BLACK, Stage, Staged
from fgbg.images import resized, temporal_quantile, to_grey, to_rgb
from fgbg.threads import spread

# The camera shakes if it has moved in at least SHAKEN of these many samples.
SHAKE_PROBES, SHAKEN = 12, 2


@dataclass(frozen=True, eq=False)
class Scene:
    image: np.ndarray
    """uint8, grey or RGB, in the clip's brighter light."""
    shaky: bool

    @cached_property
    def stage(self) -> Stage:
        return Stage(self.image, self.shaky)

    def conformed(self, frame: np.ndarray) -> np.ndarray:
        """With as many channels as the scene."""
        return to_grey(frame) if self.image.ndim == 2 else to_rgb(frame)


@dataclass(frozen=True, eq=False)
class Survey:
    """What a clip's samples say about its scene. It is needed only while fitting."""

    scene: Scene
    cover: Cover
    samples: np.ndarray
    """The staged samples that were not black."""


@dataclass(frozen=True, eq=False)
class Tolerance:
    """How far the scene strays from its image when no object is there. Masks are judged by it."""

    threshold: np.ndarray
    """uint8, per pixel: the least difference that counts."""
    restless: np.ndarray
    """bool, per pixel: where the scene moves, as leaves and water do."""
    variants: np.ndarray
    """uint8 (count, planes, rows, columns): other looks of it there, 0 where there is none."""


def survey_scene(frames: np.ndarray) -> tuple[Survey, list[Staged]]:
    """From uint8 frames at the working size, in time order. Also gives each frame, staged."""
    greys = np.stack([to_grey(frame) for frame in frames])
    gains = overall_gains(greys, greys.mean(axis=0, dtype=np.float32))
    # Bright frames set the level, so that dim ones are raised and bright ones never clipped.
    gains /= np.quantile(gains[gains >= BLACK * gains.max()], 0.75) or 1
    lit = np.flatnonzero(gains >= BLACK) if gains.max() > 0 else np.arange(len(frames))
    levelled = np.stack([divided(frames[i], float(gains[i]) or 1.0) for i in lit])
    typical = _typical(levelled)
    motions = spread(Tracker(typical).motion, levelled[:: max(1, len(lit) // SHAKE_PROBES)])
    shaky = sum(motion is not None for motion in motions) >= SHAKEN

    staged = spread(Stage(typical, shaky), frames)
    if shaky or any(frame.relit for frame in staged):
        # The objects in the typical frame led both estimates astray here and there.
        median = temporal_quantile(np.stack([staged[i].image for i in lit]))
        staged = spread(Stage(median, shaky), frames)
    samples = np.stack([staged[i].image for i in lit])
    cover = empty_scene(samples)
    return Survey(Scene(cover.scene, shaky), cover, samples), staged


def _typical(frames: np.ndarray) -> np.ndarray:
    """The sharpest of the frames nearest to their median.

    The median itself would not do: shake blurs it, and it is a patchwork of different lights.
    """
    thumbnails = np.stack([resized(frame, (24, 32)) for frame in frames])
    median = temporal_quantile(thumbnails)
    order = np.argsort([cv2.norm(one, median, cv2.NORM_L1) for one in thumbnails], kind="stable")
    nearest = frames[order[: 1 + len(frames) // 8]]
    return max(nearest, key=lambda frame: np.abs(cv2.Laplacian(to_grey(frame), cv2.CV_16S)).sum())
