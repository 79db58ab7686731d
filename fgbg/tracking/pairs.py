"""Separates objects that entered the view together, and so share one track."""

from itertools import pairwise

import numpy as np

from fgbg.core.boxes import Box
from fgbg.segmentation.detections import Detection
from fgbg.tracking.settings import TRACKER
from fgbg.tracking.splitting import window_box


def separated_boxes(pieces: list[Detection]) -> list[Box]:
    """Return the boxes of two similar pieces, if their gap is too wide for a post to explain."""
    if len(pieces) < 2:
        return []
    smaller, larger = sorted(pieces, key=lambda one: one.area)[-2:]
    wide = smaller.box.gap(larger.box) > TRACKER.parted_sizes * smaller.area**0.5
    return [larger.box, smaller.box] * (wide and TRACKER.piece_ratio * smaller.area > larger.area)


def upright_figures(detection: Detection) -> list[Box]:
    """Return the boxes of upright figures, from the left, if the mask dips between their heads."""
    (rows, columns), (stoutest, slimmest) = detection.mask.shape, TRACKER.upright_ratios
    if columns < TRACKER.pair_points or 2 * rows / columns >= slimmest:
        return []
    filled = detection.mask > 0
    tops = np.where(filled.any(axis=0), filled.argmax(axis=0), rows)
    dip = max(TRACKER.dip_share * rows, TRACKER.min_dip_pixels / detection.step)
    cuts, boxes = _cuts(tops, 0, columns, rows, dip), []
    for start, stop in pairwise([0, *cuts, columns]) if cuts else ():
        body = np.flatnonzero(filled[:, start:stop].sum(axis=1) > (stop - start) / 4)
        if len(body):
            boxes.append(window_box(detection, np.s_[body[0] : body[-1] + 1, start:stop]))
    upright = sum(box.height >= stoutest * box.width for box in boxes)
    return boxes if upright >= max(2, len(boxes) / 2) else []


def _cuts(tops: np.ndarray, start: int, stop: int, rows: int, dip: float) -> list[int]:
    """Return the columns at which to split a mask, recursively at its outline's deepest dip."""
    own = tops[start:stop]
    margin = max(2, min(len(own) // 3, round(TRACKER.figure_share * rows)))
    if len(own) <= 2 * margin or 2 * rows / len(own) >= TRACKER.upright_ratios[1]:
        return []
    heads = np.maximum(np.minimum.accumulate(own), np.minimum.accumulate(own[::-1])[::-1])
    dips = (own - heads)[margin:-margin]
    if dips.max() < dip:
        return []
    deepest = np.flatnonzero(dips == dips.max())
    cut = start + margin + int(deepest[len(deepest) // 2])
    return [*_cuts(tops, start, cut, rows, dip), cut, *_cuts(tops, cut, stop, rows, dip)]
