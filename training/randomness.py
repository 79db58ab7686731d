"""The random numbers, noise fields and textures from which training scenes are built."""

import math
from pathlib import Path
from typing import Any

import cv2
import numpy as np

# The side in pixels of a small scene. Four of them make one training tile.
SIDE = 112
# The side in pixels of a training tile, and of a street scene.
TILE_SIDE = 2 * SIDE


def read_photographs(folder: Path) -> list[np.ndarray]:
    """Read a folder's pictures as RGB, without drawings and pictures smaller than a tile."""
    files = sorted(file for file in folder.rglob("*") if file.suffix in (".jpg", ".png"))
    images = (cv2.imread(str(file), cv2.IMREAD_COLOR_RGB) for file in files)
    return [
        image
        for image in images
        if image is not None
        and min(image.shape[:2]) >= TILE_SIDE
        and np.bincount(image[..., 1].ravel()).max() < 0.2 * image[..., 1].size
    ]


class Random:
    """A seeded generator of numbers and of square images with a side of `side` pixels.

    Images are float32 RGB in grey levels. Noise fields and regions have one channel.
    """

    def __init__(self, seed: list[int], photographs: list[np.ndarray], side: int = SIDE) -> None:
        self.numpy = np.random.default_rng(seed)
        self.side = side
        self.y, self.x = np.mgrid[:side, :side].astype(np.float32)
        # Colour pictures count six times, because most of the grey ones show the same chessboard.
        self._photographs = [
            image
            for image in photographs
            for _ in range(6 if np.ptp(image[::9, ::9], 2).any() else 1)
        ]
        self._white_noise = self.numpy.standard_normal((4 * side, 4 * side, 3), np.float32)

    def uniform(self, low: float = 0, high: float = 1) -> float:
        return low + (high - low) * self.numpy.random()

    def chance(self, probability: float) -> bool:
        return self.uniform() < probability

    def log_uniform(self, low: float, high: float) -> float:
        return low * (high / low) ** self.uniform()

    def integer(self, low: int, high: int) -> int:
        """Return an integer from `low` to `high`, both included."""
        return int(self.numpy.integers(low, high + 1))

    def choice(self, options: Any) -> Any:
        return options[self.integer(0, len(options) - 1)]

    def sign(self) -> int:
        return self.choice((-1, 1))

    def normal(self, deviation: float = 1.0) -> float:
        return deviation * self.numpy.standard_normal()

    def white_noise(self) -> np.ndarray:
        """Return three channels of standard normal noise."""
        y, x = self.numpy.integers(0, 3 * self.side, 2)
        return self._white_noise[y : y + self.side, x : x + self.side]

    def smooth_noise(self, grain: float, aspect: float = 1.0) -> np.ndarray:
        """Return noise of about unit variance, with features `grain` pixels high."""
        rows, columns = (
            min(self.side, int(self.side / size) + 2) for size in (grain, grain * aspect)
        )
        coarse = self.white_noise()[:rows, :columns, 0]
        return cv2.resize(coarse, (self.side, self.side), interpolation=cv2.INTER_CUBIC)

    def fractal_noise(self, grain: float, aspect: float = 1.0) -> np.ndarray:
        """Return the sum of four octaves of `smooth_noise`."""
        falloff = self.uniform(0.35, 0.8)
        return sum(falloff**k * self.smooth_noise(max(1, grain / 2**k), aspect) for k in range(4))

    def region(self, whole_probability: float = 0.4) -> np.ndarray:
        """Return a soft mask from 0 to 1 of a large part of the image, or of all of it."""
        if self.chance(whole_probability):
            return np.ones((self.side, self.side), np.float32)
        field = self.smooth_noise(self.uniform(30, 90)) + self.normal(0.4)
        return (0.5 + self.log_uniform(1, 10) * field).clip(0, 1)

    def colour(self) -> np.ndarray:
        level = 255 * self.numpy.random() ** 1.5 if self.chance(0.8) else self.uniform(5, 40)
        tint = self.numpy.standard_normal(3) * self.log_uniform(0.015, 0.6)
        return (level * np.exp(tint)).clip(0, 255).astype(np.float32)

    def photograph(self) -> np.ndarray:
        """Return a square of a photograph, at a random scale and rotation."""
        image = self.choice(self._photographs)
        side = int(min(self.log_uniform(0.7, 4) * self.side, *image.shape[:2]))
        y, x = (self.integer(0, length - side) for length in image.shape[:2])
        square = image[y : y + side, x : x + side]
        square = cv2.resize(square, (self.side, self.side), interpolation=cv2.INTER_AREA)
        square = np.rot90(square, self.integer(0, 3))
        if self.chance(0.4):
            square = square[..., self.numpy.permutation(3)]
        return np.ascontiguousarray(square, np.float32)

    def texture(self) -> np.ndarray:
        """Return a photographed, grainy, woven or flat surface."""
        kind, image = self.numpy.random(), np.empty((self.side, self.side, 3), np.float32)
        image[:] = self.colour()
        if kind < 0.3:
            image += (self.photograph() - 128) * self.log_uniform(0.1, 1)
        elif kind < 0.7:
            grain = self.fractal_noise(self.log_uniform(2, 40), self.log_uniform(0.4, 3))
            image *= np.exp(self.log_uniform(0.01, 0.4) * grain)[..., None]
        elif kind < 0.8:
            period = self.uniform(1, 4)
            y, x = self.y / period, self.x / period
            weave = np.sin(self.normal() * x + self.normal() * y) + self.chance(0.5) * np.sin(y)
            image *= np.exp(self.log_uniform(0.1, 0.8) * weave.clip(-0.5, 0.5))[..., None]
        return image.clip(0, 255)


class CorrelatedRandom(Random):
    """A generator whose n-th draw in a frame resembles its n-th draw in the previous frame.

    An effect that uses it changes smoothly through a video.
    """

    def __init__(self, rng: Random, correlation_frames: float) -> None:
        vars(self).update(vars(rng))
        self._correlation = math.exp(-1 / correlation_frames)
        self._previous: dict[tuple[str, int], Any] = {}
        self._draws = 0

    def next_frame(self) -> None:
        self._draws = 0

    def normal(self, deviation: float = 1.0) -> float:
        return deviation * self._correlate("normal", super().normal())

    def uniform(self, low: float = 0, high: float = 1) -> float:
        return low + (high - low) * (0.5 + 0.5 * math.erf(self.normal() / 2**0.5))

    def white_noise(self) -> np.ndarray:
        return self._correlate("white", super().white_noise())

    def _correlate(self, kind: str, draw: Any) -> Any:
        """Take one step of an autoregressive process with unit variance."""
        key, self._draws = (kind, self._draws), self._draws + 1
        if key in self._previous:
            weight = math.sqrt(1 - self._correlation**2)
            draw = self._correlation * self._previous[key] + weight * draw
        self._previous[key] = draw
        return draw
