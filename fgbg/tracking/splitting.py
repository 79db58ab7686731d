"""Where each of several objects is, within the one detection that they make.

Each track's box slides to where it covers most of the mask that no other box covers, and most of
its own colours, without straying far from its prediction.
"""

import cv2
import numpy as np

from fgbg.core.boxes import Box
from fgbg.core.images import Slices
from fgbg.segmentation.appearance import colour_histogram
from fgbg.segmentation.detections import Detection
from fgbg.tracking.settings import TRACKER
from fgbg.tracking.track import Share, Track

# Each box is placed this many times, since each placing changes what is left for the others.
ROUNDS = 2


def split(whole: Detection, tracks: list[Track]) -> list[Share | None]:
    """Each track's share. None if nothing of the mask is left near it."""
    filled, step = whole.mask > 0, whole.step
    sizes, wishes = [], []
    for track in tracks:
        rows = min(filled.shape[0], max(1, round(track.height / step)))
        columns = min(filled.shape[1], max(1, round(track.width / step)))
        top = (track.filter.y - whole.box.top) / step
        left = (track.filter.x - whole.box.left) / step
        sizes.append((rows, columns))
        wishes.append((top - rows / 2, left - columns / 2))
    windows = [_window(*pair, filled.shape) for pair in zip(wishes, sizes, strict=True)]
    claims = np.zeros(filled.shape, np.uint8)
    for window in windows:
        claims[window] += 1
    free, taken = (
        np.where(filled, np.float32(worth), np.float32(TRACKER.empty_worth))
        for worth in (1, TRACKER.shared_worth)
    )
    # For each object, how much more its own each point's colour is than the others'.
    # A single track shares the detection with something unknown, which has the rest of its colours.
    histograms = [track.histogram for track in tracks] + [colour_histogram(whole)] * (
        len(tracks) == 1
    )
    shares = np.array(histograms).sum(axis=1) + 0.01
    own = (TRACKER.colour_worth * (shares / shares.mean(axis=0) - 1).clip(max=1))[:, whole.mask]
    for _ in range(ROUNDS):
        for at, (wish, size) in enumerate(zip(wishes, sizes, strict=True)):
            claims[windows[at]] -= 1
            corner = _best_corner(np.where(claims, taken, free) + own[at], wish, size)
            windows[at] = _window(corner, size, filled.shape)
            claims[windows[at]] += 1
    # What lies beyond a single track's box is that unknown thing, and no overflow.
    reach = TRACKER.overflow_share if len(tracks) > 1 else 0
    return [_share(whole, claims, window, reach) for window in windows]


def _window(corner: tuple[float, float], size: tuple[int, int], shape: tuple[int, ...]) -> Slices:
    top, left = (min(max(round(corner[k]), 0), shape[k] - size[k]) for k in (0, 1))
    return slice(top, top + size[0]), slice(left, left + size[1])


def _best_corner(
    worth: np.ndarray, wish: tuple[float, float], size: tuple[int, int]
) -> tuple[int, int]:
    (height, width), sums = size, cv2.integral(worth)
    held = sums[height:] - sums[:-height]
    held = (held[:, width:] - held[:, :-width]) / (height * width)
    held -= ((np.arange(held.shape[0])[:, None] - wish[0]) / height) ** 2
    held -= ((np.arange(held.shape[1]) - wish[1]) / width) ** 2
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
    box = part_of(whole, window)
    x, y = box.left + step * moments["m10"] / area, box.top + step * moments["m01"] / area
    own = Detection(box, x, y, max(1, area * step * step), mask, step, contrast=whole.contrast)
    visible, points = np.count_nonzero(mask * (claims == 1)), np.count_nonzero(mask)
    return Share(own, visible / points, min(overflow / points, 1))


def part_of(whole: Detection, window: Slices) -> Box:
    """The box in the frame of a part of a detection's mask."""
    (down, across), box, step = window, whole.box, whole.step
    left, right = (box.left + step * int(end) for end in (across.start, across.stop))
    top, bottom = (box.top + step * int(end) for end in (down.start, down.stop))
    return Box(left, top, min(right, box.right), min(bottom, box.bottom))
