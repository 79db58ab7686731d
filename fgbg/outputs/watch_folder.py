"""The folder of a watch. Later runs add to it, and no file in it is ever left half written."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from functools import lru_cache, partial
from itertools import count
from pathlib import Path
from typing import Any

import av

from fgbg.analytics.event import Event
from fgbg.analytics.lines import Crossing
from fgbg.analytics.zones import Visit
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError, OutputError, error_message
from fgbg.core.files import format_size
from fgbg.outputs.clips import CLIPS_FOLDER
from fgbg.outputs.live_table import Journal, LiveTable, Row, UnknownTableError
from fgbg.outputs.sink import Context, Folder, Sink, escape_formulas
from fgbg.outputs.summary import SUMMARY_FILE
from fgbg.outputs.tables import CrossingSink, Table, VisitSink
from fgbg.outputs.workspace import first_unused, kept_path, locked_folder
from fgbg.pipeline.model import MODEL_FILE, Model, load
from fgbg.pipeline.tables import LiveResults, Results

PICTURES_FOLDER = "pictures"
JOURNAL_FILE = ".fgbg-journal.json"
# A clip has this before its name until it is finished or recovered.
OPEN_CLIP_PREFIX = ".fgbg-open-"
_DRAFT_GLOB = ".fgbg-" + "[0-9a-f]" * 12 + ".*"


class WatchFolder(Folder, ExitStack):
    """The locked output folder of a watch.

    Once the folder is open, a failure to write is only a warning, so that the watch continues.
    """

    is_live = True

    def __init__(self, path: Path, diagnostics: Diagnostics, note: Callable[[str], None]) -> None:
        """Lock the folder, and finish what an earlier run left. `note` takes status messages."""
        Folder.__init__(self, path)
        ExitStack.__init__(self)
        self.note = note
        self.warn = partial(diagnostics.warn, repeat=True)
        self._tables: dict[str, LiveTable] = {}
        self._paths_by_start = lru_cache(maxsize=8)(self._unused_paths)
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
        _recover_clips(self.path / CLIPS_FOLDER)
        try:
            journal.load()
        except (ValueError, LookupError, TypeError):
            self._keep_aside(journal.path, "is damaged")
        for row in journal.finished:
            if row.cells.get("clip") and not (self.path / row.cells["clip"]).exists():
                row.cells["clip"] = ""
        for name, record in ((CrossingSink.name, Crossing), (VisitSink.name, Visit)):
            # The journal's number serves for a table that cannot be read.
            with suppress(OSError, UnknownTableError):
                for (track,) in LiveTable(self.path / name, record._fields).read(["track"]):
                    journal.last_track = max(journal.last_track, _track_number(track))
        self._flush()

    def next_track(self) -> int:
        """Return a number that no earlier run's crossing or visit has."""
        return self._journal.last_track + 1

    def add_rows(self, name: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Queue rows for a table. They are written by the next `commit`."""
        if name not in self._tables:
            table = self._tables[name] = LiveTable(self.path / name, columns)
            with self.warning_on_failure(table.path):
                table.create()
        self._journal.finished += _to_rows(name, columns, rows)

    def commit(self, unfinished: Mapping[str, Table]) -> None:
        """Write the queued rows, and save those of `unfinished` results in case of a crash."""
        journal = self._journal
        journal.open = [row for name, table in unfinished.items() for row in _to_rows(name, *table)]
        tracks = (row.cells.get("track", 0) for row in journal.finished + journal.open)
        journal.last_track = max([journal.last_track, *tracks])
        self._flush()

    def _flush(self) -> None:
        """Move rows from the journal to the tables. The rows of a locked table wait, in order."""
        journal = self._journal
        waiting = []
        blocked = set()
        with self.warning_on_failure(journal.path):
            journal.save()
        for row in journal.finished:
            if row.table not in blocked:
                with self.warning_on_failure(
                    self.path / row.table, " Its rows will be added later."
                ):
                    self._append(row)
                    continue
            blocked.add(row.table)
            waiting.append(row)
        journal.finished = waiting
        with self.warning_on_failure(journal.path):
            journal.save()

    def _flush_at_exit(self) -> None:
        self._flush()
        for name in sorted({row.table for row in self._journal.finished}):
            if self._journal.path in self._failing:
                self.warn(f"Some rows of {self.path / name} could not be saved.")
            else:
                self.warn(f"The next watch in {self.path} will add the missing rows to {name}.")

    def _append(self, row: Row) -> None:
        table = self._tables.get(row.table) or LiveTable(self.path / row.table, list(row.cells))
        # A spreadsheet may have reformatted decimal numbers, so only other cells identify a row.
        key = [name for name, cell in row.cells.items() if not isinstance(cell, float)]
        try:
            table.append(row.cells, key if row.recovered else ())
        except UnknownTableError:
            self._keep_aside(table.path, "is not a UTF-8 CSV table with the columns of a watch")
            table.append(row.cells)

    def _keep_aside(self, path: Path, reason: str) -> None:
        path.rename(kept := kept_path(path))
        self.warn(f"{path} {reason}. It is kept as {kept.name}, and a new one is begun.")

    def model(self, shape: tuple[int, int]) -> Model | None:
        """Load the last run's model. One that is unreadable or of another size is renamed."""
        if not (self.path / MODEL_FILE).exists():
            return None
        try:
            model = load(self.path / MODEL_FILE)
        except InputError as error:
            self.warn(error.message)
            self._keep_model_aside("cannot be used")
            return None
        if (old := model.shape[1:]) == shape:
            return model
        self._keep_model_aside(f"is for frames of {format_size(old)}, not {format_size(shape)}")
        return None

    def _keep_model_aside(self, reason: str) -> None:
        path = self.path / MODEL_FILE
        kept = first_unused(self.path, "earlier-", ".npz")
        try:
            path.rename(kept)
        except OSError as error:
            raise OutputError(
                f"{path} {reason}, and cannot be renamed: {error.strerror}."
            ) from None
        self.warn(f"{path} {reason}. It is kept as {kept.name}, and the scene is learnt afresh.")

    def event_paths(self, event: Event) -> dict[str, Path]:
        """Return the paths for the "picture" and the "clip" of a recent event."""
        return self._paths_by_start(event.clock, event.first_frame)

    def _unused_paths(self, clock: str, frame: int) -> dict[str, Path]:
        stem = f"{datetime.fromisoformat(clock).astimezone(UTC):%Y%m%dT%H%M%SZ}-{frame:06}"
        names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
        choices = (
            {
                "picture": self.path / PICTURES_FOLDER / f"{name}.jpg",
                "clip": self.path / CLIPS_FOLDER / f"{name}.mp4",
            }
            for name in names
        )
        return next(paths for paths in choices if not any(map(os.path.lexists, paths.values())))

    def event_files(self, event: Event) -> dict[str, Path]:
        """Return the picture and the clip of a recent event, if they exist or are being written."""
        return {
            column: path
            for column, path in self.event_paths(event).items()
            if path.exists() or path.with_name(OPEN_CLIP_PREFIX + path.name).exists()
        }

    def save_in_background(self, model: Model) -> None:
        """Save the model on another thread, since compressing it takes many frames' time."""
        if self._saving is None or self._saving.done():
            if self._saving and (error := self._saving.exception()):
                self.warn(error_message(error))
            self._saving = self._saver.submit(model.save, self.path / MODEL_FILE)

    def save(self, model: Model) -> None:
        self._saver.submit(model.save, self.path / MODEL_FILE).result()

    @contextmanager
    def warning_on_failure(self, path: Path, consequence: str = "") -> Iterator[None]:
        """Turn a failure to write into a warning, which is not repeated while the failure lasts."""
        try:
            yield
        except OSError as error:
            if path not in self._failing:
                self.warn(f"Cannot write {path}: {error.strerror}.{consequence}")
            self._failing.add(path)
        else:
            self._failing.discard(path)


class LiveSink(Sink):
    """A sink that only a watch has. It writes into a subfolder."""

    folder: WatchFolder

    def __init__(self, context: Context, folder: Folder) -> None:
        super().__init__(context, folder)
        with self.folder.warning_on_failure(self.path):
            self.path.mkdir(exist_ok=True)

    def write_results(self, results: Results) -> None:
        assert isinstance(results, LiveResults)
        self.write_live_results(results)

    def write_live_results(self, results: LiveResults) -> None:
        raise NotImplementedError


def _to_rows(name: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[Row]:
    return [Row(name, dict(zip(columns, escape_formulas(row), strict=True))) for row in rows]


def _recover_clips(folder: Path) -> None:
    """Give the clips that a crash left open their names, or remove them if they hold no frame."""
    for draft in folder.glob(f"{OPEN_CLIP_PREFIX}*.mp4"):
        try:
            with av.open(f"file:{draft}", "r", format="mp4") as clip:
                has_frame = next(clip.decode(video=0), None) is not None
        except (av.FFmpegError, IndexError):
            has_frame = False
        if has_frame:
            draft.rename(draft.with_name(draft.name.removeprefix(OPEN_CLIP_PREFIX)))
        else:
            draft.unlink()


def _track_number(cell: str) -> int:
    """Read a whole number that a spreadsheet may show as 12.00 or 1,200. Anything else is 0."""
    digits = re.sub(r"[.,]00?$|[.,'\s]", "", cell)
    return int(digits) if re.fullmatch(r"\d{1,15}", digits) else 0
