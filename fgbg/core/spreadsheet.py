"""Finds the header of a CSV table that a user may have saved from a spreadsheet."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice

# A table's header is searched for in this many lines at the top of the file.
MAX_TITLE_LINES = 200


class UnknownTableError(Exception):
    """A file is not CSV, or no row near its top names the table's columns."""


def find_header(lines: Iterable[str], columns: Sequence[str]) -> tuple[int, str]:
    """Return the index and the separator of the first line that names half of the columns."""
    known = set(map(_normalise_column_name, columns))
    for index, line in enumerate(islice(lines, MAX_TITLE_LINES)):
        for delimiter in ",;\t|":
            names = set(map(_normalise_column_name, line.split(delimiter)))
            if 2 * len(names & known) >= len(known):
                return index, delimiter
    raise UnknownTableError


def respell_header(header: Sequence[str], columns: Sequence[str]) -> list[str]:
    """Return a header in which each of `columns` has fgbg's spelling."""
    spellings = {_normalise_column_name(name): name for name in columns}
    return [spellings.get(_normalise_column_name(name), name) for name in header]


def _normalise_column_name(name: str) -> str:
    return re.sub(r'[\s"_-]', "", name.casefold())
