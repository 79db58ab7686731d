"""Compare a frame with its background, and build the network's input from the two.

A cell is 2×2 pixels of the image at hand. Chroma and noise have one value for each cell.
"""

import cv2
import numpy as np

from fgbg.background.illumination import BLACK_GAIN, CLIPPED_LEVELS
from fgbg.background.model import Background, State
from fgbg.background.noise import decode_noise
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
from fgbg.core.threads import cached
from fgbg.segmentation.encoding import Crop

# The approximate number of cells that are sampled to estimate a frame's noise level.
NOISE_PROBES = 1000
# A frame's noise level is this quantile of its cells' absolute differences. The quantile is
# low so that objects which cover most of the frame do not raise it.
FRAME_NOISE_QUANTILE = 0.25
# A frame's noise level is capped at this multiple of the scene's median noise, plus one level.
MAX_FRAME_NOISE_RATIO = 4
# The noise that quantisation alone causes, in steps of the source's pixel values.
QUANTISATION_NOISE_STEPS = 0.08
# The minimum noise, in grey levels, of a nearly black frame, so that only lights are detected in
# it.
BLACK_NOISE_LEVELS = 1.2
# Saturated parts of the scene are corrected once the frame's gain differs from 1 by this much.
SATURATION_GAIN = 0.03
# An object enters the uncovered border of a shifted frame if it differs from the background by
# this multiple of the noise's high quantile, plus `ENTERING_LEVELS`.
ENTERING_RATIO = 2
# The constant term, in grey levels, of the threshold for an object that enters a shifted frame's
# border.
ENTERING_LEVELS = 12
# An object that enters a shifted frame's border is searched for this many cells into the border.
ENTERING_REACH_CELLS = 6
# A peak in the noise's high quantile is lowered to `PEAK_RATIO` times the surrounding level if it
# is narrower than `PEAK_CELLS` and below `MAX_PEAK_LEVELS`, and the surrounding level is below
# `MAX_CALM_LEVELS`.
PEAK_CELLS = 21
MAX_PEAK_LEVELS = 8
MAX_CALM_LEVELS = 2
PEAK_RATIO = 1.5
# The lowest noise, in grey levels, that the network was trained on. Frames with a high bit depth
# can have far less, and their small differences are then amplified.
MIN_TRAINED_NOISE_LEVELS = 0.2
# The largest factor by which the differences of a low-noise frame are amplified.
MAX_AMPLIFICATION_RATIO = 64


def cells_of(box: Slices, cell_side: int = 2) -> Slices:
    """Return the cells that cover a box of pixels."""
    rows, columns = (slice(side.start // cell_side, -(-side.stop // cell_side)) for side in box)
    return rows, columns


def estimate_noise_level(differences: np.ndarray) -> float:
    """Estimate a noise level as a low quantile of a sample of cells' absolute differences."""
    step = max(1, int((differences.size / NOISE_PROBES) ** 0.5))
    samples = np.abs(differences[::step, ::step]).ravel()
    rank = int(FRAME_NOISE_QUANTILE * len(samples))
    samples.partition(rank)
    return float(samples[rank])


def _lower_faint_peaks(noise: np.ndarray) -> None:
    """Lower, in place, the narrow and faint peaks that a noise model has on calm ground.

    Objects that are too faint to be left out of the noise model make such peaks along their paths.
    The plane that includes objects keeps them.
    """
    ground = cv2.morphologyEx(noise, cv2.MORPH_OPEN, square_kernel(PEAK_CELLS))
    is_faint = (noise[..., 1] < MAX_PEAK_LEVELS) & (ground[..., 1] < MAX_CALM_LEVELS)
    planes = noise[..., :2]
    np.minimum(planes, PEAK_RATIO * ground[..., :2], out=planes, where=is_faint[..., None])


class Reference:
    """The background and the noise model that a scene's frames are compared with."""

    def __init__(self, background: Background, noise: np.ndarray | None = None) -> None:
        """A reference without a `noise` model can only be used to measure the noise."""
        self.background = background.detailed
        self.shape = working_shape(background.shape)
        self.chroma = None if background.chroma is None else 255 * halve(background.chroma)
        self.noise = decode_noise(np.zeros((1, 1, 4), np.uint8) if noise is None else noise)
        _lower_faint_peaks(self.noise)
        self.median_noise = float(np.median(self.noise[..., 0]))
        self.saturated: np.ndarray | None = None
        """The mask of where an 8-bit scene may be brighter than the camera can record."""
        self.min_noise = QUANTISATION_NOISE_STEPS
        self.amplification = 1.0
        """The factor that raises the scene's noise to a level that the network was trained on."""
        if background.pixel_type == "uint8":
            white = channel_max(background.empty_scene) >= CLIPPED_LEVELS
            self.saturated = cv2.dilate(white.view(np.uint8), square_kernel(3))
        else:
            self.min_noise *= 2.0**-8
            needed = MIN_TRAINED_NOISE_LEVELS / self.median_noise
            self.amplification = min(needed, MAX_AMPLIFICATION_RATIO)


class Residual:
    """A frame, its expected background and their difference, at the working size."""

    def __init__(self, reference: Reference, frame: Picture, state: State) -> None:
        background = self._background = reference.background
        self._amplification = reference.amplification
        self.full_shape = background.shape
        self.picture = frame
        self.state = state
        self.alignment = background.alignment(state)
        self.gain = max(self.alignment.gain, BLACK_GAIN)
        self.luma = background.levels.unit(frame.luma, 255)
        self.expected = background.image(state, 255, reference.shape)
        self.noise = reference.noise
        self._unknown: np.ndarray | None = None
        """The mask of the pixels of a shifted frame that have no background to compare with."""
        relit = state.light is not None or abs(self.gain - 1) > SATURATION_GAIN
        if reference.saturated is not None and relit:
            self._allow_for_saturation(reference.saturated)
        if state.shift is not None:
            # The background is unknown outside the scene, and blurred next to the scene's edge.
            outside = ~background.warper.overlap_mask(reference.shape, state.shift)
            border = cv2.dilate(outside.view(np.uint8), square_kernel(7)) > 0
            self.noise = self.align_to_frame(self.noise)
            self._unknown = self._without_entering_objects(border)
            self.expected[self._unknown] = self.luma[self._unknown]
        self.chromas = self._chroma_pair(reference.chroma)
        self.difference = halve(cv2.subtract(self.luma, self.expected))
        """The signed luma difference of each cell: frame minus background."""
        max_noise = MAX_FRAME_NOISE_RATIO * reference.median_noise + 1
        measured = estimate_noise_level(self.difference)
        self.noise_level = min(max(measured, reference.min_noise), max_noise)
        if self.alignment.gain < BLACK_GAIN:
            self.noise_level = max(self.noise_level, BLACK_NOISE_LEVELS)

    def align_to_frame(self, image: np.ndarray) -> np.ndarray:
        """Return an image of the scene, of any size, moved by this frame's camera shift."""
        return self._background.warper.shift(image, self.state.shift)

    def _without_entering_objects(self, border: np.ndarray) -> np.ndarray:
        """Return a border mask without the parts that an obvious object reaches into.

        The scene's edge serves as the background in those parts. Otherwise the object's mask would
        stop short of the frame's edge.
        """
        difference = cv2.absdiff(self.luma, self.expected)
        difference[border] = 0
        threshold = ENTERING_RATIO * self.noise[..., 1] + ENTERING_LEVELS
        objects = cv2.erode((halve(difference) > threshold).view(np.uint8), square_kernel(3))
        reach = cv2.dilate(objects, square_kernel(2 * ENTERING_REACH_CELLS + 1))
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
        change = background.modes.chroma_change(255 * self.state.weights)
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

    def crop(self, cells: Slices, zoom: float = 1) -> Crop:
        """Return a box of cells for the network, at `zoom` times the working size."""
        box = self.pixels_of(cells)
        if zoom > 1:
            return self._zoomed_crop(box, zoom)
        noise = self.noise[cells]
        chromas = [each[cells] for each in self.chromas] if self.chromas else _no_chromas(noise)
        planes = [self.luma[box], self.expected[box], *chromas, noise]
        if zoom < 1:
            planes = list(map(halve, planes))
        return Crop._make((*planes, self.noise_level, self.gain, self._amplification))

    @cached
    def _mode_change(self) -> np.ndarray | None:
        """The brightness that the modes add to the background, which all zoomed crops share."""
        return self._background.mode_change(self.state, 255, color=False)

    def _zoomed_crop(self, box: Slices, zoom: float) -> Crop:
        """Return a working-size box at a zoom above 1, from the full-size frame."""
        background = self._background
        rows, columns = (
            slice(side.start * full // working, side.stop * full // working)
            for side, full, working in zip(box, background.shape, self.luma.shape, strict=True)
        )
        size = tuple(round(zoom * (side.stop - side.start)) for side in box)
        pixels = resize_to(self.picture.crop((rows, columns)), size)
        expected = background.crop(self.state, 255, (rows, columns), self._mode_change)
        lumas = background.levels.unit(to_grey(pixels), 255), resize_to(expected, size)
        cells = cells_of(box)
        if self._unknown is not None:
            unknown = resize_to(self._unknown[box].view(np.uint8), size) > 0
            lumas[1][unknown] = lumas[0][unknown]
        shape = half_shape(size)
        noise = resize_to(self.noise[cells], shape)
        chromas = _no_chromas(noise)
        if self.chromas is not None:
            chroma = to_chroma(halve(pixels)) * np.float32(255 / background.levels.scale)
            # The background's chroma is too coarse for sharp edges, so derive it from the frame's
            # detailed chroma and their coarse difference.
            difference = self.chromas[0][cells] - self.chromas[1][cells]
            chromas = [chroma, chroma - resize_to(difference, shape)]
        # A zoomed cell averages fewer source pixels, so it is noisier than the noise model says.
        level = max(self.noise_level, estimate_noise_level(halve(lumas[0] - lumas[1])))
        return Crop._make((*lumas, *chromas, noise, level, self.gain, self._amplification))


def _no_chromas(noise: np.ndarray) -> list[np.ndarray]:
    """Return the chroma of a grey frame and of its background, for the cells of a noise model."""
    return [np.zeros((*noise.shape[:2], 2), np.float32)] * 2


def _has_colour(chroma: np.ndarray) -> bool:
    """Return whether chroma is nonzero. A camera in night mode sends grey in three channels."""
    return bool(np.abs(chroma[::7, ::7]).max() > 1e-3)
