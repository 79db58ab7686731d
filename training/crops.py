"""Sets of crops on disk, and batches drawn from them with random changes."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch

from fgbg.core.files import atomic_write
from training.chance import SIDE
from training.made import Crop
from training.mosaics import mosaics_of
from training.objects import MOVING, STILL, UNKNOWN
from training.plain import PLAIN

# The share of real crops that lend their objects to another.
TRANSPLANTED = 0.5
# The share of crops whose objects differ from the background in colour alone.
CAMOUFLAGED = 0.04
# The share of crops that are seen through thick fog.
FOGGY = 0.15
# The share of crops whose frame has paler or deeper colours than its background, as when a codec
# is slow to follow the light.
FADED = 0.25
# The share of batches that are cut up into mosaics. Those take twice as many crops.
CUT_UP = 0.55

_CROP = np.dtype(
    [
        ("luma", np.float16, (2, SIDE, SIDE)),
        ("cells", np.float16, (SIDE // 2, SIDE // 2, 8)),
        ("labels", np.uint8, (SIDE, SIDE)),
    ]
)


def save_crops(crops: Iterable[Crop], path: Path) -> None:
    with atomic_write(path) as draft:
        np.save(draft, np.array([(*planes, labels) for planes, labels in crops], _CROP))


def draw(
    made: list[np.ndarray], real: list[np.ndarray], count: int, rng: np.random.Generator
) -> tuple[torch.Tensor, ...]:
    """A third of them are real, if there are any such. Each clip is as likely as any other."""
    cut_up = rng.random() < CUT_UP
    count *= 1 + cut_up
    crops = np.empty(count, _CROP)
    for place in range(count):
        sets = real if real and place % 3 == 1 else made
        one = sets[rng.integers(len(sets))]
        crops[place] = one[rng.integers(len(one))]
    luma, cells, labels = (torch.from_numpy(crops[name].copy()) for name in _CROP.names)
    luma, cells = _recoloured(luma.float(), cells.float(), rng)
    _spare_the_glaring(luma, cells, labels)
    if real:
        _transplant(luma, cells, labels, rng)
    _camouflage(luma, cells, labels, rng)
    for change, share in PLAIN:
        for place in np.flatnonzero(rng.random(count) < share):
            change(luma[place].numpy(), cells[place].numpy(), labels[place].numpy(), rng)
    for axis, share in ((-1, 0.5), (-2, 0.15)):
        if rng.random() < share:
            luma, cells, labels = luma.flip(axis), cells.flip(axis - 1), labels.flip(axis)
    if cut_up:
        return mosaics_of(luma, cells, labels, rng)
    if rng.random() < 0.6:  # Four together, or its coarsest layers would always see an edge.
        return _tiled(luma, 2), _tiled(cells, 1), _tiled(labels, 1)
    return luma, cells, labels


def _spare_the_glaring(luma: torch.Tensor, cells: torch.Tensor, labels: torch.Tensor) -> None:
    """What glares on a calm, dark ground is not taught as background, since a lit web or a wisp of
    smoke there looks just like an insect or a fish."""
    noise = cells[..., 5].repeat_interleave(2, 1).repeat_interleave(2, 2)
    frame, background = luma.unbind(1)
    glaring = frame - background > torch.maximum(1.5 * background + 30, 10 * noise)
    labels[glaring & (labels == STILL)] = UNKNOWN


def _tiled(crops: torch.Tensor, rows_axis: int) -> torch.Tensor:
    return torch.cat(torch.cat(crops.chunk(2), rows_axis).chunk(2), rows_axis + 1)


def _transplant(
    luma: torch.Tensor, cells: torch.Tensor, labels: torch.Tensor, rng: np.random.Generator
) -> None:
    """Puts the objects of some real crops into other crops, where they can be seen."""
    for source in range(1, len(luma), 3):
        target, moving = int(rng.integers(len(luma))), labels[source] == MOVING
        if rng.random() > TRANSPLANTED or target == source or not moving.any():
            continue
        apart = (luma[source, 0] - luma[target, 1])[moving].abs().mean()
        if apart > 4 * cells[target, ..., 5].mean() + 4:
            whole = labels[source] != STILL
            luma[target, 0][whole], labels[target][whole] = (
                luma[source, 0][whole],
                labels[source][whole],
            )
            cells[target, ..., :2][whole[::2, ::2]] = cells[source, ..., :2][whole[::2, ::2]]


def _camouflage(
    luma: torch.Tensor, cells: torch.Tensor, labels: torch.Tensor, rng: np.random.Generator
) -> None:
    for place in np.flatnonzero(rng.random(len(luma)) < CAMOUFLAGED):
        whole, turn = labels[place] != STILL, rng.uniform(0, 7)
        tint = torch.tensor([np.cos(turn), np.sin(turn)]).float() * rng.uniform(22, 60)
        noise = torch.from_numpy(rng.standard_normal(whole.shape, np.float32))
        luma[place, 0][whole] = (luma[place, 1] + noise * rng.uniform(0, 2))[whole]
        share = torch.nn.functional.avg_pool2d(whole.float()[None], 2)[0, ..., None]
        cells[place, ..., :2] += share * (cells[place, ..., 2:4] + tint - cells[place, ..., :2])


def _recoloured(
    luma: torch.Tensor, cells: torch.Tensor, rng: np.random.Generator
) -> tuple[torch.Tensor, torch.Tensor]:
    """Another exposure, haze, hue and saturation, and a spread that was measured less well."""
    count = len(luma)
    gain = np.exp(rng.uniform(-0.7, 0.25, count))
    haze = rng.uniform(0, 1, count) * np.maximum(1 - gain, 0) * 200 * (rng.random(count) < 0.3)
    foggy = rng.random(count) < FOGGY
    gain[foggy] = np.exp(rng.uniform(-1.5, -0.7, foggy.sum()))
    haze[foggy] = (1 - gain[foggy]) * rng.uniform(110, 235, foggy.sum())
    turn = np.where(rng.random(count) < 0.25, rng.uniform(0, 7, count), rng.normal(0, 0.2, count))
    colour = gain * np.exp(rng.normal(0, 0.3, count)) * (rng.random(count) > 0.08)
    mix = np.zeros((count, 8, 8), np.float32)
    for at in (0, 2):
        mix[:, at, at] = mix[:, at + 1, at + 1] = colour * np.cos(turn)
        mix[:, at, at + 1], mix[:, at + 1, at] = colour * np.sin(turn), -colour * np.sin(turn)
    mix[:, :2, :2] *= np.exp(rng.normal(0, 0.2, count) * (rng.random(count) < FADED))[:, None, None]
    for at in (4, 5, 6, 7):
        mix[:, at, at] = (colour if at == 7 else gain) * np.exp(rng.normal(0, 0.15, count))
    times, plus = (torch.from_numpy(one).float()[:, None, None, None] for one in (gain, haze))
    mixed = cells.reshape(count, -1, 8) @ torch.from_numpy(mix)
    return luma * times + plus, mixed.reshape(cells.shape)
