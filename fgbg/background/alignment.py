"""What makes a frame's background differ from the empty scene: its light, and the camera's aim."""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.camera_motion import MotionEstimator, in_view, rescaled, shifted, unshifted
from fgbg.background.illumination import CELL, LightEstimator, gain_map, grid_shape
from fgbg.background.levels import Levels
from fgbg.background.settings import LIGHT
from fgbg.core.images import half_shape, resized, thumbnail, to_rgb, to_uint8

# Shifts are rounded to these steps, so that they pack well and no pixel moves by a fiftieth.
_SHIFT_STEPS = np.array([2.0**-19, 2.0**-19, 2.0**-6])


class Alignment(NamedTuple):
    gain: float
    light: np.ndarray | None = None
    """A map of light, on top of the gain. None if that is the same everywhere."""
    shift: np.ndarray | None = None
    """In the pixels of a full-size frame. None if the camera is at rest."""


class Warper:
    """Applies and undoes alignments. `shape` is that of a full-size frame and of the border."""

    def __init__(self, shape: tuple[int, ...], border: np.ndarray | None) -> None:
        self.shape, self._borders = shape[:2], {} if border is None else {border.shape: border}
        rows, columns = grid_shape(shape)
        self.thumbnail_shape = rows * CELL, columns * CELL

    def border(self, shape: tuple[int, ...]) -> np.ndarray | None:
        """What the frame shows, whatever the light, around the picture; 0 inside it."""
        if not self._borders:
            return None
        if shape[:2] not in self._borders:
            self._borders[shape[:2]] = resized(self._borders[self.shape], shape)
        return self._borders[shape[:2]]

    def apply(
        self,
        image: np.ndarray,
        alignment: Alignment,
        white: float = 255,
        change: np.ndarray | None = None,
    ) -> np.ndarray:
        """Adds light, then the modes' `change`, and then shift to a float32 image of any size that
        already has the gain."""
        gain, light, shift = alignment
        if light is not None:
            gains = gain_map(light, image.shape)
            image = image * (gains if image.ndim == 2 else gains[..., None])
            if white and (border := self.border(image.shape)) is not None:
                kept = (1 - gain * gains) * border * (white / 255)
                image += kept if image.ndim == 2 else kept[..., None]
        if change is not None:
            image = image + resized(change, image.shape)
        if shift is None:
            return image
        return self._framed(shifted(image, rescaled(shift, self.shape, image.shape)), white)

    def _framed(self, image: np.ndarray, white: float = 255) -> np.ndarray:
        """With the border where it always is, whatever the camera does."""
        if (border := self.border(image.shape)) is not None:
            level = float(border.max())
            image[border > level / 2] = level * white / 255
        return image

    def shared(self, shape: tuple[int, ...], shift: np.ndarray, undone: bool = False) -> np.ndarray:
        """`in_view` for a shift of the full-size frame, with the border left out."""
        inside = None if (border := self.border(shape)) is None else border == 0
        return in_view(shape, rescaled(shift, self.shape, shape), undone, inside)

    def undo(self, frame: np.ndarray, alignment: Alignment, sharp: bool = False) -> np.ndarray:
        """A uint8 or float32 frame of any size, in grey levels, aligned with the scene."""
        gain, light, shift = alignment
        gain = max(gain, LIGHT.black_gain)
        depth = cv2.CV_8U if frame.dtype == np.uint8 else cv2.CV_32F
        if shift is not None:
            frame = self._framed(unshifted(frame, rescaled(shift, self.shape, frame.shape), sharp))
        if light is None:
            same = abs(gain - 1) < 0.002 and depth == cv2.CV_8U
            return frame if same else cv2.addWeighted(frame, 1 / gain, frame, 0, 0)
        gains, like = gain * gain_map(light, frame.shape), to_rgb if frame.ndim == 3 else np.asarray
        if (border := self.border(frame.shape)) is not None:
            frame = frame + like(border * (gains - 1))
        return cv2.divide(frame, like(gains), dtype=depth).reshape(frame.shape)


class Aligner:
    """Finds the alignments of frames beside a float32 reference: grey levels, working size."""

    def __init__(self, warper: Warper, reference: np.ndarray, levels: Levels) -> None:
        self._warper, self._levels = warper, levels
        border = warper.border(reference.shape)
        self._motion = MotionEstimator(to_uint8(reference), border)
        self._border = 0.0 if border is None else thumbnail(border, warper.thumbnail_shape)
        self._border_level = float(np.max(self._border))
        picture = 1 - float(np.mean(self._border)) / (self._border_level or 1)
        self._light = LightEstimator(
            thumbnail(reference, warper.thumbnail_shape) - self._border, picture
        )

    def __call__(self, lumas: list[np.ndarray]) -> tuple[list[Alignment], np.ndarray]:
        """From frames at the working size in the source's units. Also gives their thumbnails, in
        grey levels, with local light and shift undone."""
        if lumas[0].dtype != np.uint8 or self._levels != Levels():
            lumas = [self._levels.unit(luma, 255) for luma in lumas]
        thumbnails = np.array([self._thumbnail(luma) for luma in lumas], np.float32)
        thumbnails -= self._border
        found = [Alignment(*one) for one in self._light(thumbnails)]
        gains = np.array([max(one.gain, LIGHT.black_gain) for one in found], np.float32)
        suspect = self._motion.may_have_moved(lumas, gains) & (gains > LIGHT.black_gain)
        for at in np.flatnonzero(suspect).tolist():
            luma = lumas[at]
            levelled = self._warper.undo(luma, found[at])
            shift = self._motion.shift(to_uint8(levelled))
            if shift is not None:
                thumbnails[at] = self._thumbnail(unshifted(luma, shift)) - self._border
                shift = rescaled(shift, luma.shape, self._warper.shape)
                shift = (np.rint(shift / _SHIFT_STEPS) * _SHIFT_STEPS).astype(np.float32)
                found[at] = Alignment(*self._light(thumbnails[at, None])[0], shift)
        return self._levelled(found, thumbnails)

    def lights(self, lumas: list[np.ndarray]) -> tuple[list[Alignment], np.ndarray]:
        """The same for frames in grey levels whose shifts have been undone."""
        thumbnails = np.array([self._thumbnail(luma) for luma in lumas], np.float32) - self._border
        return self._levelled([Alignment(*one) for one in self._light(thumbnails)], thumbnails)

    def _levelled(
        self, found: list[Alignment], thumbnails: np.ndarray
    ) -> tuple[list[Alignment], np.ndarray]:
        for at, (gain, light, shift) in enumerate(found):
            if light is not None:
                thumbnails[at] /= gain_map(light, thumbnails.shape[1:])
            elif abs(gain - 1) * self._border_level > LIGHT.max_border_error_levels:
                even = np.zeros(half_shape(thumbnails.shape[1:]), np.int8)
                found[at] = Alignment(gain, even, shift)
            if self._border_level:
                thumbnails[at] += gain * self._border
        return found, thumbnails

    def _thumbnail(self, luma: np.ndarray) -> np.ndarray:
        return thumbnail(luma, self._warper.thumbnail_shape)
