"""The folder of a watch. Later runs add to it, and no file in it is ever left half written."""

import os
import re
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fgbg.analytics.event import Event
from fgbg.analytics.lines import Crossing
from fgbg.analytics.zones import Visit
from fgbg.core.analytics_options import AnalyticsOptions
from fgbg.core.errors import InputError, OutputError, error_message
from fgbg.core.files import atomic_write
from fgbg.outputs.analytics_tables import CROSSINGS_FILE, VISITS_FILE
from fgbg.outputs.clips import CLIPS_FOLDER
from fgbg.outputs.event_files import EVENTS_FILE, draw_event_box, encode_jpeg
from fgbg.outputs.live_table import Journal, LiveTable, Row, UnknownTableError
from fgbg.outputs.recorder import recover_clips
from fgbg.outputs.summary import SUMMARY_FILE
from fgbg.outputs.workspace import first_unused, kept_path, locked_folder
from fgbg.pipeline.model import MODEL_FILE, Model, load

PICTURES_FOLDER = "pictures"
JPEG_QUALITY = 85
JOURNAL_FILE = ".fgbg-journal.json"


class _Schema(NamedTuple):
    columns: list[str]
    class_column: str
    """The column that --classify adds."""
    key: list[str]
    """The columns that together identify a row."""


_SCHEMAS = {
    EVENTS_FILE: _Schema(
        [*(field.name for field in fields(Event)), "clock", "picture", "clip"],
        "classes",
        ["clock", "picture"],
    ),
    CROSSINGS_FILE: _Schema([*Crossing._fields, "clock"], "class_name", ["track", "line", "frame"]),
    VISITS_FILE: _Schema([*Visit._fields, "clock"], "class_name", ["track", "zone", "first_frame"]),
}
_CLIP_NAME = re.compile(r"\d{8}T\d{6}Z-\d{6,}(-\d+)?\.mp4")
_DRAFT_GLOB = ".fgbg-" + "[0-9a-f]" * 12 + ".*"


class WatchFolder(ExitStack):
    """The locked output folder of a watch.

    Once the folder is open, a failure to write is only a warning, so that the watch continues.
    """

    def __init__(
        self, path: Path, clips: bool, analytics: AnalyticsOptions, warn: Callable[[str], None]
    ) -> None:
        super().__init__()
        self.path = path
        self._warn = warn
        self._subfolders = [PICTURES_FOLDER, CLIPS_FOLDER] if clips else [PICTURES_FOLDER]
        self._tables = {}
        for name, (columns, class_column, _) in _SCHEMAS.items():
            columns = [*columns, class_column] if analytics.classes else columns
            self._tables[name] = LiveTable(path / name, columns)
        wanted = {EVENTS_FILE: True, CROSSINGS_FILE: analytics.lines, VISITS_FILE: analytics.zones}
        self._wanted = [self._tables[name] for name in wanted if wanted[name]]
        self._journal = Journal(path / JOURNAL_FILE)
        self._failing: set[Path] = set()
        """The files whose latest write failed, and that have been warned of."""
        self._saving: Future[None] | None = None
        if os.path.lexists(path / SUMMARY_FILE):
            raise OutputError(
                f"{path} holds results that fgbg watch did not write. Give another folder; "
                "--model starts from the model in this one."
            )
        with ExitStack() as stack:
            try:
                refusal = f"{path} is in use by another watch. Give each its own."
                stack.enter_context(locked_folder(path, refusal))
                self._recover()
            except OSError as error:
                if isinstance(error, OutputError):
                    raise
                raise OutputError(f"Cannot write to {path}: {error.strerror}.") from None
            stack.callback(self._flush_at_exit)
            self._saver = stack.enter_context(ThreadPoolExecutor(1, "fgbg-save"))
            self.push(stack.pop_all())

    def _recover(self) -> None:
        """Finish what an earlier run left, and find the last track number."""
        journal = self._journal
        for folder in (self.path, self.path / PICTURES_FOLDER, self.path / CLIPS_FOLDER):
            for draft in folder.glob(_DRAFT_GLOB):
                draft.unlink()
        recover_clips(self.path / CLIPS_FOLDER)
        try:
            journal.load()
        except (ValueError, LookupError, TypeError):
            self._keep_aside(journal.path, "is damaged")
        for row in journal.finished:
            if row.cells.get("clip") and not (self.path / row.cells["clip"]).exists():
                row.cells["clip"] = ""
        for name in (CROSSINGS_FILE, VISITS_FILE):
            # The journal's number serves for a table that cannot be read.
            with suppress(OSError, UnknownTableError):
                for (track,) in self._tables[name].read(["track"]):
                    journal.last_track = max(journal.last_track, _track_number(track))
        self._flush()

    def begin(self) -> None:
        """Create the tables and subfolders, once the source has proved to give frames."""
        for name in self._subfolders:
            with self._warning_on_failure(self.path / name):
                (self.path / name).mkdir(exist_ok=True)
        for table in self._wanted:
            with self._warning_on_failure(table.path):
                table.create()

    def next_track(self) -> int:
        """Return a number that no earlier run's crossing or visit has."""
        return self._journal.last_track + 1

    def record(self, finished: list[Row], still_open: list[Row]) -> None:
        """Add finished rows to their tables, and save the open ones in case of a crash."""
        journal = self._journal
        journal.finished += finished
        journal.open = still_open
        tracks = (row.cells.get("track", 0) for row in finished + still_open)
        journal.last_track = max([journal.last_track, *tracks])
        self._flush()

    def _flush(self) -> None:
        """Move rows from the journal to the tables. The rows of a locked table wait, in order."""
        journal = self._journal
        waiting = []
        blocked = set()
        with self._warning_on_failure(journal.path):
            journal.save()
        for row in journal.finished:
            if row.table not in blocked:
                with self._warning_on_failure(
                    self.path / row.table, " Its rows will be added later."
                ):
                    self._append(row)
                    continue
            blocked.add(row.table)
            waiting.append(row)
        journal.finished = waiting
        with self._warning_on_failure(journal.path):
            journal.save()

    def _flush_at_exit(self) -> None:
        self._flush()
        for name in sorted({row.table for row in self._journal.finished}):
            if self._journal.path in self._failing:
                self._warn(f"Some rows of {self.path / name} could not be saved.")
            else:
                self._warn(f"The next watch in {self.path} will add the missing rows to {name}.")

    def _append(self, row: Row) -> None:
        table = self._tables[row.table]
        try:
            table.append(row.cells, _SCHEMAS[row.table].key if row.recovered else ())
        except UnknownTableError:
            self._keep_aside(table.path, "is not a UTF-8 CSV table with the columns of a watch")
            table.append(row.cells)

    def _keep_aside(self, path: Path, reason: str) -> None:
        path.rename(kept := kept_path(path))
        self._warn(f"{path} {reason}. It is kept as {kept.name}, and a new one is begun.")

    def model(self) -> Model | None:
        """Load the last run's model, if any. An unreadable model is renamed and ignored."""
        try:
            return load(self.path / MODEL_FILE) if (self.path / MODEL_FILE).exists() else None
        except InputError as error:
            self._warn(error_message(error))
            self.keep_model_aside("cannot be used")
            return None

    def keep_model_aside(self, reason: str) -> None:
        path = self.path / MODEL_FILE
        kept = first_unused(self.path, "earlier-", ".npz")
        try:
            path.rename(kept)
        except OSError as error:
            raise OutputError(
                f"{path} {reason}, and cannot be renamed: {error.strerror}."
            ) from None
        self._warn(f"{path} {reason}. It is kept as {kept.name}, and the scene is learnt afresh.")

    def clips(self) -> list[Path]:
        """List the clips that a watch wrote, oldest first."""
        paths = (self.path / CLIPS_FOLDER).glob("*.mp4")
        return sorted(path for path in paths if _CLIP_NAME.fullmatch(path.name))

    def new_paths(self, clock: float, frame: int) -> tuple[Path, Path]:
        """Return unused paths for an event's picture and its clip."""
        stem = f"{datetime.fromtimestamp(clock, UTC):%Y%m%dT%H%M%SZ}-{frame:06}"
        names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
        pairs = (
            (self.path / PICTURES_FOLDER / f"{name}.jpg", self.path / CLIPS_FOLDER / f"{name}.mp4")
            for name in names
        )
        return next(pair for pair in pairs if not any(map(os.path.lexists, pair)))

    def write_picture(self, path: Path, image: np.ndarray, event: Event, aspect: float) -> None:
        """Save a uint8 image, grey or RGB, with the event's box."""
        shape = len(image), max(1, round(image.shape[1] * aspect))
        with self._warning_on_failure(path), atomic_write(path) as draft:
            path.parent.mkdir(exist_ok=True)  # It may have been removed to free the disk.
            draft.write_bytes(
                encode_jpeg(draw_event_box(image, event, image.shape, shape), JPEG_QUALITY)
            )

    def save_in_background(self, model: Model) -> None:
        """Save the model on another thread, since compressing it takes many frames' time."""
        if self._saving is None or self._saving.done():
            if self._saving and (error := self._saving.exception()):
                self._warn(error_message(error))
            self._saving = self._saver.submit(model.save, self.path / MODEL_FILE)

    def save(self, model: Model) -> None:
        self._saver.submit(model.save, self.path / MODEL_FILE).result()

    @contextmanager
    def _warning_on_failure(self, path: Path, consequence: str = "") -> Iterator[None]:
        """Turn a failure to write into a warning, which is not repeated while the failure lasts."""
        try:
            yield
        except OSError as error:
            if path not in self._failing:
                self._warn(f"Cannot write {path}: {error.strerror}.{consequence}")
            self._failing.add(path)
        else:
            self._failing.discard(path)


def _track_number(cell: str) -> int:
    """Read a whole number that a spreadsheet may show as 12.00 or 1,200. Anything else is 0."""
    digits = re.sub(r"[.,]00?$|[.,'\s]", "", cell)
    return int(digits) if re.fullmatch(r"\d{1,15}", digits) else 0
