"""Recognises footage from a camera that is not fixed, which the model does not suit."""

from collections.abc import Sequence
from itertools import pairwise

import cv2
import numpy as np

from fgbg.background.batch.aligned_samples import AlignedSamples
from fgbg.background.camera_motion import MIN_CORNERS, grid_peaks
from fgbg.background.signature import SAME_VIEW_SHARE, Signature
from fgbg.core.images import channel_distance, evenly_spaced

Pairs = Sequence[tuple[np.ndarray, np.ndarray]]

# The camera is not fixed if it travels more than this share of the frame's longer side.
MAX_TRAVEL_SHARE = 0.15
# The camera is not fixed if less than this share of the samples shows part of the scene. Even a
# dense crowd leaves gaps.
MIN_MATCHING_SHARE = 0.4
# A camera that has not travelled far is fixed if the samples' median difference from the scene is
# at most this many grey levels.
MATCHED_LEVELS = 4
# A pan is suspected if the samples together show less than this share of the scene's blocks.
PAN_SEEN_SHARE = 0.75
# The minimum distance that most corners move in one step of a camera pan, in pixels of a motion
# thumbnail.
MIN_PAN_PIXELS = 0.1
# Two successive steps of a camera pan have the same direction if the cosine of their angle is above
# this value.
SAME_DIRECTION_COSINE = 0.7


def camera_moves(
    aligned: AlignedSamples, pairs: Pairs, scene: np.ndarray, shape: tuple[int, ...]
) -> bool:
    """Return whether the camera is not fixed: it travels far, or few samples match the scene.

    `pairs` are the samples' motion thumbnails, and `shape` is that of a full-size frame.
    """
    centre = np.array([*shape[::-1], 2]) / 2
    shifts = [shift for _, _, shift in aligned.alignments if shift is not None]
    centres = [shift @ centre for shift in shifts]
    travel = np.ptp(centres, axis=0).max() / max(shape) if shifts else 0
    # Corner tracking underestimates a long pan, so half of `MAX_TRAVEL_SHARE` is enough if the
    # direction is steady.
    if travel > MAX_TRAVEL_SHARE or (travel > MAX_TRAVEL_SHARE / 2 and _is_panning(pairs)):
        return True
    subset = aligned.images[evenly_spaced(len(aligned.images), 16)]
    distance = np.median([channel_distance(frame, scene)[::4, ::4] for frame in subset])
    if distance <= MATCHED_LEVELS:
        return False
    view = Signature.of(scene)
    frames = [Signature.of(frame) for frame in subset]
    # A crowd may move one way as a pan does, but a crowd lets most of the scene show in some
    # sample.
    if view.seen_share(frames) < PAN_SEEN_SHARE and _is_panning(pairs):
        return True
    clear = [frame for frame in frames if frame.distinctive and not frame.bare]
    matching = sum(frame.similarity(view) >= SAME_VIEW_SHARE / 2 for frame in clear)
    return 2 * len(clear) > len(frames) and matching < MIN_MATCHING_SHARE * len(clear)


def _is_panning(pairs: Pairs) -> bool:
    """Return whether a pan shows between adjacent frames or, if it is slow, between samples."""
    samples = [sample for sample, _ in pairs]
    return _moves_one_way(pairs) or _moves_one_way(list(pairwise(samples)))


def _moves_one_way(pairs: Pairs) -> bool:
    """Return whether most of the view keeps moving one way within pairs of small uint8 images.

    Shake keeps no direction, and a fixed caption has too few corners to hide a pan.
    """
    steps = [_common_displacement(*pair) for pair in pairs]
    same_direction = sum(
        step @ next_step > SAME_DIRECTION_COSINE * np.hypot(*step) * np.hypot(*next_step)
        for step, next_step in pairwise(steps)
    )
    return bool(same_direction > len(steps) / 2)


def _common_displacement(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the (x, y) by which most corners move, or zeros if they do not agree."""
    peaks = grid_peaks(cv2.cornerMinEigenVal(first, 5), 0)
    if len(peaks) < MIN_CORNERS:
        return np.zeros(2)
    corners = np.array([[peak] for peak in peaks], np.float32)
    moved = cv2.calcOpticalFlowPyrLK(first, second, corners, None, winSize=(11, 11))[0]
    steps = (moved - corners)[:, 0]
    median_step = np.median(steps, axis=0)
    length = float(np.hypot(*median_step))
    agreeing = np.hypot(*(steps - median_step).T) < length / 2
    return median_step if length > MIN_PAN_PIXELS and agreeing.mean() > 0.5 else np.zeros(2)
