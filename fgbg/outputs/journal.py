"""The rows of a watch that are not in their tables yet, in a file that outlasts a crash."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from fgbg.core.files import atomic_write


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
