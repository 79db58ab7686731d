"""Shards of examples on disk, and the augmented batches that are drawn from them."""

from collections.abc import Callable, Iterable
from pathlib import Path

import cv2
import numpy as np

from fgbg.core.files import atomic_write
from fgbg.core.images import resize_to
from training.distractors import DISTRACTORS
from training.labels import Example
from training.packing import pack_proposals
from training.randomness import SIDE, TILE_SIDE
from training.simple_objects import AUGMENTATIONS

# The number of tiles in a batch.
BATCH_TILES = 3
# The share of batches that are cut into region proposals and packed, as frames are in use.
PACKED_SHARE = 0.5
# The share of tiles that are street scenes. Each of the other tiles holds four small scenes.
STREET_SHARE = 0.5
# The share of examples that are seen through thick fog.
FOG_SHARE = 0.12
# The share of examples whose frame has another saturation than its background, as when a codec is
# slow to follow the light.
FADED_SHARE = 0.25
# The share of examples whose noise model and chroma come from a coarser pyramid level.
UPSAMPLED_SHARE = 0.3
# The share of street scenes whose noise model has learnt the traffic.
INFLATED_SHARE = 0.3


def save_shard(examples: Iterable[Example], path: Path) -> None:
    examples = list(examples)
    fields = [
        (name, np.uint8 if name == "classes" else np.float16, array.shape)
        for name, array in examples[0]._asdict().items()
    ]
    with atomic_write(path) as draft:
        np.save(draft, np.array([tuple(example) for example in examples], fields))


class Dataset:
    """Draws batches from shards. All shards of one size are equally likely."""

    def __init__(self, paths: list[Path]) -> None:
        shards = [np.load(path, mmap_mode="r") for path in paths]
        self._small, self._streets = (
            [shard for shard in shards if len(shard[0]["classes"]) == side]
            for side in (SIDE, TILE_SIDE)
        )

    def batch(self, rng: np.random.Generator) -> Example:
        """Return examples of one shape, stacked along a new first axis."""
        if rng.random() < PACKED_SHARE:
            scenes = (scene for _ in range(2 * BATCH_TILES) for scene in self._scenes(rng))
            if images := pack_proposals(list(scenes), rng):
                return Example(*map(np.stack, zip(*images, strict=True)))
        tiles = [_tile(self._scenes(rng)) for _ in range(BATCH_TILES)]
        return Example(*map(np.stack, zip(*tiles, strict=True)))

    def _scenes(self, rng: np.random.Generator) -> list[Example]:
        """Return the examples for one tile."""
        if rng.random() < STREET_SHARE:
            street = _draw(self._streets, rng)
            if rng.random() < INFLATED_SHARE:
                _inflate_noise(street.cells, rng)
            _augment(street, DISTRACTORS, rng)
            return [_flip(street, rng, vertical_share=0)]
        examples = [_draw(self._small, rng) for _ in range(4)]
        for example in examples:
            _augment(example, AUGMENTATIONS + DISTRACTORS, rng)
        return [_flip(example, rng, vertical_share=0.15) for example in examples]


def _augment(
    example: Example, table: Iterable[tuple[Callable, float]], rng: np.random.Generator
) -> None:
    for augment, share in table:
        if rng.random() < share:
            augment(example, rng)


def _draw(shards: list[np.ndarray], rng: np.random.Generator) -> Example:
    shard = shards[rng.integers(len(shards))]
    luma, cells, classes, boxes = shard[rng.integers(len(shard))]
    luma, cells = _recolour(luma.astype(np.float32), cells.astype(np.float32), rng)
    if rng.random() < UPSAMPLED_SHARE:
        _coarsen_cells(cells, rng)
    return Example(luma, cells, classes.copy(), boxes.astype(np.float32))


def _recolour(
    luma: np.ndarray, cells: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Change the exposure, haze, hue and saturation, and add an error to the noise model."""
    if rng.random() < FOG_SHARE:
        gain = np.exp(rng.uniform(-1.5, -0.7))
        haze = (1 - gain) * rng.uniform(110, 235)
    else:
        gain = np.exp(rng.uniform(-0.7, 0.25))
        haze = max(1 - gain, 0) * rng.uniform(0, 200) * (rng.random() < 0.3)
    hue = rng.uniform(0, 7) if rng.random() < 0.25 else rng.normal(0, 0.2)
    saturation = gain * np.exp(rng.normal(0, 0.3)) * (rng.random() > 0.08)
    rotation = saturation * np.array([[np.cos(hue), np.sin(hue)], [-np.sin(hue), np.cos(hue)]])
    matrix = np.zeros((8, 8), np.float32)
    matrix[:2, :2] = rotation * np.exp(rng.normal(0, 0.2) * (rng.random() < FADED_SHARE))
    matrix[2:4, 2:4] = rotation
    matrix[4:, 4:] = np.diag([gain, gain, gain, saturation] * np.exp(rng.normal(0, 0.15, 4)))
    mixed = (cells.reshape(-1, 8) @ matrix).reshape(cells.shape)
    return luma * np.float32(gain) + np.float32(haze), mixed


def _coarsen_cells(cells: np.ndarray, rng: np.random.Generator) -> None:
    """Blur the chroma difference and the noise model in place, as zooming in on a frame does."""
    shape, zoom = cells.shape[:2], rng.choice([2, 2, 4])

    def blur(image: np.ndarray) -> np.ndarray:
        return resize_to(resize_to(image, (shape[0] // zoom, shape[1] // zoom)), shape)

    cells[..., 2:4] = cells[..., :2] - blur(cells[..., :2] - cells[..., 2:4])
    cells[..., 4:] = blur(cells[..., 4:]) * rng.uniform(0.75, 1)


def _inflate_noise(cells: np.ndarray, rng: np.random.Generator) -> None:
    """Raise the noise model in place where objects pass, as traffic that leaves no gaps does."""
    traffic = cv2.GaussianBlur(np.ascontiguousarray(cells[..., 6]), (0, 0), rng.uniform(2, 8))
    high = rng.uniform(0.15, 0.9) * traffic
    for plane, level in ((4, rng.uniform(0.1, 0.4) * high), (5, high), (6, traffic), (7, high / 6)):
        np.maximum(cells[..., plane], level, out=cells[..., plane])


def _flip(example: Example, rng: np.random.Generator, vertical_share: float) -> Example:
    for axis, share in ((1, 0.5), (0, vertical_share)):
        if rng.random() < share:
            luma, *images = example
            example = Example(np.flip(luma, axis + 1), *(cv2.flip(each, axis) for each in images))
            example.boxes[..., 1 - axis] *= -1
    return example


def _tile(examples: list[Example]) -> Example:
    """Join four small examples, so that the coarsest layers do not always see an image's edge."""
    if len(examples) == 1:
        return examples[0]

    def join(images: tuple[np.ndarray, ...], row_axis: int) -> np.ndarray:
        rows = [np.concatenate(pair, row_axis + 1) for pair in (images[:2], images[2:])]
        return np.concatenate(rows, row_axis)

    lumas, *others = zip(*examples, strict=True)
    return Example(join(lumas, 1), *(join(images, 0) for images in others))
