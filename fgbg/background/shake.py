"""Where a shaking camera pointed in each frame."""

import cv2
import numpy as np

from fgbg.images import to_grey, window

CORNERS = 80
# Fewer agreeing corners than this prove nothing.
LEAST_CORNERS = 8
# A corner that moved less than this many pixels stayed where it was.
AT_REST = 0.5
# The camera is at rest if this share of the corners is: leaves can move together, and a camera
# cannot move without moving everything.
RESTING_SHARE = 0.25


class Tracker:
    """Follows the corners of one reference image into other frames."""

    def __init__(self, reference: np.ndarray) -> None:
        self._reference = to_grey(reference)
        self._corners = cv2.goodFeaturesToTrack(
            self._reference, CORNERS, 0.005, window(reference.shape, 0.07)
        )

    def motion(self, frame: np.ndarray) -> np.ndarray | None:
        """The 2×3 map from the reference to the frame; None if the camera has not moved."""
        if self._corners is None or len(self._corners) < LEAST_CORNERS:
            return None
        moved, found, _ = cv2.calcOpticalFlowPyrLK(
            self._reference,
            to_grey(frame),
            self._corners,
            None,
            winSize=(16, 16),
            maxLevel=2,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03),
        )
        before, after = self._corners[found > 0], moved[found > 0]
        resting = np.count_nonzero(np.hypot(*(after - before).T) < AT_REST)
        if len(before) < LEAST_CORNERS or resting > RESTING_SHARE * len(before):
            return None
        motion, agree = cv2.estimateAffinePartial2D(before, after, ransacReprojThreshold=1.5)
        if motion is None or agree.sum() < max(LEAST_CORNERS, len(before) / 3):
            return None
        shifts = cv2.transform(self._corners, motion) - self._corners
        return motion if np.abs(shifts).mean() >= AT_REST / 2 else None


def to_reference(frame: np.ndarray, motion: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The frame as the resting camera would see it. What it did not see is the reference's."""
    return cv2.warpAffine(
        frame,
        motion,
        frame.shape[1::-1],
        dst=reference.copy(),
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_TRANSPARENT,
    )


def to_frame(image: np.ndarray, motion: np.ndarray | None) -> np.ndarray:
    """An image of the resting camera's view, moved to where the frame has it."""
    if motion is None:
        return image
    return cv2.warpAffine(image, motion, image.shape[1::-1], borderMode=cv2.BORDER_REPLICATE)


def steadied(frame: np.ndarray, motion: np.ndarray | None, found_at: tuple[int, ...]) -> np.ndarray:
    """A frame of any size, moved back by a motion that was found at the size `found_at`."""
    if motion is None:
        return frame
    scaled = motion * [1, 1, len(frame) / found_at[0]]
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(
        frame, scaled, frame.shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE
    )
