"""A recording's tracks and events from its stored detections, here or in a process beside this.

Segments are separated apart, and their detections are then followed as one. Tracking is pure
Python, which no thread can do while another finds the next masks.
"""

import multiprocessing
import signal
import struct
import zlib
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from fgbg.boxes import Box
from fgbg.events.clutter import ClutterLog
from fgbg.events.event import Event
from fgbg.events.pipeline import Watched, find_events
from fgbg.foreground.detections import Detection
from fgbg.threads import using_threads
from fgbg.tracking.table import TrackTable

# A frame's packed detections, its time and its number.
Record = tuple[bytes, float, int]

_DETECTION = struct.Struct("<4i3d3H?")


def packed(detections: list[Detection]) -> bytes:
    parts: list[bytes] = []
    for one in detections:
        fields = *one.box, one.x, one.y, one.area, *one.mask.shape, one.step, one.light
        parts += _DETECTION.pack(*fields), one.mask.tobytes()
    return zlib.compress(b"".join(parts), 1) if parts else b""


def unpacked(content: bytes) -> list[Detection]:
    parts, at, detections = content and zlib.decompress(content), 0, []
    while at < len(parts):
        *box, x, y, area, rows, columns, step, light = _DETECTION.unpack_from(parts, at)
        mask = np.frombuffer(parts, np.uint8, rows * columns, at + _DETECTION.size)
        at += _DETECTION.size + mask.size
        detections.append(Detection(Box(*box), x, y, area, mask.reshape(rows, -1), step, light))
    return detections


def replay(
    records: Iterable[Record], watched: Watched, rows_file: Path
) -> tuple[list[Event], ClutterLog]:
    """Also writes the tracks' rows."""
    with TemporaryFile(dir=rows_file.parent) as store:
        table = TrackTable(watched.shape, store)
        frames = ((unpacked(content), time, frame) for content, time, frame in records)
        found = find_events(frames, watched, table)
        with rows_file.open("wb") as file:
            file.writelines(rows.tobytes() for rows in table.rows())
    return found


class Replayer:
    """`replay` in another process, which ends when this object does. If it cannot start or is
    killed, there is no result, and the caller replays the records itself."""

    def __init__(self, watched: Watched, rows_file: Path) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        with theirs, suppress(OSError):
            context.Process(target=_serve, args=(theirs, watched, rows_file), daemon=True).start()

    def add(self, records: list[Record]) -> None:
        with suppress(OSError):
            self._pipe.send(records)

    def result(self) -> tuple[list[Event], ClutterLog] | None:
        with self._pipe, suppress(OSError, EOFError):
            self._pipe.send(None)
            return self._pipe.recv()
        return None


def _serve(pipe: Connection, watched: Watched, rows_file: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's business.
    # The parent meets any error again when it replays the records, and explains it.
    with suppress(Exception), using_threads(1):
        pipe.send(replay(chain.from_iterable(iter(pipe.recv, None)), watched, rows_file))
