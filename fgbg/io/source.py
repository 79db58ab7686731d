"""The interface that every kind of input implements."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError
from fgbg.core.files import check_frame_size
from fgbg.core.images import MAX_FLOAT32_OFFSET
from fgbg.core.picture import Picture
from fgbg.io.clock import Clock, with_rising_times


class UnreadableError(InputError):
    """A single image or page is damaged. The other frames of its source may be readable."""


class Source(ABC):
    """A sequence of frames that can be read any number of times.

    Pixels are upright, contiguous, and grey or RGB. Their type is uint8, uint16 or float32, or
    float64 where a large offset needs the precision.
    """

    fps: float | None = None
    expected: int | None = None
    """The estimated number of frames. Only reading them gives the exact number."""
    pixel_aspect = 1.0
    untimed: str | None = None
    """The reason why the frames' stored times cannot be used, if they have unusable times."""
    clock: Clock | None = None
    """The time of day, if the source's files state it."""

    def __init__(self, name: str, files: list[Path], diagnostics: Diagnostics) -> None:
        self.name = name
        self.files = files
        self.diagnostics = diagnostics

    @abstractmethod
    def pictures(self, start: int = 0, mark: int | None = None) -> Generator[Picture, None, None]:
        """Yield the frames from number `start` on. That frame's `mark` may allow a seek to it."""

    def describe(self, index: int) -> str:
        """Return the name of a frame for use in a message."""
        return f"{self.name}, frame {index},"


class IndexedSource(Source):
    """A source with random access to its frames."""

    expected: int
    _times: Sequence[float] = ()

    def set_frame_times(self, stamps: np.ndarray) -> None:
        """Set the frames' times from timestamps in seconds, unless those mostly fail to rise."""
        if np.isfinite(stamps).all() and (step := float(np.median(np.diff(stamps)))) > 0:
            self.fps = 1 / step
            self._times = [time for _, time in with_rising_times(enumerate(stamps.tolist()), step)]

    @abstractmethod
    def read(self, index: int) -> np.ndarray:
        """Return the pixels of the frame at this index."""

    def pictures(self, start: int = 0, mark: int | None = None) -> Generator[Picture, None, None]:
        """Yield the frames from number `start` on. Each is read only when it is used."""
        for index in range(start, self.expected):
            time = self._times[index] if self._times else None
            yield Picture(partial(self._read_or_nearest, index), time, entry=True)

    def _read_or_nearest(self, index: int) -> np.ndarray:
        """Read a frame, or a neighbour if it is damaged, so that results keep their numbers.

        The nearest earlier frame is preferred to any later one.
        """
        first_error = None
        for other in chain(range(index, -1, -1), range(index + 1, self.expected)):
            try:
                pixels = self.read(other)
            except UnreadableError as error:
                first_error = first_error or error
                continue
            if first_error:
                cause = str(first_error).rstrip(".")
                self.diagnostics.warn(
                    f"{cause}; the nearest good frame stands in for frame {index}."
                )
            return pixels
        raise InputError(f"No frame of {self.name} can be read: {first_error}")


def standard_pixels(image: np.ndarray, name: object) -> np.ndarray:
    """Convert any numeric image, with or without alpha, to the pixel types of a `Source`."""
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
    with np.errstate(over="ignore"):
        image = np.ascontiguousarray(image, np.float64 if _needs_float64(image) else np.float32)
    if not np.isfinite(image).all():
        raise InputError(f"{name} holds nan or inf. Replace them, as numpy.nan_to_num does.")
    return image


def _needs_float64(image: np.ndarray) -> bool:
    """Return whether the values' offset is so large that float32 would lose their detail."""
    if image.itemsize <= 2 or image.dtype == np.float32:
        return False
    low, high = float(image.min()), float(image.max())
    return min(abs(low), abs(high)) > MAX_FLOAT32_OFFSET * (high - low) > 0
