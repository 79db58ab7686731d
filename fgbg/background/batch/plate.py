"""Merges a plate, which is the user's own picture of the empty scene, into the fitted scene."""

from dataclasses import dataclass

import cv2
import numpy as np

from fgbg.background.alignment import Warper
from fgbg.background.batch.aligned_samples import estimate_alignments
from fgbg.background.batch.empty_scene import EmptyScene
from fgbg.background.levels import Levels
from fgbg.background.signature import Signature
from fgbg.core.errors import InputError
from fgbg.core.images import channel_distance, resize_to, stack_map, to_grey, to_rgb, to_uint8

# The maximum number of points on the tone curve that maps the `--plate` image to the scene.
MAX_TONE_POINTS = 12
# Points of the tone curve that fall in one interval of this many grey levels are merged.
TONE_STEP = 12
# A `--plate` image that differs from the scene in more than this share of the frame shows another
# view.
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
    empty: EmptyScene,
    samples: np.ndarray,
    luma: np.ndarray,
    plate: Plate,
    warper: Warper,
    levels: Levels,
) -> tuple[EmptyScene, np.ndarray]:
    """Return the scene at the working size and at full size, with the plate wherever it differs.

    Elsewhere the aligned `samples` are kept, because they give the scene's light and grain better.
    """
    scene = empty.scene
    image = levels.unit(plate.pixels, 255)
    # Check that the plate is in the same units as the scene, which it is not if it is ten times
    # brighter or darker.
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
    image = _match_tones(warper.align_to_scene(image, alignment, sharp=True), scene)
    small = resize_to(image, scene.shape)
    # A grey plate takes its colours from the surroundings of the region that it replaces.
    if small.ndim < scene.ndim:
        changed = empty.cover(channel_distance(to_uint8(small), to_grey(scene)))
        around = cv2.inpaint(scene, changed, 3, cv2.INPAINT_TELEA).astype(np.float32)
        small = to_rgb(small - to_grey(around)) + around
    small = to_uint8(small)
    if empty.cover.mask_without_margin(channel_distance(small, scene)).mean() > MAX_CHANGED_SHARE:
        raise other_view
    changed = empty.mask_objects(small) > 0
    scene = np.where(changed if scene.ndim == 2 else changed[..., None], small, scene)
    empty = empty._replace(scene=scene)
    hidden = np.where(changed, stack_map(empty.mask_objects, samples).view(bool), empty.hidden)
    luma = np.where(resize_to(changed.view(np.uint8), luma.shape), to_grey(image), luma)
    return empty._replace(hidden=hidden), luma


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
    # Merge the points of the tone curve that have nearly the same tone. On a plain floor most
    # points differ only by noise, and would flatten the curve for everything else in the picture.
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
