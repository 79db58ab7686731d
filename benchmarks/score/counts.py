"""Counts at lines, beside those that labelled tracks give."""

import numpy as np

# Eight upright lines and two level ones, as x, y, x, y in shares of the frame's sides. They were
# fixed before any count was seen.
LINES = [
    *((x, 0, x, 1) for x in (0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85)),
    *((0, y, 1, y) for y in (0.4, 0.5)),
]
# A labelled box has crossed once its centre is past the line by this share of its width, so that a
# labeller's jitter and a walker's bobbing are no crossings.
PAST = 0.25


def lines_in(shape: tuple[int, ...]) -> dict[str, tuple[float, ...]]:
    sides = (shape[1], shape[0]) * 2
    return {str(at): tuple(np.multiply(line, sides).tolist()) for at, line in enumerate(LINES)}


def count_error(truth: np.ndarray, crossings: np.ndarray, shape: tuple[int, ...]) -> float:
    """The errors of the counts in each direction at each line, over all the true crossings."""
    errors = total = 0
    for name, (x, y, _, _) in lines_in(shape).items():
        corner, side, ways = (
            ("x", "width", ("left", "right")) if x else ("y", "height", ("up", "down"))
        )
        steps = []
        for track in np.unique(truth["track"]):
            own = np.sort(truth[truth["track"] == track], order="frame")
            offsets = own[corner] + own[side] / 2 - (x or y)
            clear = np.abs(offsets) > PAST * own["width"]
            clear[[0, -1]] = True
            steps += np.diff(np.sign(offsets[clear])).tolist()
        for way, step in zip(ways, (-2, 2), strict=True):
            found = np.sum((crossings["line"] == name) & (crossings["direction"] == way))
            errors, total = errors + abs(found - steps.count(step)), total + steps.count(step)
    return float(errors / max(total, 1))
