"""Two people who came in together, and so were never seen apart."""

import numpy as np

from fgbg.motion.sightings import Box, Sighting

# A standing figure is between these times as tall as it is wide. No car or four-legged animal is.
UPRIGHT = 1.6, 4.5
# The dip between two heads, as a share of their height, and the fewest cells across that show it.
DIP, NARROWEST_PAIR = 0.06, 10
# Two pieces are two figures only if the lesser has this share of the greater's height and area.
ALIKE = 0.7, 0.4


def side_by_side(pieces: list[Sighting]) -> tuple[Box, Box] | None:
    """The boxes of two upright figures, from the left, if that is what one track's pieces are."""
    largest, *others = sorted(pieces, key=lambda piece: -piece.spot.area)
    if others and others[0].spot.area > ALIKE[1] * largest.spot.area:
        left, right = sorted((largest.spot.box, others[0].spot.box))
        upright = all(UPRIGHT[0] < box.height / box.width < UPRIGHT[1] for box in (left, right))
        level = min(left.bottom, right.bottom) - max(left.top, right.top)
        return (
            (left, right) if upright and level > ALIKE[0] * max(left.height, right.height) else None
        )
    return _two_heads(largest)


def _two_heads(sighting: Sighting) -> tuple[Box, Box] | None:
    """The blob is cut at a dip in its top."""
    box, filled, cell = sighting.spot.box, sighting.silhouette, sighting.cell
    rows, columns = filled.shape
    if not (columns >= NARROWEST_PAIR and 2 / UPRIGHT[1] < columns / rows < 2 / UPRIGHT[0]):
        return None
    filled = filled > 0
    tops = np.where(filled.any(axis=0), filled.argmax(axis=0), rows)
    heads = np.maximum(np.minimum.accumulate(tops), np.minimum.accumulate(tops[::-1])[::-1])
    margin = columns // 3
    dips = (tops - heads)[margin:-margin]
    if dips.max() < DIP * rows:
        return None
    cut = margin + round(float(np.flatnonzero(dips == dips.max()).mean()))
    boxes = []
    for start, stop in ((0, cut), (cut, columns)):
        half = filled[:, start:stop]
        held = np.flatnonzero(half.sum(axis=1) > half.shape[1] / 4)
        if len(held) < UPRIGHT[0] * half.shape[1]:
            return None
        left, top = box.left + start * cell, box.top + int(held[0]) * cell
        right, bottom = box.left + stop * cell, box.top + int(held[-1] + 1) * cell
        boxes.append(Box(left, top, min(right, box.right), min(bottom, box.bottom)))
    return boxes[0], boxes[1]
