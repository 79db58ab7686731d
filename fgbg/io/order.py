"""The order in which numbered files are frames."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

# Digits with one dot between them may be a fraction. Those with more, as in a date, are not.
_NUMBER = re.compile(r"([-+]?(?:(?<!\d\.)(?<!\d)\d+\.\d+(?!\.?\d)|\d+))")
# After these a hyphen joins nothing, so it is a minus sign.
_BEFORE_A_SIGN = re.compile(r"(^|[/\\_=( -])$")
_TIME = re.compile(r"(^|[^a-z])(t|time)$")


def in_order(paths: Iterable[Path], suffixes: Iterable[str]) -> list[Path]:
    """The visible files of these kinds, with frame2 before frame10."""
    wanted = set(suffixes)
    visible = (p for p in paths if p.suffix.lower() in wanted and not p.name.startswith("."))
    return Order([path for path in visible if not path.is_dir()]).files


class Order:
    """Whether a dot is a decimal point, and a hyphen a minus sign, shows only in all the names."""

    def __init__(self, files: Sequence[Path]) -> None:
        self.guessed = False
        """Whether the names would bear the opposite order too."""
        splits = [_NUMBER.split(str(file.with_suffix("")).casefold()) for file in files]
        columns: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for parts in splits:
            for at in range(1, len(parts), 2):
                columns[tuple(parts[:at:2])].append(parts[at])
        readings = {
            words: (self._is_signed(words, numbers), _is_decimal(numbers))
            for words, numbers in columns.items()
        }

        def key(parts: list[str]) -> list[tuple[str, tuple[Decimal, ...]]]:
            values = [
                _value(parts[at], *readings[tuple(parts[:at:2])]) for at in range(1, len(parts), 2)
            ]
            return list(zip(parts[::2], [*values, ()], strict=True))

        keyed = zip(map(key, splits), (file.name for file in files), files, strict=True)
        self.files = [file for *_, file in sorted(keyed)]

    def _is_signed(self, words: tuple[str, ...], numbers: list[str]) -> bool:
        """So in t-3, t0, t3 and in t_-3, but not in frame-1, frame-2."""
        hyphened = {abs(Decimal(number)) for number in numbers if number.startswith("-")}
        # A hyphen straight after a number joins the parts of a date.
        if not hyphened or 0 in hyphened or (len(words) > 1 and not words[-1]):
            return False
        if not all(number.startswith("-") for number in numbers):
            return True
        counts_up = hyphened == set(range(1, len(hyphened) + 1))
        is_open = bool(_TIME.search(words[-1]) or _BEFORE_A_SIGN.search(words[-1]))
        self.guessed |= is_open and len(hyphened) > 1
        return is_open and not counts_up


def _is_decimal(numbers: list[str]) -> bool:
    """So in 1.0, 1.25, 1.5 and in 7.04, 7.2, but not in 1.9, 1.10 or in 1.5, 1.15, 1.25."""
    pairs = {tuple(number.lstrip("+-").split(".")) for number in numbers if "." in number}
    if any(re.match(r"0\d", fraction) for _, fraction in pairs):
        return True
    if any(re.search(r"\d0$", fraction) for _, fraction in pairs):
        return len({len(fraction) for _, fraction in pairs}) == 1
    counted = sorted((int(whole), int(fraction)) for whole, fraction in pairs)
    counter_steps = [b[1] - a[1] for a, b in pairwise(counted) if a[0] == b[0]]
    values = sorted({Decimal(number) for number in numbers})
    evenly_timed = len({b - a for a, b in pairwise(values)}) == 1
    return evenly_timed or len(counter_steps) < 2 or len(set(counter_steps)) > 1


def _value(number: str, signed: bool, decimal: bool) -> tuple[Decimal, ...]:
    number = number if signed else number.lstrip("+-")
    return (Decimal(number),) if decimal else tuple(map(Decimal, number.split(".")))
