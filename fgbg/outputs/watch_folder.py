"""The folder of a watch. Later runs add to it, and each file in it is whole or not there."""

import csv
import io
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import numpy as np

from fgbg.answers.lines import Crossing
from fgbg.answers.zones import Visit
from fgbg.errors import InputError, OutputError, with_flags
from fgbg.events.event import Event
from fgbg.files import replacing
from fgbg.outputs.answers import CROSSINGS_FILE, VISITS_FILE
from fgbg.outputs.clips import CLIPS_FOLDER
from fgbg.outputs.event_files import EVENTS_FILE, as_jpeg, cells_of, csv_line, named_row, with_box
from fgbg.outputs.workspace import hold
from fgbg.questions import Questions
from fgbg.separation.model import MODEL_FILE, Model, load

PICTURES_FOLDER = "pictures"
QUALITY = 85

# Each table's columns, and the one that it gains once a run has classified.
_TABLES = {
    EVENTS_FILE: ([*(one.name for one in fields(Event)), "clock", "picture", "clip"], "classes"),
    CROSSINGS_FILE: ([*Crossing._fields, "clock"], "class_name"),
    VISITS_FILE: ([*Visit._fields, "clock"], "class_name"),
}
_OWN_CLIP = re.compile(r"\d{8}T\d{6}Z-\d{6,}(-\d+)?\.mp4")
_DRAFT = ".fgbg-" + "[0-9a-f]" * 12 + ".*"


class WatchFolder(ExitStack):
    """Once it is open, what cannot be written is warned of: a full disk must not stop the watch."""

    def __init__(
        self, path: Path, clips: bool, questions: Questions, warn: Callable[[str], None]
    ) -> None:
        super().__init__()
        tables = [
            EVENTS_FILE,
            *[CROSSINGS_FILE] * bool(questions.lines),
            *[VISITS_FILE] * bool(questions.zones),
        ]
        self._columns = {
            name: _TABLES[name][0] + [_TABLES[name][1]] * bool(questions.classes) for name in tables
        }
        self.path, self._warn = path, warn
        self._saving: Future[None] | None = None
        with ExitStack() as stack:
            try:
                self._open(stack, clips)
            except OSError as error:
                if isinstance(error, OutputError):
                    raise
                raise OutputError(f"Cannot write to {path}: {error.strerror}.") from None
            self._saver = stack.enter_context(ThreadPoolExecutor(1, "fgbg-save"))
            self.push(stack.pop_all())

    def _open(self, stack: ExitStack, clips: bool) -> None:
        path = self.path
        path.mkdir(parents=True, exist_ok=True)
        if sys.platform != "win32":  # Windows cannot open a folder.
            stack.callback(os.close, handle := os.open(path, os.O_RDONLY))
            try:
                hold(handle)
            except BlockingIOError:
                raise OutputError(
                    f"{path} is in use by another watch. Give each its own."
                ) from None
        tables = {
            name: (path / name).read_bytes() if (path / name).exists() else csv_line(columns)
            for name, columns in self._columns.items()
        }
        headers = {name: _first_row(rows) for name, rows in tables.items()}
        others = any(
            header not in (_TABLES[name][0], [*_TABLES[name][0], _TABLES[name][1]])
            for name, header in headers.items()
        )
        if (path / "report.json").exists() or others:
            raise OutputError(
                f"{path} holds results that fgbg watch did not write. Give another folder; "
                "--model starts from the model in this one."
            )
        for folder in (path, path / PICTURES_FOLDER, *[path / CLIPS_FOLDER] * clips):
            folder.mkdir(exist_ok=True)
            for draft in folder.glob(_DRAFT):
                draft.unlink()
        for name, rows in tables.items():
            columns = self._columns[name] = max(self._columns[name], headers[name], key=len)
            mended = _without_torn_row(rows, len(headers[name]))
            if columns != headers[name]:
                mended = _with_column(mended, columns[-1])
            if mended != rows or not (path / name).exists():
                with replacing(path / name) as draft:
                    draft.write_bytes(mended)

    def next_track(self) -> int:
        """A number that no earlier run's crossing or visit has."""
        latest = 0
        for name in {CROSSINGS_FILE, VISITS_FILE}.intersection(self._columns):
            with (self.path / name).open(newline="", encoding="utf-8", errors="replace") as file:
                tracks = (row["track"] or "" for row in csv.DictReader(file))
                latest = max([latest, *map(int, filter(str.isdecimal, tracks))])
        return latest + 1

    def model(self) -> Model | None:
        """That of the last run. One that cannot be read must not stop every later run."""
        try:
            return load(self.path / MODEL_FILE) if (self.path / MODEL_FILE).exists() else None
        except InputError as error:
            self._warn(with_flags(error))
            self.keep_model_aside("cannot be used")
            return None

    def keep_model_aside(self, reason: str) -> None:
        path, names = self.path / MODEL_FILE, (self.path / f"earlier-{n}.npz" for n in count(1))
        kept = next(name for name in names if not os.path.lexists(name))
        try:
            path.rename(kept)
        except OSError as error:
            raise OutputError(
                f"{path} {reason}, and cannot be renamed: {error.strerror}."
            ) from None
        self._warn(f"{path} {reason}. It is kept as {kept.name}, and the scene is learnt afresh.")

    def clips(self) -> list[Path]:
        """Only those that a watch wrote, oldest first."""
        paths = (self.path / CLIPS_FOLDER).iterdir()
        return sorted(path for path in paths if _OWN_CLIP.fullmatch(path.name))

    def new_paths(self, clock: float, frame: int) -> tuple[Path, Path]:
        """For an event's picture and its clip."""
        stem = f"{datetime.fromtimestamp(clock, UTC):%Y%m%dT%H%M%SZ}-{frame:06}"
        names = (stem + f"-{number}" * (number > 1) for number in count(1))
        pairs = (
            (self.path / PICTURES_FOLDER / f"{name}.jpg", self.path / CLIPS_FOLDER / f"{name}.mp4")
            for name in names
        )
        return next(pair for pair in pairs if not any(map(os.path.lexists, pair)))

    def write_picture(self, path: Path, image: np.ndarray, event: Event, aspect: float) -> None:
        """`image` is uint8, grey or RGB."""
        shape = len(image), max(1, round(image.shape[1] * aspect))
        with self._trying(path), replacing(path) as draft:
            path.parent.mkdir(exist_ok=True)  # It may have been removed to free the disk.
            draft.write_bytes(as_jpeg(with_box(image, event, image.shape, shape), QUALITY))

    def write_row(self, event: Event, clock: str, picture: Path, clip: Path | None) -> None:
        files = (
            one.relative_to(self.path).as_posix() if one and one.exists() else ""
            for one in (picture, clip)
        )
        more = dict(zip(("clock", "picture", "clip"), (clock, *files), strict=True))
        self.append(EVENTS_FILE, cells_of(event) | more)

    def append(self, table: str, cells: Mapping[str, object]) -> None:
        """A row, by column. It is one write, so that it is never seen in part."""
        path, columns = self.path / table, self._columns[table]
        line = named_row(cells.get(name, "") for name in columns)
        with self._trying(path), path.open("ab", buffering=0) as file:
            size = file.tell()
            line = line if size else csv_line(columns) + line
            if file.write(line) != len(line):
                file.truncate(size)
                raise OSError(0, "The disk is full")
            os.fsync(file.fileno())

    def save_soon(self, model: Model) -> None:
        """On another thread, since packing a large model takes many frames' time."""
        if self._saving is None or self._saving.done():
            if self._saving and (error := self._saving.exception()):
                self._warn(with_flags(error))
            self._saving = self._saver.submit(model.save, self.path / MODEL_FILE)

    def save(self, model: Model) -> None:
        self._saver.submit(model.save, self.path / MODEL_FILE).result()

    @contextmanager
    def _trying(self, path: Path) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._warn(f"Cannot write {path}: {error.strerror}.")


def _first_row(rows: bytes) -> list[str]:
    return next(csv.reader([one.decode(errors="replace") for one in rows.splitlines()[:1]]), [])


def _without_torn_row(rows: bytes, columns: int) -> bytes:
    """A power cut may have torn the last."""
    if rows.endswith(b"\n"):
        return rows
    whole = len(_first_row(rows.rpartition(b"\n")[2])) == columns
    return rows + b"\r\n" if whole else rows[: rows.rfind(b"\n") + 1]


def _with_column(rows: bytes, name: str) -> bytes:
    """It is empty in the rows that there are. Latin-1 keeps their bytes, whatever those are."""
    header, *body = csv.reader(io.StringIO(rows.decode("latin-1"), newline=""))
    writer = csv.writer(text := io.StringIO())
    writer.writerows([[*header, name], *([*row, ""] for row in body if row)])
    return text.getvalue().encode("latin-1")
