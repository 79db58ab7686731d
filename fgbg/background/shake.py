"""Where a shaking camera pointed in each frame."""

import cv2
import numpy as np

from fgbg.images import to_grey

# The best corner of each of these many cells (rows, columns) is followed, so that no one bush
# can outvote the rest of the frame.
CELLS = (7, 9)
# Fewer agreeing corners than this prove nothing.
LEAST_CORNERS = 6
# A corner that moved less than this many pixels stayed where it was.
AT_REST = 0.4
# The camera is at rest if this share of the corners is: it cannot move without moving them all.
RESTING_SHARE = 0.4
# Pixels by which a corner may miss the common motion. Fast shake blurs a frame by about this.
SCATTER = 3.0
# In judging a motion, a pixel's difference counts up to this many grey levels. More is an object.
MISFIT = 24


class Tracker:
    """Follows the corners of one reference image into other frames."""

    def __init__(self, reference: np.ndarray) -> None:
        self._reference = _softened(reference)
        strength = cv2.cornerMinEigenVal(self._reference, 7)
        corners = []
        for rows in np.array_split(np.arange(4, strength.shape[0] - 4), CELLS[0]):
            for columns in np.array_split(np.arange(4, strength.shape[1] - 4), CELLS[1]):
                if len(rows) and len(columns):
                    cell = strength[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
                    _, best, _, (x, y) = cv2.minMaxLoc(cell)
                    corners.append((best, columns[x], rows[y]))
        least = 0.003 * strength.max()
        self._corners = np.array([[(x, y)] for best, x, y in corners if best > least], np.float32)

    def motion(self, frame: np.ndarray) -> np.ndarray | None:
        """The 2×3 map from the reference to the frame; None if the camera has not moved."""
        if len(self._corners) < LEAST_CORNERS:
            return None
        frame = _softened(frame)
        moved, found, _ = cv2.calcOpticalFlowPyrLK(
            self._reference,
            frame,
            self._corners,
            None,
            winSize=(20, 20),
            maxLevel=3,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03),
        )
        before, after = self._corners[found > 0], moved[found > 0]
        resting = np.count_nonzero(np.hypot(*(after - before).T) < AT_REST)
        if len(before) < LEAST_CORNERS or resting > RESTING_SHARE * len(before):
            return None
        motion, agree = cv2.estimateAffinePartial2D(before, after, ransacReprojThreshold=SCATTER)
        if motion is None or agree.sum() < LEAST_CORNERS:
            return None
        if np.linalg.norm(cv2.transform(before[None], motion)[0] - before, axis=1).mean() < AT_REST:
            return None
        # Corners can follow leaves or an object. Only the camera's motion mends the whole frame.
        mended = self._misfit(steadied(frame, motion, frame.shape)) < self._misfit(frame)
        return motion if mended else None

    def shaken(self, frame: np.ndarray) -> bool:
        """Whether the frame is the reference, moved. Corners on a lorry can agree by chance."""
        motion = self.motion(frame)
        if motion is None:
            return False
        return self._misfit(steadied(_softened(frame), motion, frame.shape)) < MISFIT / 2

    def _misfit(self, frame: np.ndarray) -> float:
        difference = cv2.absdiff(frame, self._reference)
        return cv2.mean(cv2.threshold(difference, MISFIT, 0, cv2.THRESH_TRUNC)[1])[0]


def _softened(image: np.ndarray) -> np.ndarray:
    """So that sharp frames and shaken, blurred ones look more alike."""
    return cv2.blur(to_grey(image), (3, 3))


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
