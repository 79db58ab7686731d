"""Choose which channel and which series of a file to read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fgbg.core.errors import InputError, OptionError, option, require_count

# A message lists at most this many channels or series. A well plate has hundreds of positions.
_MAX_LISTED = 12


class NoChoiceError(InputError):
    """The source has several channels or series, and the user chose none."""


@dataclass(frozen=True)
class StreamChoice:
    """The values of `--channel` and `--series`, counted from 0. None means no choice was made."""

    channel: int | None = None
    series: int | None = None

    def __post_init__(self) -> None:
        for flag, number in (("--channel", self.channel), ("--series", self.series)):
            if number is not None:
                require_count(flag, number, minimum=0)

    def choose_channel(self, name: object, labels: Sequence[str]) -> int:
        """Return the index of the channel to read, given a label for each channel."""
        return _choose_index(name, labels, self.channel, "--channel", "channels")

    def choose_series(self, name: object, labels: Sequence[str]) -> int:
        """Return the index of the series to read, given a label for each series."""
        return _choose_index(name, labels, self.series, "--series", "series")

    def extract_channel(self, pixels: np.ndarray, name: object) -> np.ndarray:
        """Return the chosen channel of a grey or RGB image, or the image if none was chosen."""
        if self.channel is None:
            return pixels
        if pixels.ndim == 3:
            return pixels[..., self.choose_channel(name, ["red", "green", "blue"])]
        self.choose_channel(name, [""])
        return pixels


def format_choices(labels: Sequence[str]) -> str:
    """Return numbered labels for a message, such as "0 (red), 1 (green)"."""
    entries = [f"{n} ({label})" if label else str(n) for n, label in enumerate(labels)]
    if len(entries) > _MAX_LISTED:
        entries[_MAX_LISTED - 2 : -1] = ["…"]
    return ", ".join(entries)


def is_preview(shape: Sequence[int], main: Sequence[int]) -> bool:
    """Return whether a (rows, columns) shape has at most half the sides of the main shape."""
    return 2 * shape[0] <= main[0] + 1 and 2 * shape[1] <= main[1] + 1


def _choose_index(
    name: object, labels: Sequence[str], index: int | None, flag: str, plural: str
) -> int:
    """Return the index that `flag` gave, or 0 if there is a single option and it gave none."""
    available = "only one, which is 0"
    if len(labels) > 1:
        available = f"{len(labels)} {plural}: {format_choices(labels)}"
        if index is None:
            raise NoChoiceError(f"{name} has {available}. Choose one, as in {option(flag, 0)}.")
    if index is not None and index >= len(labels):
        raise OptionError(f"{option(flag, index)} is not in {name}. It has {available}.")
    return int(index or 0)
