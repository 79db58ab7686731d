"""Sort file names by the numbers in them.

Unlike a natural sort with fixed rules, this decides from all the names together whether a dot is a
decimal point and whether a hyphen is a minus sign.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

# Matches a number in a file name. Digits with one dot may be a decimal; with more dots, as in a
# date, they are separate numbers.
_NUMBER = re.compile(r"([-+]?(?:(?<!\d\.)(?<!\d)\d+\.\d+(?!\.?\d)|\d+))")
# Matches text that is empty or ends in a separator. A hyphen after such text joins no words, so it
# may be a minus sign.
_ENDS_IN_SEPARATOR = re.compile(r"(^|[/\\_=( -])$")
# Matches text that ends in the word "t" or "time". The number that follows may be negative.
_ENDS_IN_TIME = re.compile(r"(^|[^a-z])(t|time)$")


def sorted_files(paths: Iterable[Path], suffixes: Iterable[str]) -> list[Path]:
    """Return the visible files that have one of the suffixes, with frame2 before frame10."""
    wanted = set(suffixes)
    visible = (p for p in paths if p.suffix.lower() in wanted and not p.name.startswith("."))
    return Order([path for path in visible if not path.is_dir()]).files


class Order:
    """Files sorted by the numbers in their paths."""

    def __init__(self, files: Sequence[Path]) -> None:
        self.is_ambiguous = False
        """Whether a hyphen may or may not be a minus sign, so that the order may be reversed."""
        # Each split path has text at its even indices, and numbers at its odd indices.
        splits = [_NUMBER.split(str(file.with_suffix("")).casefold()) for file in files]
        # Numbers that follow the same text in different file names form a column. All the numbers
        # of a column are parsed in the same way.
        columns: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for parts in splits:
            for index in range(1, len(parts), 2):
                columns[tuple(parts[:index:2])].append(parts[index])
        notations = {
            words: (self._is_signed(words, numbers), _is_decimal(numbers))
            for words, numbers in columns.items()
        }

        def sort_key(parts: list[str]) -> list[tuple[str, tuple[Decimal, ...]]]:
            values = [
                _parse_number(parts[index], *notations[tuple(parts[:index:2])])
                for index in range(1, len(parts), 2)
            ]
            return list(zip(parts[::2], [*values, ()], strict=True))

        keyed = zip(map(sort_key, splits), (file.name for file in files), files, strict=True)
        self.files = [file for *_, file in sorted(keyed)]

    def _is_signed(self, words: tuple[str, ...], numbers: list[str]) -> bool:
        """Return whether the hyphens in a column of numbers are minus signs.

        They are in t-3, t0, t3 and in t_-3, but not in frame-1, frame-2.
        """
        hyphened = {abs(Decimal(number)) for number in numbers if number.startswith("-")}
        # A hyphen directly after another number is a separator, as in a date, and not a minus sign.
        if not hyphened or 0 in hyphened or (len(words) > 1 and not words[-1]):
            return False
        if not all(number.startswith("-") for number in numbers):
            return True
        counts_up = hyphened == set(range(1, len(hyphened) + 1))
        may_be_sign = bool(_ENDS_IN_TIME.search(words[-1]) or _ENDS_IN_SEPARATOR.search(words[-1]))
        self.is_ambiguous |= may_be_sign and len(hyphened) > 1
        return may_be_sign and not counts_up


def _is_decimal(numbers: list[str]) -> bool:
    """Return whether the dots in a column of numbers are decimal points.

    They are in 1.0, 1.25, 1.5 and in 7.04, 7.2, but not in 1.9, 1.10 or in 1.5, 1.15, 1.25.
    """
    pairs = {tuple(number.lstrip("+-").split(".")) for number in numbers if "." in number}
    if any(re.match(r"0\d", fraction) for _, fraction in pairs):
        return True
    if any(re.search(r"\d0$", fraction) for _, fraction in pairs):
        return len({len(fraction) for _, fraction in pairs}) == 1
    counters = sorted((int(integer), int(fraction)) for integer, fraction in pairs)
    counter_steps = [b[1] - a[1] for a, b in pairwise(counters) if a[0] == b[0]]
    values = sorted({Decimal(number) for number in numbers})
    evenly_timed = len({b - a for a, b in pairwise(values)}) == 1
    return evenly_timed or len(counter_steps) < 2 or len(set(counter_steps)) > 1


def _parse_number(number: str, signed: bool, decimal: bool) -> tuple[Decimal, ...]:
    """Parse a number in a file name. Unless it is `decimal`, each dot starts a new number."""
    number = number if signed else number.lstrip("+-")
    return (Decimal(number),) if decimal else tuple(map(Decimal, number.split(".")))
