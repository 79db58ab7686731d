"""Keeps a user's corrections when new results in the same folder no longer apply them."""

from collections.abc import Sequence
from pathlib import Path

from fgbg.core.corrections import COLUMNS, Correction
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.text import format_count
from fgbg.outputs.files import first_unused_path
from fgbg.outputs.manifest import read_summary
from fgbg.outputs.sink import Folder


def keep_dropped_corrections(
    folder: Path, corrections: Sequence[Correction], diagnostics: Diagnostics
) -> None:
    """Write the corrections of a folder's results to a file, unless `corrections` has them all.

    No manifest lists that file, so it is the user's own, and no later run removes it.
    """
    summary = read_summary(folder)
    stored = summary["settings"].get("corrections", []) if summary else []
    earlier = [tuple(map(row.get, COLUMNS)) for row in stored]
    if dropped := set(earlier).difference(row[: len(COLUMNS)] for row in corrections):
        name = first_unused_path(folder, "earlier-corrections-", ".csv").name
        Folder(folder).add_rows(name, COLUMNS, earlier)
        diagnostics.warn(
            f"These results leave out {format_count(len(dropped), 'earlier correction')}. All the "
            f"earlier ones are kept in {name}. Give that file to --corrections if they still hold."
        )
