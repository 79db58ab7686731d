"""The plainest objects, which real clips teach the network to take for shadows and for shimmer.

Each function changes one crop: its brightness, its cells and its labels.
"""

import cv2
import numpy as np

from training.chance import SIDE
from training.objects import MOVING, STILL


def on_bare_ground(
    luma: np.ndarray, cells: np.ndarray, labels: np.ndarray, rng: np.random.Generator
) -> None:
    """A sharp patch that nothing casts is an object, as a mouse in an arena is."""
    level, noise = rng.uniform(50, 230), np.exp(rng.uniform(-3, 1.2))
    luma[:], labels[:], cells[..., :4] = level, STILL, rng.normal(0, 4) * (rng.random() < 0.4)
    cells[..., 4:] = np.maximum(noise * np.array([0.2, 0.75, 0.75, 0.3]), 0.1)
    x, y = rng.integers(24, SIDE - 24, 2).tolist()
    across, down = rng.integers(4, 22, 2).tolist()
    if rng.random() < 0.5:
        cv2.ellipse(labels, (x, y), (across, down), rng.uniform(0, 180), 0, 360, MOVING, -1)
    else:
        labels[y - down : y + down, x - across : x + across] = MOVING
    luma[0][labels == MOVING] *= rng.uniform(0.25, 0.85)
    luma[0] += noise * rng.standard_normal(labels.shape)


def far_away(
    luma: np.ndarray, cells: np.ndarray, labels: np.ndarray, rng: np.random.Generator
) -> None:
    """Distant cars and boats: a short bar, often dark above and bright below, or the reverse."""
    for _ in range(rng.integers(1, 4)):
        rows = int(rng.integers(3, 9))
        columns = int(rows * rng.uniform(1, 3.5))
        y, x = int(rng.integers(1, SIDE - rows)), int(rng.integers(1, SIDE - columns))
        sway = float(cells[y // 2, x // 2, 5])
        if labels[y : y + rows, x : x + columns].any() or sway > 15:
            continue
        change = np.zeros(labels.shape, np.float32)
        contrast = min((sway + 0.2) * np.exp(rng.uniform(1.5, 3.2)), 120) * rng.choice([-1, 1])
        change[y : y + rows, x : x + columns] = contrast
        if rng.random() < 0.6:
            change[y + rows // 2 :] *= rng.uniform(-1.3, 0.3)
        change *= 1 + rng.uniform(0, 0.4) * rng.standard_normal(SIDE, np.float32)
        luma[0] += cv2.GaussianBlur(change, (5, 5), rng.uniform(0.3, 1))
        rim = int(columns > 8)
        labels[y - rim : y + rows + rim, x - rim : x + columns + rim] = MOVING


# Each with the share of crops that get it.
PLAIN = ((on_bare_ground, 0.02), (far_away, 0.15))
