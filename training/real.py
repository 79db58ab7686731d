"""Crops of labelled clips, beside the backgrounds that fgbg itself finds for them."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from benchmarks.labelled import LabelledFrames
from fgbg.core.images import (
    evenly_spaced,
    from_chroma,
    halve,
    resize_to,
    to_chroma,
    to_grey,
    to_rgb,
)
from fgbg.core.options import Options
from fgbg.core.picture import Picture
from fgbg.pipeline.fitting import Fitter
from fgbg.segmentation.proposals import Proposer
from fgbg.segmentation.residual import Planes, Reference, Residual, build_planes
from fgbg.segmentation.scores import MOVING as LABELLED_MOVING
from fgbg.segmentation.scores import SHADOW
from training.chance import SIDE, Chance
from training.made import Crop, visible
from training.objects import MOVING, STILL, UNKNOWN, Painter
from training.videos import through_codec

# Labelled frames of a clip that are used, and crops taken from it, at most so many a frame.
FRAMES, CROPS, MOST_A_FRAME = 100, 700, 100
# An object whose mean difference is under this share of the cheap test's limit cannot be seen.
VISIBLE = 0.45


def clip_crops(folder: Path, c: Chance, coded: bool) -> Iterator[Crop]:
    """From its stills, or from H.264."""
    clip = LabelledFrames.read(folder)
    frames = (
        through_codec(clip.frames, "libx264", {"crf": str(c.whole(21, 27))})
        if coded
        else clip.frames
    )
    fitter = Fitter(frames, Options())
    separator = fitter.separator(fitter.segments()[0])
    reference = Reference(separator.background, separator.noise)
    propose, numbers = Proposer(reference, None), sorted(clip.labels)
    numbers = [numbers[at] for at in evenly_spaced(len(numbers), FRAMES)]
    for number in numbers:
        frame = Picture(partial(frames.__getitem__, number))
        residual = Residual(reference, frame, reference.background.states([frame])[0])
        limits = propose.limits(residual)
        strength = limits.strength(residual.difference, residual.chroma_difference())
        strength = resize_to(strength, reference.shape)
        labels = _labels(clip.labels[number], clip.region, strength)
        planes = residual.planes(np.s_[0 : len(labels), 0 : labels.shape[1]])
        objects, mistakes = (
            np.argwhere(labels == MOVING),
            np.argwhere((labels == STILL) & (strength > 1.3)),
        )
        for _ in range(min(MOST_A_FRAME, CROPS // len(numbers))):
            wanted = objects if c.odds(0.5) and len(objects) else mistakes
            at = (
                wanted[c.whole(0, len(wanted) - 1)]
                if len(wanted)
                else c.rng.random(2) * labels.shape
            )
            crop = _cut(c, planes, labels, at + c.rng.uniform(-0.4, 0.4, 2) * SIDE)
            yield _with_objects(c, *crop) if c.odds(0.5 if wanted is mistakes else 0.1) else crop


def _labels(given: np.ndarray, region: np.ndarray | None, strength: np.ndarray) -> np.ndarray:
    labels = np.select([given == LABELLED_MOVING, given <= SHADOW], [MOVING, STILL], UNKNOWN)
    labels = (labels if region is None else np.where(region, labels, UNKNOWN)).astype(np.uint8)
    labels = cv2.resize(labels, strength.shape[::-1], interpolation=cv2.INTER_NEAREST)
    return visible(labels, strength, VISIBLE)


def _cut(c: Chance, planes: Planes, labels: np.ndarray, centre: np.ndarray) -> Crop:
    side = SIDE if c.odds(0.5) else 2 * int(min(c.scale(0.6, 2.0) * SIDE, *labels.shape) // 2)
    y, x = 2 * (np.clip(centre - side / 2, 0, np.subtract(labels.shape, side)) // 2).astype(int)
    box, cells = (
        np.s_[y : y + side, x : x + side],
        np.s_[y // 2 : (y + side) // 2, x // 2 : (x + side) // 2],
    )
    luma = np.stack([resize_to(plane[box], (SIDE, SIDE)) for plane in planes.luma])
    halves = [resize_to(one, (SIDE // 2,) * 2) for one in np.dsplit(planes.cells[cells], 2)]
    labels = cv2.resize(labels[box], (SIDE, SIDE), interpolation=cv2.INTER_NEAREST_EXACT)
    return Planes(luma, np.dstack(halves)), labels


def _with_objects(c: Chance, planes: Planes, labels: np.ndarray) -> Crop:
    """Made objects and shadows, in real noise, leaves and water."""
    luma, chroma = planes.luma[0], np.ascontiguousarray(planes.cells[..., :2])
    before = to_rgb(luma) + resize_to(from_chroma(chroma), luma.shape)
    after = before.copy()
    added = Painter(c, float(np.median(planes.cells[..., 5])) + 0.4).paint(after)
    after += (added > 0)[..., None] * c.white()[..., :1] * float(np.median(planes.cells[..., 4]))
    change, cells = after.clip(0, 255) - before, planes.cells
    if np.abs(cells[..., :4]).max() > 0.5:
        chroma = chroma + halve(to_chroma(change))
    elif np.abs(to_grey(change)[added > 0]).sum() < np.median(cells[..., 5]) * np.sum(added > 0):
        added[added > 0] = UNKNOWN  # It differed only in colour, which this camera does not see.
    chromas = chroma, np.ascontiguousarray(cells[..., 2:4])
    planes = build_planes((luma + to_grey(change), planes.luma[1]), chromas, cells[..., 4:], 0)
    return planes, np.where(added == STILL, labels, added)
