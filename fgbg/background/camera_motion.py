"""Where a shaking or drifting camera pointed in each frame.

A shift is a 2×3 map from the scene's pixels (x, y) to the frame's.
"""

from collections.abc import Sequence
from itertools import pairwise

import cv2
import numpy as np

from fgbg.background.settings import CAMERA
from fgbg.core.threads import cached

# The best corner and edges of each of these many cells (rows, columns) are followed, so that no
# one bush can outvote the rest of the frame.
CELLS = (7, 9)
# Pixels along the patch by which a corner is followed.
WINDOW = 16

_AROUND = np.arange(-3, 4)


class MotionEstimator:
    """Follows one uint8 grey reference image into other frames."""

    def __init__(self, reference: np.ndarray, border: np.ndarray | None = None) -> None:
        """The edge of a `border` stays put whatever the camera does, so nothing near it is used."""
        self._sharp, self._usable = reference, np.ones((), bool)
        if border is not None:
            self._usable = cv2.dilate(border, np.ones((WINDOW + 5,) * 2, np.uint8)) == 0
        edges = []
        for across in (1, 0):
            slope = np.abs(cv2.Sobel(reference, cv2.CV_32F, across, 1 - across, scale=1 / 8))
            peaks = _peaks(slope * self._usable, CAMERA.min_edge_levels)
            at = np.array([y * slope.shape[1] + x for _, x, y in peaks], int)
            edges.append((at, reference.take(at).astype(np.float32), slope.take(at)))
        self._edges = [edge for edge in edges if len(edge[0]) >= CAMERA.min_corners]

    def may_have_moved(self, frames: list[np.ndarray], gains: np.ndarray) -> np.ndarray:
        """A test that costs next to nothing: most upright edges differ, or most level ones."""
        suspect = np.zeros(len(frames), bool)
        for at, values, slopes in self._edges:
            seen = np.array([frame.take(at) for frame in frames]) / gains[:, None]
            differs = np.abs(seen - values) > 1.5 + CAMERA.resting_pixels * slopes
            suspect |= differs.mean(axis=1) > 1 - CAMERA.resting_share
        return suspect

    @cached
    def _reference(self) -> np.ndarray:
        return _softened(self._sharp)

    @cached
    def _corners(self) -> np.ndarray:
        strength = cv2.cornerMinEigenVal(self._reference, 7) * self._usable
        peaks = _peaks(strength, 0.003 * strength.max())
        return np.array([[(x, y)] for _, x, y in peaks], np.float32)

    def shift(self, frame: np.ndarray) -> np.ndarray | None:
        """For a uint8 grey frame in the reference's light. None if the camera has not moved."""
        if len(self._corners) < CAMERA.min_corners:
            return None
        frame = _softened(frame)
        for depth in CAMERA.pyramid_depths:
            at_rest, shift = self._tracked(frame, depth)
            if at_rest or shift is not None:
                return shift
        return None

    def _tracked(self, frame: np.ndarray, depth: int) -> tuple[bool, np.ndarray | None]:
        """Whether the camera is known to be at rest, and else its shift if that was found."""
        moved, found, _ = cv2.calcOpticalFlowPyrLK(
            self._reference,
            frame,
            self._corners,
            None,
            winSize=(WINDOW, WINDOW),
            maxLevel=depth,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.02),
        )
        before, after = self._corners[found > 0], moved[found > 0]
        resting = np.count_nonzero(np.hypot(*(after - before).T) < CAMERA.resting_pixels)
        if len(before) < CAMERA.min_corners or resting > CAMERA.resting_share * len(before):
            return len(before) >= CAMERA.min_corners, None
        for scatter in CAMERA.ransac_thresholds_pixels:
            shift, agree = cv2.estimateAffinePartial2D(before, after, ransacReprojThreshold=scatter)
            if shift is not None and agree.mean() > 0.5:
                break
        if shift is None or agree.sum() < CAMERA.min_corners:
            return False, None
        ways = np.linalg.norm(cv2.transform(before[None], shift)[0] - before, axis=1)
        if ways.mean() < CAMERA.resting_pixels:
            return True, None
        agreeing = before[agree.ravel() > 0]
        return False, shift if self._is_camera(frame, shift, agreeing, agree.mean()) else None

    def _is_camera(
        self, frame: np.ndarray, shift: np.ndarray, corners: np.ndarray, share: float
    ) -> bool:
        """Corners can follow leaves or an object. Only the camera's motion mends many, far apart.
        These `corners` agree on the shift, and are that `share` of those that were found."""
        span = cv2.contourArea(cv2.convexHull(corners)) / (frame.size * self._usable.mean())
        if (
            len(corners) <= CAMERA.min_agreeing_share * len(self._corners)
            or span <= CAMERA.min_span_share
        ):
            return False
        enough = (
            CAMERA.max_consensus_misfit_share
            if share > CAMERA.consensus_share
            else CAMERA.max_misfit_share
        )
        most = min(enough * _misfit(frame, self._reference, corners), CAMERA.max_misfit_levels / 2)
        return _misfit(frame, shifted(self._reference, shift), corners) < most


def pans(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> bool:
    """Whether most of the view keeps going one way, from one small uint8 image of each pair to the
    other. A shake keeps no direction, and a caption that stays put is outvoted."""
    steps = [_common_step(*pair) for pair in pairs]
    kept = sum(
        one @ other > CAMERA.same_direction_cosine * np.hypot(*one) * np.hypot(*other)
        for one, other in pairwise(steps)
    )
    return bool(kept > len(steps) / 2)


def _common_step(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """x and y by which most corners move, or zeros if they do not agree."""
    peaks = _peaks(cv2.cornerMinEigenVal(one, 5), 0)
    if len(peaks) < CAMERA.min_corners:
        return np.zeros(2)
    corners = np.array([[(x, y)] for _, x, y in peaks], np.float32)
    steps = (cv2.calcOpticalFlowPyrLK(one, other, corners, None, winSize=(11, 11))[0] - corners)[
        :, 0
    ]
    length = float(np.hypot(*(usual := np.median(steps, axis=0))))
    agreeing = np.hypot(*(steps - usual).T) < length / 2
    return usual if length > CAMERA.min_pan_pixels and agreeing.mean() > 0.5 else np.zeros(2)


def _misfit(one: np.ndarray, other: np.ndarray, corners: np.ndarray) -> float:
    """Around the corners. Elsewhere a shift may change less than noise does."""
    x, y = corners.astype(int).T
    at = y[:, None, None] + _AROUND[:, None], x[:, None, None] + _AROUND
    return float(
        np.minimum(np.abs(one[at].astype(int) - other[at]), CAMERA.max_misfit_levels).mean()
    )


def _peaks(strength: np.ndarray, least: float) -> list[tuple[float, int, int]]:
    """The strength, x and y of each cell's strongest pixel, if that is above `least`."""
    ys, xs = (
        np.linspace(4, side - 4, count + 1).astype(int).tolist()
        for side, count in zip(strength.shape, CELLS, strict=True)
    )
    peaks = []
    for top, bottom in pairwise(ys):
        for left, right in pairwise(xs):
            if top < bottom and left < right:
                _, best, _, (x, y) = cv2.minMaxLoc(strength[top:bottom, left:right])
                peaks.append((best, left + x, top + y))
    return [peak for peak in peaks if peak[0] > least]


def _softened(image: np.ndarray) -> np.ndarray:
    """So that sharp frames and shaken, blurred ones look more alike."""
    return cv2.blur(image, (3, 3))


def rescaled(shift: np.ndarray, old: tuple[int, ...], new: tuple[int, ...]) -> np.ndarray:
    """A shift of images of the shape `old`, for images of the shape `new`."""
    if old[:2] == new[:2]:
        return shift
    across, down = new[1] / old[1], new[0] / old[0]
    zoom = np.array([[across, 0, (across - 1) / 2], [0, down, (down - 1) / 2], [0, 0, 1]])
    return (zoom @ np.vstack([shift, (0, 0, 1)]) @ np.linalg.inv(zoom))[:2]


def shifted(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """An image of the resting camera's view, moved to where the frame has it."""
    return cv2.warpAffine(image, shift, image.shape[1::-1], borderMode=cv2.BORDER_REPLICATE)


def unshifted(frame: np.ndarray, shift: np.ndarray, sharp: bool = False) -> np.ndarray:
    """The frame as the resting camera would see it."""
    flags = (cv2.INTER_CUBIC if sharp else cv2.INTER_LINEAR) | cv2.WARP_INVERSE_MAP
    size = frame.shape[1::-1]
    return cv2.warpAffine(frame, shift, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)


def in_view(
    shape: tuple[int, ...],
    shift: np.ndarray,
    undone: bool = False,
    inside: np.ndarray | None = None,
) -> np.ndarray:
    """Boolean: the frame's pixels that the scene covers, or if `undone` the other way about.
    `inside` is where both have a picture, if that is not everywhere."""
    inside = np.ones(shape[:2], bool) if inside is None else inside
    flags = cv2.INTER_NEAREST | (cv2.WARP_INVERSE_MAP if undone else 0)
    moved = cv2.warpAffine(inside.view(np.uint8), shift, shape[1::-1], flags=flags)
    return inside & moved.view(bool)
