"""Batches as the network meets them in use: the places that the cheap test proposes, in mosaics.

A network that has seen only whole crops takes a small place's near edges and its neighbours for
clutter, and misses faint objects that it finds in a whole frame.
"""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from fgbg.core.images import halve
from fgbg.segmentation.network import BLANK_CELL, BLANK_LUMA, CROP_GAP, SIDE_MULTIPLE
from fgbg.segmentation.proposals import Limits, find_clusters, luma_limit
from fgbg.segmentation.residual import Planes, cells_of
from fgbg.segmentation.settings import PROPOSALS
from training.made import Crop
from training.objects import UNKNOWN

# The most pixels in a batch, and the most places from one crop.
PIXELS, PLACES = 110_000, 5


def _places(luma: np.ndarray, cells: np.ndarray, labels: np.ndarray) -> Iterator[Crop]:
    chroma_limit = PROPOSALS.chroma_ratio * cells[..., 7] + PROPOSALS.chroma_levels
    tints = np.abs(cells[..., 0] - cells[..., 2]), np.abs(cells[..., 1] - cells[..., 3])
    strength = Limits(luma_limit(cells[..., 5]) + 0.01, chroma_limit).strength(
        halve(luma[0] - luma[1]), np.maximum(*tints)
    )
    for patch in list(find_clusters(strength, (strength > 1).view(np.uint8)))[:PLACES]:
        box = tuple(slice(2 * side.start, 2 * side.stop) for side in patch.cells)
        yield Planes(luma[:, *box], cells[patch.cells]), labels[box]


def _filled(places: list[Crop], rows: int, columns: int) -> tuple[np.ndarray, ...]:
    """One mosaic, from the top of each column down. Its places leave the list."""
    luma = np.full((2, rows, columns), BLANK_LUMA, np.float32)
    cells = np.tile(BLANK_CELL, (rows // 2, columns // 2, 1))
    labels, left_over = np.full((rows, columns), UNKNOWN, np.uint8), []
    y = x = right = 0
    for planes, own in places:
        down, across = own.shape
        top, left = (y, x) if y + down <= rows else (0, right)
        if top + down > rows or left + across > columns:
            left_over.append((planes, own))
            continue
        box = np.s_[top : top + down, left : left + across]
        (luma[:, *box], cells[cells_of(box)]), labels[box] = planes, own
        y, x = top + down + CROP_GAP + down % CROP_GAP, left
        right = max(right, left + across + CROP_GAP + across % CROP_GAP)
    places[:] = left_over
    return luma, cells, labels


def mosaics_of(
    luma: Tensor, cells: Tensor, labels: Tensor, rng: np.random.Generator
) -> tuple[Tensor, ...]:
    """From a batch of crops. All have one shape, that of a small place or of a few."""
    crops = zip(luma.numpy(), cells.numpy(), labels.numpy(), strict=True)
    if not (places := [place for crop in crops for place in _places(*crop)]):
        return luma, cells, labels
    sides = np.array(
        min((places[at][1].shape for at in rng.integers(len(places), size=2)), key=sum)
    )
    sides[rng.integers(2)] *= rng.choice([1, 1, 2, 3])
    rows, columns = (-(-sides // SIDE_MULTIPLE) * SIDE_MULTIPLE).tolist()
    places = [one for one in places if len(one[1]) <= rows and one[1].shape[1] <= columns]
    mosaics = []
    while places and len(mosaics) * rows * columns < PIXELS:
        mosaics.append(_filled(places, rows, columns))
    return tuple(torch.from_numpy(np.stack(part)) for part in zip(*mosaics, strict=True))
