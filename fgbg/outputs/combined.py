"""The tables beside `index.html`, each of which joins one table of all the results in a folder."""

import csv
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.files import atomic_write
from fgbg.outputs.files import checksum, keep_aside
from fgbg.outputs.manifest import Manifest, read_summaries
from fgbg.outputs.sink import escape_formulas

# Maps the file name of each combined table to the name of the table that it gathers from every
# results folder.
COMBINED_TABLES = {f"all-{name}": name for name in ("summary.csv", "zones.csv", "counts.csv")}
# The name of the file that holds the checksums of the combined tables, which show whether they have
# been edited.
_CHECKSUMS_FILE = ".fgbg-tables.json"


def write_combined_tables(parent: Path, diagnostics: Diagnostics) -> None:
    """Write the tables of all the results in `parent`, and keep an earlier one if it was edited."""
    sources = {folder: summary["source"] for folder, summary in read_summaries(parent).items()}
    # If two inputs share a name, the rows are labelled by their folders' names, which are distinct.
    if len(set(sources.values())) < len(sources):
        sources = {folder: folder.name for folder in sources}
    written: dict[str, str] = {}
    with suppress(OSError, ValueError, TypeError):
        written = dict(json.loads((parent / _CHECKSUMS_FILE).read_bytes()))
    for name, part in COMBINED_TABLES.items():
        path = parent / name
        tables = {
            folder / part: sources[folder]
            for folder in _folders_with_intact_table(part, sources, diagnostics)
        }
        is_edited = path.exists() and not (path.is_file() and checksum(path) == written.get(name))
        if tables and is_edited:
            diagnostics.warn(
                f"{path} may have been edited, so it is kept as {keep_aside(path).name}."
            )
        if tables:
            _concatenate_tables(tables, path)
            written[name] = checksum(path)
        elif not is_edited:
            path.unlink(missing_ok=True)
    if written:
        with atomic_write(parent / _CHECKSUMS_FILE) as draft:
            draft.write_text(json.dumps(written))


def _folders_with_intact_table(
    name: str, folders: Mapping[Path, str], diagnostics: Diagnostics
) -> Iterator[Path]:
    """Yield the folders in which a table is as fgbg wrote it, and warn of any that was changed."""
    for folder in folders:
        if name not in (manifest := Manifest.read(folder)).checksums:
            continue
        if manifest.is_intact(folder, name):
            yield folder
        else:
            diagnostics.warn(
                f"{folder / name} was changed or removed, so all-{name} leaves it out. "
                "fgbg recount writes it again."
            )


def _concatenate_tables(tables: Mapping[Path, str], path: Path) -> None:
    """Write the tables' rows after their sources' names, under all the columns that any has."""
    columns = {"source": None}
    for table in tables:
        with table.open(newline="", encoding="utf-8") as file:
            columns |= dict.fromkeys(next(csv.reader(file), []))
    with (
        atomic_write(path) as draft,
        draft.open("w", newline="", encoding="utf-8", errors="backslashreplace") as output,
    ):
        writer = csv.DictWriter(output, list(columns))
        writer.writeheader()
        for table, source in tables.items():
            (cell,) = escape_formulas([source])
            with table.open(newline="", encoding="utf-8") as file:
                writer.writerows({"source": cell, **row} for row in csv.DictReader(file))
