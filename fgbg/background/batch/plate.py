"""Merges a plate, which is the user's own picture of the empty scene, into the fitted scene."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from fgbg.background.alignment import Warper
from fgbg.background.batch.initialisation import Initialisation, estimate_alignments
from fgbg.background.levels import Levels
from fgbg.background.signature import Signature
from fgbg.core.errors import InputError
from fgbg.core.images import channel_distance, resize_to, stack_map, to_grey, to_rgb, to_uint8

# The plate's tone curve is matched to the scene's at up to this many points.
MAX_TONE_POINTS = 12
# Points of the tone curve that fall in one interval of this many grey levels are merged.
TONE_STEP = 12
# A plate that differs from the scene in more than this share of the frame shows another view.
MAX_CHANGED_SHARE = 0.6


class PlateMismatchError(InputError):
    """The plate shows another view than the frames do."""


@dataclass(frozen=True, eq=False)
class Plate:
    """A picture of the empty scene, with the name by which messages refer to it."""

    name: str
    pixels: np.ndarray
    """A grey or RGB image of a frame's size and any bit depth."""


def apply_plate(
    initial: Initialisation, still: np.ndarray, plate: Plate, warper: Warper, levels: Levels
) -> tuple[Initialisation, np.ndarray]:
    """Return the initialisation and the full-size scene, with the plate wherever it differs.

    Elsewhere the frames are kept, because they give the scene's light and grain better.
    """
    scene = initial.scene
    image = levels.unit(plate.pixels, 255)
    # A plate that is ten times brighter or darker than the scene is in other units.
    if not 0.1 < np.mean(image) / max(float(scene.mean()), 1) < 10:
        image = Levels.of(to_grey(plate.pixels)[None]).unit(plate.pixels, 255)
    image = to_grey(image) if scene.ndim == 2 else image
    other_view = PlateMismatchError(
        f"{plate.name} shows another view than the frames. Take it with the same "
        "camera, in the same place."
    )
    if Signature.of(to_uint8(image)).differs_from(Signature.of(scene)):
        raise other_view
    image = _match_tones(image, scene)
    small = to_uint8(resize_to(to_grey(image), scene.shape))
    (alignment,) = estimate_alignments([small], to_grey(scene), warper)
    image = _match_tones(warper.undo(image, alignment, sharp=True), scene)
    small = resize_to(image, scene.shape)
    # A grey plate takes its colours from the surroundings of the region that it replaces.
    if small.ndim < scene.ndim:
        changed = initial.cover(channel_distance(to_uint8(small), to_grey(scene)))
        around = cv2.inpaint(scene, changed, 3, cv2.INPAINT_TELEA).astype(np.float32)
        small = to_rgb(small - to_grey(around)) + around
    small = to_uint8(small)
    if initial.cover.core(channel_distance(small, scene)).mean() > MAX_CHANGED_SHARE:
        raise other_view
    changed = initial.covered(small) > 0
    scene = np.where(changed if scene.ndim == 2 else changed[..., None], small, scene)
    initial = replace(initial, scene=scene, guessed=np.zeros_like(changed))
    hidden = np.where(
        changed, stack_map(initial.covered, initial.aligned).view(bool), initial.hidden
    )
    still = np.where(resize_to(changed.view(np.uint8), still.shape), to_grey(image), still)
    return replace(initial, hidden=hidden), still


def _match_tones(image: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """Apply to each channel the rising tone curve that maps most of its pixels to the scene's."""
    if image.ndim == 3:
        return cv2.merge(
            [_match_tones(*pair) for pair in zip(cv2.split(image), cv2.split(scene), strict=True)]
        )
    image_values = resize_to(image, scene.shape).ravel()
    scene_values = to_grey(scene).ravel()
    bins = np.array_split(np.argsort(image_values), min(MAX_TONE_POINTS, len(image_values)))
    tones = np.array(
        [(np.median(image_values[members]), np.median(scene_values[members])) for members in bins]
    )
    # On a plain floor most bins differ only by noise, and would flatten the curve for everything
    # else in the picture. So bins of nearly the same tone are merged.
    starts = np.unique((tones[:, 0] - tones[0, 0]) // TONE_STEP, return_index=True)[1]
    inputs, outputs = (
        np.add.reduceat(tones, starts) / np.diff(starts, append=len(tones))[:, None]
    ).T
    outputs = np.maximum.accumulate(outputs)
    slope = outputs[-1] / inputs[-1] if inputs[-1] > TONE_STEP else 1.0
    if np.ptp(inputs) > 3 * TONE_STEP:
        slope = np.ptp(outputs) / np.ptp(inputs)
    extrapolated = slope * (image - image.clip(inputs[0], inputs[-1]))
    return (np.interp(image, inputs, outputs) + extrapolated).astype(np.float32)
