"""A user's own picture of the empty scene, matched to the source's light."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from fgbg.background.alignment import Warper
from fgbg.background.batch.initialisation import Initialisation, alignments_of
from fgbg.background.levels import Levels
from fgbg.background.signature import Signature
from fgbg.core.errors import InputError
from fgbg.core.images import channel_distance, resized, stack_map, to_grey, to_rgb, to_uint8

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
    initial: Initialisation, still: np.ndarray, plate: Plate, warper: Warper, levels: Levels
) -> tuple[Initialisation, np.ndarray]:
    """Both it and the full-size still image, with the plate wherever it shows something else.
    Elsewhere the frames know the scene's light and grain better."""
    scene = initial.scene
    image = levels.unit(plate.pixels, 255)
    if not 0.1 < np.mean(image) / max(float(scene.mean()), 1) < 10:  # It is in other units.
        image = Levels.of(to_grey(plate.pixels)[None]).unit(plate.pixels, 255)
    image = to_grey(image) if scene.ndim == 2 else image
    other_view = OtherView(
        f"{plate.name} shows another view than the frames. Take it with the same "
        "camera, in the same place."
    )
    if Signature.of(to_uint8(image)).differs_from(Signature.of(scene)):
        raise other_view
    image = _toned(image, scene)
    small = to_uint8(resized(to_grey(image), scene.shape))
    image = _toned(
        warper.undo(image, alignments_of([small], to_grey(scene), warper)[0], True), scene
    )
    small = resized(image, scene.shape)
    if small.ndim < scene.ndim:  # A grey plate borrows its colours from around what it replaces.
        changed = initial.cover(channel_distance(to_uint8(small), to_grey(scene)))
        around = cv2.inpaint(scene, changed, 3, cv2.INPAINT_TELEA).astype(np.float32)
        small = to_rgb(small - to_grey(around)) + around
    small = to_uint8(small)
    if initial.cover.core(channel_distance(small, scene)).mean() > MOST_CHANGED:
        raise other_view
    changed = initial.covered(small) > 0
    scene = np.where(changed if scene.ndim == 2 else changed[..., None], small, scene)
    initial = replace(initial, scene=scene, guessed=np.zeros_like(changed))
    hidden = np.where(
        changed, stack_map(initial.covered, initial.aligned).view(bool), initial.hidden
    )
    still = np.where(resized(changed.view(np.uint8), still.shape), to_grey(image), still)
    return replace(initial, hidden=hidden), still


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
