"""The folder of a watch. Later runs add to it, and each file in it is whole or not there."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import astuple, fields
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import cv2
import numpy as np

from fgbg.errors import OutputError, with_flags
from fgbg.files import replacing
from fgbg.images import resized, to_rgb
from fgbg.motion.events import Event
from fgbg.outputs.clips import CLIPS_FOLDER
from fgbg.outputs.events import EVENTS_FILE
from fgbg.outputs.panels import OUTLINE_RGB
from fgbg.separation.model import MODEL_FILE, Model, load

PICTURES_FOLDER = "pictures"
COLUMNS = [*(field.name for field in fields(Event)), "clock", "picture", "clip"]
QUALITY = 85

_HEADER = ",".join(COLUMNS).encode() + b"\r\n"
_OWN_CLIP = re.compile(r"\d{8}T\d{6}Z-\d{6,}(-\d+)?\.mp4")
_DRAFT = ".fgbg-" + "[0-9a-f]" * 12 + ".*"


class Folder(ExitStack):
    """Once it is open, what cannot be written is warned of: a full disk must not stop the news."""

    def __init__(self, path: Path, clips: bool, warn: Callable[[str], None]) -> None:
        super().__init__()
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
        path, events = self.path, self.path / EVENTS_FILE
        path.mkdir(parents=True, exist_ok=True)
        if sys.platform != "win32":
            import fcntl

            stack.callback(os.close, handle := os.open(path, os.O_RDONLY))
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise OutputError(
                    f"{path} is in use by another watch. Give each its own."
                ) from None
        rows = events.read_bytes() if events.exists() else _HEADER
        if (path / "report.json").exists() or rows.splitlines()[:1] != _HEADER.splitlines():
            raise OutputError(
                f"{path} holds results that fgbg watch did not write. Give another folder; "
                "--model starts from the model in this one."
            )
        for folder in (path, path / PICTURES_FOLDER, *[path / CLIPS_FOLDER] * clips):
            folder.mkdir(exist_ok=True)
            for draft in folder.glob(_DRAFT):
                draft.unlink()
        if not rows.endswith(b"\n") or not events.exists():
            # A power cut may have torn the last row.
            whole = rows.rpartition(b"\n")[2].count(b",") == len(COLUMNS) - 1
            with replacing(events) as draft:
                draft.write_bytes(rows + b"\r\n" if whole else rows[: rows.rfind(b"\n") + 1])

    def model(self) -> Model | None:
        """That of the last run."""
        return load(self.path / MODEL_FILE) if (self.path / MODEL_FILE).exists() else None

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
        bgr = cv2.cvtColor(to_rgb(image), cv2.COLOR_RGB2BGR)
        box = event.x, event.y, event.width, event.height
        cv2.rectangle(bgr, box, OUTLINE_RGB[::-1], 1 + len(bgr) // 500)
        bgr = resized(bgr, (len(bgr), max(1, round(bgr.shape[1] * aspect))))
        with self._trying(path), replacing(path) as draft:
            path.parent.mkdir(exist_ok=True)  # It may have been removed to free the disk.
            draft.write_bytes(cv2.imencode(".jpg", bgr, (cv2.IMWRITE_JPEG_QUALITY, QUALITY))[1])

    def write_row(self, event: Event, clock: str, picture: Path, clip: Path | None) -> None:
        """In one write, so that a row is never seen in part."""
        files = (
            one.relative_to(self.path).as_posix() if one and one.exists() else ""
            for one in (picture, clip)
        )
        cells = *map(str, astuple(event)), clock, *files
        row, path = ",".join(cells).encode() + b"\r\n", self.path / EVENTS_FILE
        with self._trying(path), path.open("ab", buffering=0) as file:
            size = file.tell()
            row = row if size else _HEADER + row
            if file.write(row) != len(row):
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
