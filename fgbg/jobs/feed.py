"""A source's frames, read on a thread of their own and through any number of outages."""

import math
import threading
import time
from collections import deque
from contextlib import AbstractContextManager
from typing import NamedTuple

from fgbg.core.errors import InputError
from fgbg.io.address import Address, SourceError
from fgbg.io.connection import Arrival, Connection
from fgbg.io.converter import Converter
from fgbg.io.hls import History

# Seconds before a source is opened again. The pause doubles up to the maximum, and is reset once a
# connection has lasted that long.
FIRST_PAUSE, MAX_PAUSE = 0.5, 30.0
# A camera's frame is skipped if the work is this many seconds behind its timestamp.
STALE = 1.0
# The frames that may be queued. The rest of a burst waits in the network's buffers.
MAX_QUEUED = 32
# A wait of this many seconds for a frame is a pause in the stream, which a burst may follow.
MIN_PAUSE_SECONDS = 0.25
# A stream without timestamps has no frame skipped for this many times the length of a pause. That
# lets a machine that is a tenth faster than the camera work off the burst.
CATCH_UP_FACTOR = 10
# A timestamp that is more than this many seconds off means that the camera's clock was set.
MAX_BURST_SECONDS = 60
# A file or pipe is read this many frames ahead.
AHEAD = 4
# The packets of skipped frames are kept for clips, up to this many.
MAX_CODED = 3000
# For a source that gives no frame, by its kind.
_ADVICE = {
    "pipe": " An MP4 or MOV cannot be piped unless its index comes first: name the file instead.",
    "file": " If it is a stack or an array and no video, use `fgbg separate`.",
}


class Outage(NamedTuple):
    cause: str
    frames: int
    """The number of frames before the outage."""
    since: float
    """When the last video came, by `time.monotonic`."""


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
        self._history = History()
        self._burst_until = -math.inf
        """Until this time, no frame that lacks a timestamp is skipped."""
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
        """Return the next item, or None if none comes within `seconds`."""
        with self._changed:
            idle = not self._items
            if not self._changed.wait_for(lambda: self._items, seconds):
                return None
            while self.live and self._lateness(idle) > STALE and self._skip(0):
                pass
            self._changed.notify_all()
            return self._items.popleft()[0]

    def _lateness(self, idle: bool) -> float:
        """Return the seconds since the next item was due. `idle` says that it was waited for."""
        (item, came), now = self._items[0], time.monotonic()
        if isinstance(item, Outage):
            self._delay = -math.inf  # The next connection has a clock of its own.
        if not isinstance(item, Arrival) or item.stamp is None:
            return now - max(came, self._burst_until - STALE)
        if abs(now - item.stamp - self._delay) > MAX_BURST_SECONDS:
            self._delay = now - item.stamp  # This is the first frame, or the clock was set.
        elif idle:
            self._delay = max(self._delay, now - item.stamp)
        return now - item.stamp - self._delay

    def _expect_burst(self, stamp: float | None, pause: float) -> None:
        """Keep the frames that a pause has held up from counting as late work."""
        with self._changed:
            now = time.monotonic()
            if stamp is not None:
                self._delay = max(self._delay, now - stamp)
            elif not self._items:
                allowance = min(CATCH_UP_FACTOR * pause, MAX_BURST_SECONDS)
                self._burst_until = max(self._burst_until, now + allowance)

    def _skip(self, at: int) -> bool:
        """Drop the item at this index if it and the next are frames. Return whether it did."""
        if at + 1 >= len(self._items):
            return False
        (old, _), (new, since) = self._items[at], self._items[at + 1]
        if not (isinstance(old, Arrival) and isinstance(new, Arrival)):
            return False
        self._items[at + 1] = new._replace(coded=(old.coded + new.coded)[-MAX_CODED:]), since
        del self._items[at]
        return True

    def _put(self, item: Item) -> None:
        """Queue an item. If the queue is full, wait for room or drop its oldest frame."""
        with self._changed:
            room = MAX_QUEUED if self.live else AHEAD
            stamped = isinstance(item, Arrival) and item.stamp is not None
            if not self.live or stamped or time.monotonic() < self._burst_until:
                self._changed.wait_for(lambda: len(self._items) < room or self._stopped.is_set())
            elif len(self._items) >= room:
                # Without timestamps, a backlog in the network's buffers would grow unnoticed.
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
            except SourceError as error:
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
            self._put(Outage(cause or "the stream ended", self._frames, self._latest[1]))
            if self._latest[1] - began > MAX_PAUSE:
                pause = FIRST_PAUSE
            self._stopped.wait(pause)
            pause = min(2 * pause, MAX_PAUSE)

    def _read(self) -> str | None:
        """Queue the frames of one connection. Return the cause if it failed."""
        with Connection(self._address, self.converter, self._history, self._warn) as connection:
            self.live, start, queued_at = self.live or connection.live, None, math.inf
            for arrival in connection.arrivals(self._fps, self._clips):
                now, self.converter = time.monotonic(), connection.converter
                if start is None:
                    start = self._latest[0] + now - self._latest[1] if self._latest else 0.0
                # The decoder releases its last frames only once a stall has been noticed.
                self._latest = start + arrival.time, connection.received_at
                if (pause := now - queued_at) > MIN_PAUSE_SECONDS:
                    self._expect_burst(arrival.stamp, pause)
                number = self._frames + arrival.number
                self._put(arrival._replace(number=number, time=self._latest[0]))
                queued_at = time.monotonic()
                if self._stopped.is_set():
                    break
            self._frames += connection.count
            return connection.failure
