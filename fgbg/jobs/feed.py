"""A source's frames, read on a thread of their own and through any number of outages."""

import math
import threading
import time
from collections import deque
from contextlib import AbstractContextManager
from typing import NamedTuple

from fgbg.errors import InputError
from fgbg.media.address import Address
from fgbg.media.connection import Arrival, Connection, Dropped
from fgbg.media.converter import Converter

# Seconds before a source is opened again. Each pause is twice the last, up to the longest; they
# start anew once it has stayed for as long as that.
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 30.0
# A camera's frame is skipped if the work is these seconds behind its stamp. So many frames may
# wait. The rest of a burst, such as a playlist's segment, waits in the network's buffers.
STALE, MOST_WAITING = 1.0, 32
# No stream comes more than these seconds ahead of its stamps.
LONGEST_BURST = 60
# A file or pipe is read this many frames ahead.
AHEAD = 4
# The packets of skipped frames are kept for clips, up to this many.
MOST_CODED = 3000
# For a source that gives no frame, by its kind.
_ADVICE = {
    "pipe": " An MP4 or MOV cannot be piped unless its index comes first: name the file instead.",
    "file": " If it is a stack or an array and no video, use `fgbg separate`.",
}


class Outage(NamedTuple):
    cause: str
    frames: int
    """That came before it."""


class Note(NamedTuple):
    warning: str


class End(NamedTuple):
    error: Exception | None


Item = Arrival | Outage | Note | End


class Feed(AbstractContextManager["Feed"]):
    """Frames are numbered as they come, skipped ones too. Their times run on through an outage."""

    def __init__(self, address: Address, fps: float | None, clips: bool) -> None:
        self._address, self._fps, self._clips = address, fps, clips
        self._items: deque[tuple[Item, float]] = deque()
        self._changed, self._stopped = threading.Condition(), threading.Event()
        # A daemon, since nothing wakes a read from a silent pipe.
        self._thread = threading.Thread(target=self._run, name="fgbg-feed", daemon=True)
        self._frames = 0
        self._latest: tuple[float, float] | None = None
        """The latest frame's time, and when it came."""
        self._delay = -math.inf
        """The most by which a frame that was waited for has come after its stamp."""
        self._warned: set[str] = set()
        self.converter: Converter | None = None
        self.live = False
        """Whether it sets its own pace. Known from the first frame on."""

    def __enter__(self) -> "Feed":
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stopped.set()
        with self._changed:
            self._changed.notify_all()
        self._thread.join(1)

    def take(self, seconds: float) -> Item | None:
        """The next item, if one comes in that time."""
        with self._changed:
            idle = not self._items
            if not self._changed.wait_for(lambda: self._items, seconds):
                return None
            while self.live and self._lateness(idle) > STALE and self._skip(0):
                pass
            self._changed.notify_all()
            return self._items.popleft()[0]

    def _lateness(self, idle: bool) -> float:
        """Seconds since the next item was due. A frame without a stamp was due when it came."""
        (item, came), now = self._items[0], time.monotonic()
        if isinstance(item, Outage):
            self._delay = -math.inf  # The next connection has a clock of its own.
        if not isinstance(item, Arrival) or item.stamp is None:
            return now - came
        if abs(now - item.stamp - self._delay) > LONGEST_BURST:
            self._delay = now - item.stamp  # It is the first frame, or the camera's clock was set.
        elif idle:
            self._delay = max(self._delay, now - item.stamp)
        return now - item.stamp - self._delay

    def _skip(self, at: int) -> bool:
        """Takes out this item, if it and the next are frames."""
        if at + 1 >= len(self._items):
            return False
        (old, _), (new, since) = self._items[at], self._items[at + 1]
        if not (isinstance(old, Arrival) and isinstance(new, Arrival)):
            return False
        self._items[at + 1] = new._replace(coded=(old.coded + new.coded)[-MOST_CODED:]), since
        del self._items[at]
        return True

    def _put(self, item: Item) -> None:
        with self._changed:
            room = MOST_WAITING if self.live else AHEAD
            if not self.live or (isinstance(item, Arrival) and item.stamp is not None):
                self._changed.wait_for(lambda: len(self._items) < room or self._stopped.is_set())
            elif len(self._items) >= room:
                any(map(self._skip, range(len(self._items))))
            self._items.append((item, time.monotonic()))
            self._changed.notify_all()

    def _warn(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            self._put(Note(warning))

    def _run(self) -> None:
        try:
            self._reconnect()
        except Exception as error:  # For the thread that takes the items to raise.
            self._put(End(error))
        else:
            self._put(End(None))

    def _reconnect(self) -> None:
        pause, name = FIRST_PAUSE, self._address.name
        while not self._stopped.is_set():
            began = time.monotonic()
            try:
                cause = self._read()
            except Dropped as error:
                cause = str(error)
            if self._latest is None:
                advice = _ADVICE.get(self._address.kind, "")
                raise InputError(
                    f"{name} cannot be read: {cause or 'no frame of it decodes'}.{advice}"
                )
            if not self.live:
                if cause:
                    raise InputError(f"{name} broke off after {self._frames:,} frames: {cause}.")
                return
            self._put(Outage(cause or "the stream ended", self._frames))
            if self._latest[1] - began > LONGEST_PAUSE:
                pause = FIRST_PAUSE
            self._stopped.wait(pause)
            pause = min(2 * pause, LONGEST_PAUSE)

    def _read(self) -> str | None:
        """One connection's frames. Gives the cause, if it failed."""
        with Connection(self._address, self.converter, self._warn) as connection:
            self.live, start = self.live or connection.live, None
            for arrival in connection.arrivals(self._fps, self._clips):
                now, self.converter = time.monotonic(), connection.converter
                if start is None:
                    start = self._latest[0] + now - self._latest[1] if self._latest else 0.0
                self._latest = start + arrival.time, now
                number = self._frames + arrival.number
                self._put(arrival._replace(number=number, time=self._latest[0]))
                if self._stopped.is_set():
                    break
            self._frames += connection.count
            return connection.failure
