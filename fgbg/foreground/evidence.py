"""A frame beside its background, in grey levels and in units of the scene's own spread.

A cell is 2×2 pixels of whatever size is looked at. Chroma and spreads have one value a cell.
"""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.light import BLACK
from fgbg.background.scene import Scene, State
from fgbg.background.shake import rescaled, shifted
from fgbg.background.spread import decoded
from fgbg.images import (
    Box,
    channel_max,
    half_shape,
    halved,
    resized,
    square,
    to_chroma,
    to_grey,
    working_shape,
)
from fgbg.pixels import Pixels

# A frame's own noise is this quantile of its cells' differences, which objects that hide most of
# it leave alone. For Gaussian noise, these multiples of it are the planes of a spread.
QUIET, QUIET_TO_SPREAD = 0.25, np.array([1.2, 4.5, 4.5, 0], np.float32)
# But it is at most this many times the scene's usual noise, plus a grey level.
MOST_NOISE = 4
# Cells from which it is taken.
PROBES = 1000
# The noise that rounding alone gives, in steps of the source's values.
ROUNDING = 0.08
# The grey levels that the network knows. A torch, or a spike in deep frames, goes far beyond.
BACKGROUND_RANGE, FRAME_RANGE = (-16, 272), (-64, 320)
# A frame that is all but black counts as having this much noise, so that only lights are found.
BLACK_NOISE = 1.2
# From this grey level on, in any channel, a pixel of 8 bits may have been clipped.
CLIPPED = 250
# An object enters the rim of a shifted frame if it differs by this many times the sway, plus grey
# levels. It is then looked for so many cells farther.
ENTERING, ENTERING_LEVELS, ENTERED = 2, 12, 6
# The network knows noise down to this many grey levels. Deep frames can have far less, and then
# their small differences are magnified: at most so many times, and by at most so many grey levels.
FAMILIAR_NOISE, MOST_MAGNIFIED, MOST_ADDED = 0.2, 64, 24


class Planes(NamedTuple):
    """What the network sees of some part of a frame. All is float32, in the scene's own light."""

    luma: np.ndarray
    """(2, rows, columns): the frame's brightness and the background's."""
    cells: np.ndarray
    """(rows / 2, columns / 2, 8): the frame's Cr and Cb, the background's, and the spread."""


def planes_of(
    lumas: tuple[np.ndarray, np.ndarray],
    chromas: tuple[np.ndarray, np.ndarray] | None,
    spread: np.ndarray,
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
    least = (quiet / gain * QUIET_TO_SPREAD)[None].repeat(spread.shape[1], axis=0)
    colour = np.zeros_like(spread) if chromas is None else cv2.merge(chromas) / np.float32(gain)
    return Planes(luma, cv2.merge([colour.clip(-128, 128), np.maximum(spread, least)]))


def magnified(planes: Planes, times: float) -> Planes:
    if times > 1:
        frame, background = planes.luma
        more = (times - 1) * (frame - background)
        frame += more / (1 + np.abs(more) / MOST_ADDED)
        planes.cells[..., 4:7] *= times
    return planes


def cells_of(box: Box) -> Box:
    rows, columns = (slice(side.start // 2, (side.stop + 1) // 2) for side in box)
    return rows, columns


def quiet_level(differences: np.ndarray) -> float:
    """Of the absolute differences of some cells."""
    step = max(1, int((differences.size / PROBES) ** 0.5))
    probes = differences[::step, ::step].flatten()
    probes.partition(at := int(QUIET * len(probes)))
    return float(probes[at])


class Reference:
    """What all the frames of a scene are set beside, at the working size."""

    def __init__(self, scene: Scene, spread: np.ndarray | None = None) -> None:
        """Without a spread it serves only to measure one."""
        self.scene, self.shape = scene.detailed, working_shape(scene.shape)
        self.chroma = None if scene.chroma is None else 255 * halved(scene.chroma)
        self.spread = decoded(np.zeros((1, 1, 4), np.uint8) if spread is None else spread)
        self.usual_noise = float(np.median(self.spread[..., 0]))
        white = cv2.dilate((channel_max(scene.picture) >= CLIPPED).view(np.uint8), square(3))
        self.clipped = white if scene.pixel_type == "uint8" else None
        """Where the scene may be brighter than its camera could show."""
        self.least_noise = ROUNDING * (1 if scene.pixel_type == "uint8" else 2.0**-8)
        quieter = FAMILIAR_NOISE / self.usual_noise
        self.magnification = 1.0 if scene.pixel_type == "uint8" else min(quieter, MOST_MAGNIFIED)


class Evidence:
    def __init__(self, reference: Reference, frame: Pixels, state: State) -> None:
        scene, shape = reference.scene, reference.shape
        self._scene, self._frame, self._state = scene, frame, state
        self.conditions = conditions = scene.conditions(state)
        self.gain = max(conditions.gain, BLACK)
        self.luma = scene.levels.unit(frame.luma, 255)
        self.background = scene.image(state, 255, shape)
        self.spread, self._unknown = reference.spread, None
        if reference.clipped is not None and (state.light is not None or abs(self.gain - 1) > 0.03):
            self._allow_for_white(reference.clipped)
        if state.shift is not None:
            # Beyond the scene's edge, and where it is blurred by it, there is nothing to compare.
            beyond = ~scene.stage.shared(shape, state.shift)
            self.spread = self.moved(self.spread)
            self._unknown = unknown = self._unless_entered(
                cv2.dilate(beyond.view(np.uint8), square(7)) > 0
            )
            self.background[unknown] = self.luma[unknown]
        self.chromas = self._chromas(reference.chroma)
        self.difference = halved(cv2.subtract(self.luma, self.background))
        """By cell, with its sign."""
        most = MOST_NOISE * reference.usual_noise + 1
        self.quiet = min(max(quiet_level(np.abs(self.difference)), reference.least_noise), most)
        if conditions.gain < BLACK:
            self.quiet = max(self.quiet, BLACK_NOISE)

    def moved(self, image: np.ndarray) -> np.ndarray:
        """An image of the scene, of any size, where this frame has it."""
        shift = self._state.shift
        if shift is None:
            return image
        return shifted(image, rescaled(shift, self._scene.shape, image.shape))

    def _unless_entered(self, rim: np.ndarray) -> np.ndarray:
        """Where something plainly reaches into the rim, the scene's edge serves for its background.
        Otherwise an object would end short of the frame's edge."""
        apart = cv2.absdiff(self.luma, self.background)
        apart[rim] = 0
        plain = (halved(apart) > ENTERING * self.spread[..., 1] + ENTERING_LEVELS).view(np.uint8)
        near = cv2.dilate(cv2.erode(plain, square(3)), square(2 * ENTERED + 1))
        return rim & (resized(near, rim.shape) == 0)

    def _allow_for_white(self, clipped: np.ndarray) -> None:
        """White stays white in more light, and may in less."""
        np.minimum(self.background, 255, out=self.background)
        cv2.copyTo(cv2.max(self.background, self.luma), self.moved(clipped), self.background)

    def _chromas(self, still: np.ndarray | None) -> tuple[np.ndarray, np.ndarray] | None:
        """The frame's and the background's, if both have colour."""
        if still is None or (ours := self._frame.chroma()) is None or not _coloured(ours):
            return None
        scene, conditions = self._scene, self.conditions
        ours *= 255 / scene.levels.scale
        theirs = scene.stage.apply(still * np.float32(conditions.gain), conditions, white=0)
        if self._unknown is not None:
            beyond = halved(self._unknown.view(np.uint8) * np.uint8(255)) > 0
            theirs[beyond] = ours[beyond]
        return ours, theirs

    def tint(self) -> np.ndarray | None:
        """By cell: the larger of the differences in Cr and Cb."""
        if self.chromas is None:
            return None
        return cv2.max(*cv2.split(cv2.absdiff(*self.chromas)))

    def planes(self, box: Box, shrunk: bool = False) -> Planes:
        """Of a box at the working size, which begins on a cell; or of it halved."""
        cells = cells_of(box)
        lumas, spread = (self.luma[box], self.background[box]), self.spread[cells]
        chromas = self.chromas and (self.chromas[0][cells], self.chromas[1][cells])
        if shrunk:
            lumas, spread = (halved(lumas[0]), halved(lumas[1])), halved(spread)
            chromas = chromas and (halved(chromas[0]), halved(chromas[1]))
        return planes_of(lumas, chromas, spread, self.quiet, self.gain)

    def close_planes(self, box: Box, full_box: Box, zoom: float) -> Planes:
        """Of the same box, from the full-size frame, at so many times the working size."""
        scene, pixels = self._scene, self._frame.crop(full_box)
        background = scene.crop(self._state, 255, full_box)
        if scene.shape[1] > 1.5 * zoom * self.luma.shape[1]:
            size = tuple(round(zoom * (side.stop - side.start)) for side in box)
            pixels, background = resized(pixels, size), resized(background, size)
        lumas = scene.levels.unit(to_grey(pixels), 255), background
        cells = cells_of(box)
        if self._unknown is not None:
            unknown = resized(self._unknown[box].view(np.uint8), pixels.shape) > 0
            lumas[1][unknown] = lumas[0][unknown]
        shape, chromas = half_shape(pixels.shape), None
        if self.chromas is not None:
            chroma = halved(to_chroma(pixels)) * np.float32(255 / scene.levels.scale)
            # The scene's chroma is too coarse for a fine edge, so the frame lends its own.
            ours, theirs = (resized(one[cells], shape) for one in self.chromas)
            chromas = chroma, chroma - ours + theirs
        # Fewer pixels make up a cell here, so it is noisier than the spread says.
        quiet = max(self.quiet, quiet_level(np.abs(halved(lumas[0] - lumas[1]))))
        return planes_of(lumas, chromas, resized(self.spread[cells], shape), quiet, self.gain)


def _coloured(chroma: np.ndarray) -> bool:
    """A camera that turns grey at night still sends three channels."""
    return bool(np.abs(chroma[::7, ::7]).max() > 1e-3)
