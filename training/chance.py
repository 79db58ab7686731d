"""The random numbers, fields and textures from which crops are made."""

import math
from pathlib import Path
from typing import Any

import cv2
import numpy as np

# Pixels along a crop.
SIDE = 112


def read_photographs(folder: Path) -> list[np.ndarray]:
    """RGB. Drawings and tiny pictures are left out, since they hold too few colours."""
    files = sorted(file for file in folder.rglob("*") if file.suffix in (".jpg", ".png"))
    images = (cv2.imread(str(file), cv2.IMREAD_COLOR_RGB) for file in files)
    return [
        image
        for image in images
        if image is not None
        and min(image.shape[:2]) >= 2 * SIDE
        and np.bincount(image[..., 1].ravel()).max() < 0.2 * image[..., 1].size
    ]


class Chance:
    """Images are float32 (SIDE, SIDE, 3) in grey levels; fields and masks are (SIDE, SIDE)."""

    def __init__(self, seed: list[int], photographs: list[np.ndarray]) -> None:
        self.rng = np.random.default_rng(seed)
        # A picture in colour is worth several grey ones, most of which show one chessboard.
        self._photographs = [
            image
            for image in photographs
            for _ in range(6 if np.ptp(image[::9, ::9], 2).any() else 1)
        ]
        self._white = self.rng.standard_normal((4 * SIDE, 4 * SIDE, 3), np.float32)

    def uniform(self) -> float:
        return self.rng.random()

    def odds(self, share: float) -> bool:
        return self.uniform() < share

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self.uniform()

    def scale(self, low: float, high: float) -> float:
        """Even on a log scale."""
        return low * (high / low) ** self.uniform()

    def whole(self, low: int, high: int) -> int:
        return int(self.rng.integers(low, high + 1))

    def normal(self, size: float = 1.0) -> float:
        return size * self.rng.standard_normal()

    def white(self) -> np.ndarray:
        y, x = self.rng.integers(0, 3 * SIDE, 2)
        return self._white[y : y + SIDE, x : x + SIDE]

    def field(self, grain: float, chunk: float = 1.0) -> np.ndarray:
        """Smooth noise of about unit strength, with features of `grain` pixels."""
        rows, columns = (min(SIDE, int(SIDE / size) + 2) for size in (grain, grain * chunk))
        coarse = self.white()[:rows, :columns, 0]
        return cv2.resize(coarse, (SIDE, SIDE), interpolation=cv2.INTER_CUBIC)

    def fractal(self, grain: float, chunk: float = 1.0) -> np.ndarray:
        falloff = self.between(0.35, 0.8)
        return sum(falloff**k * self.field(max(1, grain / 2**k), chunk) for k in range(4))

    def region(self, everywhere: float = 0.4) -> np.ndarray:
        """A large part of the crop, from 0 to 1."""
        if self.odds(everywhere):
            return np.ones((SIDE, SIDE), np.float32)
        return (
            0.5 + self.scale(1, 10) * (self.field(self.between(30, 90)) + self.normal(0.4))
        ).clip(0, 1)

    def colour(self) -> np.ndarray:
        level = 255 * self.rng.random() ** 1.5 if self.odds(0.8) else self.between(5, 40)
        tint = self.rng.standard_normal(3) * self.scale(0.015, 0.6)
        return (level * np.exp(tint)).clip(0, 255).astype(np.float32)

    def photograph(self) -> np.ndarray:
        image = self._photographs[self.whole(0, len(self._photographs) - 1)]
        side = int(min(self.scale(0.7 * SIDE, 4 * SIDE), *image.shape[:2]))
        y, x = (self.whole(0, length - side) for length in image.shape[:2])
        crop = cv2.resize(
            image[y : y + side, x : x + side], (SIDE, SIDE), interpolation=cv2.INTER_AREA
        )
        crop = np.rot90(crop, self.whole(0, 3))
        if self.odds(0.4):
            crop = crop[..., self.rng.permutation(3)]
        return np.ascontiguousarray(crop, np.float32)

    def texture(self) -> np.ndarray:
        """Flat, shaded, grainy, striped or photographed."""
        kind, image = self.rng.random(), np.empty((SIDE, SIDE, 3), np.float32)
        image[:] = self.colour()
        if kind < 0.3:
            image += (self.photograph() - 128) * self.scale(0.1, 1)
        elif kind < 0.7:
            grain = self.fractal(self.scale(2, 40), self.scale(0.4, 3))
            image *= np.exp(self.scale(0.01, 0.4) * grain)[..., None]
        elif kind < 0.8:
            y, x = np.mgrid[:SIDE, :SIDE] / np.float32(self.between(1, 4))
            weave = np.sin(self.normal() * x + self.normal() * y) + self.odds(0.5) * np.sin(y)
            image *= np.exp(self.scale(0.1, 0.8) * weave.clip(-0.5, 0.5))[..., None]
        return image.clip(0, 255)


class Drift(Chance):
    """Each frame's draws are like the last frame's, so that a video's weather changes smoothly."""

    def __init__(self, c: Chance, frames: float) -> None:
        """It forgets a draw in about so many `frames`."""
        vars(self).update(vars(c))
        self._kept = math.exp(-1 / frames)
        self._earlier: dict[tuple[str, int], Any] = {}
        self._draws = 0

    def next_frame(self) -> None:
        self._draws = 0

    def normal(self, size: float = 1.0) -> float:
        return size * self._drifted("normal", super().normal())

    def uniform(self) -> float:
        return 0.5 + 0.5 * math.erf(self.normal() / 2**0.5)

    def white(self) -> np.ndarray:
        return self._drifted("white", super().white())

    def _drifted(self, kind: str, fresh: Any) -> Any:
        key, self._draws = (kind, self._draws), self._draws + 1
        if key in self._earlier:
            fresh = self._kept * self._earlier[key] + math.sqrt(1 - self._kept**2) * fresh
        self._earlier[key] = fresh
        return fresh
