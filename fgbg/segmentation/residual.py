"""Compare a frame with its background, and build the network's input from the two.

A cell is 2×2 pixels of the image at hand. Chroma and noise have one value for each cell.
"""

from typing import NamedTuple

import cv2
import numpy as np

from fgbg.background.camera_motion import apply_shift, rescale_shift
from fgbg.background.model import Background, State
from fgbg.background.noise import decode_noise
from fgbg.background.settings import LIGHT
from fgbg.core.images import (
    Slices,
    channel_max,
    half_shape,
    halve,
    resize_to,
    square_kernel,
    to_chroma,
    to_grey,
    working_shape,
)
from fgbg.core.picture import Picture
from fgbg.segmentation.settings import RESIDUAL

# The planes of the noise model as multiples of a frame's noise level, if the noise is Gaussian.
NOISE_PLANE_RATIOS = np.array([1.2, 4.5, 4.5, 0], np.float32)
# The approximate number of cells that are sampled to estimate a frame's noise level.
NOISE_SAMPLES = 1000
# The background luma that the network was trained on.
BACKGROUND_RANGE = (-16, 272)
# The frame luma that the network was trained on. A torch or a 16-bit spike can far exceed it.
FRAME_RANGE = (-64, 320)


class Planes(NamedTuple):
    """The network's input for one crop: float32 grey levels, with the frame's gain divided out."""

    luma: np.ndarray
    """The luma of the frame and of the background, with shape (2, rows, columns)."""
    cells: np.ndarray
    """The frame's Cr and Cb, the background's, and four noise planes: (rows/2, columns/2, 8)."""


def build_planes(
    lumas: tuple[np.ndarray, np.ndarray],
    chromas: tuple[np.ndarray, np.ndarray] | None,
    noise: np.ndarray,
    noise_level: float,
    gain: float = 1.0,
) -> Planes:
    """Build the network's input for a crop, padding odd sides to an even length.

    `lumas` and `chromas` are pairs of frame and background, both at the frame's `gain`. The noise
    model `noise` is raised to at least what the frame's `noise_level` implies.
    """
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
    # The floor is repeated along a row, because NumPy broadcasts slowly along a short last axis.
    min_noise = (noise_level / gain * NOISE_PLANE_RATIOS)[None].repeat(noise.shape[1], axis=0)
    colour = np.zeros_like(noise) if chromas is None else cv2.merge(chromas) / np.float32(gain)
    return Planes(luma, cv2.merge([colour.clip(-128, 128), np.maximum(noise, min_noise)]))


def _amplify(planes: Planes, factor: float) -> Planes:
    """Amplify a crop's small luma differences and its luma noise in place, and return the crop."""
    if factor > 1:
        frame, background = planes.luma
        added = (factor - 1) * (frame - background)
        frame += added / (1 + np.abs(added) / RESIDUAL.max_amplification_levels)
        planes.cells[..., 4:7] *= factor
    return planes


def cells_of(box: Slices, cell_side: int = 2) -> Slices:
    """Return the cells that cover a box of pixels."""
    rows, columns = (slice(side.start // cell_side, -(-side.stop // cell_side)) for side in box)
    return rows, columns


def estimate_noise_level(differences: np.ndarray) -> float:
    """Estimate a noise level as a low quantile of a sample of cells' absolute differences."""
    step = max(1, int((differences.size / NOISE_SAMPLES) ** 0.5))
    samples = differences[::step, ::step].flatten()
    rank = int(RESIDUAL.frame_noise_quantile * len(samples))
    samples.partition(rank)
    return float(samples[rank])


class Reference:
    """The background and the noise model that a scene's frames are compared with."""

    def __init__(self, background: Background, noise: np.ndarray | None = None) -> None:
        """A reference without a `noise` model can only be used to measure the noise."""
        self.background = background.detailed
        self.shape = working_shape(background.shape)
        self.chroma = None if background.chroma is None else 255 * halve(background.chroma)
        self.noise = decode_noise(np.zeros((1, 1, 4), np.uint8) if noise is None else noise)
        self.median_noise = float(np.median(self.noise[..., 0]))
        self.saturated: np.ndarray | None = None
        """The mask of where an 8-bit scene may be brighter than the camera can record."""
        self.min_noise = RESIDUAL.quantisation_noise_steps
        self.amplification = 1.0
        """The factor that raises the scene's noise to a level that the network was trained on."""
        if background.pixel_type == "uint8":
            white = channel_max(background.empty_scene) >= LIGHT.clipped_levels
            self.saturated = cv2.dilate(white.view(np.uint8), square_kernel(3))
        else:
            self.min_noise *= 2.0**-8
            needed = RESIDUAL.min_trained_noise_levels / self.median_noise
            self.amplification = min(needed, RESIDUAL.max_amplification_ratio)


class Residual:
    """A frame, its expected background and their difference, at the working size."""

    def __init__(self, reference: Reference, frame: Picture, state: State) -> None:
        background = self._background = reference.background
        self._amplification = reference.amplification
        self.full_shape = background.shape
        self.picture = frame
        self.state = state
        self.alignment = background.alignment(state)
        self.gain = max(self.alignment.gain, LIGHT.black_gain)
        self.luma = background.levels.unit(frame.luma, 255)
        self.expected = background.image(state, 255, reference.shape)
        self.noise = reference.noise
        self._unknown: np.ndarray | None = None
        """The mask of the pixels of a shifted frame that have no background to compare with."""
        relit = state.light is not None or abs(self.gain - 1) > RESIDUAL.saturation_gain
        if reference.saturated is not None and relit:
            self._allow_for_saturation(reference.saturated)
        if state.shift is not None:
            # The background is unknown outside the scene, and blurred next to the scene's edge.
            outside = ~background.warper.shared(reference.shape, state.shift)
            border = cv2.dilate(outside.view(np.uint8), square_kernel(7)) > 0
            self.noise = self.align_to_frame(self.noise)
            self._unknown = self._without_entering_objects(border)
            self.expected[self._unknown] = self.luma[self._unknown]
        self.chromas = self._chroma_pair(reference.chroma)
        self.difference = halve(cv2.subtract(self.luma, self.expected))
        """The signed luma difference of each cell: frame minus background."""
        max_noise = RESIDUAL.max_frame_noise_ratio * reference.median_noise + 1
        measured = estimate_noise_level(np.abs(self.difference))
        self.noise_level = min(max(measured, reference.min_noise), max_noise)
        if self.alignment.gain < LIGHT.black_gain:
            self.noise_level = max(self.noise_level, RESIDUAL.black_noise_levels)

    def align_to_frame(self, image: np.ndarray) -> np.ndarray:
        """Return an image of the scene, of any size, moved by this frame's camera shift."""
        shift = self.state.shift
        if shift is None:
            return image
        return apply_shift(image, rescale_shift(shift, self._background.shape, image.shape))

    def _without_entering_objects(self, border: np.ndarray) -> np.ndarray:
        """Return a border mask without the parts that an obvious object reaches into.

        The scene's edge serves as the background in those parts. Otherwise the object's mask would
        stop short of the frame's edge.
        """
        difference = cv2.absdiff(self.luma, self.expected)
        difference[border] = 0
        threshold = RESIDUAL.entering_ratio * self.noise[..., 1] + RESIDUAL.entering_levels
        objects = cv2.erode((halve(difference) > threshold).view(np.uint8), square_kernel(3))
        reach = cv2.dilate(objects, square_kernel(2 * RESIDUAL.entering_reach_cells + 1))
        return border & (resize_to(reach, border.shape) == 0)

    def _allow_for_saturation(self, saturated: np.ndarray) -> None:
        """Clip the background at white, and let saturated areas stay bright when the light dims."""
        np.minimum(self.expected, 255, out=self.expected)
        cv2.copyTo(cv2.max(self.expected, self.luma), self.align_to_frame(saturated), self.expected)

    def _chroma_pair(self, scene: np.ndarray | None) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the chroma of the frame and of its background, or None if either is grey."""
        if scene is None:
            return None
        observed = self.picture.chroma()
        if observed is None or not _has_colour(observed):
            return None
        background, alignment = self._background, self.alignment
        observed *= 255 / background.levels.scale
        modes, weights = background.modes, self.state.weights
        change = modes.colour(255 * weights) if modes and weights is not None else None
        expected = background.warper.apply(scene * np.float32(alignment.gain), alignment, 0, change)
        if self._unknown is not None:
            unknown = halve(self._unknown.view(np.uint8) * np.uint8(255)) > 0
            expected[unknown] = observed[unknown]
        return observed, expected

    def chroma_difference(self) -> np.ndarray | None:
        """Return each cell's larger absolute difference in Cr or Cb, or None without colour."""
        if self.chromas is None:
            return None
        return cv2.max(*cv2.split(cv2.absdiff(*self.chromas)))

    def pixels_of(self, cells: Slices) -> Slices:
        """Return the working-size pixels of a box of cells."""
        rows, columns = (
            slice(2 * side.start, min(2 * side.stop, length))
            for side, length in zip(cells, self.luma.shape, strict=True)
        )
        return rows, columns

    def crop(self, cells: Slices, zoom: float) -> Planes:
        """Return the network's input for a box of cells, at `zoom` times the working size."""
        box = self.pixels_of(cells)
        planes = self._zoomed_planes(box, zoom) if zoom > 1 else self.planes(box, zoom < 1)
        return _amplify(planes, self._amplification)

    def planes(self, box: Slices, half_size: bool = False) -> Planes:
        """Return the network's input for a working-size box that starts on a cell boundary."""
        cells = cells_of(box)
        lumas = self.luma[box], self.expected[box]
        noise = self.noise[cells]
        chromas = self.chromas and (self.chromas[0][cells], self.chromas[1][cells])
        if half_size:
            lumas = halve(lumas[0]), halve(lumas[1])
            noise = halve(noise)
            chromas = chromas and (halve(chromas[0]), halve(chromas[1]))
        return build_planes(lumas, chromas, noise, self.noise_level, self.gain)

    def _zoomed_planes(self, box: Slices, zoom: float) -> Planes:
        """Return the planes of a working-size box at a zoom above 1, from the full-size frame."""
        background = self._background
        rows, columns = (
            slice(side.start * full // working, side.stop * full // working)
            for side, full, working in zip(box, background.shape, self.luma.shape, strict=True)
        )
        full_box = rows, columns
        pixels = self.picture.crop(full_box)
        expected = background.crop(self.state, 255, full_box)
        size = tuple(round(zoom * (side.stop - side.start)) for side in box)
        pixels, expected = resize_to(pixels, size), resize_to(expected, size)
        lumas = background.levels.unit(to_grey(pixels), 255), expected
        cells = cells_of(box)
        if self._unknown is not None:
            unknown = resize_to(self._unknown[box].view(np.uint8), pixels.shape) > 0
            lumas[1][unknown] = lumas[0][unknown]
        shape = half_shape(pixels.shape)
        chromas = None
        if self.chromas is not None:
            chroma = halve(to_chroma(pixels)) * np.float32(255 / background.levels.scale)
            # The background's chroma is too coarse for sharp edges, so it takes the frame's detail.
            coarse_frame, coarse_background = (
                resize_to(each[cells], shape) for each in self.chromas
            )
            chromas = chroma, chroma - coarse_frame + coarse_background
        # A zoomed cell averages fewer source pixels, so it is noisier than the noise model says.
        noise_level = max(
            self.noise_level, estimate_noise_level(np.abs(halve(lumas[0] - lumas[1])))
        )
        return build_planes(
            lumas, chromas, resize_to(self.noise[cells], shape), noise_level, self.gain
        )


def _has_colour(chroma: np.ndarray) -> bool:
    """Return whether chroma is nonzero. A camera in night mode sends grey in three channels."""
    return bool(np.abs(chroma[::7, ::7]).max() > 1e-3)
