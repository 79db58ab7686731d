"""Estimates where a shaking or drifting camera pointed in each frame.

A shift is a 2×3 map from the scene's pixels (x, y) to the frame's.
"""

from collections.abc import Sequence
from itertools import pairwise

import cv2
import numpy as np

from fgbg.background.settings import CAMERA
from fgbg.core.threads import cached

# The frame is divided into this grid (rows, columns), and only the strongest corner and edges of
# each cell are used, so that a single bush cannot dominate the estimate.
FEATURE_GRID = (7, 9)
# The side of the window by which a corner is tracked, in pixels.
WINDOW = 16

# The offsets of the pixels around a corner at which a shift is scored.
_PATCH_OFFSETS = np.arange(-3, 4)


class MotionEstimator:
    """Estimates the camera's shift from a uint8 grey reference image to other frames."""

    def __init__(self, reference: np.ndarray, border: np.ndarray | None = None) -> None:
        """Find the reference's edges, except near a `border`, which never moves with the camera."""
        self._original = reference
        self._usable = np.ones((), bool)
        if border is not None:
            self._usable = cv2.dilate(border, np.ones((WINDOW + 5,) * 2, np.uint8)) == 0
        edges = []
        for dx in (1, 0):
            slope = np.abs(cv2.Sobel(reference, cv2.CV_32F, dx, 1 - dx, scale=1 / 8))
            peaks = _grid_peaks(slope * self._usable, CAMERA.min_edge_levels)
            indices = np.array([y * slope.shape[1] + x for _, x, y in peaks], int)
            edges.append((indices, reference.take(indices).astype(np.float32), slope.take(indices)))
        self._edges = [edge for edge in edges if len(edge[0]) >= CAMERA.min_corners]

    def may_have_moved(self, frames: list[np.ndarray], gains: np.ndarray) -> np.ndarray:
        """Return, for each frame, whether most vertical or most horizontal edges have changed.

        This test is much cheaper than `shift`.
        """
        suspect = np.zeros(len(frames), bool)
        for indices, values, slopes in self._edges:
            frame_values = np.array([frame.take(indices) for frame in frames]) / gains[:, None]
            differs = np.abs(frame_values - values) > 1.5 + CAMERA.resting_pixels * slopes
            suspect |= differs.mean(axis=1) > 1 - CAMERA.resting_share
        return suspect

    @cached
    def _reference(self) -> np.ndarray:
        return _soften(self._original)

    @cached
    def _corners(self) -> np.ndarray:
        strength = cv2.cornerMinEigenVal(self._reference, 7) * self._usable
        peaks = _grid_peaks(strength, 0.003 * strength.max())
        return np.array([[(x, y)] for _, x, y in peaks], np.float32)

    def shift(self, frame: np.ndarray) -> np.ndarray | None:
        """Return the shift of a uint8 grey frame in the reference's light, or None if not found."""
        if len(self._corners) < CAMERA.min_corners:
            return None
        frame = _soften(frame)
        for depth in CAMERA.pyramid_depths:
            at_rest, shift = self._track_corners(frame, depth)
            if at_rest or shift is not None:
                return shift
        return None

    def _track_corners(self, frame: np.ndarray, depth: int) -> tuple[bool, np.ndarray | None]:
        """Return whether the camera is known to be at rest, and its shift if one was found."""
        moved, tracked, _ = cv2.calcOpticalFlowPyrLK(
            self._reference,
            frame,
            self._corners,
            None,
            winSize=(WINDOW, WINDOW),
            maxLevel=depth,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.02),
        )
        before, after = self._corners[tracked > 0], moved[tracked > 0]
        resting = np.count_nonzero(np.hypot(*(after - before).T) < CAMERA.resting_pixels)
        if len(before) < CAMERA.min_corners or resting > CAMERA.resting_share * len(before):
            return len(before) >= CAMERA.min_corners, None
        for threshold in CAMERA.ransac_thresholds_pixels:
            shift, inliers = cv2.estimateAffinePartial2D(
                before, after, ransacReprojThreshold=threshold
            )
            if shift is not None and inliers.mean() > 0.5:
                break
        if shift is None or inliers.sum() < CAMERA.min_corners:
            return False, None
        distances = np.linalg.norm(cv2.transform(before[None], shift)[0] - before, axis=1)
        if distances.mean() < CAMERA.resting_pixels:
            return True, None
        agreeing = before[inliers.ravel() > 0]
        return False, shift if self._is_camera_motion(
            frame, shift, agreeing, inliers.mean()
        ) else None

    def _is_camera_motion(
        self, frame: np.ndarray, shift: np.ndarray, corners: np.ndarray, inlier_share: float
    ) -> bool:
        """Return whether a shift is the camera's, and not that of leaves or an object.

        Only the camera's motion explains many corners that are far apart. `corners` are those that
        agree on the shift, and they are `inlier_share` of the corners that were tracked.
        """
        span = cv2.contourArea(cv2.convexHull(corners)) / (frame.size * self._usable.mean())
        if (
            len(corners) <= CAMERA.min_agreeing_share * len(self._corners)
            or span <= CAMERA.min_span_share
        ):
            return False
        misfit_share = (
            CAMERA.max_consensus_misfit_share
            if inlier_share > CAMERA.consensus_share
            else CAMERA.max_misfit_share
        )
        max_misfit = min(
            misfit_share * _misfit(frame, self._reference, corners), CAMERA.max_misfit_levels / 2
        )
        return _misfit(frame, apply_shift(self._reference, shift), corners) < max_misfit


def is_panning(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> bool:
    """Return whether most of the view keeps moving one way within pairs of small uint8 images.

    Shake keeps no direction, and a fixed caption has too few corners to hide a pan.
    """
    steps = [_common_step(*pair) for pair in pairs]
    same_direction = sum(
        step @ next_step > CAMERA.same_direction_cosine * np.hypot(*step) * np.hypot(*next_step)
        for step, next_step in pairwise(steps)
    )
    return bool(same_direction > len(steps) / 2)


def _common_step(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the (x, y) by which most corners move, or zeros if they do not agree."""
    peaks = _grid_peaks(cv2.cornerMinEigenVal(first, 5), 0)
    if len(peaks) < CAMERA.min_corners:
        return np.zeros(2)
    corners = np.array([[(x, y)] for _, x, y in peaks], np.float32)
    moved = cv2.calcOpticalFlowPyrLK(first, second, corners, None, winSize=(11, 11))[0]
    steps = (moved - corners)[:, 0]
    median_step = np.median(steps, axis=0)
    length = float(np.hypot(*median_step))
    agreeing = np.hypot(*(steps - median_step).T) < length / 2
    return median_step if length > CAMERA.min_pan_pixels and agreeing.mean() > 0.5 else np.zeros(2)


def _misfit(first: np.ndarray, second: np.ndarray, corners: np.ndarray) -> float:
    """Return the mean capped difference of two images around the corners.

    Away from corners, a shift may change an image less than noise does.
    """
    x, y = corners.astype(int).T
    patches = y[:, None, None] + _PATCH_OFFSETS[:, None], x[:, None, None] + _PATCH_OFFSETS
    return float(
        np.minimum(
            np.abs(first[patches].astype(int) - second[patches]), CAMERA.max_misfit_levels
        ).mean()
    )


def _grid_peaks(strength: np.ndarray, threshold: float) -> list[tuple[float, int, int]]:
    """Return (strength, x, y) of each grid cell's strongest pixel that is above the threshold."""
    ys, xs = (
        np.linspace(4, side - 4, count + 1).astype(int).tolist()
        for side, count in zip(strength.shape, FEATURE_GRID, strict=True)
    )
    peaks = []
    for top, bottom in pairwise(ys):
        for left, right in pairwise(xs):
            if top < bottom and left < right:
                _, best, _, (x, y) = cv2.minMaxLoc(strength[top:bottom, left:right])
                peaks.append((best, left + x, top + y))
    return [peak for peak in peaks if peak[0] > threshold]


def _soften(image: np.ndarray) -> np.ndarray:
    """Blur an image slightly, so that sharp frames and motion-blurred frames look more alike."""
    return cv2.blur(image, (3, 3))


def rescale_shift(shift: np.ndarray, old: tuple[int, ...], new: tuple[int, ...]) -> np.ndarray:
    """Convert a shift for images of the shape `old` to a shift for images of the shape `new`."""
    if old[:2] == new[:2]:
        return shift
    x_scale, y_scale = new[1] / old[1], new[0] / old[0]
    zoom = np.array([[x_scale, 0, (x_scale - 1) / 2], [0, y_scale, (y_scale - 1) / 2], [0, 0, 1]])
    return (zoom @ np.vstack([shift, (0, 0, 1)]) @ np.linalg.inv(zoom))[:2]


def apply_shift(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Warp an image of the scene to where the shifted camera sees it."""
    return cv2.warpAffine(image, shift, image.shape[1::-1], borderMode=cv2.BORDER_REPLICATE)


def undo_shift(frame: np.ndarray, shift: np.ndarray, sharp: bool = False) -> np.ndarray:
    """Warp a frame to what the camera would see at rest. `sharp` selects bicubic interpolation."""
    flags = (cv2.INTER_CUBIC if sharp else cv2.INTER_LINEAR) | cv2.WARP_INVERSE_MAP
    size = frame.shape[1::-1]
    return cv2.warpAffine(frame, shift, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)


def overlap_mask(
    shape: tuple[int, ...],
    shift: np.ndarray,
    undone: bool = False,
    inside: np.ndarray | None = None,
) -> np.ndarray:
    """Return a boolean mask of the frame's pixels that lie within the shifted scene.

    With `undone`, return the scene's pixels that lie within the frame. `inside` is where both have
    a picture, if that is not everywhere.
    """
    inside = np.ones(shape[:2], bool) if inside is None else inside
    flags = cv2.INTER_NEAREST | (cv2.WARP_INVERSE_MAP if undone else 0)
    moved = cv2.warpAffine(inside.view(np.uint8), shift, shape[1::-1], flags=flags)
    return inside & moved.view(bool)
