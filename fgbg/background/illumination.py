"""How much brighter or darker frames are than a reference, overall and place by place.

Frames come as stacks of float32 thumbnails in grey levels. No frame's result depends on another.
"""

import math

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fgbg.background.settings import LIGHT
from fgbg.core.images import Slices, halved, square_kernel, to_grey

# Pixels from which the overall gain is taken.
GAIN_PIXELS = 600
# Cells along the frame's mean side, each of CELL × CELL pixels of the thumbnail.
CELLS, CELL = 18, 4
# Grey levels added before a logarithm, so that noise in the dark does not look like light.
PEDESTAL = 4
# A map of light is int8, and holds the logarithm of each cell's gain times this.
STEPS = 64

_RAMPS = np.column_stack([np.ones(CELL * CELL), *np.indices((CELL, CELL)).reshape(2, -1)])
_WITHOUT_RAMPS = (np.eye(CELL * CELL) - _RAMPS @ np.linalg.pinv(_RAMPS)).astype(np.float32)
_MEAN = np.full(CELL * CELL, 1 / CELL**2, np.float32)


def grid_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """Rows and columns of cells."""
    side = (shape[0] * shape[1]) ** 0.5
    return max(1, round(CELLS * shape[0] / side)), max(1, round(CELLS * shape[1] / side))


def gain_map(light: np.ndarray, shape: tuple[int, ...], box: Slices | None = None) -> np.ndarray:
    """The float32 gain of each pixel of an image of this shape, or of a part of it."""
    gains = np.exp(light / np.float32(STEPS))
    if box is None:
        return cv2.resize(gains, (shape[1], shape[0]))
    down = cv2.resize(gains, (light.shape[1], shape[0]))[box[0]]
    return cv2.resize(down, (shape[1], len(down)))[:, box[1]]


def is_only_light(seen: np.ndarray, scene: np.ndarray, inside: np.ndarray, share: float) -> bool:
    """Whether a patch is plainly the scene in another light. It takes that `share` of the frame."""
    if inside.size <= LIGHT.min_texture_pairs:
        return False
    dimmer, brighter = sorted(cv2.mean(grey, inside.view(np.uint8))[0] for grey in (seen, scene))
    if share <= LIGHT.wide_patch_share and dimmer > (1 - LIGHT.min_change_share) * brighter:
        return False
    return texture_correlation(seen, scene, inside) > LIGHT.min_light_correlation


def texture_correlation(seen: np.ndarray, scene: np.ndarray, inside: np.ndarray) -> float:
    """How well the scene's texture shows through a patch: near 1 under light or shade, and near 0
    under an object. The images are uint8 and grey, and `inside` is the patch."""
    ours, theirs = (np.subtract(one[1:, 1:], one[:-1, :-1], dtype="f") for one in (seen, scene))
    pairs = inside[1:, 1:] & inside[:-1, :-1] & (np.abs(theirs) >= LIGHT.min_texture_levels)
    if np.count_nonzero(pairs) < LIGHT.min_texture_pairs:
        return 0.0
    # Roots keep a few strong edges along the patch's rim from outvoting all the rest.
    ours, theirs = (np.copysign(np.sqrt(np.abs(one)), one) for one in (ours[pairs], theirs[pairs]))
    return float(ours @ theirs) / (math.sqrt(ours @ ours) * math.sqrt(theirs @ theirs) or 1)


def coarse_likeness(frame: np.ndarray, scene: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Around each pixel: the correlation of the two images' coarse textures, which blur and fog
    spare, and whether the scene has any. They are in grey levels."""
    ours, theirs = (
        cv2.GaussianBlur(grey, (0, 0), 2) - cv2.blur(grey, (11, 11))
        for grey in (to_grey(one).astype(np.float32) for one in (frame, scene))
    )
    shared, own, usual = (
        cv2.blur(one, (LIGHT.coarse_window_pixels,) * 2)
        for one in (ours * theirs, ours**2, theirs**2)
    )
    floor = LIGHT.min_coarse_levels**2
    return shared / np.sqrt((own + floor / 16) * (usual + floor / 16)), usual > floor


class LightEstimator:
    def __init__(self, reference: np.ndarray, picture: float = 1.0) -> None:
        """`picture` is the share of the reference that is not a border."""
        self.grid = len(reference) // CELL, reference.shape[1] // CELL
        step = max(1, int((picture * reference.size / GAIN_PIXELS) ** 0.5))
        probes = np.arange(reference.size).reshape(reference.shape)[::step, ::step].ravel()
        base = reference.take(probes)
        lit = base > max(0.25 * np.abs(base).mean(), LIGHT.min_lit_levels)
        self._probes = probes[lit & (lit.mean() >= LIGHT.min_lit_share * picture)]
        self._base = reference.take(self._probes)
        self._log = self._logs(reference[None])
        self._texture = _roughness(self._log)[0]
        self._bright = np.exp(self._log[0].min(axis=1)) > LIGHT.min_lit_levels + PEDESTAL

    def __call__(self, frames: np.ndarray) -> list[tuple[float, np.ndarray | None]]:
        """Each frame's gain, and its map of light if that is not the same everywhere."""
        if not len(self._probes):
            return [(1.0, None)] * len(frames)
        gains = self.overall(frames)
        ratio = self._logs(frames / np.maximum(gains, LIGHT.black_gain)[:, None, None]) - self._log
        level, roughness = ratio @ _MEAN, _roughness(ratio)
        even = (roughness < LIGHT.max_roughness_log) & self._bright
        proven = even & (
            self._texture > LIGHT.min_texture_ratio * roughness + LIGHT.max_roughness_log / 2
        )
        strays = (proven & (np.abs(level) > LIGHT.uniform_log / 2)).sum(
            axis=1
        ) >= LIGHT.min_reliable_cells
        # While a cloud shades the ground the sky stays as it was, and has no texture to prove it.
        unchanged = -np.log(np.maximum(gains, LIGHT.black_gain))[:, None]
        sky = (np.abs(level - unchanged) < LIGHT.sky_change_log) & (
            unchanged > 1.5 * LIGHT.sky_change_log
        )
        sky &= (roughness < 2 * LIGHT.max_roughness_log) & self._bright
        sky &= sky.mean(axis=1, keepdims=True) > LIGHT.min_sky_share
        strays |= sky.any(axis=1) & (proven.sum(axis=1) >= 2 * LIGHT.min_reliable_cells)
        strays &= gains >= LIGHT.black_gain
        each = zip(gains.tolist(), ratio, even, proven, sky, strays, strict=True)
        return [self._local(*one[:-1]) if one[-1] else (one[0], None) for one in each]

    def overall(self, frames: np.ndarray) -> np.ndarray:
        """Each frame's gain, roughly."""
        if not len(self._probes):
            return np.ones(len(frames), np.float32)
        ratios = frames.reshape(len(frames), -1)[:, self._probes] / self._base
        ratios = np.sort(np.maximum(ratios, 0), axis=1)
        span = int(LIGHT.cluster_share * ratios.shape[1])
        low, high = ratios[:, : ratios.shape[1] - span], ratios[:, span:]
        widths = (high - low + 0.01) / (high + 0.01)
        return ratios[np.arange(len(frames)), widths.argmin(axis=1) + span // 2]

    def _logs(self, frames: np.ndarray) -> np.ndarray:
        """(frames, cells, pixels of a cell)."""
        cells = frames.reshape(-1, self.grid[0], CELL, self.grid[1], CELL).swapaxes(2, 3)
        cells = cells.reshape(len(frames), -1, CELL * CELL)
        return np.log(np.maximum(cells, 0) + PEDESTAL)

    def _local(
        self, gain: float, ratio: np.ndarray, even: np.ndarray, proven: np.ndarray, sky: np.ndarray
    ) -> tuple[float, np.ndarray | None]:
        # A flat object on flat ground is even too, so only gains proven somewhere are believed.
        level = ratio @ _MEAN
        proofs = np.sort(level[proven])
        spare = max(LIGHT.min_reliable_cells // 2, len(proofs) // 25)
        low, middle, high = proofs[[spare, len(proofs) // 2, -1 - spare]].tolist()
        if np.mean(np.abs(level[self._bright]) < LIGHT.uniform_log / 2) > LIGHT.cluster_share / 2:
            low, high, middle = min(low, 0), max(high, 0), 0
        gain *= float(np.exp(middle))
        if high - low < LIGHT.uniform_log and not sky.any():
            return gain, None
        believed = even & (level > low - LIGHT.uniform_log) & (level < high + LIGHT.uniform_log)
        cells = np.where(believed | sky, level - middle, np.inf).reshape(self.grid)
        smooth = _neighbourhood_median(cells)
        if (
            np.mean(np.abs(smooth - smooth.mean()) > 0.7 * LIGHT.uniform_log)
            < LIGHT.min_patch_share
        ):
            return gain * float(np.exp(np.median(smooth))), None
        near = proven.reshape(self.grid) & (np.abs(cells - smooth) < 2 * LIGHT.uniform_log)
        pixels = ratio.reshape(*self.grid, CELL, CELL).swapaxes(1, 2).reshape(len(cells) * CELL, -1)
        light = _sharpened(np.where(near, cells, smooth), pixels - middle)
        return gain, np.rint(STEPS * light).clip(-127, 127).astype(np.int8)


def _sharpened(cells: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """At twice the cells' size, with the edge of a patch of light where the pixels' log ratios
    have it. Away from such an edge, and under objects, it is only interpolated."""
    size = (2 * cells.shape[1], 2 * cells.shape[0])
    low, high = (
        cv2.resize(extreme(cells, square_kernel(5)), size, interpolation=cv2.INTER_NEAREST)
        for extreme in (cv2.erode, cv2.dilate)
    )
    typical = cv2.medianBlur(ratio, 5)
    rough = halved(cv2.blur(cv2.absdiff(ratio, typical), (3, 3)))
    seen = halved(typical)
    trusted = (seen > low - LIGHT.max_roughness_log) & (seen < high + LIGHT.max_roughness_log)
    trusted &= (rough < LIGHT.max_roughness_log / 2) & (high - low > 2 * LIGHT.uniform_log)
    return np.where(trusted, seen, cv2.resize(cells, size))


def _roughness(cells: np.ndarray) -> np.ndarray:
    """A ramp of light is not rough."""
    return np.abs(cells @ _WITHOUT_RAMPS) @ (1.6 * _MEAN)


def _neighbourhood_median(cells: np.ndarray, were_unknown: float = math.inf) -> np.ndarray:
    """Infinite cells do not count. Where nearly all are, the answer comes from further away, for as
    long as each round leaves fewer unknown than the one before."""
    width = 2 * LIGHT.median_radius_cells + 1
    padded = cv2.copyMakeBorder(cells, *[LIGHT.median_radius_cells] * 4, cv2.BORDER_REPLICATE)
    ordered = np.sort(sliding_window_view(padded, (width, width)).reshape(cells.size, -1), axis=1)
    counts = np.isfinite(ordered).sum(axis=1)
    medians = ordered[np.arange(cells.size), counts // 2].reshape(cells.shape)
    unknown = counts.reshape(cells.shape) < width
    if unknown.all():
        return np.zeros_like(cells)
    if not (count := int(unknown.sum())):
        return medians
    if count >= were_unknown:
        return np.where(unknown, np.median(medians[~unknown]), medians)
    further = _neighbourhood_median(np.where(unknown, np.inf, medians), count)
    return np.where(unknown, further, medians)
