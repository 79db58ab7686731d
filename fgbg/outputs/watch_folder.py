"""The folder of a watch. Later runs add to it, and no file in it is ever left half written.

A row goes into a journal before it goes into its table, and so outlasts a crash or a locked table.
"""

import json
import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import av
import numpy as np

from fgbg.analytics.event import Event
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError, OutputError, error_message
from fgbg.core.files import atomic_write, format_size
from fgbg.core.spreadsheet import UnknownTableError
from fgbg.outputs.clips import CLIPS_FOLDER
from fgbg.outputs.files import explaining_write_errors, first_unused_path, keep_aside, locked_folder
from fgbg.outputs.live_table import Row, append_rows, create_table, read_column
from fgbg.outputs.sink import Folder, escape_formulas
from fgbg.outputs.summary import SUMMARY_FILE
from fgbg.outputs.tables import CrossingSink, EventSink, Table, VisitSink
from fgbg.pipeline.model import MODEL_FILE, Model, load

PICTURES_FOLDER = "pictures"
JOURNAL_FILE = ".fgbg-journal.json"
# The prefix that a clip's file name has until the clip is finished or recovered.
OPEN_CLIP_PREFIX = ".fgbg-open-"
_TRACK_TABLES = CrossingSink.name, VisitSink.name
_DRAFT_GLOB = ".fgbg-" + "[0-9a-f]" * 12 + ".*"
# Seconds of video before the model is first saved.
FIRST_SAVE_SECONDS = 2.0
# Each interval between saves of the model is this many times the last, to spare a memory card.
SAVE_GROWTH = 3
# The longest interval between saves of the model, in seconds of video.
MAX_SAVE_SECONDS = 300.0


class WatchFolder(Folder, ExitStack):
    """The locked output folder of a watch.

    Once the folder is open, a failure to write is only a warning, so that the watch continues.
    """

    def __init__(self, path: Path, diagnostics: Diagnostics, note: Callable[[str], None]) -> None:
        """Lock the folder, and finish what an earlier run left. `note` takes status messages."""
        Folder.__init__(self, path)
        ExitStack.__init__(self)
        self.note, self.warn = note, partial(diagnostics.warn, repeat=True)
        self.last_track = 0
        """The highest track number in any run's crossings and visits."""
        self._waiting: dict[str, list[Row]] = {}
        """The finished rows that are not in their tables yet, by the tables' names."""
        self._open: dict[str, list[Row]] = {}
        """The rows that the open event and visits would have if they ended now."""
        self._recovered: set[str] = set()
        """The tables whose waiting rows an earlier run left, and may have written in part."""
        self._journal_text = ""
        self._failing: set[Path] = set()
        """The files whose latest write failed, and that have been warned of."""
        self._recent_paths: deque[tuple[int, dict[str, Path]]] = deque(maxlen=8)
        """The first frame that each recent event had at its start, and the paths named after it."""
        self._saving: Future[None] | None = None
        self._save_at = self._save_interval = FIRST_SAVE_SECONDS
        if os.path.lexists(path / SUMMARY_FILE):
            raise OutputError(
                f"{path} holds results that fgbg watch did not write. Give another folder; "
                "--model starts from the model in this one."
            )
        refusal = f"{path} is in use by another watch. Give each its own."
        with explaining_write_errors(path), ExitStack() as stack:
            stack.enter_context(locked_folder(path, refusal))
            self._recover_earlier_run()
            stack.callback(self._flush_at_exit)
            self._saver = stack.enter_context(ThreadPoolExecutor(1, "fgbg-save"))
            self.push(stack.pop_all())

    def _recover_earlier_run(self) -> None:
        """Finish the clips and rows that an earlier run left, and find the last track number."""
        for folder in (self.path, self.path / PICTURES_FOLDER, self.path / CLIPS_FOLDER):
            for draft in folder.glob(_DRAFT_GLOB):
                draft.unlink()
        _recover_clips(self.path / CLIPS_FOLDER)
        try:
            with suppress(FileNotFoundError):
                stored = json.loads((self.path / JOURNAL_FILE).read_bytes())
                self._waiting, self.last_track = dict(stored["rows"]), int(stored["last_track"])
        except (ValueError, LookupError, TypeError):
            self._keep_aside_and_warn(self.path / JOURNAL_FILE, "is damaged")
        self._recovered = set(self._waiting)
        for row in self._waiting.get(EventSink.name, ()):
            if not (self.path / row["clip"]).is_file():
                row["clip"] = ""
        for name in _TRACK_TABLES:
            # If a table cannot be read, rely on the last track number that the journal holds.
            with suppress(OSError, UnknownTableError, ValueError):
                cells = read_column(self.path / name, "track")
                numbers = (re.match(r"\d{1,15}", cell) for cell in cells)
                self.last_track = max([self.last_track, *(int(n[0]) for n in numbers if n)])
        self._flush_rows()

    def add_rows(self, name: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Queue rows for a table. They are written by the next `commit`."""
        if name not in self._waiting:
            with self.warning_on_failure(self.path / name):
                create_table(self.path / name, columns)
        finished = _rows_as_dicts(columns, rows)
        self._waiting.setdefault(name, []).extend(finished)
        # Drop the journal's provisional rows for this table, which the finished rows replace.
        if finished:
            self._open.pop(name, None)

    def commit(self, unfinished: Mapping[str, Table]) -> None:
        """Write the queued rows, and journal those of `unfinished` results in case of a crash."""
        self._open = {name: _rows_as_dicts(*table) for name, table in unfinished.items()}
        self._flush_rows()

    def _flush_rows(self) -> None:
        """Move the waiting rows through the journal into their tables, unless those are locked."""
        self._save_journal()
        for name, rows in self._waiting.items():
            if rows:
                with self.warning_on_failure(self.path / name, " Its rows will be added later."):
                    self._append_to_table(name, rows)
                    rows.clear()
        self._save_journal()

    def _append_to_table(self, name: str, rows: list[Row]) -> None:
        path, columns = self.path / name, list({column: 0 for row in rows for column in row})
        try:
            append_rows(path, columns, rows, resume=name in self._recovered)
        except UnknownTableError:
            self._keep_aside_and_warn(
                path, "is not a UTF-8 CSV table with its columns in the first row"
            )
            append_rows(path, columns, rows)
        self._recovered.discard(name)

    def _save_journal(self) -> None:
        """Write the journal durably if it has changed. An empty journal has no file."""
        tables = {name: rows + self._open.get(name, []) for name, rows in self._waiting.items()}
        tables = {name: rows for name, rows in tables.items() if rows}
        tracks = (row["track"] for name in _TRACK_TABLES for row in tables.get(name, ()))
        self.last_track = max([self.last_track, *tracks])
        text = json.dumps({"last_track": self.last_track, "rows": tables})
        if text == self._journal_text:
            return
        with self.warning_on_failure(path := self.path / JOURNAL_FILE):
            if tables or self.last_track:
                with atomic_write(path) as draft:
                    draft.write_text(text)
            else:
                path.unlink(missing_ok=True)
            _sync_folder(self.path)
            self._journal_text = text

    def _flush_at_exit(self) -> None:
        self._flush_rows()
        for name in (name for name, rows in self._waiting.items() if rows):
            if self.path / JOURNAL_FILE in self._failing:
                self.warn(f"Some rows of {self.path / name} could not be saved.")
            else:
                self.warn(f"The next watch in {self.path} will add the missing rows to {name}.")

    def _keep_aside_and_warn(self, path: Path, reason: str) -> None:
        self.warn(
            f"{path} {reason}. It is kept as {keep_aside(path).name}, and a new one is begun."
        )

    def load_model(self, shape: tuple[int, int]) -> Model | None:
        """Load the last run's model. One that is unreadable or of another size is renamed."""
        if not (path := self.path / MODEL_FILE).exists():
            return None
        try:
            if (old := (model := load(path)).shape[1:]) == shape:
                return model
            problem = f"{path} is for frames of {format_size(old)}, not {format_size(shape)}."
        except InputError as error:
            problem = error.message
        with explaining_write_errors(path):
            kept = path.rename(first_unused_path(self.path, "earlier-", ".npz"))
        self.warn(f"{problem} It is kept as {kept.name}, and the scene is learnt afresh.")
        return None

    def save_model_if_due(self, latest_model: Callable[[], Model | None], time: float) -> None:
        """Save the model on another thread, since compressing it takes many frames' time."""
        is_idle = self._saving is None or self._saving.done()
        if time >= self._save_at and is_idle and (model := latest_model()):
            if self._saving and (error := self._saving.exception()):
                self.warn(error_message(error))
            self._saving = self._saver.submit(model.save, self.path / MODEL_FILE)
            self._save_interval = min(SAVE_GROWTH * self._save_interval, MAX_SAVE_SECONDS)
            self._save_at = time + self._save_interval

    def save_model(self, model: Model | None) -> None:
        if model:
            self._saver.submit(model.save, self.path / MODEL_FILE).result()

    def event_paths(self, event: Event) -> dict[str, Path]:
        """Return the paths for the "picture" and the "clip" of a recent event.

        They stay as they were at its start, although a slow object may move its first frame back.
        """
        for frame, paths in self._recent_paths:
            if event.first_frame <= frame <= event.last_frame:
                return paths
        paths = self._unused_event_paths(str(event.clock), event.first_frame)
        self._recent_paths.append((event.first_frame, paths))
        return paths

    def _unused_event_paths(self, clock: str, frame: int) -> dict[str, Path]:
        stem = f"{datetime.fromisoformat(clock).astimezone(UTC):%Y%m%dT%H%M%SZ}-{frame:06}"
        names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
        pictures, clips = self.path / PICTURES_FOLDER, self.path / CLIPS_FOLDER
        choices = ({"picture": pictures / f"{n}.jpg", "clip": clips / f"{n}.mp4"} for n in names)
        return next(paths for paths in choices if not any(map(os.path.lexists, paths.values())))

    def event_files(self, event: Event) -> dict[str, Path]:
        """Return the picture and the clip of a recent event, if they exist or are being written."""
        return {
            column: path
            for column, path in self.event_paths(event).items()
            if path.exists() or path.with_name(OPEN_CLIP_PREFIX + path.name).exists()
        }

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


def _rows_as_dicts(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> list[Row]:
    """Return rows by column, with NumPy's scalars as Python's so that the journal can hold them."""
    plain = ([c.item() if isinstance(c, np.generic) else c for c in row] for row in rows)
    return [dict(zip(columns, escape_formulas(row), strict=True)) for row in plain]


def _sync_folder(folder: Path) -> None:
    """Make a rename survive a power cut, on systems that can open a folder."""
    with suppress(OSError), ExitStack() as stack:
        stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
        os.fsync(descriptor)


def _recover_clips(folder: Path) -> None:
    """Give the clips that a crash left open their names, or remove them if they hold no frame."""
    for draft in folder.glob(f"{OPEN_CLIP_PREFIX}*.mp4"):
        has_frame = False
        with suppress(av.FFmpegError, IndexError), av.open(f"file:{draft}", format="mp4") as clip:
            has_frame = next(clip.decode(video=0), None) is not None
        if has_frame:
            draft.rename(draft.with_name(draft.name.removeprefix(OPEN_CLIP_PREFIX)))
        else:
            draft.unlink()
