"""Two people who came in together, and so were never seen apart."""

import numpy as np

from fgbg.boxes import Box
from fgbg.foreground.detections import Detection
from fgbg.tracking.settings import TRACKER
from fgbg.tracking.splitting import part_of


def side_by_side(detection: Detection) -> list[Box]:
    """The boxes of two upright figures, from the left, if a dip between two heads shows them."""
    (rows, columns), (stoutest, slimmest) = detection.mask.shape, TRACKER.upright_ratios
    if columns < TRACKER.pair_points or not stoutest < 2 * rows / columns < slimmest:
        return []
    filled, margin = detection.mask > 0, columns // 3
    tops = np.where(filled.any(axis=0), filled.argmax(axis=0), rows)
    heads = np.maximum(np.minimum.accumulate(tops), np.minimum.accumulate(tops[::-1])[::-1])
    dips = (tops - heads)[margin:-margin]
    if dips.max() < TRACKER.dip_share * rows:
        return []
    cut, boxes = margin + round(float(np.flatnonzero(dips == dips.max()).mean())), []
    for half in (slice(0, cut), slice(cut, columns)):
        width = half.stop - half.start
        body = np.flatnonzero(filled[:, half].sum(axis=1) > width / 4)
        if len(body) < stoutest * width:
            return []
        boxes.append(part_of(detection, (slice(body[0], body[-1] + 1), half)))
    return boxes
