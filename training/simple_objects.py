"""Augmentations that add the simplest objects, which are easily taken for shadows or for noise.

Each function changes one small example in place.
"""

import cv2
import numpy as np

from fgbg.core.images import halve, square_kernel
from training.labels import BACKGROUND, FOREGROUND, IGNORED, Example, Labels
from training.randomness import SIDE


def _relabel(example: Example, labels: Labels) -> None:
    relabelled = labels.example(example[:2])
    example.classes[:], example.boxes[:] = relabelled.classes, relabelled.boxes


def patch_on_bare_ground(example: Example, rng: np.random.Generator) -> None:
    """Replace the scene by a sharp, dark patch that nothing casts, like a mouse in an arena."""
    luma, cells, *_ = example
    level, noise = rng.uniform(50, 230), np.exp(rng.uniform(-3, 1.2))
    luma[:], cells[..., :4] = level, rng.normal(0, 4) * (rng.random() < 0.4)
    cells[..., 4:] = np.maximum(noise * np.array([0.2, 0.75, 0.75, 0.3]), 0.1)
    x, y = rng.integers(24, SIDE - 24, 2).tolist()
    x_radius, y_radius = rng.integers(4, 22, 2).tolist()
    mask, labels = np.zeros((SIDE, SIDE), np.uint8), Labels(SIDE)
    if rng.random() < 0.5:
        cv2.ellipse(mask, (x, y), (x_radius, y_radius), rng.uniform(0, 180), 0, 360, 1, -1)
    else:
        mask[y - y_radius : y + y_radius, x - x_radius : x + x_radius] = 1
    luma[0][mask > 0] *= rng.uniform(0.25, 0.85) if rng.random() < 0.7 else rng.uniform(1.2, 2.5)
    luma[0] = (luma[0] + noise * rng.standard_normal(mask.shape)).clip(0, 255)
    labels.add(mask > 0)
    _relabel(example, labels)


def _add_shimmering_streaks(example: Example, rng: np.random.Generator) -> None:
    """Add the level streaks of distant ground, which warm air displaces slightly."""
    luma, cells, *_ = example

    def field(rows: int, columns: int) -> np.ndarray:
        coarse = rng.standard_normal((rows, columns), np.float32)
        return cv2.resize(coarse, (SIDE, SIDE), interpolation=cv2.INTER_CUBIC)

    streaks = rng.uniform(4, 22) * field(int(rng.integers(20, 60)), int(rng.integers(2, 8)))
    shimmer = rng.uniform(0.1, 0.4) * np.gradient(streaks, axis=0)
    luma += streaks
    luma[0] += shimmer * field(28, 20)
    high = 1.3 * cv2.blur(halve(np.abs(shimmer)), (5, 5))
    cells[..., 4:7] = np.hypot(cells[..., 4:7], np.dstack([high / 3.7, high, high]))


def distant_vehicles(example: Example, rng: np.random.Generator) -> None:
    """Add short bars, which are often dark above and bright below, or the reverse."""
    luma, cells, classes, boxes = example
    if rng.random() < 0.5:
        _add_shimmering_streaks(example, rng)
    for _ in range(rng.integers(1, 4)):
        rows = int(rng.integers(3, 9))
        columns = int(rows * rng.uniform(1, 3.5))
        y, x = int(rng.integers(1, SIDE - rows)), int(rng.integers(1, SIDE - columns))
        noise = float(cells[y // 2, x // 2, 5])
        if classes[y : y + rows, x : x + columns].any() or noise > 15:
            continue
        change = np.zeros(classes.shape, np.float32)
        contrast = min((noise + 0.2) * np.exp(rng.uniform(1.2, 3)), 120) * rng.choice([-1, 1])
        change[y : y + rows, x : x + columns] = contrast
        if rng.random() < 0.6:
            change[y + rows // 2 :] *= rng.uniform(-1.3, 0.3)
        change *= 1 + rng.uniform(0, 0.4) * rng.standard_normal(SIDE, np.float32)
        luma[0] += cv2.GaussianBlur(change, (5, 5), rng.uniform(0.3, 1))
        rim = int(columns > 8)
        labels, inside = Labels(SIDE), np.zeros(classes.shape, bool)
        inside[y - rim : y + rows + rim, x - rim : x + columns + rim] = True
        labels.add(inside)
        classes[inside] = FOREGROUND
        added = labels.example(example[:2]).boxes
        np.copyto(boxes, added, where=added[..., 2:3] > 0)


def faint_squares(example: Example, rng: np.random.Generator) -> None:
    """Replace the objects by squares that differ by only a few times the sensor's noise."""
    luma, cells, *_ = example
    noise, scene = np.exp(rng.uniform(-0.5, 1.5)), cv2.GaussianBlur(luma[1], (0, 0), 2)
    cells[..., :2] = cells[..., 2:4]
    cells[..., 4:] = noise * np.array([0.17, 0.65, 0.65, rng.uniform(0, 0.2)])
    change, labels = np.zeros(scene.shape, np.float32), Labels(SIDE)
    for _ in range(rng.integers(1, 5)):
        side = np.exp(rng.uniform(1.3, 3.2)) if rng.random() < 0.5 else rng.uniform(4, 7)
        rows, columns = np.rint(side * np.exp(rng.normal(0, 0.15, 2))).astype(int)
        y, x = rng.integers(1, SIDE - rows), rng.integers(1, SIDE - columns)
        box = np.s_[y : y + rows, x : x + columns]
        change[box] = noise * (1.6 + 11 / side) * rng.uniform(1, 2) * rng.choice([-1, 1])
        labels.ids[box] = labels.new_id((x, y, x + columns, y + rows))
    luma[0] = scene + change + noise * rng.standard_normal(scene.shape)
    luma[1] = scene + noise * rng.uniform(0, 0.4) * rng.standard_normal(scene.shape)
    _relabel(example, labels)


def bodies_on_a_dark_field(example: Example, rng: np.random.Generator) -> None:
    """Replace the objects by insects, fish or cells: bright bodies that fade at their edges."""
    luma, cells, *_ = example
    noise, centre = np.exp(rng.uniform(-1.5, 1)), rng.uniform(30, SIDE - 30, 2)
    luma[1] *= rng.uniform(0.03, 0.25)
    cells[..., :4], cells[..., 4:] = 0, noise * np.array([0.4, 1.2, 1.2, 0.3])
    bodies, labels = np.zeros((SIDE, SIDE), np.float32), Labels(SIDE)
    length = np.exp(rng.uniform(1.7, 3.1))
    for _ in range(rng.integers(1, 5)):
        position = (centre + rng.normal(0, 1.3 * length, 2)).astype(int).tolist()
        axes, angle = np.array([length, length * rng.uniform(0.25, 0.6)]), rng.uniform(0, 180)
        body = np.zeros_like(bodies)
        for share, level in ((1, rng.uniform(0.3, 0.7)), (0.6, 1)):
            radii = np.ceil(share * axes).astype(int).tolist()
            cv2.ellipse(body, position, radii, angle, 0, 360, level, -1)
        labels.add(body > 0)
        np.copyto(bodies, body, where=body > 0)
    bodies = cv2.GaussianBlur(bodies, (0, 0), rng.uniform(0.5, 0.5 + length / 12))
    labels.ignore(bodies > 0.05)
    luma[0] = luma[1] + bodies * (rng.uniform(110, 255) - luma[1])
    luma[0] += noise * rng.standard_normal(bodies.shape)
    _relabel(example, labels)
    if rng.random() < 0.7:
        lingering(example, rng)


def lingering(example: Example, rng: np.random.Generator) -> None:
    """Raise the noise plane that includes objects, as if they had been in most of the samples."""
    luma, cells, classes, _ = example
    difference = halve(np.abs(luma[0] - luma[1]) * (classes == FOREGROUND))
    trace = cv2.dilate(difference, square_kernel(int(rng.integers(1, 9))))
    trace = np.roll(trace, rng.integers(-3, 4, 2), (0, 1)) * rng.uniform(0.4, 1.1)
    cells[..., 6] = np.maximum(cells[..., 6], cv2.GaussianBlur(trace, (0, 0), rng.uniform(1, 3)))


def colour_only(example: Example, rng: np.random.Generator) -> None:
    """Make the objects differ from the background in chroma alone."""
    luma, cells, classes, _ = example
    objects, hue = classes != BACKGROUND, rng.uniform(0, 7)
    tint = np.array([np.cos(hue), np.sin(hue)]) * rng.uniform(22, 60)
    luma[0][objects] = (luma[1] + rng.uniform(0, 2) * rng.standard_normal(objects.shape))[objects]
    coverage = halve(objects.astype(np.float32))[..., None]
    cells[..., :2] += coverage * (cells[..., 2:4] + tint - cells[..., :2])


def ignore_glare(example: Example, rng: np.random.Generator) -> None:
    """Ignore bright background on calm, dark ground. A lit web there looks just like an insect."""
    (frame, background), cells, classes, _ = example
    noise = cells[..., 5].repeat(2, 0).repeat(2, 1)
    glare = frame - background > np.maximum(1.5 * background + 30, 10 * noise)
    classes[glare & (classes == BACKGROUND)] = IGNORED


# The augmentations in the order in which they act, each with its share of the examples.
AUGMENTATIONS = (
    (ignore_glare, 1),
    (colour_only, 0.03),
    (patch_on_bare_ground, 0.025),
    (distant_vehicles, 0.3),
    (faint_squares, 0.04),
    (bodies_on_a_dark_field, 0.04),
    (lingering, 0.1),
)
