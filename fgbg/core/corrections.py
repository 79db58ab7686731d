"""Reads the file of `--corrections`, in which a user adds crossings and removes them."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from fgbg.core.errors import OptionError, option
from fgbg.core.files import read_option_file
from fgbg.core.spreadsheet import UnknownTableError, find_header, respell_header

COLUMNS = ("action", "line", "direction", "time", "track", "class_name")
# The size limit of a corrections file, in bytes. It has room for about 100,000 rows.
MAX_BYTES = 4_000_000
# The encodings in which spreadsheets save a table as text.
_ENCODINGS = ["utf_8", "utf_16", "cp1252"]


class Correction(NamedTuple):
    """One row of a corrections file. An empty cell is None."""

    action: str
    line: str
    direction: str | None
    time: float | None
    track: int | None
    class_name: str | None
    row: str
    """The file and the row's number, for messages."""


def read_corrections(path: object, lines: Sequence[str]) -> tuple[Correction, ...]:
    """Return the rows of a corrections file. `lines` are the names of the lines."""
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"{option('--corrections')} takes the path of a CSV file.")
    text = io.StringIO(_read_corrections_text(Path(path)), newline="").readlines()
    try:
        title_lines, delimiter = find_header(text, COLUMNS)
        header, *rows = csv.reader(text[title_lines:], delimiter=delimiter, skipinitialspace=True)
    except (UnknownTableError, csv.Error):
        raise OptionError(
            f"{path} is not a CSV table with the header {','.join(COLUMNS[:5])}."
        ) from None
    header = respell_header(header, COLUMNS)
    for name in COLUMNS:
        if header.count(name) > 1:
            raise OptionError(f"{path} has two columns named {name}. Keep one.")
        if name in ("action", "line") and name not in header:
            raise OptionError(f"{path} has no column named {name}.")

    corrections = []
    for number, cells in enumerate(rows, title_lines + 2):
        row = f"{Path(path).name}, row {number}"
        if any(cell.strip() for cell in cells[len(header) :]):
            raise OptionError(f"{row} has more cells than the header. Write decimals with a point.")
        named = dict.fromkeys(COLUMNS, "") | dict(zip(header, map(str.strip, cells), strict=False))
        if any(named[name] for name in COLUMNS):
            try:
                corrections.append(_parse_correction(named, row, lines, delimiter))
            except ValueError as error:
                raise OptionError(f"{row}: {error}") from None
    return tuple(corrections)


def _read_corrections_text(path: Path) -> str:
    # charset_normalizer is imported late, so that `--help` stays quick.
    from charset_normalizer import from_bytes

    content = read_option_file("--corrections", path, MAX_BYTES)
    if (match := from_bytes(content, cp_isolation=_ENCODINGS).best()) is None:
        subject = option("--corrections", path)
        raise OptionError(f"{subject} is not text. Save it as CSV in UTF-8.")
    return str(match)


def _parse_correction(
    cells: dict[str, str], row: str, lines: Sequence[str], delimiter: str
) -> Correction:
    action, direction = cells["action"].lower(), cells["direction"].lower()
    if action not in ("add", "remove"):
        raise ValueError(f"the action is {cells['action'] or 'empty'}. Write add or remove.")
    line = _match_line_name(cells["line"], lines)
    time = _parse_seconds(cells["time"], delimiter) if cells["time"] else None
    if not (digits := re.fullmatch(r"(\d{0,9})([.,]00?)?", cells["track"])):
        raise ValueError(f"the track {cells['track']} is not a whole number.")
    track = int(digits[1] or 0) or None
    if action == "add" and (time is None or not direction):
        raise ValueError("a crossing to add needs a direction and a time.")
    if time is None and track is None:
        raise ValueError("a crossing to remove needs a time or a track.")
    class_name = cells["class_name"].lower() or None
    return Correction(action, line, direction or None, time, track, class_name, row)


def _match_line_name(cell: str, lines: Sequence[str]) -> str:
    """Return the line that a cell names, apart from case and a spreadsheet's apostrophe."""

    def normalise_name(name: str) -> str:
        return unicodedata.normalize("NFKC", name).strip().removeprefix("'").casefold()

    matches = [name for name in lines if name == cell]
    matches = matches or [name for name in lines if normalise_name(name) == normalise_name(cell)]
    if len(matches) != 1:
        advice = f"The lines are {', '.join(lines)}." if lines else f"Give {option('--line')}."
        raise ValueError(f"no line is named {cell!r}. {advice}")
    return matches[0]


def _parse_seconds(cell: str, delimiter: str) -> float:
    """Parse seconds, M:SS or H:MM:SS, with a decimal point or comma and any digit grouping."""
    text = re.sub(r"(?<=\d)[\s'’](?=\d{3})|\s*s$", "", cell)
    if delimiter != ";" and re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        choices = f"{text.replace(',', '.')} or {text.replace(',', '')}"
        raise ValueError(f"the time {cell} is ambiguous. Write {choices}.")
    if grouped := re.fullmatch(r"(\d{1,3}(?:,\d{3})+)(\.\d+)|(\d{1,3}(?:\.\d{3})+)(,\d+)", text):
        text = re.sub(r"\D", "", grouped[1] or grouped[3]) + (grouped[2] or grouped[4])
    number = r"(\d{1,15}(\.\d*)?|\.\d+)([eE][-+]?\d\d?)?"
    if not re.fullmatch(rf"{number}|\d{{1,9}}(:[0-5]\d){{1,2}}(\.\d*)?", text.replace(",", ".")):
        raise ValueError(
            f"the time {cell} is neither seconds in the recording (75.2) nor minutes and seconds "
            "(1:15.2)."
        )
    parts = reversed(text.replace(",", ".").split(":"))
    return round(sum(float(part) * 60**power for power, part in enumerate(parts)), 9)
