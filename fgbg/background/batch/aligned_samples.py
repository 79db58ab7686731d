"""Aligns a recording's samples with each other, in light and position, at the working size."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.alignment import Aligner, Alignment, Warper
from fgbg.background.illumination import BLACK_GAIN, CLIPPED_LEVELS, LightEstimator, gain_map
from fgbg.core.images import (
    sharpness,
    stack_map,
    temporal_quantile,
    thumbnail,
    to_grey,
    to_rgb,
    to_uint8,
)
from fgbg.core.threads import parallel_map

# The number of frames whose alignments are estimated in one call.
ALIGNMENT_BATCH = 8
# A sample can be the reference for the scene's light if it has this share of the bright samples'
# contrast. Dim samples are then brightened, and bright samples are never clipped.
BRIGHT_SHARE = 0.93
# The sampled frames are aligned a second time if more than this share of them has a camera shift or
# local light.
REALIGN_SHARE = 1 / 8
# A sampled frame whose brightness gain is above this value may have saturated a part of the scene
# that other samples show.
CLIPPING_GAIN = 1.05


class AlignedSamples(NamedTuple):
    """The samples that are not black, in the position and the brighter light of the scene."""

    indices: list[int]
    """The indices of the aligned samples among all the samples."""
    alignments: list[Alignment]
    images: np.ndarray


def align_samples(frames: Sequence[np.ndarray], warper: Warper) -> AlignedSamples:
    """Align uint8 samples at the working size."""
    lumas = parallel_map(to_grey, frames)
    thumbnails = stack_map(lambda luma: thumbnail(luma, warper.thumbnail_shape), lumas)
    lit = np.flatnonzero(_rough_gains(thumbnails, warper) >= BLACK_GAIN).tolist()
    lumas = [lumas[index] for index in lit]

    def align_to(reference: np.ndarray) -> AlignedSamples:
        alignments = estimate_alignments(lumas, reference, warper)
        images = stack_map(
            lambda i: _align_frame(frames[lit[i]], alignments[i], reference, warper),
            range(len(lit)),
        )
        return AlignedSamples(lit, alignments, images)

    first = align_to(_choose_reference(lumas, thumbnails[lit]))
    count = sum((shift is not None) + (light is not None) for _, light, shift in first.alignments)
    if count <= REALIGN_SHARE * len(frames):
        return first
    # Objects in the reference frame distort some estimates, so align the samples again with their
    # temporal median.
    median = temporal_quantile(stack_map(to_grey, first.images))
    return align_to(_apply_median_light(median, first.alignments))


def _align_frame(
    frame: np.ndarray, alignment: Alignment, reference: np.ndarray, warper: Warper
) -> np.ndarray:
    """Align a frame with the scene, and raise its clipped pixels to at least the reference.

    A clipped pixel gives only a lower bound on the scene. Dividing it by the gain would leave a
    grey patch.
    """
    aligned = warper.align_to_scene(frame, alignment)
    if alignment.gain <= CLIPPING_GAIN or alignment.shift is not None:
        return aligned
    lower_bound = to_rgb(reference) if frame.ndim == 3 else reference
    return np.where(frame >= CLIPPED_LEVELS, np.maximum(aligned, lower_bound), aligned)


def _choose_reference(lumas: list[np.ndarray], thumbnails: np.ndarray) -> np.ndarray:
    """Return a bright, sharp frame that resembles the others, to align them with.

    Their median would not do: shake blurs it, and it is a patchwork of different lights.
    """
    # Select well-lit samples by edge strength. Mean brightness would also select foggy frames.
    contrasts = np.array(list(map(sharpness, thumbnails)))
    bright = np.flatnonzero(contrasts >= BRIGHT_SHARE * np.quantile(contrasts, 0.75)).tolist()
    median = temporal_quantile(thumbnails[bright])
    bright.sort(key=lambda index: cv2.norm(thumbnails[index], median, cv2.NORM_L1))
    return max((lumas[index] for index in bright[: 1 + len(bright) // 8]), key=sharpness)


def _apply_median_light(reference: np.ndarray, alignments: list[Alignment]) -> np.ndarray:
    """Relight the reference with the samples' median light map, if most samples have a map.

    Otherwise a shadow that was only passing in the reference would become part of the scene.
    """
    lights = [alignment.light for alignment in alignments if alignment.light is not None]
    if 2 * len(lights) <= len(alignments):
        return reference
    uniform = [np.zeros_like(lights[0])] * (len(alignments) - len(lights))
    median = np.median(lights + uniform, axis=0).astype(np.float32)
    return to_uint8(reference * gain_map(median - np.median(median), reference.shape))


def estimate_alignments(
    lumas: list[np.ndarray], reference: np.ndarray, warper: Warper
) -> list[Alignment]:
    """Return the alignments of uint8 grey frames against a uint8 reference."""
    aligner = Aligner(warper, reference.astype(np.float32))
    starts = range(0, len(lumas), ALIGNMENT_BATCH)
    batches = parallel_map(lambda start: aligner(lumas[start : start + ALIGNMENT_BATCH])[0], starts)
    return [alignment for batch in batches for alignment in batch]


def _rough_gains(thumbnails: np.ndarray, warper: Warper) -> np.ndarray:
    """Return each sample's rough gain, relative to the bright samples."""
    border = warper.border(thumbnails.shape[1:])
    pictures = thumbnails.astype(np.float32) - (0 if border is None else border)
    share = 1.0 if border is None else float(np.mean(border == 0))
    gains = LightEstimator(pictures.mean(axis=0), share).overall_gains(pictures)
    if not gains.any():
        return np.ones_like(gains)
    return gains / np.quantile(gains[gains >= BLACK_GAIN * gains.max()], 0.75)
