"""Cut examples into region proposals and pack them side by side, as frames are in use.

A network that has seen only whole scenes takes a small crop's edges and neighbours for clutter, and
misses faint objects that it would find in a whole frame.
"""

from collections.abc import Iterator

import numpy as np

from fgbg.core.images import halve
from fgbg.segmentation.network import BLANK_CELL, BLANK_LUMA, CROP_GAP, SIDE_MULTIPLE
from fgbg.segmentation.proposals import Limits, chroma_limit, luma_limit, propose_regions
from fgbg.segmentation.residual import cells_of
from training.labels import IGNORED, Example

# No more images are added to a batch that has this many pixels.
BATCH_PIXELS = 110_000
# A batch with fewer pixels than this would give batch normalisation poor statistics.
MIN_BATCH_PIXELS = 25_000
# At most this many proposals are taken from one example.
MAX_PROPOSALS = 5


def pack_proposals(examples: list[Example], rng: np.random.Generator) -> list[Example]:
    """Pack the examples' proposals into images of one shape. Too few give an empty list."""
    if not (crops := [crop for example in examples for crop in _proposals(example)]):
        return []
    shapes = [crops[index].classes.shape for index in rng.integers(len(crops), size=2)]
    sides = np.array(min(shapes, key=sum) if rng.random() < 0.6 else max(shapes, key=sum))
    sides[rng.integers(2)] *= rng.choice([1, 1, 2, 3])
    rows, columns = (-(-sides // SIDE_MULTIPLE) * SIDE_MULTIPLE).tolist()
    crops = [crop for crop in crops if np.less_equal(crop.classes.shape, (rows, columns)).all()]
    images = []
    while crops and len(images) * rows * columns < BATCH_PIXELS:
        image, crops = _fill_image(crops, rows, columns)
        images.append(image)
    return images if len(images) * rows * columns >= MIN_BATCH_PIXELS else []


def _proposals(example: Example) -> Iterator[Example]:
    luma, cells, classes, boxes = example
    chroma = np.abs(cells[..., 0] - cells[..., 2]), np.abs(cells[..., 1] - cells[..., 3])
    limits = Limits(luma_limit(cells[..., 5]) + 0.01, chroma_limit(cells[..., 7]))
    strength = limits.strength(halve(luma[0] - luma[1]), np.maximum(*chroma))
    for proposal in propose_regions(strength, (strength > 1).view(np.uint8))[:MAX_PROPOSALS]:
        box = tuple(slice(2 * side.start, 2 * side.stop) for side in proposal.cells)
        yield Example(luma[:, *box], cells[proposal.cells], classes[box], boxes[proposal.cells])


def _fill_image(crops: list[Example], rows: int, columns: int) -> tuple[Example, list[Example]]:
    """Fill one image column by column, and return it with the crops that did not fit."""
    image = Example(
        np.full((2, rows, columns), BLANK_LUMA, np.float32),
        np.tile(BLANK_CELL, (rows // 2, columns // 2, 1)),
        np.full((rows, columns), IGNORED, np.uint8),
        np.zeros((rows // 2, columns // 2, 4), np.float32),
    )
    y = x = right = 0
    remaining = []
    for crop in crops:
        height, width = crop.classes.shape
        top, left = (y, x) if y + height <= rows else (0, right)
        if top + height > rows or left + width > columns:
            remaining.append(crop)
            continue
        box = np.s_[top : top + height, left : left + width]
        image.luma[:, *box], image.classes[box] = crop.luma, crop.classes
        image.cells[cells_of(box)], image.boxes[cells_of(box)] = crop.cells, crop.boxes
        y, x = top + height + CROP_GAP + height % CROP_GAP, left
        right = max(right, left + width + CROP_GAP + width % CROP_GAP)
    return image, remaining
