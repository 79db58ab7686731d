"""The empty scene at the working size, in colour."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from fgbg.background.ghosts import Cover, empty_scene
from fgbg.background.light import OverallLight, divided
from fgbg.background.shake import Tracker
from fgbg.background.stage import BLACK, Stage, Staged
from fgbg.images import evenly, grey_thumbnail, stacked, temporal_quantile, to_grey, to_rgb
from fgbg.threads import spread

# The camera shakes if it has moved in at least SHAKEN of these many samples.
SHAKE_PROBES, SHAKEN = 12, 2
# A scene whose largest Laplacian is under this many grey levels has only its objects to track.
FEATURE = 16
# Rows and columns at which frames are compared to choose a typical one.
THUMBNAIL = (30, 40)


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


def survey_scene(frames: Sequence[np.ndarray]) -> tuple[Survey, list[Staged]]:
    """From uint8 frames at the working size, in time order. Also gives each frame, staged."""
    thumbnails = stacked(lambda frame: grey_thumbnail(frame, THUMBNAIL), frames)
    gains = OverallLight(thumbnails.mean(axis=0, dtype=np.float32)).gains(thumbnails)
    if not gains.any():
        gains[:] = 1
    # Bright frames set the level, so that dim ones are raised and bright ones never clipped.
    gains /= np.quantile(gains[gains >= BLACK * gains.max()], 0.75)
    lit = np.flatnonzero(gains >= BLACK).tolist()

    def levelled(index: int, images: Sequence[np.ndarray] | np.ndarray = frames) -> np.ndarray:
        return divided(images[index], float(gains[index]))

    small = np.stack([levelled(index, thumbnails) for index in lit])
    median = temporal_quantile(small)
    # The median would not do: shake blurs it, and it is a patchwork of different lights.
    typical = max((levelled(lit[place]) for place in _central(small, median)), key=_sharpness)
    has_features = cv2.norm(cv2.Laplacian(median, cv2.CV_16S), cv2.NORM_INF) >= FEATURE
    probes = [levelled(lit[place]) for place in evenly(len(lit), SHAKE_PROBES) if has_features]
    shaky = sum(spread(Tracker(typical).shaken, probes)) >= SHAKEN

    def staged_against(reference: np.ndarray) -> tuple[list[Staged], np.ndarray]:
        staged = spread(Stage(reference, shaky), frames)
        return staged, stacked(lambda index: staged[index].image, lit)

    staged, samples = staged_against(typical)
    if shaky or sum(frame.relit for frame in staged) > len(staged) / 8:
        # The objects in the typical frame led both estimates astray here and there.
        staged, samples = staged_against(temporal_quantile(samples))
    cover = empty_scene(samples)
    return Survey(Scene(cover.scene, shaky), cover, samples), staged


def _central(thumbnails: np.ndarray, median: np.ndarray) -> list[int]:
    """The eighth of the images that is nearest to their median."""
    order = np.argsort([cv2.norm(one, median, cv2.NORM_L1) for one in thumbnails], kind="stable")
    return order[: 1 + len(order) // 8].tolist()


def _sharpness(image: np.ndarray) -> float:
    return cv2.norm(cv2.Laplacian(to_grey(image), cv2.CV_16S), cv2.NORM_L1)
