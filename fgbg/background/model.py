"""The background model: what a camera sees when nothing is happening.

background_r = shift_r( light_r ∘ (U diag(D[r]) Vᵀ + gain[r]·detail) + Σ weights[r, k]·mode_k )
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from typing import Any, NamedTuple

import cv2
import numpy as np

from fgbg.background.alignment import Aligner, Alignment, Warper
from fgbg.background.basis import Basis, RowSolver, round_to_grid
from fgbg.background.illumination import gain_map
from fgbg.background.levels import Levels
from fgbg.background.modes import NO_MODES, WEIGHT_STEP, Modes, probe_indices, solve_weights
from fgbg.background.signature import Signature
from fgbg.core.images import (
    Slices,
    enlarged_crop,
    from_chroma,
    resize_to,
    thumbnail,
    to_rgb,
    to_uint8,
    working_shape,
)
from fgbg.core.picture import Picture
from fgbg.core.threads import cached

# With --no-detail, a frame's row of D is fitted on a lattice of about this many pixels. Without the
# detail image the residual holds every static edge, and many pixels are needed to average the edges
# out.
LATTICE_PIXELS = 20_000


class FitRecord(NamedTuple):
    """The settings and losses of a fit, as plain values that are kept in the model's file."""

    settings: dict[str, int | float | bool | str]
    losses: list[float]
    """The mean Cauchy loss per fitted pixel, by iteration."""


class State(NamedTuple):
    """The parameters that distinguish one frame's background from the other frames'."""

    row: np.ndarray
    """The frame's row of D."""
    light: np.ndarray | None = None
    """The frame's map of local light, or None if the light is uniform."""
    shift: np.ndarray | None = None
    """The camera's shift in full-size pixels, or None if the camera is at rest."""
    weights: np.ndarray = np.empty(0, np.float32)
    """The frame's weight of each mode."""


@dataclass(frozen=True, eq=False)
class Background:
    """A camera's scene, from which the background of any of its frames can be rendered.

    The images that it holds are float32 from 0 to 1.
    """

    basis: Basis
    levels: Levels
    pixel_type: str
    precision: float
    """The largest error that rounding D may cause in a background."""
    chroma: np.ndarray | None
    """Cr and Cb at the working size, if there is colour."""
    border: np.ndarray | None
    """The level of the dark border around the picture, and 0 inside the picture."""
    spare_detail: np.ndarray | None
    """The detail image that --no-detail left out of the basis. Masks still need it."""
    guessed: np.ndarray
    """A boolean mask, at the working size, of where hardly any sample showed the scene."""
    record: FitRecord
    modes: Modes = NO_MODES

    def __getstate__(self) -> dict[str, Any]:
        """Return the fields to pickle, without the caches, which are large and hold functions."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def shape(self) -> tuple[int, int]:
        return self.basis.shape

    @property
    def empty(self) -> State:
        """The state of the empty scene, in the source's brighter light."""
        return State(self.basis.typical, weights=np.zeros(len(self.modes), np.float32))

    @property
    def detailed(self) -> "Background":
        """This background with its detail image, even if --no-detail left that out."""
        return self if self.spare_detail is None else self._with_detail_restored

    @property
    def without_rested_objects(self) -> "Background":
        return replace(self, modes=self.modes.without_rested()) if self.modes.rested else self

    @cached
    def _with_detail_restored(self) -> "Background":
        """This background with the detail image that --no-detail left out."""
        assert self.spare_detail is not None
        return replace(self, basis=replace(self.basis, detail=self.spare_detail), spare_detail=None)

    def states(self, frames: list[Picture]) -> list[State]:
        """Estimate each frame's state. No frame's result depends on the other frames."""
        lumas = [self.levels.grey_levels(frame.luma) for frame in frames]
        alignments, thumbnails = self._aligner(lumas)
        shifts = [alignment.shift for alignment in alignments]
        if self.spare_detail is not None:
            pixels = np.stack([frame.grey[self._lattice, self._lattice] for frame in frames])
            return list(map(State, self._solve_rows(self.levels.unit(pixels), alignments)))
        weights = np.zeros((len(frames), len(self.modes)), np.float32)
        if self.modes:
            for i, shift in enumerate(shifts):
                luma = self.warper.align_to_scene(
                    lumas[i].astype(np.float32), Alignment(shift=shift)
                )
                weights[i] = self._solve_weights(luma)
                lumas[i] = luma - self.modes.luma_change(255 * weights[i])
            # The modes explain some of the change in light, so estimate the remaining change again.
            alignments, thumbnails = self._aligner.estimate_light(lumas)
        rows = self._solve_rows(thumbnails * (1 / 255), alignments)
        lights = [alignment.light for alignment in alignments]
        return list(map(State, rows, lights, shifts, weights))

    def _solve_rows(self, small: np.ndarray, alignments: list[Alignment]) -> np.ndarray:
        """Return the rows of D for a stack of thumbnails or lattices from 0 to 1."""
        gains = np.array([alignment.gain for alignment in alignments], np.float32)
        return self.round_rows(self._row_solver(small, gains))

    def _solve_weights(self, luma: np.ndarray) -> np.ndarray:
        """Return the mode weights of a frame without shift. Rested objects get a weight of 0."""
        weights = solve_weights(self._probed_images, luma.take(probe_indices(luma.shape)))[1:]
        return np.append(round_to_grid(weights, WEIGHT_STEP), np.zeros(self.modes.rested))

    def align_to_scene(self, image: np.ndarray, state: State) -> np.ndarray:
        """Undo the shift, modes and light of a frame of any size. Return float32 grey levels."""
        gain, light, shift = self.alignment(state)
        image = self.warper.align_to_scene(image.astype(np.float32), Alignment(shift=shift))
        if (change := self.mode_change(state, 255, image.ndim == 3)) is not None:
            image -= resize_to(change, image.shape)
        return self.warper.align_to_scene(image, Alignment(gain, light))

    def mode_change(self, state: State, white: float, color: bool) -> np.ndarray | None:
        """Return the image that the modes add, at the working size, or None if they add nothing."""
        if not state.weights.any():
            return None
        change = self.modes.luma_change(white * state.weights)
        if not color:
            return change
        tint = self.modes.chroma_change(white * state.weights)
        return to_rgb(change) + (0 if tint is None else resize_to(from_chroma(tint), change.shape))

    def round_rows(self, D: np.ndarray) -> np.ndarray:
        """Round D to a grid that is too fine to show in any pixel, so that it compresses well."""
        size = self.basis.detail.size
        step = 2.0 ** np.floor(np.log2(self.precision * (size / D.shape[-1]) ** 0.5 / 2))
        return round_to_grid(D, step)

    def alignment(self, state: State) -> Alignment:
        """Return the gain, light and shift of a frame with this state."""
        return Alignment(float(self.basis.gain(state.row)), state.light, state.shift)

    def render(self, state: State, color: bool = False) -> np.ndarray:
        """Return a frame's background in the source's units.

        A colour background combines the model's brightness with the scene's chroma.
        """
        image = self.image(state, self.levels.scale, color=color)
        if self.pixel_type == "float64":
            image = image.astype(float)
        if self.levels.offset:
            image += self.levels.offset
        return image

    def image(
        self, state: State, white: float, shape: tuple[int, int] | None = None, color: bool = False
    ) -> np.ndarray:
        """Return a frame's background as float32 from 0 to `white`, resized to `shape`."""
        shape = shape or self.shape
        image = self._basis_at(shape).image(state.row, white)
        if color:
            image = to_rgb(image)
            if self.chroma is not None:
                gain = white * float(self.basis.gain(state.row))
                cv2.scaleAdd(self._tint_at(shape), gain, image, dst=image)
        change = self.mode_change(state, white, color)
        return self.warper.apply(image, self.alignment(state), white, change)

    def crop(
        self, state: State, white: float, box: Slices, change: np.ndarray | None
    ) -> np.ndarray:
        """Return a box of the grey `image`, at a cost proportional to the box's size.

        `change` is the frame's grey `mode_change`, which all of its crops share.
        """
        if state.shift is None:
            return self._unshifted_crop(state, white, box, change)
        top, left = box[0].start, box[1].start
        rows, columns = box[0].stop - top, box[1].stop - left
        inverse = cv2.invertAffineTransform(state.shift)
        corners = np.array([(left, top, 1), (left + columns, top + rows, 1)]) @ inverse.T
        x, y = np.clip(corners[0] - 8, 0, np.subtract(self.shape[::-1], 1)).astype(int).tolist()
        right, bottom = np.clip(corners[1] + 8, 1, self.shape[::-1]).astype(int).tolist()
        inverse[:, 2] = corners[0] - (x, y)
        return cv2.warpAffine(
            self._unshifted_crop(state, white, np.s_[y:bottom, x:right], change),
            inverse,
            (columns, rows),
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )

    def _unshifted_crop(
        self, state: State, white: float, box: Slices, change: np.ndarray | None
    ) -> np.ndarray:
        """Return a box of the grey background with its light and modes, but without shift."""
        image = self.basis.image(state.row, white, box)
        if state.light is not None:
            gains = gain_map(state.light, self.shape, box)
            image *= gains
            if self.border is not None:
                image += (1 - self.basis.gain(state.row) * gains) * white * self.border[box]
        if change is not None:
            image += enlarged_crop(change, self.shape, box)
        return image

    @cached
    def empty_scene(self) -> np.ndarray:
        """The empty scene as uint8 at the working size, in RGB if it has colour."""
        background = self.detailed
        color = self.chroma is not None
        return to_uint8(background.image(background.empty, 255, working_shape(self.shape), color))

    @cached
    def signature(self) -> Signature:
        """The `Signature` of the empty scene, by which the view is recognised."""
        return Signature.of(self.empty_scene)

    @cached
    def warper(self) -> Warper:
        """The `Warper` that applies and undoes a frame's light and camera shift."""
        return Warper(self.shape, None if self.border is None else 255 * self.border)

    @cached
    def _basis_at(self) -> Callable[[tuple[int, int]], Basis]:
        """A cached function that resizes the basis to a shape."""
        return cache(partial(self.basis.resampled, resize_to))

    @cached
    def _tint_at(self) -> Callable[[tuple[int, int]], np.ndarray]:
        """A cached function that gives the scene's chroma as an RGB offset of a given shape."""
        assert self.chroma is not None
        return cache(partial(resize_to, from_chroma(self.chroma)))

    @cached
    def _aligner(self) -> Aligner:
        """The `Aligner` that estimates a frame's light and camera shift against the scene."""
        reference = self.detailed.image(self.empty, 255, working_shape(self.shape))
        return Aligner(self.warper, reference)

    @cached
    def _probed_images(self) -> np.ndarray:
        """The scene and the modes that are not rested objects, in grey levels at the probes."""
        shape = working_shape(self.shape)
        images = [self.image(self.empty, 1, shape), *self.modes.without_rested().luma]
        return 255 * np.array([image.take(probe_indices(shape)) for image in images])

    @cached
    def _row_solver(self) -> RowSolver:
        """The `RowSolver` that fits a frame's row of D."""
        delta = float(self.record.settings["delta"])
        factors_only = self.spare_detail is not None
        if factors_only:
            basis, lattice = self.basis, self._lattice
            U, V = basis.U[lattice].copy(), basis.V[lattice].copy()
            small = Basis(U, V, basis.detail[lattice, lattice], basis.typical)
        else:
            working = self._basis_at(working_shape(self.shape))
            small = working.resampled(thumbnail, self.warper.thumbnail_shape)
        return RowSolver(small, self.basis.detail.size, delta, cautious=not factors_only)

    @cached
    def _lattice(self) -> slice:
        """The rows, and equally the columns, on which the factors alone are fitted to a frame."""
        stride = int((self.basis.detail.size / LATTICE_PIXELS) ** 0.5)
        stride = max(1, min(stride, min(self.shape) // len(self.basis.typical) // 2))
        return slice(stride // 2, None, stride)


@dataclass(frozen=True, eq=False)
class SegmentModel:
    """A segment's background, noise model and frames: everything that a model file holds."""

    background: Background
    noise: np.ndarray
    states: list[State]
    timestamps: np.ndarray
    """Seconds since the source's first frame."""
    first_frame: int
    pixel_aspect: float
    """A pixel's width over its height."""

    @cached
    def D(self) -> np.ndarray:
        """The temporal factor, with one row for each frame."""
        return np.array([state.row for state in self.states])
