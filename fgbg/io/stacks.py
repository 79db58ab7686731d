"""Read an array with named axes as a source, by deciding which axes are time and channels."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, product
from pathlib import Path

import numpy as np

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError
from fgbg.core.files import check_frame_count, check_frame_size, format_size
from fgbg.io.choice import StreamChoice
from fgbg.io.source import IndexedSource, UnreadableError, standard_pixels

# An index into a stack, with one entry for each axis.
Key = tuple[int | slice, ...]

# An array (a, b, 3) with both a and b at least this is a picture, not frames three pixels wide.
_MIN_PICTURE_SIDE = 16
# The limit on a stack's channels, and on its series. A plate has at most 1,536 wells.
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
        pairs = enumerate(zip(self.axes, self.shape, strict=True))
        wanted = set(letters or self.axes) - set(exclude)
        return [axis for axis, (letter, size) in pairs if size > 1 and letter in wanted]


@dataclass(frozen=True, eq=False)
class Series:
    """The frames along one axis of a stack, at a fixed position on its remaining axes."""

    stack: Stack
    frame_axis: int | None
    """None if there is a single frame."""
    channel_axis: int | None
    position: dict[int, int]
    """The index on each remaining axis."""

    def __len__(self) -> int:
        return 1 if self.frame_axis is None else self.stack.shape[self.frame_axis]

    def __str__(self) -> str:
        stack = self.stack
        words = [stack.label] if stack.label else []
        words += [f"{stack.axes[axis]}={index}" for axis, index in self.position.items()]
        noun = "frame" if len(self) == 1 else "frames"
        words.append(f"{len(self):,} {noun} of {format_size(stack.frame_shape)}")
        return ", ".join(words)

    def frame_key(self, name: str, choice: StreamChoice) -> list[int | slice]:
        """Return the index of the first frame, with the chosen channel or all three colours."""
        stack = self.stack
        key: list[int | slice] = [
            slice(None) if letter in "YX" else self.position.get(axis, 0)
            for axis, letter in enumerate(stack.axes)
        ]
        used_axes = self.frame_axis, self.channel_axis
        samples = [axis for axis in stack.long_axes("S") if axis not in used_axes]
        if samples and stack.shape[samples[0]] >= 3:
            key[samples[0]] = slice(3)
        if self.channel_axis is None:
            choice.choose_channel(name, [""])
            return key
        letter = stack.axes[self.channel_axis]
        count = stack.shape[self.channel_axis]
        if letter == "S" and stack.alpha and count in (2, 4) and choice.channel is None:
            count -= 1
        if count == 3 and letter in "CS" and not samples and choice.channel is None:
            key[self.channel_axis] = slice(3)
        else:
            names = stack.channel_names if len(stack.channel_names) == count else [""] * count
            key[self.channel_axis] = choice.choose_channel(name, names)
        return key


def guess_axes(shape: tuple[int, ...]) -> str | None:
    """Return axis letters for an unlabelled array, or None if it cannot be a stack of frames."""
    if len(shape) == 3:
        return None if shape[2] == 3 and min(shape[:2]) >= _MIN_PICTURE_SIDE else "TYX"
    if len(shape) not in (4, 5):
        return None
    channels_last = shape[-1] <= 4 or shape[-1] < min(shape[-3:-1])
    return "TZ"[: len(shape) - 3] + ("YXS" if channels_last else "QYX")


def list_series(name: object, stack: Stack, choice: StreamChoice) -> list[Series]:
    """Return a series for each position on the axes that are neither time nor channels."""
    other_axes = stack.long_axes(exclude="YXSC")
    channels = stack.long_axes("C") + stack.long_axes("S")
    if not other_axes and stack.long_axes("C") and choice.channel is None:
        other_axes = [channels.pop(0)]  # Some writers label a plain stack's only axis as channels.
    # Prefer an axis other than tifffile's P (phase), R (tile) and M (mosaic) for the frames.
    timelike = stack.long_axes("T") or [
        axis for axis in other_axes if stack.axes[axis] not in "PRM"
    ]
    frame_axis = next(iter(timelike or other_axes), None)
    other_axes = [axis for axis in other_axes if axis != frame_axis]
    if other_axes and stack.axes[other_axes[-1]] == "Q" and not stack.long_axes("C"):
        channels.insert(0, other_axes.pop())
    for axes, kind in ((other_axes, "series"), (channels, "channels")):
        if (count := math.prod(stack.shape[axis] for axis in axes)) > MAX_CHOICES:
            raise InputError(
                f"{name} declares {count:,} {kind}; the limit is {MAX_CHOICES:,}. Save the frames "
                "that you need as (frames, rows, columns)."
            )
    if frame_axis is not None:
        check_frame_count(name, stack.shape[frame_axis])
    positions = product(*(range(stack.shape[axis]) for axis in other_axes))
    channel_axis = next(iter(channels), None)
    return [
        Series(stack, frame_axis, channel_axis, dict(zip(other_axes, position, strict=True)))
        for position in positions
    ]


def choose_series(name: str, series: Sequence[Series], choice: StreamChoice) -> Series:
    """Return the series that `--series` names, or the only series."""
    stack = series[0].stack
    if series[0].position:
        axes = stack.long_axes(exclude="YXS")
        sizes = (f"{stack.axes[axis]}={stack.shape[axis]}" for axis in axes)
        name = f"{name} ({', '.join(sizes)})"
    return series[choice.choose_series(name, list(map(str, series)))]


class StackSource(IndexedSource):
    """The frames of one series, or of several one after another."""

    def __init__(
        self,
        name: str,
        files: list[Path],
        parts: list[Series],
        choice: StreamChoice,
        diagnostics: Diagnostics,
    ) -> None:
        stack = parts[0].stack
        check_frame_size(name, *stack.frame_shape)
        self._parts = parts
        described = f"{name}, of shape {tuple(side for side in stack.shape if side > 1)},"
        self._keys = [part.frame_key(described, choice) for part in parts]
        counts = [self._count_stored_frames(number) for number in range(len(parts))]
        self._starts = [0, *accumulate(counts)]
        super().__init__(name, files, diagnostics)
        self.expected, self.fps = sum(counts), stack.fps
        if self.expected < (stated := sum(map(len, parts))):
            diagnostics.warn(
                f"{name} is cut short: {self.expected} of its {stated} frames are there."
            )
        has_time_axis = len(parts) == 1 and stack.long_axes("T") == [parts[0].frame_axis]
        if has_time_axis and len(stack.stamps) == len(parts[0]):
            stamps = np.asarray(stack.stamps)
            if np.isfinite(stamps).all():
                self.set_frame_times(stamps.tolist())

    def _key(self, number: int, index: int) -> Key:
        """Return the stack's index for frame `index` of part `number`."""
        frame_axis = self._parts[number].frame_axis
        return tuple(
            index if axis == frame_axis else entry for axis, entry in enumerate(self._keys[number])
        )

    def _count_stored_frames(self, number: int) -> int:
        """Return how many frames of part `number` lie within the file, which may be truncated."""
        part = self._parts[number]
        frames = range(len(part))
        contains = part.stack.contains
        return bisect_left(frames, True, key=lambda index: not contains(self._key(number, index)))

    def read(self, index: int) -> np.ndarray:
        number = bisect_right(self._starts, index) - 1
        stack = self._parts[number].stack
        key = self._key(number, index - self._starts[number])
        try:
            pixels = stack.read_slice(key)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Decoders raise many exception types on damaged bytes.
            raise UnreadableError(f"{self.describe(index)} does not decode ({error})") from error
        kept = [
            letter
            for letter, entry in zip(stack.axes, key, strict=True)
            if isinstance(entry, slice)
        ]
        if kept[:2] != ["Y", "X"]:
            pixels = np.moveaxis(pixels, (kept.index("Y"), kept.index("X")), (0, 1))
        return standard_pixels(pixels, self.describe(index))
