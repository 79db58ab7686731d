"""Where slow walkers hid the scene nearly always, a median is a smear that matches no sample."""

import cv2
import numpy as np

from fgbg.images import distance, evenly, square, stacked, window

# Images are compared over patches of this share of the frame's side.
PATCH = 0.025
# Two patches match if they differ by under this many times what is usual, plus these grey levels.
USUAL_TIMES, LEEWAY = 1.5, 2
# A patch of the scene that matches under this share of the samples is a smear.
SUPPORT = 0.1
# A smear takes at most this share of the frame. What is larger is a tree between gusts.
LARGEST = 0.08
# The true scene holds still for at least this share of the samples.
STILL_FOR = 1 / 20


def without_smears(
    samples: np.ndarray, scene: np.ndarray, hidden: np.ndarray, spared: np.ndarray
) -> bool:
    """Mends `hidden`, so that where the scene is a smear only the stillest samples count. Says
    whether there was any such place. Places that are `spared` have been mended already."""
    width = window(scene.shape, PATCH)

    def apart(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return cv2.blur(distance(one, other), (width, width))

    away = stacked(lambda index: apart(samples[index], scene), evenly(len(samples), 32))
    limit = USUAL_TIMES * np.median(away[:, ::8, ::8]) + LEEWAY
    smeared = (away <= int(limit)).sum(axis=0, dtype=np.uint8) < SUPPORT * len(away)
    cores = cv2.morphologyEx((smeared & ~spared).view(np.uint8), cv2.MORPH_OPEN, square(width))
    gap, mended = max(1, round(STILL_FOR * len(samples))), False
    smeared = cv2.dilate(cores, square(3 * width))
    for outline in cv2.findContours(smeared, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        x, y, columns, rows = cv2.boundingRect(outline)
        box = np.s_[y : y + rows, x : x + columns]
        parts = samples[:, *box]
        if len(parts) <= gap or rows * columns > LARGEST * smeared.size:
            continue
        changes = np.array([apart(*pair) for pair in zip(parts, parts[gap:], strict=False)])
        spot = (smeared[box] > 0) & ~spared[box] & (changes.min(axis=0) <= limit)
        if spot[cores[box] > 0].mean() < 0.5:
            continue  # Leaves or water, which never hold still.
        moves = changes > np.minimum(changes.min(axis=0), 254) + 1
        never = np.ones_like(moves[:gap])
        neither = np.concatenate([moves, never]) & np.concatenate([never, moves])
        hidden[:, *box], mended = np.where(spot, neither, hidden[:, *box]), True
    return mended
