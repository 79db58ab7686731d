"""Locates each of several objects within the one detection that they form.

Each track's box slides to where it covers the most unclaimed mask and the most of its own colours,
with a penalty for the distance from its prediction.
"""

import cv2
import numpy as np

from fgbg.core.boxes import Box
from fgbg.core.images import Slices
from fgbg.segmentation.appearance import colour_histogram
from fgbg.segmentation.detections import Detection
from fgbg.tracking.settings import TRACKER
from fgbg.tracking.track import Share, Track

# Each box is placed this many times, because moving one box changes the best place for the others.
ROUNDS = 2


def split(whole: Detection, tracks: list[Track]) -> list[Share | None]:
    """Return each track's share of a detection, or None if its box holds none of the mask."""
    filled, step = whole.mask > 0, whole.step
    sizes, predicted_corners = [], []
    for track in tracks:
        rows = min(filled.shape[0], max(1, round(track.height / step)))
        columns = min(filled.shape[1], max(1, round(track.width / step)))
        top = (track.filter.y - whole.box.top) / step
        left = (track.filter.x - whole.box.left) / step
        sizes.append((rows, columns))
        predicted_corners.append((top - rows / 2, left - columns / 2))
    windows = [_window(*pair, filled.shape) for pair in zip(predicted_corners, sizes, strict=True)]
    claims = np.zeros(filled.shape, np.uint8)
    for window in windows:
        claims[window] += 1
    free, taken = (
        np.where(filled, np.float32(score), np.float32(TRACKER.empty_score))
        for score in (1, TRACKER.shared_score)
    )
    # Score each point by how much more typical its colour is of one track than of the others. A
    # single track shares the detection with an unknown object, which has the remaining colours.
    histograms = [track.histogram for track in tracks] + [colour_histogram(whole)] * (
        len(tracks) == 1
    )
    shares = np.array(histograms).sum(axis=1) + 0.01
    own = (TRACKER.colour_score * (shares / shares.mean(axis=0) - 1).clip(max=1))[:, whole.mask]
    for _ in range(ROUNDS):
        for at, (predicted, size) in enumerate(zip(predicted_corners, sizes, strict=True)):
            claims[windows[at]] -= 1
            corner = _best_corner(np.where(claims, taken, free) + own[at], predicted, size)
            windows[at] = _window(corner, size, filled.shape)
            claims[windows[at]] += 1
    # With a single track, the mask outside its box is the unknown object, and is not overflow.
    reach = TRACKER.overflow_share if len(tracks) > 1 else 0
    return [_share(whole, claims, window, reach) for window in windows]


def _window(corner: tuple[float, float], size: tuple[int, int], shape: tuple[int, ...]) -> Slices:
    top, left = (min(max(round(corner[k]), 0), shape[k] - size[k]) for k in (0, 1))
    return slice(top, top + size[0]), slice(left, left + size[1])


def _best_corner(
    score: np.ndarray, predicted: tuple[float, float], size: tuple[int, int]
) -> tuple[int, int]:
    (height, width), sums = size, cv2.integral(score)
    held = sums[height:] - sums[:-height]
    held = (held[:, width:] - held[:, :-width]) / (height * width)
    held -= ((np.arange(held.shape[0])[:, None] - predicted[0]) / height) ** 2
    held -= ((np.arange(held.shape[1]) - predicted[1]) / width) ** 2
    return divmod(int(held.argmax()), held.shape[1])


def _share(whole: Detection, claims: np.ndarray, window: Slices, reach: float) -> Share | None:
    rows, columns = window
    margin = round(reach * (rows.stop - rows.start))
    taller = np.s_[max(rows.start - margin, 0) : rows.stop + margin, columns]
    overflow = np.count_nonzero(whole.mask[taller] * (claims[taller] == 0))
    mask, claims, step = whole.mask[window], claims[window], whole.step
    moments = cv2.moments(((mask > 0) / claims).astype(np.float32))
    if not (area := moments["m00"]):
        return None
    box = window_box(whole, window)
    x, y = box.left + step * moments["m10"] / area, box.top + step * moments["m01"] / area
    own = Detection(box, x, y, max(1, area * step * step), mask, step, contrast=whole.contrast)
    visible, points = np.count_nonzero(mask * (claims == 1)), np.count_nonzero(mask)
    return Share(own, visible / points, min(overflow / points, 1))


def window_box(whole: Detection, window: Slices) -> Box:
    """Return the box, in frame coordinates, of a window of a detection's mask."""
    (down, across), box, step = window, whole.box, whole.step
    left, right = (box.left + step * int(end) for end in (across.start, across.stop))
    top, bottom = (box.top + step * int(end) for end in (down.start, down.stop))
    return Box(left, top, min(right, box.right), min(bottom, box.bottom))
