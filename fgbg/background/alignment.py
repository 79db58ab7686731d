"""Estimates, applies and undoes a frame's alignment: its light and the camera's shift."""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.basis import round_to_grid
from fgbg.background.camera_motion import MotionEstimator, apply_shift, undo_shift
from fgbg.background.illumination import BLACK_GAIN, CELL_SIDE, LightEstimator, gain_map, grid_shape
from fgbg.core.images import half_shape, resize_to, thumbnail, to_grey, to_rgb, to_uint8

# The columns of a camera shift's affine matrix are rounded to these steps, so that shifts compress
# well. The rounding moves no pixel by as much as a fiftieth of a pixel.
_SHIFT_STEPS = np.array([2.0**-19, 2.0**-19, 2.0**-6])

# A frame gets a light map if its overall gain would change the level of the picture's black border
# by more than this many grey levels.
MAX_BORDER_ERROR_LEVELS = 0.75


class Alignment(NamedTuple):
    """The gain, local light and camera shift that take the empty scene to a frame."""

    gain: float = 1.0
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
        return image if shift is None else self._restore_border(self.shift(image, shift), white)

    def shift(self, image: np.ndarray, shift: np.ndarray | None) -> np.ndarray:
        """Move an image of the scene, of any size, to where the shifted camera sees it."""
        if shift is None:
            return image
        return apply_shift(image, _rescale_shift(shift, self.shape, image.shape))

    def unshift(
        self, image: np.ndarray, shift: np.ndarray | None, sharp: bool = False
    ) -> np.ndarray:
        """Move an image of a frame, of any size, to where the camera at rest would see it."""
        if shift is None:
            return image
        return undo_shift(image, _rescale_shift(shift, self.shape, image.shape), sharp)

    def _restore_border(self, image: np.ndarray, white: float = 255) -> np.ndarray:
        """Paint the border back in place, because it does not move with the camera."""
        if (border := self.border(image.shape)) is not None:
            level = float(border.max())
            image[border > level / 2] = level * white / 255
        return image

    def overlap_mask(
        self, shape: tuple[int, ...], shift: np.ndarray, undone: bool = False
    ) -> np.ndarray:
        """Return a boolean mask of the frame's pixels that show a part of the scene's picture.

        With `undone`, return the scene's pixels that lie within the frame's picture.
        """
        border = self.border(shape)
        inside = np.ones(shape[:2], bool) if border is None else border == 0
        flags = cv2.INTER_NEAREST | (cv2.WARP_INVERSE_MAP if undone else 0)
        shift = _rescale_shift(shift, self.shape, shape)
        moved = cv2.warpAffine(inside.view(np.uint8), shift, shape[1::-1], flags=flags)
        return inside & moved.view(bool)

    def align_to_scene(
        self, frame: np.ndarray, alignment: Alignment, sharp: bool = False
    ) -> np.ndarray:
        """Remove a frame's shift, gain and local light, so that it matches the scene.

        The frame is uint8 or float32 in grey levels, and has any size.
        With `sharp`, the shift is undone by bicubic instead of bilinear interpolation.
        """
        gain, light, shift = alignment
        gain = max(gain, BLACK_GAIN)
        depth = cv2.CV_8U if frame.dtype == np.uint8 else cv2.CV_32F
        if shift is not None:
            frame = self._restore_border(self.unshift(frame, shift, sharp))
        if light is None:
            if abs(gain - 1) < 0.002 and depth == cv2.CV_8U:
                return frame
            return cv2.addWeighted(frame, 1 / gain, frame, 0, 0)
        gains = gain * gain_map(light, frame.shape)
        match_channels = to_rgb if frame.ndim == 3 else to_grey
        if (border := self.border(frame.shape)) is not None:
            frame = frame + match_channels(border * (gains - 1))
        return cv2.divide(frame, match_channels(gains), dtype=depth).reshape(frame.shape)


class Aligner:
    """Estimates frames' alignments against a float32 grey reference at the working size."""

    def __init__(self, warper: Warper, reference: np.ndarray) -> None:
        self._warper = warper
        border = warper.border(reference.shape)
        self._motion = MotionEstimator(to_uint8(reference), border)
        self._border = 0.0 if border is None else thumbnail(border, warper.thumbnail_shape)
        self._border_level = float(np.max(self._border))
        picture_share = 1 - float(np.mean(self._border)) / (self._border_level or 1)
        self._light = LightEstimator(
            thumbnail(reference, warper.thumbnail_shape) - self._border, picture_share
        )

    def __call__(self, lumas: list[np.ndarray]) -> tuple[list[Alignment], np.ndarray]:
        """Return the alignments of frames at the working size, in grey levels.

        Also return the frames' thumbnails, with local light and shift undone.
        """
        alignments, thumbnails = self.estimate_light(lumas)
        gains = np.array([max(gain, BLACK_GAIN) for gain, _, _ in alignments], np.float32)
        may_have_moved = self._motion.may_have_moved(lumas, gains) & (gains > BLACK_GAIN)
        for i in np.flatnonzero(may_have_moved).tolist():
            shift = self._motion.shift(
                to_uint8(self._warper.align_to_scene(lumas[i], alignments[i]))
            )
            if shift is not None:
                (alignment,), (thumbnails[i],) = self.estimate_light([undo_shift(lumas[i], shift)])
                shift = _rescale_shift(shift, lumas[i].shape, self._warper.shape)
                alignments[i] = alignment._replace(shift=round_to_grid(shift, _SHIFT_STEPS))
        return alignments, thumbnails

    def estimate_light(self, lumas: list[np.ndarray]) -> tuple[list[Alignment], np.ndarray]:
        """Return the alignments and thumbnails of frames that have no shift."""
        shape = self._warper.thumbnail_shape
        thumbnails = np.array([thumbnail(luma, shape) for luma in lumas], np.float32) - self._border
        alignments = []
        for image, (gain, light) in zip(thumbnails, self._light(thumbnails), strict=True):
            if light is not None:
                image /= gain_map(light, shape)
            elif abs(gain - 1) * self._border_level > MAX_BORDER_ERROR_LEVELS:
                # Give the frame a uniform light map, because the picture's black border is exempt
                # from the gain only in frames that have a map.
                light = np.zeros(half_shape(shape), np.int8)
            image += gain * self._border
            alignments.append(Alignment(gain, light))
        return alignments, thumbnails


def _rescale_shift(shift: np.ndarray, old: tuple[int, ...], new: tuple[int, ...]) -> np.ndarray:
    """Convert a shift for images of the shape `old` to a shift for images of the shape `new`."""
    if old[:2] == new[:2]:
        return shift
    x_scale, y_scale = new[1] / old[1], new[0] / old[0]
    zoom = np.array([[x_scale, 0, (x_scale - 1) / 2], [0, y_scale, (y_scale - 1) / 2], [0, 0, 1]])
    return (zoom @ np.vstack([shift, (0, 0, 1)]) @ np.linalg.inv(zoom))[:2]
