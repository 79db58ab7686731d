"""A frame beside its background, in grey levels and in units of the scene's own noise.

A cell is 2×2 pixels of whatever size is looked at. Chroma and noise have one value a cell.
"""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.camera_motion import rescaled, shifted
from fgbg.background.model import Background, State
from fgbg.background.noise import decode_noise
from fgbg.background.settings import LIGHT
from fgbg.core.images import (
    Slices,
    channel_max,
    half_shape,
    halved,
    resized,
    square_kernel,
    to_chroma,
    to_grey,
    working_shape,
)
from fgbg.core.picture import Picture
from fgbg.segmentation.settings import RESIDUAL

# For Gaussian noise, these multiples of a frame's `quiet_level` are the planes of the noise model.
QUIET_TO_NOISE = np.array([1.2, 4.5, 4.5, 0], np.float32)
# Cells from which that level is taken.
PROBES = 1000
# The grey levels that the network knows. A torch, or a spike in deep frames, goes far beyond.
BACKGROUND_RANGE, FRAME_RANGE = (-16, 272), (-64, 320)


class Planes(NamedTuple):
    """What the network sees of some part of a frame. All is float32, in the scene's own light."""

    luma: np.ndarray
    """(2, rows, columns): the frame's brightness and the background's."""
    cells: np.ndarray
    """(rows / 2, columns / 2, 8): the frame's Cr and Cb, the background's, and the noise."""


def planes_of(
    lumas: tuple[np.ndarray, np.ndarray],
    chromas: tuple[np.ndarray, np.ndarray] | None,
    noise: np.ndarray,
    quiet: float,
    gain: float = 1.0,
) -> Planes:
    """`lumas` and `chromas` are the frame's and the background's, in the frame's light. An odd
    side is made even."""
    rows, columns = lumas[0].shape
    luma = np.empty((2, rows + rows % 2, columns + columns % 2), np.float32)
    for plane, image in zip(luma, lumas, strict=True):
        np.multiply(image, np.float32(1 / gain), out=plane[:rows, :columns])
    if rows % 2 or columns % 2:
        luma[:, -1], luma[:, :, -1] = luma[:, rows - 1], luma[:, :, columns - 1]
        luma[:, -1, -1] = luma[:, rows - 1, columns - 1]
    low, high, *_ = cv2.minMaxLoc(luma.reshape(2, -1))
    if low < BACKGROUND_RANGE[0] or high > BACKGROUND_RANGE[1]:
        luma -= luma[1] - luma[1].clip(*BACKGROUND_RANGE)
        luma[0].clip(*FRAME_RANGE, out=luma[0])
    # A whole row of it, since NumPy is slow to broadcast along a short last axis.
    least = (quiet / gain * QUIET_TO_NOISE)[None].repeat(noise.shape[1], axis=0)
    colour = np.zeros_like(noise) if chromas is None else cv2.merge(chromas) / np.float32(gain)
    return Planes(luma, cv2.merge([colour.clip(-128, 128), np.maximum(noise, least)]))


def magnified(planes: Planes, times: float) -> Planes:
    if times > 1:
        frame, background = planes.luma
        more = (times - 1) * (frame - background)
        frame += more / (1 + np.abs(more) / RESIDUAL.most_added_levels)
        planes.cells[..., 4:7] *= times
    return planes


def cells_of(box: Slices) -> Slices:
    rows, columns = (slice(side.start // 2, (side.stop + 1) // 2) for side in box)
    return rows, columns


def quiet_level(differences: np.ndarray) -> float:
    """Of the absolute differences of some cells."""
    step = max(1, int((differences.size / PROBES) ** 0.5))
    probes = differences[::step, ::step].flatten()
    probes.partition(at := int(RESIDUAL.quiet_quantile * len(probes)))
    return float(probes[at])


class Reference:
    """What all the frames of a scene are set beside, at the working size."""

    def __init__(self, background: Background, noise: np.ndarray | None = None) -> None:
        """Without a noise model it serves only to measure one."""
        self.background, self.shape = background.detailed, working_shape(background.shape)
        self.chroma = None if background.chroma is None else 255 * halved(background.chroma)
        self.noise = decode_noise(np.zeros((1, 1, 4), np.uint8) if noise is None else noise)
        self.usual_noise = float(np.median(self.noise[..., 0]))
        peaks = channel_max(background.empty_scene)
        white = cv2.dilate((peaks >= LIGHT.clipped_levels).view(np.uint8), square_kernel(3))
        self.clipped = white if background.pixel_type == "uint8" else None
        """Where the scene may be brighter than its camera could show."""
        self.least_noise = RESIDUAL.rounding_steps * (
            1 if background.pixel_type == "uint8" else 2.0**-8
        )
        quieter = RESIDUAL.familiar_noise_levels / self.usual_noise
        self.magnification = (
            1.0 if background.pixel_type == "uint8" else min(quieter, RESIDUAL.most_magnified_ratio)
        )


class Residual:
    def __init__(self, reference: Reference, frame: Picture, state: State) -> None:
        background, shape = reference.background, reference.shape
        self.picture, self._background, self.state = frame, background, state
        self.alignment = alignment = background.alignment(state)
        self.gain = max(alignment.gain, LIGHT.black_gain)
        self.luma = background.levels.unit(frame.luma, 255)
        self.expected = background.image(state, 255, shape)
        self.noise, self._unknown = reference.noise, None
        if reference.clipped is not None and (
            state.light is not None or abs(self.gain - 1) > RESIDUAL.relit_gain
        ):
            self._allow_for_white(reference.clipped)
        if state.shift is not None:
            # Beyond the scene's edge, and where it is blurred by it, there is nothing to compare.
            beyond = ~background.warper.shared(shape, state.shift)
            self.noise = self.moved(self.noise)
            self._unknown = unknown = self._unless_entered(
                cv2.dilate(beyond.view(np.uint8), square_kernel(7)) > 0
            )
            self.expected[unknown] = self.luma[unknown]
        self.chromas = self._chromas(reference.chroma)
        self.difference = halved(cv2.subtract(self.luma, self.expected))
        """By cell, with its sign."""
        most = RESIDUAL.most_noise_ratio * reference.usual_noise + 1
        self.quiet = min(max(quiet_level(np.abs(self.difference)), reference.least_noise), most)
        if alignment.gain < LIGHT.black_gain:
            self.quiet = max(self.quiet, RESIDUAL.black_noise_levels)

    def moved(self, image: np.ndarray) -> np.ndarray:
        """An image of the scene, of any size, where this frame has it."""
        shift = self.state.shift
        if shift is None:
            return image
        return shifted(image, rescaled(shift, self._background.shape, image.shape))

    def _unless_entered(self, rim: np.ndarray) -> np.ndarray:
        """Where something plainly reaches into the rim, the scene's edge serves for its background.
        Otherwise an object would end short of the frame's edge."""
        apart = cv2.absdiff(self.luma, self.expected)
        apart[rim] = 0
        plain = (
            halved(apart) > RESIDUAL.entering_ratio * self.noise[..., 1] + RESIDUAL.entering_levels
        ).view(np.uint8)
        near = cv2.dilate(
            cv2.erode(plain, square_kernel(3)), square_kernel(2 * RESIDUAL.entered_cells + 1)
        )
        return rim & (resized(near, rim.shape) == 0)

    def _allow_for_white(self, clipped: np.ndarray) -> None:
        """White stays white in more light, and may in less."""
        np.minimum(self.expected, 255, out=self.expected)
        cv2.copyTo(cv2.max(self.expected, self.luma), self.moved(clipped), self.expected)

    def _chromas(self, still: np.ndarray | None) -> tuple[np.ndarray, np.ndarray] | None:
        """The frame's and the background's, if both have colour."""
        if still is None or (ours := self.picture.chroma()) is None or not _coloured(ours):
            return None
        background, alignment = self._background, self.alignment
        ours *= 255 / background.levels.scale
        modes, weights = background.modes, self.state.weights
        change = modes.colour(255 * weights) if modes and weights is not None else None
        theirs = background.warper.apply(still * np.float32(alignment.gain), alignment, 0, change)
        if self._unknown is not None:
            beyond = halved(self._unknown.view(np.uint8) * np.uint8(255)) > 0
            theirs[beyond] = ours[beyond]
        return ours, theirs

    def chroma_difference(self) -> np.ndarray | None:
        """By cell: the larger of the differences in Cr and Cb."""
        if self.chromas is None:
            return None
        return cv2.max(*cv2.split(cv2.absdiff(*self.chromas)))

    def planes(self, box: Slices, shrunk: bool = False) -> Planes:
        """Of a box at the working size, which begins on a cell; or of it halved."""
        cells = cells_of(box)
        lumas, noise = (self.luma[box], self.expected[box]), self.noise[cells]
        chromas = self.chromas and (self.chromas[0][cells], self.chromas[1][cells])
        if shrunk:
            lumas, noise = (halved(lumas[0]), halved(lumas[1])), halved(noise)
            chromas = chromas and (halved(chromas[0]), halved(chromas[1]))
        return planes_of(lumas, chromas, noise, self.quiet, self.gain)

    def close_planes(self, box: Slices, full_box: Slices, zoom: float) -> Planes:
        """Of the same box, from the full-size frame, at so many times the working size."""
        background, pixels = self._background, self.picture.crop(full_box)
        expected = background.crop(self.state, 255, full_box)
        if background.shape[1] > 1.5 * zoom * self.luma.shape[1]:
            size = tuple(round(zoom * (side.stop - side.start)) for side in box)
            pixels, expected = resized(pixels, size), resized(expected, size)
        lumas = background.levels.unit(to_grey(pixels), 255), expected
        cells = cells_of(box)
        if self._unknown is not None:
            unknown = resized(self._unknown[box].view(np.uint8), pixels.shape) > 0
            lumas[1][unknown] = lumas[0][unknown]
        shape, chromas = half_shape(pixels.shape), None
        if self.chromas is not None:
            chroma = halved(to_chroma(pixels)) * np.float32(255 / background.levels.scale)
            # The scene's chroma is too coarse for a fine edge, so the frame lends its own.
            ours, theirs = (resized(one[cells], shape) for one in self.chromas)
            chromas = chroma, chroma - ours + theirs
        # Fewer pixels make up a cell here, so it is noisier than the noise model says.
        quiet = max(self.quiet, quiet_level(np.abs(halved(lumas[0] - lumas[1]))))
        return planes_of(lumas, chromas, resized(self.noise[cells], shape), quiet, self.gain)


def _coloured(chroma: np.ndarray) -> bool:
    """A camera that turns grey at night still sends three channels."""
    return bool(np.abs(chroma[::7, ::7]).max() > 1e-3)
