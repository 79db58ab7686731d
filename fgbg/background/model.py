"""The one model of the background: what a camera sees when nothing is happening.

background_r = shift_r( light_r ∘ (U diag(D[r]) Vᵀ + gain[r]·detail) + Σ weights[r, k]·mode_k )
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from typing import Any, NamedTuple

import cv2
import numpy as np

from fgbg.background.alignment import Aligner, Alignment, Warper
from fgbg.background.basis import Basis, RowFinder
from fgbg.background.illumination import gain_map
from fgbg.background.levels import Levels
from fgbg.background.modes import WEIGHT_STEP, Modes, WeightFinder, probes_of
from fgbg.background.signature import Signature
from fgbg.core.images import (
    Slices,
    from_chroma,
    resized,
    thumbnail,
    to_rgb,
    to_uint8,
    working_shape,
)
from fgbg.core.picture import Picture
from fgbg.core.threads import cached

# Pixels on which a row of the factors alone is found. Their residual holds every still edge, and
# takes this many to average out.
LATTICE_PIXELS = 20_000


class FitRecord(NamedTuple):
    """How a scene was fitted: plain values, kept in its file."""

    settings: dict[str, int | float | bool | str]
    losses: list[float]
    """The mean Cauchy loss per fitted pixel, by iteration."""


class State(NamedTuple):
    """All that sets one frame's background apart from the others'."""

    row: np.ndarray
    """Its row of D."""
    light: np.ndarray | None = None
    shift: np.ndarray | None = None
    weights: np.ndarray | None = None
    """Of the modes."""


@dataclass(frozen=True, eq=False)
class Background:
    """It serves any footage from its camera. Images here are float32 from 0 to 1."""

    basis: Basis
    levels: Levels
    pixel_type: str
    precision: float
    """The step that rounding D may take in a background."""
    chroma: np.ndarray | None
    """Cr and Cb at the working size, if there is colour."""
    border: np.ndarray | None
    """What the frame shows around its picture, whatever the light; 0 inside."""
    spare_detail: np.ndarray | None
    """The detail image, if backgrounds were to be the factors alone. Masks cannot do without."""
    guessed: np.ndarray
    """Boolean, at the working size: where hardly any sample showed the scene."""
    record: FitRecord
    modes: Modes | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Without what it has cached, which is large and holds functions."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def shape(self) -> tuple[int, int]:
        return self.basis.shape

    @property
    def empty(self) -> State:
        """The state of the empty scene, in the source's brighter light."""
        return State(self.basis.typical)

    @property
    def stand_in(self) -> State:
        """The same with a weight for each mode, as a file needs."""
        return self.empty._replace(weights=np.zeros(len(self.modes or ()), np.float32))

    @property
    def detailed(self) -> "Background":
        """This scene, unless it is the factors alone."""
        return self if self.spare_detail is None else self._with_spare_detail

    @property
    def without_rested_objects(self) -> "Background":
        """For other footage, in which nothing has come to rest yet."""
        return (
            replace(self, modes=self.modes.fitted()) if self.modes and self.modes.rested else self
        )

    @cached
    def _with_spare_detail(self) -> "Background":
        assert self.spare_detail is not None
        return replace(self, basis=replace(self.basis, detail=self.spare_detail), spare_detail=None)

    def states(self, frames: list[Picture]) -> list[State]:
        """Each frame's state, from that frame alone."""
        if self.spare_detail is not None:
            return [State(row) for row in self.stored(self._plain_rows(frames))]
        found, thumbnails = self._aligner([frame.luma for frame in frames])
        weights: list[np.ndarray | None] = [None] * len(frames)
        if self.modes:
            each = zip(frames, found, strict=True)
            weights, rests = map(
                list, zip(*(self._less_modes(*pair) for pair in each), strict=True)
            )
            lights, thumbnails = self._aligner.lights(rests)
            found = [new._replace(shift=old.shift) for new, old in zip(lights, found, strict=True)]
        thumbnails *= 1 / 255
        gains = np.array([one.gain for one in found], np.float32)
        rows = self.stored(self._row_finder(thumbnails, gains))
        each_one = zip(rows, found, weights, strict=True)
        return [State(row, one.light, one.shift, own) for row, one, own in each_one]

    def steadied(self, image: np.ndarray, state: State) -> np.ndarray:
        """A frame of any size in grey levels, as float32 without its shift, modes and light."""
        gain, light, shift = self.alignment(state)
        image = self.warper.undo(image.astype(np.float32), Alignment(1, None, shift))
        if (change := self.change(state, 255, image.ndim == 3)) is not None:
            image -= resized(change, image.shape)
        return self.warper.undo(image, Alignment(gain, light))

    def change(self, state: State, white: float, color: bool) -> np.ndarray | None:
        """What the modes add, at the working size."""
        if not self.modes or state.weights is None:
            return None
        change = self.modes.brightness(white * state.weights)
        if not color:
            return change
        tint = self.modes.colour(white * state.weights)
        return to_rgb(change) + (0 if tint is None else resized(from_chroma(tint), change.shape))

    def _less_modes(self, frame: Picture, alignment: Alignment) -> tuple[Any, np.ndarray]:
        """Its weights, and the frame in grey levels without its shift and those modes."""
        assert self.modes
        luma = self.levels.unit(frame.luma, 255)
        luma = self.warper.undo(luma, Alignment(1, None, alignment.shift))
        probes, find = self._weight_finder
        weights = np.rint(find(luma.take(probes))[1:] / WEIGHT_STEP) * WEIGHT_STEP + 0
        weights = np.append(weights, np.zeros(self.modes.rested, np.float32))
        return weights, luma - self.modes.brightness(255 * weights)

    def stored(self, D: np.ndarray) -> np.ndarray:
        """D on a grid so fine that no pixel shows it, and so coarse that the file packs well."""
        size = self.basis.detail.size
        step = 2.0 ** np.floor(np.log2(self.precision * (size / D.shape[-1]) ** 0.5 / 2))
        return (np.round(D / step) * step + 0).astype(np.float32)  # + 0 turns −0 into 0.

    def alignment(self, state: State) -> Alignment:
        return Alignment(float(self.basis.gain(state.row)), state.light, state.shift)

    def render(self, state: State, color: bool = False) -> np.ndarray:
        """In the source's units. Colour is the scene's chroma, over the model's brightness."""
        image = self.image(state, self.levels.scale, color=color)
        return self.levels.with_offset(image, self.pixel_type)

    def image(
        self, state: State, white: float, shape: tuple[int, int] | None = None, color: bool = False
    ) -> np.ndarray:
        """The background as float32 from 0 to `white`, resized to `shape`."""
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
        """A part of the grey `image`, at a cost that follows the part's size."""
        top, left = box[0].start, box[1].start
        rows, columns = box[0].stop - top, box[1].stop - left
        if state.shift is None:
            return self._lit(state, white, box)
        back = cv2.invertAffineTransform(state.shift)
        corners = np.array([(left, top, 1), (left + columns, top + rows, 1)]) @ back.T
        x, y = np.clip(corners[0] - 8, 0, np.subtract(self.shape[::-1], 1)).astype(int).tolist()
        right, bottom = np.clip(corners[1] + 8, 1, self.shape[::-1]).astype(int).tolist()
        back[:, 2] = corners[0] - (x, y)
        return cv2.warpAffine(
            self._lit(state, white, np.s_[y:bottom, x:right]),
            back,
            (columns, rows),
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )

    def _lit(self, state: State, white: float, box: Slices) -> np.ndarray:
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
        return to_uint8(
            background.image(
                background.empty, 255, working_shape(self.shape), self.chroma is not None
            )
        )

    @cached
    def signature(self) -> Signature:
        return Signature.of(self.empty_scene)

    @cached
    def warper(self) -> Warper:
        return Warper(self.shape, None if self.border is None else 255 * self.border)

    @cached
    def _basis_at(self) -> Callable[[tuple[int, int]], Basis]:
        return cache(partial(self.basis.sampled, resized))

    @cached
    def _tint_at(self) -> Callable[[tuple[int, int]], np.ndarray]:
        assert self.chroma is not None
        return cache(partial(resized, from_chroma(self.chroma)))

    @cached
    def _aligner(self) -> Aligner:
        reference = self.detailed.image(self.empty, 255, working_shape(self.shape))
        return Aligner(self.warper, reference, self.levels)

    @cached
    def _weight_finder(self) -> tuple[np.ndarray, WeightFinder]:
        assert self.modes
        probes, count = probes_of(shape := working_shape(self.shape)), len(self.modes)
        modes = 255 * self.modes.luma.reshape(count, -1)[: count - self.modes.rested, probes]
        return probes, WeightFinder(self.image(self.empty, 255, shape).take(probes), modes)

    @cached
    def _row_finder(self) -> RowFinder:
        delta, plain = float(self.record.settings["delta"]), self.spare_detail is not None
        if plain:
            at, whole = self._lattice, self.basis
            small = Basis(
                whole.U[at].copy(), whole.V[at].copy(), whole.detail[at, at], whole.typical
            )
        else:
            working = self._basis_at(working_shape(self.shape))
            small = working.sampled(thumbnail, self.warper.thumbnail_shape)
        return RowFinder(small, self.basis.detail.size, delta, cautious=not plain)

    @cached
    def _lattice(self) -> slice:
        stride = int((self.basis.detail.size / LATTICE_PIXELS) ** 0.5)
        stride = max(1, min(stride, min(self.shape) // len(self.basis.typical) // 2))
        return slice(stride // 2, None, stride)

    def _plain_rows(self, frames: list[Picture]) -> np.ndarray:
        at, found = self._lattice, self._aligner([frame.luma for frame in frames])[0]
        lattices = self.levels.unit(np.stack([frame.grey[at, at] for frame in frames]))
        return self._row_finder(lattices, np.array([one.gain for one in found], np.float32))
