"""Estimates where a shaking or drifting camera pointed in each frame.

A shift is a 2×3 map from the scene's pixels (x, y) to the frame's.
"""

from itertools import pairwise

import cv2
import numpy as np

from fgbg.core.threads import cached

# The frame is divided into this grid (rows, columns), and only the strongest corner and edges of
# each cell are used, so that a single bush cannot dominate the estimate.
FEATURE_GRID = (7, 9)
# The side of the window by which a corner is tracked, in pixels.
WINDOW = 16

# The offsets of the pixels around each tracked corner at which a camera shift is scored.
_PATCH_OFFSETS = np.arange(-3, 4)

# Camera motion is estimated only from this many corners or more.
MIN_CORNERS = 6
# The camera is at rest if more than `RESTING_SHARE` of the tracked corners have hardly moved,
# because a moving camera would move them all.
RESTING_SHARE = 0.4
RESTING_PIXELS = 0.2
# A camera shift is accepted only if enough of the tracked corners agree on it, and they span enough
# of the picture. On bare ground, all the corners may belong to one animal.
MIN_AGREEING_SHARE = 0.25
MIN_SPAN_SHARE = 0.18
# RANSAC's inlier thresholds, tried in turn: the first suits a sharp frame, and the second a blurred
# frame.
RANSAC_THRESHOLDS_PIXELS = (0.5, 3.0)
# The depths of the image pyramid with which corners are tracked, tried in turn. A deep pyramid
# reaches further, but on bare ground a passing car leads it astray.
PYRAMID_DEPTHS = (3, 0)
# Pixel differences are capped at this many grey levels when a camera shift is scored. A larger
# difference is due to an object.
MAX_MISFIT_LEVELS = 24
# A camera shift is applied only if it lowers the frame's difference from the reference to below
# this share of the unshifted difference. Shifting blurs the image and takes time.
MAX_MISFIT_SHARE = 0.75
# If more than `CONSENSUS_SHARE` of the tracked corners agree on a camera shift, the shift may leave
# a larger difference from the reference, since no shift can undo a change of exposure.
CONSENSUS_SHARE = 0.6
MAX_CONSENSUS_MISFIT_SHARE = 0.9
# The quick test for camera motion uses edges that rise by more than this many grey levels per
# pixel.
MIN_EDGE_LEVELS = 4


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
            peaks = grid_peaks(slope * self._usable, MIN_EDGE_LEVELS)
            indices = np.array([y * slope.shape[1] + x for x, y in peaks], int)
            edges.append((indices, reference.take(indices).astype(np.float32), slope.take(indices)))
        self._edges = [edge for edge in edges if len(edge[0]) >= MIN_CORNERS]

    def may_have_moved(self, frames: list[np.ndarray], gains: np.ndarray) -> np.ndarray:
        """Return, for each frame, whether most vertical or most horizontal edges have changed.

        This test is much cheaper than `shift`.
        """
        suspect = np.zeros(len(frames), bool)
        for indices, values, slopes in self._edges:
            frame_values = np.array([frame.take(indices) for frame in frames]) / gains[:, None]
            differs = np.abs(frame_values - values) > 1.5 + RESTING_PIXELS * slopes
            suspect |= differs.mean(axis=1) > 1 - RESTING_SHARE
        return suspect

    @cached
    def _blurred_reference(self) -> np.ndarray:
        return _blur_slightly(self._original)

    @cached
    def _reference_corners(self) -> np.ndarray:
        """The strongest corner of the reference in each cell of the grid."""
        strength = cv2.cornerMinEigenVal(self._blurred_reference, 7) * self._usable
        peaks = grid_peaks(strength, 0.003 * strength.max())
        return np.array([[peak] for peak in peaks], np.float32)

    def shift(self, frame: np.ndarray) -> np.ndarray | None:
        """Return the shift of a uint8 grey frame in the reference's light, or None if not found."""
        if len(self._reference_corners) < MIN_CORNERS:
            return None
        frame = _blur_slightly(frame)
        for depth in PYRAMID_DEPTHS:
            at_rest, shift = self._track_corners(frame, depth)
            if at_rest or shift is not None:
                return shift
        return None

    def _track_corners(self, frame: np.ndarray, depth: int) -> tuple[bool, np.ndarray | None]:
        """Return whether the camera is known to be at rest, and its shift if one was found."""
        moved, tracked, _ = cv2.calcOpticalFlowPyrLK(
            self._blurred_reference,
            frame,
            self._reference_corners,
            None,
            winSize=(WINDOW, WINDOW),
            maxLevel=depth,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.02),
        )
        before, after = self._reference_corners[tracked > 0], moved[tracked > 0]
        resting = np.count_nonzero(np.hypot(*(after - before).T) < RESTING_PIXELS)
        if len(before) < MIN_CORNERS or resting > RESTING_SHARE * len(before):
            return len(before) >= MIN_CORNERS, None
        for threshold in RANSAC_THRESHOLDS_PIXELS:
            shift, inliers = cv2.estimateAffinePartial2D(
                before, after, ransacReprojThreshold=threshold
            )
            if shift is not None and inliers.mean() > 0.5:
                break
        if shift is None or inliers.sum() < MIN_CORNERS:
            return False, None
        distances = np.linalg.norm(cv2.transform(before[None], shift)[0] - before, axis=1)
        if distances.mean() < RESTING_PIXELS:
            return True, None
        is_camera = self._is_camera_motion(
            frame, shift, before[inliers.ravel() > 0], inliers.mean()
        )
        return False, shift if is_camera else None

    def _is_camera_motion(
        self, frame: np.ndarray, shift: np.ndarray, corners: np.ndarray, inlier_share: float
    ) -> bool:
        """Return whether a shift is the camera's, and not that of leaves or an object.

        Only the camera's motion explains many corners that are far apart. `corners` are those that
        agree on the shift, and they are `inlier_share` of the corners that were tracked.
        """
        span = cv2.contourArea(cv2.convexHull(corners)) / (frame.size * self._usable.mean())
        if (
            len(corners) <= MIN_AGREEING_SHARE * len(self._reference_corners)
            or span <= MIN_SPAN_SHARE
        ):
            return False
        misfit_share = (
            MAX_CONSENSUS_MISFIT_SHARE if inlier_share > CONSENSUS_SHARE else MAX_MISFIT_SHARE
        )
        max_misfit = min(
            misfit_share * _misfit_at_corners(frame, self._blurred_reference, corners),
            MAX_MISFIT_LEVELS / 2,
        )
        return (
            _misfit_at_corners(frame, apply_shift(self._blurred_reference, shift), corners)
            < max_misfit
        )


def _misfit_at_corners(first: np.ndarray, second: np.ndarray, corners: np.ndarray) -> float:
    """Return the mean capped difference of two images around the corners.

    Away from corners, a shift may change an image less than noise does.
    """
    x, y = corners.astype(int).T
    patches = y[:, None, None] + _PATCH_OFFSETS[:, None], x[:, None, None] + _PATCH_OFFSETS
    return float(
        np.minimum(np.abs(first[patches].astype(int) - second[patches]), MAX_MISFIT_LEVELS).mean()
    )


def grid_peaks(strength: np.ndarray, threshold: float) -> list[tuple[int, int]]:
    """Return the (x, y) of each grid cell's strongest pixel that is above the threshold."""
    ys, xs = (
        np.linspace(4, side - 4, count + 1).astype(int).tolist()
        for side, count in zip(strength.shape, FEATURE_GRID, strict=True)
    )
    peaks = []
    for top, bottom in pairwise(ys):
        for left, right in pairwise(xs):
            if top < bottom and left < right:
                _, best, _, (x, y) = cv2.minMaxLoc(strength[top:bottom, left:right])
                if best > threshold:
                    peaks.append((left + x, top + y))
    return peaks


def _blur_slightly(image: np.ndarray) -> np.ndarray:
    """Blur an image slightly, so that sharp frames and motion-blurred frames look more alike."""
    return cv2.blur(image, (3, 3))


def apply_shift(image: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Warp an image of the scene to where the shifted camera sees it."""
    return cv2.warpAffine(image, shift, image.shape[1::-1], borderMode=cv2.BORDER_REPLICATE)


def undo_shift(frame: np.ndarray, shift: np.ndarray, sharp: bool = False) -> np.ndarray:
    """Warp a frame to what the camera would see at rest. `sharp` selects bicubic interpolation."""
    flags = (cv2.INTER_CUBIC if sharp else cv2.INTER_LINEAR) | cv2.WARP_INVERSE_MAP
    size = frame.shape[1::-1]
    return cv2.warpAffine(frame, shift, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
