"""Short synthetic videos, which pass through a real codec and fgbg's own background fit."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.images import channel_max, halve, resize_to, to_grey, to_rgb, to_uint8
from fgbg.core.options import FitOptions, Options
from fgbg.pipeline.fitting import FittedBackground
from fgbg.pipeline.reader import Reader
from fgbg.pipeline.segments import scan_recording
from fgbg.segmentation.residual import Residual
from training.codec import through_codec
from training.effects import HARD, LENS, WEATHER, branches, combine, leaves, sea, sensor
from training.labels import Example, Labels, planes_of
from training.randomness import SIDE, Random
from training.sprites import Painter, Sprite
from training.stills import bare_ground, random_ground

# The number of frames in a video.
FRAMES = 28
# The number of examples that are made from one video.
EXAMPLES = 12

# Paints the objects of the frame with a given index onto that frame, and returns its labels.
Animation = Callable[[np.ndarray, int], Labels]
# Makes an animation from a generator, the empty scene and the smallest visible difference.
Cast = Callable[[Random, np.ndarray, float], Animation]


def video_examples(rng: Random) -> Iterator[Example]:
    """Yield examples of assorted objects. A codec skips most blocks of the calm scenes."""
    return _examples(rng, _assorted, is_calm=rng.chance(0.2), is_bare=rng.chance(0.15))


def hard_examples(rng: Random) -> Iterator[Example]:
    return _examples(rng, _assorted, main_effect=rng.choice(HARD))


def foliage_examples(rng: Random) -> Iterator[Example]:
    return _examples(rng, _assorted, main_effect=rng.choice((branches, branches, leaves)))


def particle_examples(rng: Random) -> Iterator[Example]:
    return _examples(rng, _particles, is_calm=True, is_bare=True)


def faint_examples(rng: Random) -> Iterator[Example]:
    return _examples(rng, _faint_objects, main_effect=_faint_objects)


def boat_examples(rng: Random) -> Iterator[Example]:
    return _examples(rng, _boats, main_effect=sea)


def _examples(
    rng: Random,
    cast: Cast,
    main_effect: object = None,
    is_calm: bool = False,
    is_bare: bool = False,
) -> Iterator[Example]:
    ground, is_grey = bare_ground(rng) if is_bare else random_ground(rng), rng.chance(0.3)
    weather, lens = (
        combine(rng, () if is_calm else table, True, main_effect) for table in (WEATHER, LENS)
    )
    camera, empty = sensor(rng, video=True), [weather(ground) for _ in range(FRAMES)]
    cells = np.array([halve(to_grey(camera(lens(image)))) for image in empty[::5]])
    spread = np.median(np.quantile(np.abs(cells[1:] - cells[0]), 0.75, axis=(1, 2)))
    min_difference = float(min(spread, 6 + spread / 4) + 1)
    empty_range = cv2.blur(np.ptp(cells, axis=0), (5, 5))

    animation = cast(rng, empty[0], min_difference)
    frames, labels, object_changes = [], [], []
    for index, image in enumerate(empty):
        labels.append(animation(frame := image.copy(), index))
        object_changes.append(channel_max(cv2.absdiff(frame, image)))
        frame = to_uint8(camera(lens(frame)))
        frames.append(to_rgb(to_grey(frame)) if is_grey else frame)

    options = Options(fit=FitOptions(rank=12))
    scan_recording(reader := Reader(through_codec(rng, np.array(frames)), options, Diagnostics()))
    provider = FittedBackground(reader, options)
    separator, first_segment = provider.separator(0), provider.segments[0].frames
    indices = sorted(rng.numpy.permutation(len(first_segment))[:EXAMPLES].tolist())
    pictures = [
        picture for index, picture in enumerate(reader.read(first_segment)) if index in indices
    ]
    states = separator.background.states(pictures)
    for index, picture, state in zip(indices, pictures, states, strict=True):
        residual = Residual(separator.detector.reference, picture, state)
        luma, cells = planes = planes_of(residual.crop(np.s_[0 : SIDE // 2, 0 : SIDE // 2]))
        chroma = np.abs(cells[..., :2] - cells[..., 2:4]).max(axis=2)
        difference = np.maximum(cv2.absdiff(*luma), 1.5 * resize_to(chroma, (SIDE, SIDE)))
        # A slow, faint object raises the noise model along its path, but is still visible.
        noise = np.minimum(1.3 * cells[..., 5], empty_range)
        limit = np.maximum(resize_to(noise, (SIDE, SIDE)), min_difference + 0.6)
        labels[index].ignore_invisible(np.minimum(difference, object_changes[index]) / limit)
        yield labels[index].example(planes)


class _Mover(NamedTuple):
    sprite: Sprite
    path: np.ndarray
    """The x and y in each frame, relative to the centre of the view."""
    wobble_degrees: float


def _movers(
    rng: Random, ground: np.ndarray, painter: Painter, slow: bool, horizontal_share: float = 0.5
) -> list[_Mover]:
    """Return objects that cross the view. Some pause, and `slow` ones bias the background."""
    count = 0 if rng.chance(0.08) else rng.integer(1, 3 if painter.size > 30 else 6)
    speed = painter.size * (rng.log_uniform(0.04, 0.12) if slow else rng.log_uniform(0.1, 0.6))
    movers = []
    for _ in range(count):
        heading = rng.uniform(0, 7)
        if rng.chance(horizontal_share):
            heading = rng.normal(0.2) + np.pi * rng.chance(0.5)
        direction = np.array([np.cos(heading), np.sin(heading)])
        step = min(speed * rng.log_uniform(0.7, 1.4), 10) * direction
        times = np.arange(FRAMES) - rng.uniform(3, FRAMES - 3)
        times -= times.clip(0, rng.chance(0.2) * rng.uniform(2, 10))
        path = rng.numpy.uniform(-0.4, 0.4, 2) * SIDE + np.outer(times, step)
        wobble = rng.chance(0.4) * rng.log_uniform(1, 6)
        movers.append(_Mover(painter.sprite(ground, centred=True), path, wobble))
    return movers


def _animate(movers: list[_Mover]) -> Animation:
    def paint(frame: np.ndarray, index: int) -> Labels:
        labels = Labels(SIDE)
        for sprite, path, wobble in movers:
            if np.abs(path[index]).max() < SIDE:
                sprite.moved(*path[index], wobble * np.sin(index)).paint(frame, labels)
        return labels

    return paint


def _assorted(rng: Random, ground: np.ndarray, noise: float) -> Animation:
    return _animate(_movers(rng, ground, Painter(rng, noise, max_size=60), rng.chance(0.3)))


def _faint_objects(rng: Random, ground: np.ndarray, noise: float) -> Animation:
    """Small, faint and slow objects, such as distant people and traffic in haze or infrared."""
    painter = Painter(rng, noise, max_size=36, faint_probability=0.85, sun_probability=0.2)
    return _animate(_movers(rng, ground, painter, rng.chance(0.7)))


def _boats(rng: Random, water: np.ndarray, noise: float) -> Animation:
    """Boats with wakes, which are ignored. A network that rejects wakes rejects white boats too."""
    painter = Painter(rng, noise, max_size=55, faint_probability=0.3, sun_probability=0)
    movers = _movers(rng, water, painter, rng.chance(0.3), horizontal_share=0.9)
    foam, width = rng.chance(0.7) * rng.log_uniform(15, 90), max(1, painter.size / 7)
    paint_boats = _animate(movers)

    def paint(frame: np.ndarray, index: int) -> Labels:
        wakes = np.zeros((SIDE, SIDE), np.float32)
        for mover in movers:
            ends = mover.path[[0, index]] + SIDE / 2 + (0, painter.size / 5)
            for y_offset, tone in ((width, -0.5), (0, 1)):  # A dark trough beside the foam.
                line = np.rint(ends + np.array([0, y_offset])).astype(int).tolist()
                cv2.line(wakes, *line, tone, round(width))
        wakes = foam * cv2.blur(wakes, (5, 3)) * (1 + 0.6 * rng.fractal_noise(3, 4))
        frame += wakes[..., None]
        labels = paint_boats(frame, index)
        labels.ignore(np.abs(wakes) > noise)
        return labels

    return paint


def _gaussian_spots(positions: np.ndarray, heights: np.ndarray, sigma: float) -> np.ndarray:
    image, (x, y) = np.zeros((SIDE, SIDE), np.float32), positions.T
    np.add.at(image, (y, x), heights * 2 * np.pi * sigma**2)
    return cv2.GaussianBlur(image, (0, 0), sigma)


def _particles(rng: Random, ground: np.ndarray, noise: float) -> Animation:
    """Dense particles that diffuse or flow, among fainter ones that are out of focus."""
    sigma, sign = rng.log_uniform(1, 3.2), rng.sign()
    count = 1 + int(rng.log_uniform(0.02, 0.2) * SIDE**2 / (7 * sigma**2))
    total = count + int(rng.chance(0.6) * rng.uniform(0.5, 2.5) * count)
    heights = min(noise * rng.log_uniform(6, 30), 90) * rng.numpy.uniform(0.65, 1.35, total)
    blur, dimming = rng.uniform(1.5, 2.5), rng.uniform(0.1, 0.35)
    flow = rng.chance(0.3) * rng.numpy.normal(0, 2, 2)
    steps = rng.numpy.normal(flow, rng.log_uniform(1, 5), (FRAMES, total, 2))
    paths = np.floor(rng.numpy.uniform(0, SIDE, (total, 2)) + steps.cumsum(axis=0)).astype(int)
    paths %= SIDE

    def paint(frame: np.ndarray, index: int) -> Labels:
        positions = paths[index, :count]
        sharp = _gaussian_spots(positions, heights[:count], sigma)
        soft = _gaussian_spots(paths[index, count:], dimming * heights[count:], blur * sigma)
        frame += sign * (sharp + soft)[..., None]
        labels, radius = Labels(SIDE), 1.4 * sigma
        ids = [labels.new_id((*(xy + 0.5 - radius), *(xy + 0.5 + radius))) for xy in positions]
        y, x = np.nonzero(sharp > 0.38 * heights.mean())
        distances = np.hypot(x[:, None] - positions[:, 0], y[:, None] - positions[:, 1])
        labels.ids[y, x] = np.take(ids, distances.argmin(axis=1))
        labels.ignore(sharp + soft > 0.22 * heights.mean() + np.median(soft))
        return labels

    return paint
