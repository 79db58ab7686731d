"""Appends rows to a table of a watch, which its user may have saved from a spreadsheet."""

import csv
import io
import os
import re
from codecs import BOM_UTF8
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from fgbg.core.files import atomic_write
from fgbg.core.spreadsheet import UnknownTableError, find_header, respell_header

# The number of rows at the top of a table that are examined to see whether it uses a decimal comma.
_SAMPLE_ROWS = 200

Row = dict[str, Any]


class _OpenTable(NamedTuple):
    title: str
    """The lines above the header."""
    delimiter: str
    header: list[str]
    """The header as the file spells it."""
    rows: Iterator[list[str]]


@contextmanager
def _open_table(path: Path, columns: Sequence[str]) -> Iterator[_OpenTable]:
    """Open a table whose header names some of `columns`, or raise `UnknownTableError`."""
    with path.open(newline="", encoding="utf-8-sig", errors="surrogateescape") as file:
        title_lines, delimiter = find_header(file, columns)
        file.seek(0)
        title, rows = "".join(islice(file, title_lines)), csv.reader(file, delimiter=delimiter)
        try:
            yield _OpenTable(title, delimiter, next(rows), rows)
        except csv.Error:
            raise UnknownTableError from None


def read_column(path: Path, name: str) -> Iterator[str]:
    """Yield the cells of one column of a table."""
    with _open_table(path, [name]) as table:
        index = respell_header(table.header, [name]).index(name)
        yield from (row[index] for row in table.rows if index < len(row))


def create_table(path: Path, columns: Sequence[str]) -> None:
    """Write a table's header, unless the file already has content."""
    if not path.exists() or not path.stat().st_size:
        with atomic_write(path) as draft:
            draft.write_bytes(_encode_csv_rows([columns], ","))


def append_rows(path: Path, columns: Sequence[str], rows: list[Row], resume: bool = False) -> None:
    """Append rows in one write, in the table's order of columns, separator and decimal sign.

    The table is created if need be, and gains any column that the rows need. With `resume`, an
    interrupted run may have written some of the rows already, and only the rest are added.
    """
    create_table(path, columns)
    with _open_table(path, columns) as (_, delimiter, header, old_rows):
        sample = list(islice(old_rows, _SAMPLE_ROWS))
    needed = [name for name in columns if any(row.get(name, "") != "" for row in rows)]
    if missing := [name for name in needed if name not in respell_header(header, columns)]:
        header = _add_columns(path, columns, missing)
    header = respell_header(header, columns)
    cells = [[row.get(name, "") for name in header] for row in rows]
    if delimiter != "," and any(re.fullmatch(r"\d+,\d+", cell) for row in sample for cell in row):
        cells = [[_with_decimal_comma(cell) for cell in row] for row in cells]
    _append_lines(path, _encode_csv_rows(cells, delimiter), resume)


def _append_lines(path: Path, data: bytes, resume: bool) -> None:
    """Append whole lines durably, or else nothing. With `resume`, skip any that end the file."""
    with path.open("a+b", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - len(data) - 1, 0) if resume else size - 1)
        tail = file.read()
        # After a crash, skip the new rows that the table already ends with, taking the longest such
        # overlap.
        endings = (tail[match.end() :] for match in re.finditer(b"\n", tail))
        written = next((ending for ending in endings if data.startswith(ending)), None)
        data = b"\r\n" + data if written is None else data[len(written) :]
        if file.write(data) != len(data):
            file.truncate(size)
            raise OSError(0, "The disk is full")
        os.fsync(file.fileno())


def _with_decimal_comma(cell: Any) -> Any:
    return str(cell).replace(".", ",") if isinstance(cell, float) else cell


def _encode_csv_rows(
    rows: Sequence[Sequence[Any]], delimiter: str, errors: str = "backslashreplace"
) -> bytes:
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(rows)
    return text.getvalue().encode(errors=errors)


def _add_columns(path: Path, columns: Sequence[str], names: list[str]) -> list[str]:
    """Add empty columns to the right of every cell below the title, and return the new header."""
    with _open_table(path, columns) as (title, delimiter, header, old_rows):
        rows = [header, *old_rows]
    width = max(map(len, rows))
    rows = [row + [""] * (width + len(names) - len(row)) for row in rows]
    rows[0][width:] = names
    byte_order_mark = BOM_UTF8 if path.read_bytes().startswith(BOM_UTF8) else b""
    top = byte_order_mark + title.encode(errors="surrogateescape")
    with atomic_write(path) as draft:
        draft.write_bytes(top + _encode_csv_rows(rows, delimiter, "surrogateescape"))
    return rows[0]
