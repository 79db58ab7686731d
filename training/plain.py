"""The plainest objects, which real clips teach the network to take for shadows and for shimmer.

Each function changes one crop: its brightness, its cells and its labels.
"""

import cv2
import numpy as np

from fgbg.core.images import halve, square_kernel
from training.chance import SIDE
from training.objects import MOVING, STILL, UNKNOWN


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


def faint(
    luma: np.ndarray, cells: np.ndarray, labels: np.ndarray, rng: np.random.Generator
) -> None:
    """Specks and patches that differ by only a few times the sensor's noise, in a calm scene."""
    noise, scene = np.exp(rng.uniform(-0.5, 1.5)), cv2.GaussianBlur(luma[1], (0, 0), 2)
    labels[:], cells[..., :2] = STILL, cells[..., 2:4]
    cells[..., 4:] = noise * np.array([0.17, 0.65, 0.65, rng.uniform(0, 0.2)])
    change = np.zeros(labels.shape, np.float32)
    for _ in range(rng.integers(1, 5)):
        side = np.exp(rng.uniform(1.3, 3.2)) if rng.random() < 0.5 else rng.uniform(4, 7)
        rows, columns = np.rint(side * np.exp(rng.normal(0, 0.15, 2))).astype(int)
        y, x = rng.integers(1, SIDE - rows), rng.integers(1, SIDE - columns)
        contrast = noise * (1.6 + 11 / side) * rng.uniform(1, 2) * rng.choice([-1, 1])
        box = np.s_[y : y + rows, x : x + columns]
        change[box], labels[box] = contrast, MOVING
    luma[0] = scene + change + noise * rng.standard_normal(labels.shape)
    luma[1] = scene + noise * rng.uniform(0, 0.4) * rng.standard_normal(labels.shape)


def on_a_dark_field(
    luma: np.ndarray, cells: np.ndarray, labels: np.ndarray, rng: np.random.Generator
) -> None:
    """Insects, fish and cells: bright bodies that fade towards their edges, and often touch."""
    noise, centre = np.exp(rng.uniform(-1.5, 1)), rng.uniform(30, SIDE - 30, 2)
    luma[1] *= rng.uniform(0.03, 0.25)
    cells[..., :4], cells[..., 4:] = 0, noise * np.array([0.4, 1.2, 1.2, 0.3])
    bodies, length = np.zeros(labels.shape, np.float32), np.exp(rng.uniform(1.7, 3.1))
    for _ in range(rng.integers(1, 5)):
        at, turn = (centre + rng.normal(0, 1.3 * length, 2)).astype(int), rng.uniform(0, 180)
        axes = np.array([length, length * rng.uniform(0.25, 0.6)])
        for share, level in ((1, rng.uniform(0.3, 0.7)), (0.6, 1)):
            own = np.ceil(share * axes).astype(int).tolist()
            cv2.ellipse(bodies, at.tolist(), own, turn, 0, 360, level, -1)
    bodies = cv2.GaussianBlur(bodies, (0, 0), rng.uniform(0.5, 0.5 + length / 12))
    labels[:] = np.select([bodies > 0.2, bodies > 0.05], [MOVING, UNKNOWN], STILL)
    luma[0] = luma[1] + bodies * (rng.uniform(110, 255) - luma[1])
    luma[0] += noise * rng.standard_normal(labels.shape)
    if rng.random() < 0.7:
        lingering(luma, cells, labels, rng)


def lingering(
    luma: np.ndarray, cells: np.ndarray, labels: np.ndarray, rng: np.random.Generator
) -> None:
    """A slow object is in so many samples that the noise with objects is as strong as it is."""
    own = halve(np.abs(luma[0] - luma[1]) * (labels == MOVING))
    trace = cv2.dilate(own, square_kernel(int(rng.integers(1, 9))))
    trace = np.roll(trace, rng.integers(-3, 4, 2), (0, 1)) * rng.uniform(0.4, 1.1)
    cells[..., 6] = np.maximum(cells[..., 6], cv2.GaussianBlur(trace, (0, 0), rng.uniform(1, 3)))


# Each with the share of crops that get it.
PLAIN = (
    (on_bare_ground, 0.02),
    (far_away, 0.2),
    (faint, 0.04),
    (on_a_dark_field, 0.05),
    (lingering, 0.1),
)
