"""What the archive video shows, and how finely each part of it is coded. See docs/archive.md.

A macroblock that has not changed is held as it was, and then costs the encoder almost nothing. The
test for a change uses neither the masks nor the background, so their errors cannot hide an object.
"""

import cv2
import numpy as np

from fgbg.background.noise import decode_noise
from fgbg.core.images import block_maximum, resize_to
from fgbg.io.encoding import MACROBLOCK, to_yuv

# A macroblock is refreshed if the mean of any square in it differs from the canvas by more than
# this many grey levels divided by the square's side. The noise of such a mean falls in the same
# proportion.
TOLERANCE_LEVELS = 40
# The sides, in pixels, of the squares whose means are compared with the canvas. Chroma has no
# squares of one pixel.
SQUARE_SIDES = (1, 2, 4, 8)
# In the archive video, background with at most this many grey levels of noise is quantised as
# finely as objects are. With more noise, the quantiser's step grows in proportion.
CALM_NOISE_LEVELS = 1.5
# The largest quantiser offset, at which the step is four times that of objects. At five times,
# small digits over moving leaves begin to be misread.
MAX_OFFSET_QP = 12
# Quantiser offsets are rounded to multiples of this step, so that neighbouring macroblocks share an
# offset. Each change of offset costs bits.
OFFSET_STEP_QP = 2
# The smallest quantiser offset of a macroblock that is not refreshed. It keeps the encoder from
# refining the macroblock in every frame.
HELD_OFFSET_QP = 8
# The ratio of the noise model's high and low quantiles for Gaussian noise. A far higher ratio means
# that a pixel is steady between jumps, as under a clock's digits or traffic, which is not noise.
MAX_QUANTILE_RATIO = 4

# One full-range grey level, in the steps of limited-range video.
_GREY_LEVEL = 219 / 255
# The side, in pixels, of one sample in each of the Y, U and V planes.
_SAMPLE_SIDES = (1, 2, 2)


class Canvas:
    """The picture that the archive shows. Its first update takes the whole frame."""

    def __init__(self, shape: tuple[int, int], noise: np.ndarray) -> None:
        """Prepare for frames of this shape, whose background has the noise model `noise`."""
        self._shape = shape
        self._planes: list[np.ndarray] = []
        self._had_object = np.zeros((1, 1), bool)
        low, high, *_ = cv2.split(decode_noise(noise))
        levels = _pad_to_macroblocks(resize_to(np.minimum(high, MAX_QUANTILE_RATIO * low), shape))
        offsets = 6 * np.log2(_square_means(levels, MACROBLOCK) / CALM_NOISE_LEVELS)
        offsets = OFFSET_STEP_QP * np.rint(offsets / OFFSET_STEP_QP)
        self._background_offsets = offsets.clip(0, MAX_OFFSET_QP).astype(int)

    def update(self, planes: list[np.ndarray], mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Copy in the macroblocks of the result of `to_planes` that hold an object or have changed.

        Return the canvas as YUV 4:2:0 with even sides, and each macroblock's quantiser offset.
        """
        has_object = block_maximum(mask.view(np.uint8), MACROBLOCK) > 0
        if self._planes:
            # The macroblocks that an object has just left are refreshed too, so that it leaves no
            # trail.
            refreshed = has_object | self._had_object | self._find_changed_macroblocks(planes)
            for held, plane in zip(self._planes, planes, strict=True):
                where = cv2.resize(
                    refreshed.view(np.uint8), plane.shape[::-1], interpolation=cv2.INTER_NEAREST
                )
                cv2.copyTo(plane, where, held)
        else:
            self._planes, refreshed = planes, np.ones_like(has_object)
        self._had_object = has_object
        offsets = np.maximum(self._background_offsets, np.where(refreshed, 0, HELD_OFFSET_QP))
        return self._to_yuv(), np.where(has_object, 0, offsets)

    def _find_changed_macroblocks(self, planes: list[np.ndarray]) -> np.ndarray:
        """Return which macroblocks differ from the canvas by more than the tolerance."""
        changes = []
        for plane, held, sample_side in zip(planes, self._planes, _SAMPLE_SIDES, strict=True):
            means = cv2.subtract(plane, held, dtype=cv2.CV_32F)
            for side in SQUARE_SIDES[SQUARE_SIDES.index(sample_side) :]:
                means = means if side == sample_side else _square_means(means, 2)
                exceeds = np.abs(means) > _GREY_LEVEL * TOLERANCE_LEVELS / side
                changes.append(block_maximum(exceeds.view(np.uint8), MACROBLOCK // side))
        return np.any(changes, axis=0)

    def _to_yuv(self) -> np.ndarray:
        """Return the canvas as one planar YUV 4:2:0 array for the encoder."""
        rows, columns = (side + side % 2 for side in self._shape)
        planes = zip(self._planes, _SAMPLE_SIDES, strict=True)
        cropped = [plane[: rows // side, : columns // side].ravel() for plane, side in planes]
        return np.concatenate(cropped).reshape(-1, columns)


def _pad_to_macroblocks(image: np.ndarray) -> np.ndarray:
    """Extend an image to whole macroblocks, by repeating its last row and column."""
    rows, columns = (-side % MACROBLOCK for side in image.shape[:2])
    return cv2.copyMakeBorder(image, 0, rows, 0, columns, cv2.BORDER_REPLICATE)


def _square_means(image: np.ndarray, side: int) -> np.ndarray:
    """Return the mean of each square of `side` pixels in an image."""
    return cv2.resize(image, None, fx=1 / side, fy=1 / side, interpolation=cv2.INTER_AREA)


def to_planes(luma_image: np.ndarray, chroma_image: np.ndarray) -> list[np.ndarray]:
    """Return Y, U and V in whole macroblocks, from two uint8 grey or RGB images of one frame."""
    luma_image, chroma_image = _pad_to_macroblocks(luma_image), _pad_to_macroblocks(chroma_image)
    rows, columns = luma_image.shape[:2]
    # Blur the image first, because `to_yuv` takes the chroma of one pixel in four and would lose
    # the colour of a thin line.
    chroma = to_yuv(cv2.blur(chroma_image, (2, 2), anchor=(0, 0)))[rows:]
    return [to_yuv(luma_image)[:rows], *chroma.reshape(2, rows // 2, columns // 2)]
