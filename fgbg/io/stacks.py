"""Arrays with named axes as sources: which axis is time, which are channels, and what is left."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, product
from pathlib import Path

import numpy as np

from fgbg.core.errors import InputError
from fgbg.core.files import check_frame_count, check_frame_size, format_size
from fgbg.io.choice import StreamChoice
from fgbg.io.source import IndexedSource, UnreadableError, standard_pixels

Key = tuple[int | slice, ...]

# An array (a, b, 3) with both a and b at least this is a picture, not frames three pixels wide.
_PICTURE_SIDE = 16
# The limit on a stack's channels, and on its series. A plate has at most 1,536 wells.
MAX_CHOICES = 100_000


@dataclass(frozen=True, eq=False)
class Stack:
    """An array that is read a frame at a time.

    Its axes have tifffile's letters: Y and X, T for time, C for channels, S for the samples of a
    pixel, Q where nothing is known, and others such as Z.
    """

    take: Callable[[Key], np.ndarray]
    axes: str
    shape: tuple[int, ...]
    label: str = ""
    alpha: bool = False
    """Whether a second or a fourth sample is opacity."""
    channel_names: Sequence[str] = ()
    fps: float | None = None
    stamps: Sequence[float] = ()
    """Seconds, along T. They may be on disk, and are read only if this stack is chosen."""
    holds: Callable[[Key], bool] = lambda key: True
    """False for what lies beyond the end of a file that is cut short."""

    @property
    def frame_shape(self) -> tuple[int, int]:
        return self.shape[self.axes.index("Y")], self.shape[self.axes.index("X")]

    def long_axes(self, letters: str = "", but: str = "") -> list[int]:
        """Those longer than 1: with one of `letters`, or with none of `but`."""
        pairs = enumerate(zip(self.axes, self.shape, strict=True))
        wanted = set(letters or self.axes) - set(but)
        return [axis for axis, (letter, size) in pairs if size > 1 and letter in wanted]


@dataclass(frozen=True, eq=False)
class Series:
    """The frames that lie along one axis of a stack, at one place on its further axes."""

    stack: Stack
    along: int | None
    """None if there is one frame."""
    channels: int | None
    place: dict[int, int]

    def __len__(self) -> int:
        return 1 if self.along is None else self.stack.shape[self.along]

    def __str__(self) -> str:
        stack = self.stack
        words = [stack.label] * bool(stack.label)
        words += [f"{stack.axes[axis]}={index}" for axis, index in self.place.items()]
        frames = f"{len(self):,} frame{'s' * (len(self) != 1)} of {format_size(stack.frame_shape)}"
        return ", ".join([*words, frames])

    def frame_key(self, name: str, choice: StreamChoice) -> list[int | slice]:
        """Selects the first frame, with the chosen channel or with the three of a colour."""
        stack = self.stack
        key: list[int | slice] = [
            slice(None) if letter in "YX" else self.place.get(axis, 0)
            for axis, letter in enumerate(stack.axes)
        ]
        samples = [a for a in stack.long_axes("S") if a not in (self.along, self.channels)]
        if samples and stack.shape[samples[0]] >= 3:
            key[samples[0]] = slice(3)
        if self.channels is None:
            choice.channel_among(name, [""])
            return key
        letter, count = stack.axes[self.channels], stack.shape[self.channels]
        if letter == "S" and stack.alpha and count in (2, 4) and choice.channel is None:
            count -= 1
        if count == 3 and letter in "CS" and not samples and choice.channel is None:
            key[self.channels] = slice(3)
        else:
            names = stack.channel_names if len(stack.channel_names) == count else [""] * count
            key[self.channels] = choice.channel_among(name, names)
        return key


def guessed_axes(shape: tuple[int, ...]) -> str | None:
    """For an array that does not name them: frames first. None if it cannot be frames."""
    if len(shape) == 3:
        return None if shape[2] == 3 and min(shape[:2]) >= _PICTURE_SIDE else "TYX"
    if len(shape) not in (4, 5):
        return None
    channels_last = shape[-1] <= 4 or shape[-1] < min(shape[-3:-1])
    return "TZ"[: len(shape) - 3] + ("YXS" if channels_last else "QYX")


def series_of(name: object, stack: Stack, choice: StreamChoice) -> list[Series]:
    """Return a series for each place on the axes that are neither time nor channels."""
    further = stack.long_axes(but="YXSC")
    channels = stack.long_axes("C") + stack.long_axes("S")
    if not further and stack.long_axes("C") and choice.channel is None:
        further = [channels.pop(0)]  # Writers call the only axis of a plain stack channels.
    timelike = stack.long_axes("T") or [axis for axis in further if stack.axes[axis] not in "PRM"]
    along = next(iter(timelike or further), None)
    further = [axis for axis in further if axis != along]
    if further and stack.axes[further[-1]] == "Q" and not stack.long_axes("C"):
        channels.insert(0, further.pop())
    for axes, kind in ((further, "series"), (channels, "channels")):
        if (count := math.prod(stack.shape[axis] for axis in axes)) > MAX_CHOICES:
            raise InputError(
                f"{name} declares {count:,} {kind}; the limit is {MAX_CHOICES:,}. Save the frames "
                "that you need as (frames, rows, columns)."
            )
    if along is not None:
        check_frame_count(name, stack.shape[along])
    places = product(*(range(stack.shape[axis]) for axis in further))
    channel_axis = next(iter(channels), None)
    return [Series(stack, along, channel_axis, dict(zip(further, p, strict=True))) for p in places]


def chosen_series(name: str, series: Sequence[Series], choice: StreamChoice) -> Series:
    stack = series[0].stack
    if series[0].place:
        sizes = (f"{stack.axes[axis]}={stack.shape[axis]}" for axis in stack.long_axes(but="YXS"))
        name = f"{name} ({', '.join(sizes)})"
    return series[choice.series_among(name, [str(one) for one in series])]


class StackSource(IndexedSource):
    """The frames of one series, or of several one after another."""

    def __init__(
        self, name: str, files: list[Path], parts: list[Series], choice: StreamChoice
    ) -> None:
        stack = parts[0].stack
        check_frame_size(name, *stack.frame_shape)
        self._parts = parts
        described = f"{name}, of shape {tuple(side for side in stack.shape if side > 1)},"
        self._keys = [part.frame_key(described, choice) for part in parts]
        counts = [self._frames_held(number) for number in range(len(parts))]
        self._starts = [0, *accumulate(counts)]
        super().__init__(name, files, sum(counts), stack.fps)
        if sum(counts) < (stated := sum(map(len, parts))):
            self.warn(f"{name} is cut short: {sum(counts)} of its {stated} frames are there.")
        timed = len(parts) == 1 and stack.long_axes("T") == [parts[0].along]
        if timed and len(stack.stamps) == len(parts[0]):
            stamps = np.asarray(stack.stamps)
            if np.isfinite(stamps).all():
                self.keep_time(stamps.tolist())

    def _key(self, number: int, index: int) -> Key:
        along = self._parts[number].along
        return tuple(index if axis == along else at for axis, at in enumerate(self._keys[number]))

    def _frames_held(self, number: int) -> int:
        frames, holds = range(len(self._parts[number])), self._parts[number].stack.holds
        return bisect_left(frames, True, key=lambda index: not holds(self._key(number, index)))

    def read(self, index: int) -> np.ndarray:
        number = bisect_right(self._starts, index) - 1
        stack, key = self._parts[number].stack, self._key(number, index - self._starts[number])
        try:
            pixels = stack.take(key)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Decoders raise many kinds on damaged bytes.
            raise UnreadableError(f"{self.describe(index)} does not decode ({error})") from error
        kept = [letter for letter, at in zip(stack.axes, key, strict=True) if isinstance(at, slice)]
        if kept[:2] != ["Y", "X"]:
            pixels = np.moveaxis(pixels, (kept.index("Y"), kept.index("X")), (0, 1))
        return standard_pixels(pixels, self.describe(index))
