"""Estimates, applies and undoes a frame's alignment: its light and the camera's shift."""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.camera_motion import (
    MotionEstimator,
    apply_shift,
    overlap_mask,
    rescale_shift,
    undo_shift,
)
from fgbg.background.illumination import CELL_SIDE, LightEstimator, gain_map, grid_shape
from fgbg.background.levels import Levels
from fgbg.background.settings import LIGHT
from fgbg.core.images import half_shape, resize_to, thumbnail, to_rgb, to_uint8

# The columns of a shift are rounded to these steps, so that shifts compress well. No pixel moves by
# as much as a fiftieth of a pixel.
_SHIFT_STEPS = np.array([2.0**-19, 2.0**-19, 2.0**-6])

# A frame gets a light map if its overall gain would change the border by more than this.
MAX_BORDER_ERROR_LEVELS = 0.75


class Alignment(NamedTuple):
    """The gain, local light and camera shift that take the empty scene to a frame."""

    gain: float
    light: np.ndarray | None = None
    """A map of local light, which multiplies the gain. None if the light is uniform."""
    shift: np.ndarray | None = None
    """The camera's shift in full-size pixels. None if the camera is at rest."""


class Warper:
    """Applies and undoes alignments. `shape` is that of a full-size frame and of the border."""

    def __init__(self, shape: tuple[int, ...], border: np.ndarray | None) -> None:
        self.shape = shape[:2]
        self._borders = {} if border is None else {border.shape: border}
        rows, columns = grid_shape(shape)
        self.thumbnail_shape = rows * CELL_SIDE, columns * CELL_SIDE

    def border(self, shape: tuple[int, ...]) -> np.ndarray | None:
        """Return the border's level at this size, with 0 inside the picture. None if no border."""
        if not self._borders:
            return None
        if shape[:2] not in self._borders:
            self._borders[shape[:2]] = resize_to(self._borders[self.shape], shape)
        return self._borders[shape[:2]]

    def apply(
        self,
        image: np.ndarray,
        alignment: Alignment,
        white: float = 255,
        change: np.ndarray | None = None,
    ) -> np.ndarray:
        """Apply the light, the modes' `change` and then the shift to a float32 image.

        The image may have any size, and must already be multiplied by the gain.
        """
        gain, light, shift = alignment
        if light is not None:
            gains = gain_map(light, image.shape)
            image = image * (gains if image.ndim == 2 else gains[..., None])
            if white and (border := self.border(image.shape)) is not None:
                correction = (1 - gain * gains) * border * (white / 255)
                image += correction if image.ndim == 2 else correction[..., None]
        if change is not None:
            image = image + resize_to(change, image.shape)
        if shift is None:
            return image
        return self._restore_border(
            apply_shift(image, rescale_shift(shift, self.shape, image.shape)), white
        )

    def _restore_border(self, image: np.ndarray, white: float = 255) -> np.ndarray:
        """Paint the border back in place, because it does not move with the camera."""
        if (border := self.border(image.shape)) is not None:
            level = float(border.max())
            image[border > level / 2] = level * white / 255
        return image

    def shared(self, shape: tuple[int, ...], shift: np.ndarray, undone: bool = False) -> np.ndarray:
        """Return the `overlap_mask` of a full-size shift at this size, without the border."""
        inside = None if (border := self.border(shape)) is None else border == 0
        return overlap_mask(shape, rescale_shift(shift, self.shape, shape), undone, inside)

    def undo(self, frame: np.ndarray, alignment: Alignment, sharp: bool = False) -> np.ndarray:
        """Align a uint8 or float32 frame of any size, in grey levels, with the scene.

        With `sharp`, the shift is undone by bicubic instead of bilinear interpolation.
        """
        gain, light, shift = alignment
        gain = max(gain, LIGHT.black_gain)
        depth = cv2.CV_8U if frame.dtype == np.uint8 else cv2.CV_32F
        if shift is not None:
            frame = self._restore_border(
                undo_shift(frame, rescale_shift(shift, self.shape, frame.shape), sharp)
            )
        if light is None:
            if abs(gain - 1) < 0.002 and depth == cv2.CV_8U:
                return frame
            return cv2.addWeighted(frame, 1 / gain, frame, 0, 0)
        gains = gain * gain_map(light, frame.shape)

        def match_channels(plane: np.ndarray) -> np.ndarray:
            return to_rgb(plane) if frame.ndim == 3 else plane

        if (border := self.border(frame.shape)) is not None:
            frame = frame + match_channels(border * (gains - 1))
        return cv2.divide(frame, match_channels(gains), dtype=depth).reshape(frame.shape)


class Aligner:
    """Estimates frames' alignments against a float32 grey reference at the working size."""

    def __init__(self, warper: Warper, reference: np.ndarray, levels: Levels) -> None:
        self._warper = warper
        self._levels = levels
        border = warper.border(reference.shape)
        self._motion = MotionEstimator(to_uint8(reference), border)
        self._border = 0.0 if border is None else thumbnail(border, warper.thumbnail_shape)
        self._border_level = float(np.max(self._border))
        picture_share = 1 - float(np.mean(self._border)) / (self._border_level or 1)
        self._light = LightEstimator(
            thumbnail(reference, warper.thumbnail_shape) - self._border, picture_share
        )

    def __call__(self, lumas: list[np.ndarray]) -> tuple[list[Alignment], np.ndarray]:
        """Return the alignments of frames at the working size, in the source's units.

        Also return the frames' thumbnails in grey levels, with local light and shift undone.
        """
        if lumas[0].dtype != np.uint8 or self._levels != Levels():
            lumas = [self._levels.unit(luma, 255) for luma in lumas]
        thumbnails = np.array([self._thumbnail(luma) for luma in lumas], np.float32)
        thumbnails -= self._border
        alignments = [Alignment(gain, light) for gain, light in self._light(thumbnails)]
        gains = np.array([max(gain, LIGHT.black_gain) for gain, _, _ in alignments], np.float32)
        may_have_moved = self._motion.may_have_moved(lumas, gains) & (gains > LIGHT.black_gain)
        for i in np.flatnonzero(may_have_moved).tolist():
            luma = lumas[i]
            relit = self._warper.undo(luma, alignments[i])
            shift = self._motion.shift(to_uint8(relit))
            if shift is not None:
                thumbnails[i] = self._thumbnail(undo_shift(luma, shift)) - self._border
                shift = rescale_shift(shift, luma.shape, self._warper.shape)
                shift = (np.rint(shift / _SHIFT_STEPS) * _SHIFT_STEPS).astype(np.float32)
                alignments[i] = Alignment(*self._light(thumbnails[i, None])[0], shift)
        return self._remove_local_light(alignments, thumbnails)

    def estimate_light(self, lumas: list[np.ndarray]) -> tuple[list[Alignment], np.ndarray]:
        """Return the alignments and thumbnails of frames in grey levels that have no shift."""
        thumbnails = np.array([self._thumbnail(luma) for luma in lumas], np.float32) - self._border
        alignments = [Alignment(gain, light) for gain, light in self._light(thumbnails)]
        return self._remove_local_light(alignments, thumbnails)

    def _remove_local_light(
        self, alignments: list[Alignment], thumbnails: np.ndarray
    ) -> tuple[list[Alignment], np.ndarray]:
        """Divide the thumbnails by their light maps, and add the border back at the frame's gain.

        A frame whose gain would visibly change the border gets a uniform light map, because a
        border keeps its level only in frames that have a map.
        """
        for i, (gain, light, shift) in enumerate(alignments):
            if light is not None:
                thumbnails[i] /= gain_map(light, thumbnails.shape[1:])
            elif abs(gain - 1) * self._border_level > MAX_BORDER_ERROR_LEVELS:
                uniform = np.zeros(half_shape(thumbnails.shape[1:]), np.int8)
                alignments[i] = Alignment(gain, uniform, shift)
            if self._border_level:
                thumbnails[i] += gain * self._border
        return alignments, thumbnails

    def _thumbnail(self, luma: np.ndarray) -> np.ndarray:
        return thumbnail(luma, self._warper.thumbnail_shape)
