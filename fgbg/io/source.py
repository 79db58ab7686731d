"""What every kind of footage offers to the rest of fgbg."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fgbg.core.errors import InputError
from fgbg.core.files import check_frame_size
from fgbg.core.images import MAX_FLOAT32_OFFSET
from fgbg.core.picture import Picture
from fgbg.io.choice import StreamChoice
from fgbg.io.clock import Clock, timed


class UnreadableError(InputError):
    """One image is damaged. Those around it may be fine."""


class Source(ABC):
    """Pixels are upright, contiguous, grey or RGB, and uint8, uint16 or float32, or float64 where a
    large offset needs it."""

    pixel_aspect = 1.0
    untimed: str | None = None
    """Why its frames' own times cannot be used, if it has some."""

    def __init__(
        self, name: str, files: list[Path], expected: int | None, fps: float | None
    ) -> None:
        self.name, self.files, self.fps = name, files, fps
        self.expected = expected
        """How many frames there seem to be. Only reading them tells for certain."""
        self.warnings: list[str] = []

    @abstractmethod
    def pictures(self, start: int = 0, mark: int | None = None) -> Generator[Picture, None, None]:
        """The frames from number `start` on."""

    def clock(self) -> Clock | None:
        """The time of day, if its files give one."""
        return None

    def describe(self, index: int) -> str:
        """Names a frame in a message."""
        return f"{self.name}, frame {index},"

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


class Kind(NamedTuple):
    """A kind of file that holds many frames."""

    suffixes: frozenset[str]
    signature: bytes
    """A regular expression for its first bytes, which count for more than its suffix."""
    open: Callable[[Path, StreamChoice], Source]


class IndexedSource(Source):
    """Footage in which any frame is as near as any other."""

    expected: int
    _times: Sequence[float] = ()

    def keep_time(self, stamps: Sequence[float]) -> None:
        """Takes the seconds of each frame from the file, unless they do not rise."""
        if (step := float(np.median(np.diff(stamps)))) > 0:
            self.fps, self._times = 1 / step, [time for _, time in timed(enumerate(stamps), step)]

    @abstractmethod
    def read(self, index: int) -> np.ndarray: ...

    def pictures(self, start: int = 0, mark: int | None = None) -> Generator[Picture, None, None]:
        for index in range(start, self.expected):
            time = self._times[index] if self._times else None
            yield Picture(partial(self._read_or_nearest, index), time, entry=True)

    def _read_or_nearest(self, index: int) -> np.ndarray:
        """A neighbour stands in for a damaged frame, so that results still pair up with inputs."""
        first_error = None
        for other in chain(range(index, -1, -1), range(index + 1, self.expected)):
            try:
                pixels = self.read(other)
            except UnreadableError as error:
                first_error = first_error or error
                continue
            if first_error:
                cause = str(first_error).rstrip(".")
                self.warn(f"{cause}; the nearest good frame stands in for frame {index}.")
            return pixels
        raise InputError(f"No frame of {self.name} can be read: {first_error}")


def standard_pixels(image: np.ndarray, name: object) -> np.ndarray:
    """Convert any numeric image, with or without alpha, to the form that a `Source` gives."""
    if image.dtype.kind not in "buif":
        raise InputError(f"{name} holds {image.dtype}; pixels must be integers or floats.")
    if image.ndim not in (2, 3) or not image.size or (image.ndim == 3 and image.shape[2] > 4):
        raise InputError(f"{name} has shape {image.shape}, which is not a grey or RGB image.")
    check_frame_size(name, *image.shape[:2])
    if image.ndim == 3:
        image = image[..., :3] if image.shape[2] >= 3 else image[..., 0]
    if image.dtype.kind == "b":
        return np.ascontiguousarray(image * np.uint8(255))
    if image.dtype.kind == "u" and image.itemsize <= 2:
        return np.ascontiguousarray(image, image.dtype.newbyteorder("="))
    low, high = (float(end) for end in (image.min(), image.max())) if image.itemsize > 2 else (0, 0)
    wide = (
        image.dtype != np.float32
        and min(abs(low), abs(high)) > MAX_FLOAT32_OFFSET * (high - low) > 0
    )
    with np.errstate(over="ignore"):
        image = np.ascontiguousarray(image, np.float64 if wide else np.float32)
    if not np.isfinite(image).all():
        raise InputError(f"{name} holds nan or inf. Replace them, as numpy.nan_to_num does.")
    return image
