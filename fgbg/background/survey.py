"""What a source's samples say of its scene, at the working size and in colour."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from fgbg.background.conditions import Conditions, Follower, Stage
from fgbg.background.crowds import Motion
from fgbg.background.ghosts import Cover, EmptyScene, empty_scene
from fgbg.background.levels import Levels
from fgbg.background.light import BLACK, STEPS, Light
from fgbg.background.outline import SAME_VIEW, Outline
from fgbg.images import (
    distance,
    evenly,
    square,
    stacked,
    temporal_quantile,
    thumbnail,
    to_grey,
    window,
)
from fgbg.threads import spread

# Frames whose conditions are found in one call.
GROUP = 8
# Frames whose light varies over the view by this log ratio are left out of the scene, so long as
# this share of the frames remains.
UNEVEN, LEAST_PLAIN = 0.45, 0.3
# What differs in this share of those frames is their light, and no object.
RELIT = 0.4
# The camera shakes if this share of the frames has a shift. They are levelled a second time if
# that share has a shift or local light.
SHAKEN, DISTURBED = 0.25, 1 / 8
# The camera does not count as fixed if it goes this share of the frame's longer side, or if under
# that share of the frames shows some of the scene. Even a thick crowd leaves gaps.
FAR, ALIKE = 0.15, 0.4
# It does if most pixels are within this many grey levels of the scene.
MATCHED = 4
# A frame with this share of the bright frames' light can set the scene's. So dim frames are raised,
# and bright ones never clipped.
BRIGHT = 0.93
# The scene is a guess where under this share of the samples showed it.
SEEN = 0.1


@dataclass(frozen=True, eq=False)
class Survey:
    shape: tuple[int, ...]
    """Of a full-size frame."""
    cover: Cover
    """Its `scene` is the empty scene, in the source's brighter light."""
    conditions: list[Conditions]
    """Of every frame that was surveyed."""
    lit: list[int]
    """The frames that were not black. The two stacks hold only these."""
    plain: list[int]
    """The places in those stacks of the frames from which the scene is taken."""
    levelled: np.ndarray
    """Each under the scene's conditions."""
    hidden: np.ndarray
    """Where each does not show the scene."""
    guessed: np.ndarray
    """Where hardly any does."""

    def camera_moves(self) -> bool:
        """Whether it went far, or the frames have edges and few share them with the scene."""
        corner = np.array([*self.shape[::-1], 2]) / 2
        shifts = [one.shift for one in self.conditions if one.shift is not None]
        if shifts and np.ptp([shift @ corner for shift in shifts], axis=0).max() > FAR * max(
            self.shape
        ):
            return True
        some = self.levelled[evenly(len(self.levelled), 16)]
        if np.median([distance(one, self.cover.scene)[::4, ::4] for one in some]) <= MATCHED:
            return False
        scene, frames = Outline.of(self.cover.scene), list(map(Outline.of, some))
        clear = [one for one in frames if one.telling and not one.bare]
        alike = sum(one.likeness(scene) >= SAME_VIEW / 2 for one in clear)
        return 2 * len(clear) > len(frames) and alike < ALIKE * len(clear)


def survey_scene(
    frames: Sequence[np.ndarray], glimpses: Sequence[tuple[np.ndarray, np.ndarray]], stage: Stage
) -> Survey:
    """From uint8 frames at the working size and their glimpses, in time order."""
    lumas = spread(to_grey, frames)
    thumbnails = stacked(lambda luma: thumbnail(luma, stage.thumbnail_shape), lumas)
    gains = _rough_gains(thumbnails, stage)
    lit = np.flatnonzero(gains >= BLACK).tolist()
    motion = Motion([glimpses[index] for index in lit])

    def rough(index: int) -> np.ndarray:
        flat = None if stage.border(stage.shape) is None else np.zeros((1, 1), np.int8)
        return stage.undo(lumas[index], Conditions(float(gains[index]), flat))

    def against(reference: np.ndarray) -> tuple[list[Conditions], np.ndarray]:
        found = conditions_of(lumas, reference, stage)
        return found, stacked(lambda index: stage.undo(frames[index], found[index]), lit)

    typical = _typical([lumas[index] for index in lit], thumbnails[lit])
    found, levelled = against(typical)
    shaken = np.mean([one.shift is not None for one in found])
    if motion.crowded and shaken < SHAKEN:  # No one frame shows the scene.
        calm = temporal_quantile(stacked(rough, lit), skip=motion.restless(typical.shape))
        found, levelled = against(calm)
    elif shaken + np.mean([one.light is not None for one in found]) > DISTURBED:
        # The objects in the typical frame led the estimates astray here and there.
        found, levelled = against(temporal_quantile(stacked(to_grey, levelled)))

    plain = _plainly_lit([found[index] for index in lit])
    if shaken >= SHAKEN:  # Everything moves, so motion tells nothing of objects.
        motion = Motion([(glimpses[lit[place]][0],) * 2 for place in plain])
    elif len(plain) < len(lit):
        motion = Motion([glimpses[lit[place]] for place in plain])
    cover, hidden, unseen = _from_plain_frames(levelled, plain, motion)
    inside = True if (border := stage.border(typical.shape)) is None else border == 0
    for place, index in enumerate(lit):
        if (shift := found[index].shift) is not None:
            hidden[place] |= inside & ~stage.shared(typical.shape, shift, undone=True)
    guessed = _rarely_seen(hidden[plain]) | unseen
    return Survey(stage.shape, cover, found, lit, plain, levelled, hidden, guessed)


def _typical(lumas: list[np.ndarray], thumbnails: np.ndarray) -> np.ndarray:
    """A bright, sharp frame that is like the rest. Their median would not do: shake blurs it, and
    it is a patchwork of different lights."""
    means = thumbnails.mean(axis=(1, 2))
    bright = np.flatnonzero(means >= BRIGHT * np.quantile(means, 0.75)).tolist()
    return max((lumas[bright[place]] for place in _central(thumbnails[bright])), key=_sharpness)


def _from_plain_frames(levelled: np.ndarray, plain: list[int], motion: Motion) -> EmptyScene:
    if len(plain) == len(levelled):
        return empty_scene(levelled, motion)
    found = empty_scene(levelled[plain], motion)
    hidden = stacked(found.cover, levelled).view(bool)
    hidden &= np.delete(hidden, plain, axis=0).mean(axis=0, dtype=np.float32) < RELIT
    hidden[plain] = found.hidden
    return found._replace(hidden=hidden)


def _rarely_seen(hidden: np.ndarray) -> np.ndarray:
    rare = hidden.sum(axis=0, dtype=np.uint16) > (1 - SEEN) * len(hidden)
    speck = square(window(rare.shape, 0.02))
    return cv2.morphologyEx(rare.view(np.uint8), cv2.MORPH_OPEN, speck) > 0


def _plainly_lit(conditions: list[Conditions]) -> list[int]:
    """A map of light cannot undo the sun's hard shadows, so a scene that is taken from frames in
    sun and frames under cloud would be a patchwork that matches neither."""
    ranges = [0 if one.light is None else np.ptp(one.light.astype(int)) for one in conditions]
    plain = [place for place, steps in enumerate(ranges) if steps < UNEVEN * STEPS]
    return plain if len(plain) >= LEAST_PLAIN * len(ranges) else list(range(len(ranges)))


def conditions_of(lumas: list[np.ndarray], reference: np.ndarray, stage: Stage) -> list[Conditions]:
    """Of uint8 frames, beside a uint8 reference."""
    follow = Follower(stage, reference.astype(np.float32), Levels())
    groups = [lumas[start : start + GROUP] for start in range(0, len(lumas), GROUP)]
    return [one for found, _ in spread(follow, groups) for one in found]


def _rough_gains(thumbnails: np.ndarray, stage: Stage) -> np.ndarray:
    """Beside the bright frames'."""
    border = stage.border(thumbnails.shape[1:])
    pictures = thumbnails.astype(np.float32) - (0 if border is None else border)
    share = 1.0 if border is None else float(np.mean(border == 0))
    gains = Light(pictures.mean(axis=0), share).overall(pictures)
    if not gains.any():
        return np.ones_like(gains)
    return gains / np.quantile(gains[gains >= BLACK * gains.max()], 0.75)


def _central(thumbnails: np.ndarray) -> list[int]:
    """The eighth of the images that is nearest to their median."""
    median = temporal_quantile(thumbnails)
    order = np.argsort([cv2.norm(one, median, cv2.NORM_L1) for one in thumbnails], kind="stable")
    return order[: 1 + len(order) // 8].tolist()


def _sharpness(image: np.ndarray) -> float:
    return cv2.norm(cv2.Laplacian(image, cv2.CV_16S), cv2.NORM_L1)
