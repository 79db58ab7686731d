"""Which channel and which series of a file are read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fgbg.core.errors import InputError, OptionError, require_count

# Entries that a message lists. A plate of wells has hundreds of positions.
_MOST_LISTED = 12


class NoChoiceError(InputError):
    """The source is sound, but has several channels or series and none was chosen."""


@dataclass(frozen=True)
class StreamChoice:
    """Both count from 0. None is enough wherever there is nothing to choose."""

    channel: int | None = None
    series: int | None = None

    def __post_init__(self) -> None:
        for flag, number in (("--channel", self.channel), ("--series", self.series)):
            if number is not None:
                require_count(flag, number, least=0)

    def channel_among(self, name: object, labels: Sequence[str]) -> int:
        return _one_of(name, labels, self.channel, "--channel", "channels")

    def series_among(self, name: object, labels: Sequence[str]) -> int:
        return _one_of(name, labels, self.series, "--series", "series")

    def require_first_series(self, name: object) -> None:
        """For a kind of source that has no other."""
        self.series_among(name, [""])

    def of_image(self, pixels: np.ndarray, name: object) -> np.ndarray:
        """The chosen channel of a grey or RGB image, or all of it."""
        if self.channel is None:
            return pixels
        channel = self.channel_among(name, ["red", "green", "blue"] if pixels.ndim == 3 else [""])
        return pixels[..., channel] if pixels.ndim == 3 else pixels


def listed(labels: Sequence[str]) -> str:
    """As in "0 (red), 1 (green)"."""
    entries = [f"{n} ({label})" if label else str(n) for n, label in enumerate(labels)]
    if len(entries) > _MOST_LISTED:
        entries[_MOST_LISTED - 2 : -1] = ["…"]
    return ", ".join(entries)


def is_preview(shape: Sequence[int], main: Sequence[int]) -> bool:
    """Whether frames of these rows and columns are only a small copy of the main ones."""
    return 2 * shape[0] <= main[0] + 1 and 2 * shape[1] <= main[1] + 1


def _one_of(name: object, labels: Sequence[str], chosen: int | None, flag: str, plural: str) -> int:
    there = f"{len(labels)} {plural}: {listed(labels)}"
    if chosen is None and len(labels) > 1:
        raise NoChoiceError(f"{name} has {there}. Choose one, as in {flag} 0.")
    if chosen is not None and chosen >= len(labels):
        there = there if len(labels) > 1 else "only one, which is 0"
        raise OptionError(f"{flag} {chosen} is not in {name}. It has {there}.")
    return int(chosen or 0)
