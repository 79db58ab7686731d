"""The tables that a watch appends to, and the journal in which their rows outlast a crash.

A spreadsheet may have saved a table in its own layout.
"""

import csv
import io
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from fgbg.core.files import atomic_write

_DELIMITERS = ",;\t|"
# The header and the style of numbers are looked for in this many lines at the top.
_HEAD_LINES = 200
_DECIMAL_COMMA = re.compile(r"\s*\d+,\d+\s*")


class UnknownTableError(Exception):
    """A file has no header with the table's columns, or is not CSV."""


class _Layout(NamedTuple):
    title: Sequence[str] = ()
    """The lines above the header."""
    header: Sequence[str] = ()
    delimiter: str = ","
    line_end: str = "\r\n"
    sample: Sequence[list[str]] = ()
    """The first rows below the header."""

    def position(self, column: str) -> int | None:
        """Return a column's index. Failing an exact match, case and punctuation are ignored."""
        if column in self.header:
            return self.header.index(column)
        names = list(map(_normalized, self.header))
        return names.index(_normalized(column)) if _normalized(column) in names else None

    def format(self, cells: Mapping[str, object]) -> bytes:
        """Return a row's line, with this layout's order of columns and decimal sign."""
        placed = {self.position(column): value for column, value in cells.items()}
        row = [placed.get(index, "") for index in range(len(self.header))]
        floats = [index for index, value in enumerate(row) if isinstance(value, float)]
        earlier = (old[index] for old in self.sample for index in floats if index < len(old))
        if any(map(_DECIMAL_COMMA.fullmatch, earlier)):
            for index in floats:
                row[index] = str(row[index]).replace(".", ",")
        return self.line(row)

    def line(self, row: Sequence[object]) -> bytes:
        text = io.StringIO()
        csv.writer(text, delimiter=self.delimiter, lineterminator=self.line_end).writerow(row)
        return text.getvalue().encode(errors="backslashreplace")


class LiveTable:
    """A table whose layout is read again for every row, since the user may save it at any time."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self.path = path
        self._columns = columns

    def create(self) -> None:
        """Write the header, unless the file already has content."""
        if not self.path.exists() or not self.path.stat().st_size:
            with atomic_write(self.path) as draft:
                draft.write_bytes(_Layout().line(self._columns))

    def read(self, columns: Sequence[str]) -> Iterator[list[str]]:
        """Yield these columns of each row. A missing cell is empty."""
        if not self.path.exists() or not self.path.stat().st_size:
            return
        layout = self._layout()
        positions = list(map(layout.position, columns))
        for row in self._body(layout):
            cells: dict[int | None, str] = dict(enumerate(row))
            yield [cells.get(position, "").strip() for position in positions]

    def append(self, cells: Mapping[str, object], key: Sequence[str] = ()) -> None:
        """Append a row in one write, adding any column that it needs.

        Give the `key` columns of a row that an interrupted run may have written already. The row
        is then completed if it is there in part, and skipped if it is there whole.
        """
        self.create()
        layout = self._layout()
        missing = [name for name in cells if cells[name] != "" and layout.position(name) is None]
        if missing:
            self._add_columns(layout, missing)
            layout = self._layout()
        line = layout.format(cells)
        with self.path.open("a+b", buffering=0) as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - len(line), 0))
            unterminated = re.split(rb"[\r\n]", file.read())[-1]
            if key and unterminated and line.startswith(unterminated):
                line = line.removeprefix(unterminated)
            elif key and [str(cells[name]).strip() for name in key] in self.read(key):
                return
            elif unterminated:
                line = layout.line_end.encode() + line
            if file.write(line) != len(line):
                file.truncate(size)
                raise OSError(0, "The disk is full")
            os.fsync(file.fileno())

    def _open(self, encoding: str = "utf-8-sig") -> TextIO:
        return self.path.open(newline="", encoding=encoding, errors="surrogateescape")

    def _layout(self) -> _Layout:
        """Find the header, which is the first line that names at least half of the columns."""
        with self._open() as file:
            lines = list(islice(file, _HEAD_LINES))
        known = set(map(_normalized, self._columns))
        for number, line in enumerate(lines):
            for delimiter in _DELIMITERS:
                if 2 * len(known & set(map(_normalized, line.split(delimiter)))) >= len(known):
                    header, *sample = _parse(iter(lines[number:]), delimiter)
                    line_end = line[len(line.rstrip("\r\n")) :] or "\r\n"
                    return _Layout(lines[:number], header, delimiter, line_end, sample)
        raise UnknownTableError

    def _body(self, layout: _Layout) -> Iterator[list[str]]:
        with self._open() as file:
            rows = _parse(islice(file, len(layout.title), None), layout.delimiter)
            yield from islice(rows, 1, None)

    def _add_columns(self, layout: _Layout, names: list[str]) -> None:
        """Add empty columns to the right of every cell, keeping the bytes of all other cells."""
        with self._open("utf-8") as file:
            text = file.read()
        byte_order_mark = "\ufeff" if text.startswith("\ufeff") else ""
        rows = [list(layout.header), *self._body(layout)]
        width = max(map(len, rows))
        rows = [row + [""] * (width + len(names) - len(row)) if row else row for row in rows]
        rows[0][width:] = names
        with (
            atomic_write(self.path) as draft,
            draft.open("w", newline="", encoding="utf-8", errors="surrogateescape") as file,
        ):
            file.writelines([byte_order_mark, *layout.title])
            writer = csv.writer(file, delimiter=layout.delimiter, lineterminator=layout.line_end)
            writer.writerows(rows)


def _parse(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    try:
        yield from csv.reader(lines, delimiter=delimiter)
    except csv.Error:
        raise UnknownTableError from None


def _normalized(name: str) -> str:
    return re.sub(r"[\s\"_-]", "", name.casefold())


class Row(NamedTuple):
    table: str
    cells: dict[str, Any]
    recovered: bool = False
    """Whether an earlier run left the row, and so may already have written it to its table."""


class Journal:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.finished: list[Row] = []
        """Rows that wait to be written to their tables, oldest first."""
        self.open: list[Row] = []
        """The event and the visits in progress, as they would be if they ended now."""
        self.last_track = 0
        self._saved: str | None = None

    def load(self) -> None:
        """Load the rows that an earlier run left. Its open rows count as finished."""
        if self.path.exists():
            stored = json.loads(self.path.read_bytes())
            self.finished = [Row(table, dict(cells), True) for table, cells in stored["rows"]]
            self.last_track = int(stored["last_track"])

    def save(self) -> None:
        """Write the journal durably if it has changed. An empty journal has no file."""
        rows = [(row.table, row.cells) for row in self.finished + self.open]
        text = json.dumps({"last_track": self.last_track, "rows": rows})
        if text == self._saved:
            return
        if rows or self.last_track:
            with atomic_write(self.path) as draft:
                draft.write_text(text)
        else:
            self.path.unlink(missing_ok=True)
        _sync_folder(self.path.parent)
        self._saved = text


def _sync_folder(folder: Path) -> None:
    """Make a rename survive a power cut, on systems that can open a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
