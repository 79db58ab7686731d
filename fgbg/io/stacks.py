"""Read an array with named axes as a source, by deciding which axes are time and channels."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError
from fgbg.core.files import MAX_FRAMES, check_frame_size, format_size
from fgbg.core.text import format_count
from fgbg.io.choice import StreamChoice
from fgbg.io.source import IndexedSource, UnreadableError, standard_pixels

# An index into a stack, with one entry for each axis.
Key = tuple[int | slice, ...]

# An array of shape (a, b, 3) is one RGB picture, and not frames three pixels wide, if both a and b
# are at least this many pixels.
_MIN_PICTURE_SIDE = 16
# The maximum number of channels, and of series, in a stack. For comparison, a well plate has at
# most 1,536 wells.
MAX_CHOICES = 100_000


@dataclass(frozen=True, eq=False)
class Stack:
    """An array that is read a frame at a time.

    Its axes have tifffile's letters: Y and X, T for time, C for channels, S for the samples of a
    pixel, Q where nothing is known, and others such as Z.
    """

    read_slice: Callable[[Key], np.ndarray]
    axes: str
    shape: tuple[int, ...]
    label: str = ""
    alpha: bool = False
    """Whether a second or a fourth sample is opacity."""
    channel_names: Sequence[str] = ()
    fps: float | None = None
    stamps: Sequence[float] = ()
    """Timestamps in seconds along T. They may be on disk, and are read only if they are needed."""
    contains: Callable[[Key], bool] = lambda key: True
    """Returns False for an index whose data lies beyond the end of a truncated file."""

    @property
    def frame_shape(self) -> tuple[int, int]:
        return self.shape[self.axes.index("Y")], self.shape[self.axes.index("X")]

    def long_axes(self, letters: str = "", exclude: str = "") -> list[int]:
        """Return the axes longer than 1, limited to `letters` if given, and without `exclude`."""
        wanted = set(letters or self.axes) - set(exclude)
        return [n for n, letter in enumerate(self.axes) if self.shape[n] > 1 and letter in wanted]


class Series(NamedTuple):
    """The frames along one axis of a stack, at a fixed position on its remaining axes."""

    stack: Stack
    frame_count: int
    frame_axis: int | None
    channel_axis: int | None
    position: dict[int, int]
    """The index on each remaining axis."""

    def __str__(self) -> str:
        stack = self.stack
        words = [stack.label] if stack.label else []
        words += [f"{stack.axes[axis]}={index}" for axis, index in self.position.items()]
        frames = format_count(self.frame_count, "frame")
        return ", ".join([*words, f"{frames} of {format_size(stack.frame_shape)}"])


def list_series(name: object, stack: Stack, choice: StreamChoice) -> list[Series]:
    """Return a series for each position on the axes that are neither time nor channels."""
    others = stack.long_axes(exclude="YXSC")
    channels = stack.long_axes("C") + stack.long_axes("S")
    if not others and stack.long_axes("C") and choice.channel is None:
        # Take the channel axis for time, since some writers label a plain stack's only axis as
        # channels.
        others = [channels.pop(0)]
    # Choose the axis along which the frames lie. Time is preferred, and tifffile's P (phase), R
    # (tile) and M (mosaic) axes are the last resort.
    frame_axes = (stack.long_axes("T") or stack.long_axes(exclude="YXSCPRM") or others)[:1]
    others = [axis for axis in others if axis not in frame_axes]
    if others and stack.axes[others[-1]] == "Q" and not stack.long_axes("C"):
        channels.insert(0, others.pop())
    for axes, noun, limit in (
        (others, "series", MAX_CHOICES),
        (channels, "channels", MAX_CHOICES),
        (frame_axes, "frames", MAX_FRAMES),
    ):
        if (count := math.prod(stack.shape[axis] for axis in axes)) > limit:
            raise InputError(
                f"{name} declares {count:,} {noun}; the limit is {limit:,}. Save only the frames "
                "that you need, as (frames, rows, columns)."
            )
    frame_axis, channel_axis = next(iter(frame_axes), None), next(iter(channels), None)
    frame_count = 1 if frame_axis is None else stack.shape[frame_axis]
    return [
        Series(stack, frame_count, frame_axis, channel_axis, dict(zip(others, place, strict=True)))
        for place in product(*(range(stack.shape[axis]) for axis in others))
    ]


class StackSource(IndexedSource):
    """The series that `--series` names among those of some stacks, or their only series."""

    def __init__(
        self,
        name: str,
        files: list[Path],
        stacks: Sequence[Stack],
        choice: StreamChoice,
        diagnostics: Diagnostics,
    ) -> None:
        super().__init__(name, files, diagnostics)
        all_series = [series for stack in stacks for series in list_series(name, stack, choice)]
        if all_series[0].position:
            first = stacks[0]
            sizes = (f"{first.axes[n]}={first.shape[n]}" for n in first.long_axes(exclude="YXS"))
            name = f"{name} ({', '.join(sizes)})"
        series = all_series[choice.choose_series(name, list(map(str, all_series)))]
        self.stack = stack = series.stack
        check_frame_size(self.name, *stack.frame_shape)
        self._frame_axis = series.frame_axis
        self._first_key = self._choose_channels(series, choice)
        self.fps = stack.fps
        frames = range(series.frame_count)
        self.expected = bisect_left(
            frames, True, key=lambda n: not stack.contains(self._frame_key(n))
        )
        self.is_cut_short = self.expected < len(frames)
        if not self.expected:
            raise UnreadableError(f"{self.name} is cut short before the end of its first frame.")
        if self.is_cut_short:
            diagnostics.warn(
                f"{self.name} is cut short: {self.expected} of its {len(frames)} frames are there."
            )
        if stack.long_axes("T") == [series.frame_axis] and len(stack.stamps) == len(frames):
            self.set_frame_times(np.asarray(stack.stamps))

    def _choose_channels(self, series: Series, choice: StreamChoice) -> list[int | slice]:
        """Return the index of the first frame, with the chosen channel or all three colours."""
        stack, axis = series.stack, series.channel_axis
        name = f"{self.name}, of shape {tuple(side for side in stack.shape if side > 1)},"
        key: list[int | slice] = [
            slice(None) if letter in "YX" else series.position.get(n, 0)
            for n, letter in enumerate(stack.axes)
        ]
        samples = [n for n in stack.long_axes("S") if n not in (series.frame_axis, axis)]
        if samples and stack.shape[samples[0]] >= 3:
            key[samples[0]] = slice(3)
        if axis is None:
            choice.choose_channel(name, [""])
            return key
        count = stack.shape[axis]
        if stack.axes[axis] == "S" and stack.alpha and count in (2, 4) and choice.channel is None:
            count -= 1
        if count == 3 and stack.axes[axis] in "CS" and not samples and choice.channel is None:
            key[axis] = slice(3)
        else:
            names = stack.channel_names if len(stack.channel_names) == count else [""] * count
            key[axis] = choice.choose_channel(name, names)
        return key

    def _frame_key(self, index: int) -> Key:
        """Return the index into the stack that selects one frame."""
        entries = enumerate(self._first_key)
        return tuple(index if axis == self._frame_axis else entry for axis, entry in entries)

    def read(self, index: int) -> np.ndarray:
        """Return the pixels of the frame at this index."""
        key = self._frame_key(index)
        try:
            pixels = self.stack.read_slice(key)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Decoders raise many exception types on damaged bytes.
            raise UnreadableError(f"{self.describe(index)} does not decode ({error})") from error
        kept = [self.stack.axes[n] for n, entry in enumerate(key) if isinstance(entry, slice)]
        pixels = np.moveaxis(pixels, (kept.index("Y"), kept.index("X")), (0, 1))
        return standard_pixels(pixels, self.describe(index))


def guess_axes(shape: tuple[int, ...]) -> str | None:
    """Return axis letters for an unlabelled array, or None if it cannot be a stack of frames."""
    if len(shape) == 3:
        return None if shape[2] == 3 and min(shape[:2]) >= _MIN_PICTURE_SIDE else "TYX"
    if len(shape) not in (4, 5):
        return None
    channels_last = shape[-1] <= 4 or shape[-1] < min(shape[-3:-1])
    return "TZ"[: len(shape) - 3] + ("YXS" if channels_last else "QYX")


def array_stack(name: str, shape: tuple[int, ...], read: Callable[[Key], np.ndarray]) -> Stack:
    """Describe an unlabelled array, and refuse one that does not hold frames."""
    axes = guess_axes(shape)
    if axes is None and len(shape) not in (2, 3):
        raise InputError(
            f"{name} has shape {shape}. It must be (frames, rows, columns), or "
            "(frames, rows, columns, 3) in RGB."
        )
    if axes is None or shape[0] == 1:
        raise InputError(f"{name} has shape {shape}: a single image. It takes two frames or more.")
    if 0 in shape:
        raise InputError(f"{name} has shape {shape}: it has no frames.")
    return Stack(read, axes, shape, alpha=shape[-1] == 4)


def open_npy(path: Path, choice: StreamChoice, diagnostics: Diagnostics) -> StackSource:
    def read_slice(key: Key) -> np.ndarray:
        """Read through a temporary memory map. A lasting map would keep its pages in memory."""
        return np.array(np.lib.format.open_memmap(path, mode="r")[key])

    try:
        # Raise on overflow, since a damaged .npy header can declare more bytes than an integer
        # holds.
        with np.errstate(over="raise"):
            shape = np.lib.format.open_memmap(path, mode="r").shape
    except (ValueError, EOFError, ArithmeticError) as error:
        raise InputError(f"{path} is cut short, or is not a plain array ({error}).") from None
    stack = array_stack(str(path), shape, read_slice)
    return StackSource(str(path), [path], [stack], choice, diagnostics)
