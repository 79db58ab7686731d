"""Background initialisation: aligns the samples and finds the scene, at the working size."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from fgbg.background.alignment import Aligner, Alignment, Warper
from fgbg.background.batch.empty_scene import empty_scene
from fgbg.background.cover import Cover
from fgbg.background.illumination import LightEstimator, gain_map
from fgbg.background.levels import Levels
from fgbg.background.settings import LIGHT
from fgbg.core.images import (
    channel_distance,
    kernel_size,
    sharpness,
    square_kernel,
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
# The samples are aligned a second time if more than this share has a shift or local light.
REALIGN_SHARE = 1 / 8
# A sample with a gain above this may have clipped a part of the scene that other samples show.
CLIPPING_GAIN = 1.05
# The scene is only a guess where less than this share of the samples shows it.
MIN_SEEN_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Initialisation:
    """The empty scene at the working size, with the aligned samples from which it was found."""

    shape: tuple[int, ...]
    """The shape of a full-size frame."""
    scene: np.ndarray
    """The empty scene, in the source's brighter light."""
    cover: Cover
    alignments: list[Alignment]
    """The alignment of every sample."""
    lit: list[int]
    """The indices of the samples that are not black. `aligned` and `hidden` hold only these."""
    aligned: np.ndarray
    """The lit samples, aligned with the scene."""
    hidden: np.ndarray
    """For each lit sample, the pixels at which it does not show the scene."""
    rejected: np.ndarray
    """For each lit sample, the pixels that were left out of the scene."""
    guessed: np.ndarray
    """The pixels at which hardly any sample shows the scene."""
    motion_pairs: Sequence[tuple[np.ndarray, np.ndarray]]
    """The motion thumbnails of each sample and of the frame next to it."""

    def covered(self, image: np.ndarray) -> np.ndarray:
        """Return a rough uint8 mask of the objects in an image that is aligned with the scene."""
        return self.cover(channel_distance(image, self.scene))


def initialise(
    frames: Sequence[np.ndarray],
    motion_pairs: Sequence[tuple[np.ndarray, np.ndarray]],
    warper: Warper,
) -> Initialisation:
    """Find the empty scene from uint8 samples at the working size, in time order.

    `motion_pairs` holds the motion thumbnails of each sample and of the frame next to it.
    """
    lumas = parallel_map(to_grey, frames)
    thumbnails = stack_map(lambda luma: thumbnail(luma, warper.thumbnail_shape), lumas)
    gains = _rough_gains(thumbnails, warper)
    lit = np.flatnonzero(gains >= LIGHT.black_gain).tolist()

    def align_to(reference: np.ndarray) -> tuple[list[Alignment], np.ndarray]:
        alignments = estimate_alignments(lumas, reference, warper)
        return alignments, stack_map(
            lambda i: _align_frame(frames[i], alignments[i], reference, warper), lit
        )

    first_reference = _choose_reference([lumas[index] for index in lit], thumbnails[lit])
    alignments, aligned = align_to(first_reference)
    disturbed = sum((shift is not None) + (light is not None) for _, light, shift in alignments)
    if disturbed > REALIGN_SHARE * len(alignments):
        # Objects in the reference frame distort some estimates, so align again with the median.
        median = temporal_quantile(stack_map(to_grey, aligned))
        alignments, aligned = align_to(
            _apply_median_light(median, [alignments[index] for index in lit])
        )

    scene, cover, hidden, rejected = empty_scene(aligned, [motion_pairs[index] for index in lit])
    inside = True if (border := warper.border(first_reference.shape)) is None else border == 0
    for position, index in enumerate(lit):
        if (shift := alignments[index].shift) is not None:
            out_of_view = inside & ~warper.shared(first_reference.shape, shift, undone=True)
            hidden[position] |= out_of_view
            rejected[position] |= out_of_view
    guessed = _rarely_seen(hidden)
    return Initialisation(
        warper.shape,
        scene,
        cover,
        alignments,
        lit,
        aligned,
        hidden,
        rejected,
        guessed,
        motion_pairs,
    )


def _align_frame(
    frame: np.ndarray, alignment: Alignment, reference: np.ndarray, warper: Warper
) -> np.ndarray:
    """Align a frame with the scene, and raise its clipped pixels to at least the reference.

    A clipped pixel gives only a lower bound on the scene. Dividing it by the gain would leave a
    grey patch.
    """
    aligned = warper.undo(frame, alignment)
    if alignment.gain <= CLIPPING_GAIN or alignment.shift is not None:
        return aligned
    lower_bound = to_rgb(reference) if frame.ndim == 3 else reference
    return np.where(frame >= LIGHT.clipped_levels, np.maximum(aligned, lower_bound), aligned)


def _choose_reference(lumas: list[np.ndarray], thumbnails: np.ndarray) -> np.ndarray:
    """Return a bright, sharp frame that resembles the others, to align them with.

    Their median would not do: shake blurs it, and it is a patchwork of different lights.
    """
    # Light is judged by the texture that it shows, since a frame in fog is bright too.
    contrasts = np.array(list(map(sharpness, thumbnails)))
    bright = np.flatnonzero(contrasts >= BRIGHT_SHARE * np.quantile(contrasts, 0.75)).tolist()
    return max((lumas[bright[i]] for i in _nearest_to_median(thumbnails[bright])), key=sharpness)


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


def _rarely_seen(hidden: np.ndarray) -> np.ndarray:
    """Return a mask of the pixels that are hidden in nearly all the samples, without specks."""
    rare = hidden.sum(axis=0, dtype=np.uint16) > (1 - MIN_SEEN_SHARE) * len(hidden)
    speck = square_kernel(kernel_size(rare.shape, 0.02))
    return cv2.morphologyEx(rare.view(np.uint8), cv2.MORPH_OPEN, speck) > 0


def estimate_alignments(
    lumas: list[np.ndarray], reference: np.ndarray, warper: Warper
) -> list[Alignment]:
    """Return the alignments of uint8 grey frames against a uint8 reference."""
    aligner = Aligner(warper, reference.astype(np.float32), Levels())
    batches = [
        lumas[start : start + ALIGNMENT_BATCH] for start in range(0, len(lumas), ALIGNMENT_BATCH)
    ]
    return [
        alignment for alignments, _ in parallel_map(aligner, batches) for alignment in alignments
    ]


def _rough_gains(thumbnails: np.ndarray, warper: Warper) -> np.ndarray:
    """Return each sample's rough gain, relative to the bright samples."""
    border = warper.border(thumbnails.shape[1:])
    pictures = thumbnails.astype(np.float32) - (0 if border is None else border)
    share = 1.0 if border is None else float(np.mean(border == 0))
    gains = LightEstimator(pictures.mean(axis=0), share).overall(pictures)
    if not gains.any():
        return np.ones_like(gains)
    return gains / np.quantile(gains[gains >= LIGHT.black_gain * gains.max()], 0.75)


def _nearest_to_median(thumbnails: np.ndarray) -> list[int]:
    """Return the indices of the eighth of the images that is nearest to their median."""
    median = temporal_quantile(thumbnails)
    order = np.argsort(
        [cv2.norm(image, median, cv2.NORM_L1) for image in thumbnails], kind="stable"
    )
    return order[: 1 + len(order) // 8].tolist()
