"""Crops of made videos, which have been through a real codec and fgbg's own fit."""

import io
from collections.abc import Callable, Iterator
from typing import NamedTuple

import av
import cv2
import numpy as np

from fgbg.core.images import channel_max, halve, resize_to, to_grey, to_rgb, to_uint8
from fgbg.core.options import FitOptions, Options
from fgbg.core.picture import Picture
from fgbg.pipeline.fitting import Fitter
from fgbg.segmentation.residual import Residual
from training.chance import SIDE, Chance
from training.made import Crop, ground_of, visible
from training.objects import MOVING, STILL, UNKNOWN, Painter, Sprite
from training.weather import HARD, LENS, WEATHER, effects, sea, sensor

# Frames of a video, and crops taken from it.
FRAMES, CROPS = 28, 8

# Paints the objects of the frame with this number onto it, and gives its labels.
Actors = Callable[[np.ndarray, int], np.ndarray]


def hard_crops(c: Chance) -> Iterator[Crop]:
    return video_crops(c, HARD[c.whole(0, len(HARD) - 1)])


def swarm_crops(c: Chance) -> Iterator[Crop]:
    return video_crops(c, _swarm)


def crawl_crops(c: Chance) -> Iterator[Crop]:
    return video_crops(c, _crawl)


def sea_crops(c: Chance) -> Iterator[Crop]:
    return video_crops(c, sea)


def video_crops(c: Chance, hard: object = None) -> Iterator[Crop]:
    frames, labels, seen, noise, sway = _filmed(c, hard)
    fitter = Fitter(_coded(c, frames), Options(fit=FitOptions(rank=12)))
    separator = fitter.separator(segment := fitter.segments()[0])
    chosen = sorted(c.rng.permutation(len(segment))[:CROPS].tolist())
    pictures: list[Picture] = list(fitter.reader.frames_at(segment, chosen))
    states = separator.background.states(pictures)
    for at, picture, state in zip(chosen, pictures, states, strict=True):
        planes = Residual(separator.detector.reference, picture, state).planes(
            np.s_[0:SIDE, 0:SIDE]
        )
        tint = np.abs(planes.cells[..., :2] - planes.cells[..., 2:4]).max(axis=2)
        tint = resize_to(tint, (SIDE, SIDE))
        apart = np.maximum(np.abs(planes.luma[0] - planes.luma[1]), 1.5 * tint)
        # A slow, faint object raises the noise model where it passes, and can still be seen.
        high = np.minimum(1.3 * planes.cells[..., 5], sway)
        least = np.maximum(resize_to(high, (SIDE, SIDE)), noise + 0.6)
        yield planes, visible(labels[at], np.minimum(apart, seen[at]) / least, 1)


class _Filmed(NamedTuple):
    frames: np.ndarray
    labels: list[np.ndarray]
    seen: np.ndarray
    """What the objects changed in each frame."""
    noise: float
    """The least that could be seen."""
    sway: np.ndarray
    """By cell, how far the frames would range without their objects."""


def _filmed(c: Chance, hard: object) -> _Filmed:
    ground, grey, swarming = ground_of(c), c.odds(0.3), hard is _swarm or (not hard and c.odds(0.1))
    calm = swarming or (not hard and c.odds(0.2))  # Only then does a codec skip most blocks.
    if swarming or (not hard and c.odds(0.15)):  # An arena, a wall or a slide.
        ground = c.colour().clip(15, 220) + c.scale(0.3, 8) * to_rgb(c.fractal(c.scale(1.5, 20)))
    weather, lens = (effects(c, () if calm else kinds, True, hard) for kinds in (WEATHER, LENS))
    camera, empty = sensor(c, video=True), [weather(ground) for _ in range(FRAMES)]
    some = [to_grey(camera(lens(image))) for image in empty[::5]]
    usual = np.median(
        [np.quantile(np.abs(halve(one - some[2])), 0.75) for one in some[:2] + some[3:]]
    )
    noise = float(min(usual, 6 + usual / 4) + 1)
    sway = cv2.blur(np.ptp([halve(one) for one in some], axis=0), (5, 5))
    if swarming or hard is _crawl:
        actors = (_swarm if swarming else _crawl)(c, empty[0], noise)
    elif hard is sea:
        actors = _boats(c, empty[0], noise)
    else:
        painter = Painter(c, noise, largest=60)
        actors = _acted(_traffic(c, ground, painter, 3 if hard else 7, c.odds(0.3)))
    snow = _snow(c) if not calm and c.odds(0.03) else None
    frames, labels, seen = [], [], []
    for at, image in enumerate(empty):
        labels.append(actors(frame := image.copy(), at))
        seen.append(channel_max(cv2.absdiff(frame, image)))
        if snow:
            labels[-1][(snow(frame, at) != STILL) & (labels[-1] == STILL)] = UNKNOWN
        frame = to_uint8(camera(lens(frame)))
        frames.append(to_rgb(to_grey(frame)) if grey else frame)
    return _Filmed(np.array(frames), labels, np.array(seen), noise, sway)


class _Actor(NamedTuple):
    sprite: Sprite
    path: np.ndarray
    """Its x and y in each frame, from the middle of the view."""
    wobble: float


def _traffic(
    c: Chance, ground: np.ndarray, painter: Painter, most: int, slow: bool, level: float = 0.5
) -> list[_Actor]:
    """Objects that cross the view, of which that share goes `level`. Some stop, and `slow` ones
    stain the scene."""
    actors = []
    count = 0 if c.odds(0.08) else c.whole(1, min(most, 3) if painter.size > 30 else most)
    pace = painter.size * (c.scale(0.04, 0.12) if slow else c.scale(0.1, 0.6))
    for _ in range(count):
        turn = c.normal(0.2) + np.pi * c.odds(0.5) if c.odds(level) else c.between(0, 7)
        step = min(pace * c.scale(0.7, 1.4), 10) * np.array([np.cos(turn), np.sin(turn)])
        times = np.arange(FRAMES) - c.between(3, FRAMES - 3)
        times -= times.clip(0, c.odds(0.2) * c.between(2, 10))
        path = c.rng.uniform(-0.4, 0.4, 2) * SIDE + np.outer(times, step)
        sprite = painter.sprite(ground, centred=True)
        actors.append(_Actor(sprite, path, c.odds(0.4) * c.scale(1, 6)))
    return actors


def _acted(actors: list[_Actor]) -> Actors:
    def paint(frame: np.ndarray, at: int) -> np.ndarray:
        labels = np.zeros((SIDE, SIDE), np.uint8)
        for sprite, path, wobble in actors:
            if np.abs(path[at]).max() < SIDE:
                sprite.moved(*path[at], wobble * np.sin(at)).paint(frame, labels)
        return labels

    return paint


def _crawl(c: Chance, ground: np.ndarray, noise: float) -> Actors:
    """Small, faint and slow, as distant traffic is in haze or in infrared."""
    painter = Painter(c, noise, largest=22, faint=0.85, sunny=0.2)
    return _acted(_traffic(c, ground, painter, 7, c.odds(0.7)))


def _boats(c: Chance, water: np.ndarray, noise: float) -> Actors:
    """Water shows no shadow. A wake is foam beside a dark trough. It is not counted, since a
    network that learns to pass over it passes over white boats too."""
    painter = Painter(c, noise, largest=55, faint=0.3, sunny=0)
    actors = _traffic(c, water, painter, 3, c.odds(0.3), level=0.9)
    foam, width, boats = c.odds(0.7) * c.scale(15, 90), max(1, painter.size / 7), _acted(actors)

    def paint(frame: np.ndarray, at: int) -> np.ndarray:
        wakes = np.zeros((SIDE, SIDE), np.float32)
        for actor in actors:
            ends = actor.path[[0, at]] + SIDE / 2 + (0, painter.size / 5)
            for down, tone in ((width, -0.5), (0, 1)):
                line = np.rint(ends + np.array([0, down])).astype(int).tolist()
                cv2.line(wakes, *line, tone, round(width))
        wakes = cv2.blur(wakes, (5, 3)) * (1 + 0.6 * c.fractal(3, 4))
        frame += foam * wakes[..., None]
        labels = boats(frame, at)
        labels[(np.abs(foam * wakes) > noise) & (labels == STILL)] = UNKNOWN
        return labels

    return paint


def _dots(places: np.ndarray, heights: np.ndarray, width: float) -> np.ndarray:
    image, (x, y) = np.zeros((SIDE, SIDE), np.float32), (places % SIDE).astype(int).T
    np.add.at(image, (y, x), heights * 2 * np.pi * width**2)
    return cv2.GaussianBlur(image, (0, 0), width)


def _swarm(c: Chance, ground: np.ndarray, noise: float) -> Actors:
    """Dense particles that jiggle or flow, among fainter ones that are out of focus."""
    width, height, sign = c.scale(1, 3.2), noise * c.scale(6, 30), 1 if c.odds(0.5) else -1
    count = 1 + int(c.scale(0.02, 0.2) * SIDE**2 / (7 * width**2))
    every = count + int(c.odds(0.6) * c.between(0.5, 2.5) * count)
    heights, blur = min(height, 90) * c.rng.uniform(0.65, 1.35, every), c.between(1.5, 2.5)
    steps = c.rng.normal(c.odds(0.3) * c.rng.normal(0, 2, 2), c.scale(1, 5), (FRAMES, every, 2))
    paths, dimmed = c.rng.uniform(0, SIDE, (every, 2)) + steps.cumsum(axis=0), c.between(0.1, 0.35)

    def paint(frame: np.ndarray, at: int) -> np.ndarray:
        sharp = _dots(paths[at, :count], heights[:count], width)
        soft = _dots(paths[at, count:], dimmed * heights[count:], blur * width)
        frame += sign * (sharp + soft)[..., None]
        plain, dim = (
            sharp > 0.38 * heights.mean(),
            sharp + soft > 0.22 * heights.mean() + np.median(soft),
        )
        return np.select([plain, dim], [MOVING, UNKNOWN], STILL).astype(np.uint8)

    return paint


def _snow(c: Chance) -> Actors:
    """One flake looks like any small object, so only its way down gives it away."""
    count, width = c.whole(3, 25), c.scale(0.8, 2.5)
    starts, steps = (
        c.rng.uniform(0, SIDE, (count, 2)),
        c.rng.normal((c.normal(2), 7), 1.5, (count, 2)),
    )

    def paint(frame: np.ndarray, at: int) -> np.ndarray:
        cover = _dots(starts + at * steps, np.full(count, 0.9), width).clip(0, 0.8)
        frame += cover[..., None] * (240 - frame)
        return (cover > 0.05).view(np.uint8)

    return paint


def _coded(c: Chance, frames: np.ndarray) -> np.ndarray:
    """As they come out of H.264, or now and then out of MPEG-4 or of no codec at all."""
    if c.odds(0.15):
        return frames
    codec, options = "libx264", {"crf": str(c.whole(17, 31))}
    options["preset"] = ("ultrafast", "veryfast", "veryfast", "medium")[c.whole(0, 3)]
    if c.odds(0.12):
        codec, options = "mpeg4", dict.fromkeys(("qmin", "qmax"), str(c.whole(2, 9)))
    return through_codec(frames, codec, options | {"g": str(c.whole(6, 40))})


def through_codec(frames: np.ndarray, codec: str, options: dict[str, str]) -> np.ndarray:
    """In RGB."""
    rows, columns = frames.shape[1:3]
    with av.open(file := io.BytesIO(), "w", "matroska") as container:
        stream = container.add_stream(codec, 25, options | {"threads": "1"})
        stream.height, stream.width = rows + rows % 2, columns + columns % 2
        for frame in frames:
            even = cv2.copyMakeBorder(
                to_rgb(frame), 0, rows % 2, 0, columns % 2, cv2.BORDER_REPLICATE
            )
            container.mux(stream.encode(av.VideoFrame.from_ndarray(even, "rgb24")))
        container.mux(stream.encode())
    file.seek(0)
    with av.open(file, "r") as container:
        return np.array(
            [one.to_ndarray(format="rgb24")[:rows, :columns] for one in container.decode()]
        )
