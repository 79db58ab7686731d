"""A recording's story from its stored sightings, in this process or in one beside it.

Following objects is pure Python, which no thread can do while another finds the next masks.
"""

import multiprocessing
import signal
from collections.abc import Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

from fgbg.motion.aside import SetAside
from fgbg.motion.events import Event
from fgbg.motion.storage import unpacked
from fgbg.motion.story import Setting, Story
from fgbg.threads import using_threads

# A frame's number, its time and its packed sightings.
Note = tuple[int, float, bytes]


class Told(NamedTuple):
    events: list[Event]
    set_aside: list[SetAside]
    warnings: list[str]


def replay(notes: Iterable[Note], setting: Setting, rows_file: Path) -> Told:
    """Also writes the tracks' rows."""
    with TemporaryFile(dir=rows_file.parent) as store:
        story = Story(setting, store)
        for frame, time, sightings in notes:
            story.add(frame, time, unpacked(sightings))
        story.finish()
        with rows_file.open("wb") as file:
            file.writelines(rows.tobytes() for rows in story.rows())
    return Told(story.events, story.set_aside, story.warnings)


class Replayer:
    """`replay` in another process, which ends when this object does. If it cannot start or is
    killed, there is no result, and the caller replays the notes itself."""

    def __init__(self, setting: Setting, rows_file: Path) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        with theirs, suppress(OSError):
            context.Process(target=_serve, args=(theirs, setting, rows_file), daemon=True).start()

    def add(self, notes: list[Note]) -> None:
        with suppress(OSError):
            self._pipe.send(notes)

    def result(self) -> Told | None:
        with self._pipe, suppress(OSError, EOFError):
            self._pipe.send(None)
            return self._pipe.recv()
        return None


def _serve(pipe: Connection, setting: Setting, rows_file: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's business.

    def notes() -> Iterator[Note]:
        for some in iter(pipe.recv, None):
            yield from some

    # The parent meets any error again when it replays the notes, and explains it.
    with suppress(Exception), using_threads(1):
        pipe.send(replay(notes(), setting, rows_file))
