"""A user's own picture of the empty scene, matched to the source's light."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from fgbg.background.conditions import Stage
from fgbg.background.ghosts import Cover
from fgbg.background.levels import Levels
from fgbg.background.outline import Outline
from fgbg.background.survey import Survey, conditions_of
from fgbg.errors import InputError
from fgbg.images import resized, rounded, stacked, to_grey, to_rgb

# The plate's tones are matched to the scene's at up to this many points, this many levels apart.
TONES, TONE_STEP = 12, 12
# A plate that differs from the scene in more than this share of the frame shows something else.
MOST_CHANGED = 0.6


class OtherView(InputError):
    """The plate is not of this scene."""


@dataclass(frozen=True, eq=False)
class Plate:
    name: str
    pixels: np.ndarray
    """Grey or RGB, of a frame's shape and any depth."""


def with_plate(
    survey: Survey, still: np.ndarray, plate: Plate, stage: Stage, levels: Levels
) -> tuple[Survey, np.ndarray]:
    """The survey and the full-size still image, with the plate wherever it shows something else.
    Elsewhere the frames know the scene's light and grain better."""
    scene = survey.cover.scene
    image = levels.unit(plate.pixels, 255)
    if not 0.1 < np.mean(image) / max(float(scene.mean()), 1) < 10:  # It is in other units.
        image = Levels.of(to_grey(plate.pixels)[None]).unit(plate.pixels, 255)
    image = to_grey(image) if scene.ndim == 2 else image
    other_view = OtherView(
        f"{plate.name} shows another view than the frames. Take it with the same "
        "camera, in the same place."
    )
    if Outline.of(rounded(image)).differs_from(Outline.of(scene)):
        raise other_view
    image = _toned(image, scene)
    small = rounded(resized(to_grey(image), scene.shape))
    image = _toned(stage.undo(image, conditions_of([small], to_grey(scene), stage)[0], True), scene)
    small = resized(image, scene.shape)
    if small.ndim < scene.ndim:  # A grey plate borrows its colours from around what it replaces.
        changed = Cover(to_grey(scene), survey.cover.unrest)(rounded(small))
        around = cv2.inpaint(scene, changed, 3, cv2.INPAINT_TELEA).astype(np.float32)
        small = to_rgb(small - to_grey(around)) + around
    small = rounded(small)
    if survey.cover.blobs(small).mean() > MOST_CHANGED:
        raise other_view
    changed = survey.cover(small) > 0
    scene = np.where(changed if scene.ndim == 2 else changed[..., None], small, scene)
    cover = Cover(scene, survey.cover.unrest)
    hidden = np.where(changed, stacked(cover, survey.levelled).view(bool), survey.hidden)
    still = np.where(resized(changed.view(np.uint8), still.shape), to_grey(image), still)
    return replace(survey, cover=cover, hidden=hidden, guessed=np.zeros_like(changed)), still


def _toned(image: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """Through the rising curve, for each channel, that takes most of its pixels to the scene's."""
    if image.ndim == 3:
        return cv2.merge(
            [_toned(*pair) for pair in zip(cv2.split(image), cv2.split(scene), strict=True)]
        )
    ours, theirs = resized(image, scene.shape).ravel(), to_grey(scene).ravel()
    bins = np.array_split(np.argsort(ours), min(TONES, len(ours)))
    tones = np.array([(np.median(ours[at]), np.median(theirs[at])) for at in bins])
    # On a plain floor most bins differ only by noise, and would flatten whatever else there is.
    apart = np.unique((tones[:, 0] - tones[0, 0]) // TONE_STEP, return_index=True)[1]
    given, wanted = (np.add.reduceat(tones, apart) / np.diff(apart, append=len(tones))[:, None]).T
    wanted = np.maximum.accumulate(wanted)
    slope = wanted[-1] / given[-1] if given[-1] > TONE_STEP else 1.0
    if np.ptp(given) > 3 * TONE_STEP:
        slope = np.ptp(wanted) / np.ptp(given)
    beyond = slope * (image - image.clip(given[0], given[-1]))
    return (np.interp(image, given, wanted) + beyond).astype(np.float32)
