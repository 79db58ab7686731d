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
from fgbg.background.modes import WEIGHT_STEP, Modes, WeightSolver, probe_indices
from fgbg.background.signature import Signature
from fgbg.core.images import (
    Slices,
    from_chroma,
    resize_to,
    thumbnail,
    to_rgb,
    to_uint8,
    working_shape,
)
from fgbg.core.picture import Picture
from fgbg.core.threads import cached

# With --no-detail, a frame's row of D is fitted on a lattice of about this many pixels. The
# residual of the factors alone holds every static edge, which takes this many to average out.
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
    weights: np.ndarray | None = None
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
    modes: Modes | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Return the fields to pickle, without the caches, which are large and hold functions."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def shape(self) -> tuple[int, int]:
        return self.basis.shape

    @property
    def empty(self) -> State:
        """The state of the empty scene, in the source's brighter light."""
        return State(self.basis.typical)

    @property
    def placeholder_state(self) -> State:
        """The state of the empty scene with a zero weight for each mode, as a file requires."""
        return self.empty._replace(weights=np.zeros(len(self.modes or ()), np.float32))

    @property
    def detailed(self) -> "Background":
        """This background with its detail image, even if --no-detail left that out."""
        return self if self.spare_detail is None else self._with_spare_detail

    @property
    def without_rested_objects(self) -> "Background":
        if self.modes and self.modes.rested:
            return replace(self, modes=self.modes.without_rested())
        return self

    @cached
    def _with_spare_detail(self) -> "Background":
        assert self.spare_detail is not None
        return replace(self, basis=replace(self.basis, detail=self.spare_detail), spare_detail=None)

    def states(self, frames: list[Picture]) -> list[State]:
        """Estimate each frame's state. No frame's result depends on the other frames."""
        if self.spare_detail is not None:
            return [State(row) for row in self.round_rows(self._solve_factor_rows(frames))]
        alignments, thumbnails = self._aligner([frame.luma for frame in frames])
        weights: list[np.ndarray | None] = [None] * len(frames)
        if self.modes:
            # The modes explain some of the change in light, so light is estimated again without
            # them.
            lumas = []
            for i, frame in enumerate(frames):
                weights[i], luma = self._subtract_modes(frame, alignments[i])
                lumas.append(luma)
            lights, thumbnails = self._aligner.estimate_light(lumas)
            alignments = [
                new._replace(shift=old.shift) for new, old in zip(lights, alignments, strict=True)
            ]
        thumbnails *= 1 / 255
        gains = np.array([alignment.gain for alignment in alignments], np.float32)
        rows = self.round_rows(self._row_solver(thumbnails, gains))
        return [
            State(row, alignment.light, alignment.shift, frame_weights)
            for row, alignment, frame_weights in zip(rows, alignments, weights, strict=True)
        ]

    def align_to_scene(self, image: np.ndarray, state: State) -> np.ndarray:
        """Undo the shift, modes and light of a frame of any size. Return float32 grey levels."""
        gain, light, shift = self.alignment(state)
        image = self.warper.undo(image.astype(np.float32), Alignment(1, None, shift))
        if (change := self.change(state, 255, image.ndim == 3)) is not None:
            image -= resize_to(change, image.shape)
        return self.warper.undo(image, Alignment(gain, light))

    def change(self, state: State, white: float, color: bool) -> np.ndarray | None:
        """Return the image that the modes add, at the working size, or None without modes."""
        if not self.modes or state.weights is None:
            return None
        change = self.modes.luma_change(white * state.weights)
        if not color:
            return change
        tint = self.modes.colour(white * state.weights)
        return to_rgb(change) + (0 if tint is None else resize_to(from_chroma(tint), change.shape))

    def _subtract_modes(
        self, frame: Picture, alignment: Alignment
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a frame's mode weights, and its grey levels without its shift and modes."""
        assert self.modes
        luma = self.levels.unit(frame.luma, 255)
        luma = self.warper.undo(luma, Alignment(1, None, alignment.shift))
        probes, solver = self._weight_solver
        weights = np.rint(solver(luma.take(probes))[1:] / WEIGHT_STEP) * WEIGHT_STEP + 0
        weights = np.append(weights, np.zeros(self.modes.rested, np.float32))
        return weights, luma - self.modes.luma_change(255 * weights)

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
        return self.levels.with_offset(image, self.pixel_type)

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
        change = self.change(state, white, color)
        if state.light is None and state.shift is None and change is None:
            return image
        return self.warper.apply(image, self.alignment(state), white, change)

    def crop(self, state: State, white: float, box: Slices) -> np.ndarray:
        """Return a box of the grey `image`, at a cost proportional to the box's size."""
        top, left = box[0].start, box[1].start
        rows = box[0].stop - top
        columns = box[1].stop - left
        if state.shift is None:
            return self._unshifted_crop(state, white, box)
        inverse = cv2.invertAffineTransform(state.shift)
        corners = np.array([(left, top, 1), (left + columns, top + rows, 1)]) @ inverse.T
        x, y = np.clip(corners[0] - 8, 0, np.subtract(self.shape[::-1], 1)).astype(int).tolist()
        right, bottom = np.clip(corners[1] + 8, 1, self.shape[::-1]).astype(int).tolist()
        inverse[:, 2] = corners[0] - (x, y)
        return cv2.warpAffine(
            self._unshifted_crop(state, white, np.s_[y:bottom, x:right]),
            inverse,
            (columns, rows),
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )

    def _unshifted_crop(self, state: State, white: float, box: Slices) -> np.ndarray:
        """Return a box of the grey background with its light and modes, but without shift."""
        image = self.basis.image(state.row, white, box)
        if state.light is not None:
            gains = gain_map(state.light, self.shape, box)
            image *= gains
            if self.border is not None:
                image += (1 - self.basis.gain(state.row) * gains) * white * self.border[box]
        if self.modes and state.weights is not None:
            image += self.modes.crop(white * state.weights, self.shape, box)
        return image

    @cached
    def empty_scene(self) -> np.ndarray:
        """The empty scene as uint8 at the working size, in RGB if it has colour."""
        background = self.detailed
        color = self.chroma is not None
        return to_uint8(background.image(background.empty, 255, working_shape(self.shape), color))

    @cached
    def signature(self) -> Signature:
        return Signature.of(self.empty_scene)

    @cached
    def warper(self) -> Warper:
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
        reference = self.detailed.image(self.empty, 255, working_shape(self.shape))
        return Aligner(self.warper, reference, self.levels)

    @cached
    def _weight_solver(self) -> tuple[np.ndarray, WeightSolver]:
        """The indices of the probes, and a solver for the modes that are not rested objects."""
        assert self.modes
        shape = working_shape(self.shape)
        probes = probe_indices(shape)
        fitted_count = len(self.modes) - self.modes.rested
        modes = 255 * self.modes.luma.reshape(len(self.modes), -1)[:fitted_count, probes]
        return probes, WeightSolver(self.image(self.empty, 255, shape).take(probes), modes)

    @cached
    def _row_solver(self) -> RowSolver:
        delta = float(self.record.settings["delta"])
        factors_only = self.spare_detail is not None
        if factors_only:
            lattice = self._lattice
            small = Basis(
                self.basis.U[lattice].copy(),
                self.basis.V[lattice].copy(),
                self.basis.detail[lattice, lattice],
                self.basis.typical,
            )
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

    def _solve_factor_rows(self, frames: list[Picture]) -> np.ndarray:
        """Return the frames' rows of D for a model without a detail image."""
        alignments, _ = self._aligner([frame.luma for frame in frames])
        gains = np.array([alignment.gain for alignment in alignments], np.float32)
        pixels = np.stack([frame.grey[self._lattice, self._lattice] for frame in frames])
        return self._row_solver(self.levels.unit(pixels), gains)
