"""A source's frames, read on a separate thread that reconnects after every outage."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError
from fgbg.io.address import Address, SourceError
from fgbg.io.connection import Arrival, Connection
from fgbg.io.conversion import Converter
from fgbg.io.hls import History

# The seconds before a lost source is first opened again. The delay doubles with each failure.
MIN_RETRY_SECONDS = 0.5
# The limit on the delay before reconnecting. A connection that lasts this long resets the delay.
MAX_RETRY_SECONDS = 30.0
# A camera's frame is skipped if processing is more than this many seconds behind its timestamp.
MAX_LATENESS_SECONDS = 1.0
# The maximum number of a camera's frames in the queue. More wait in the network's buffers.
MAX_QUEUED = 32
# A wait of this many seconds for a frame is a pause in the stream, which a burst may follow.
MIN_PAUSE_SECONDS = 0.25
# A stream without timestamps has no frame skipped for this many times the length of a pause. That
# lets a machine that is a tenth faster than the camera work off the burst.
CATCH_UP_FACTOR = 10
# A timestamp that is more than this many seconds off means that the camera's clock was set.
MAX_BURST_SECONDS = 60
# A file or pipe is read this many frames ahead.
READ_AHEAD_FRAMES = 4
# The packets of skipped frames are kept for clips, up to this many.
MAX_SKIPPED_PACKETS = 3000
# Seconds between checks for a request to stop, while waiting for a frame.
POLL_SECONDS = 0.1
# Advice for the error about a source that gives no frame, by the kind of source.
_ADVICE = {
    "pipe": " An MP4 or MOV cannot be piped unless its index comes first: name the file instead.",
    "file": " If it is a stack or an array and not a video, use `fgbg separate`.",
}


class Outage(NamedTuple):
    """A notice that the connection to a live source was lost."""

    cause: str
    frames: int
    """The number of frames before the outage."""
    since: float
    """When the last video data arrived, by `time.monotonic`."""


class End(NamedTuple):
    """A notice that the source has ended, with the error that ended it, if any."""

    error: Exception | None


Item = Arrival | Outage | End


class Feed(AbstractContextManager["Feed"]):
    """A queue of a source's frames and notices.

    Frames are numbered as they arrive, including those that are skipped. Their times keep running
    through an outage.
    """

    def __init__(
        self, address: Address, fps: float | None, clips: bool, diagnostics: Diagnostics
    ) -> None:
        self._address = address
        self._fps = fps
        self._clips = clips
        self._items: deque[tuple[Item, float]] = deque()
        """The queued items, each with the time at which it was queued."""
        self._changed = threading.Condition()
        self._stopped = threading.Event()
        # The thread is a daemon, since nothing can wake a read from a silent pipe.
        self._thread = threading.Thread(target=self._run, name="fgbg-feed", daemon=True)
        self._frame_count = 0
        self._latest: tuple[float, float] | None = None
        """The latest frame's time in the video, and the monotonic time at which it arrived."""
        self._history = History()
        self._burst_until = -math.inf
        """Until this time, no frame that lacks a timestamp is skipped."""
        self._latency = -math.inf
        """The largest delay from timestamp to arrival, among the frames that were waited for."""
        self._diagnostics = diagnostics
        self.converter: Converter | None = None
        self.live = False
        """Whether the source sets its own pace. This is known from the first frame on."""

    def __enter__(self) -> "Feed":
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stopped.set()
        with self._changed:
            self._changed.notify_all()
        self._thread.join(1)

    def items(self, stopped: Callable[[], bool]) -> Iterator[Arrival | Outage | None]:
        """Yield the items until the source ends or `stopped` returns True, and None while idle."""
        while not stopped():
            item = self._take(POLL_SECONDS)
            if not isinstance(item, End):
                yield item
            elif item.error:
                raise item.error
            else:
                return

    def _take(self, seconds: float) -> Item | None:
        """Return the next item, or None if none comes within `seconds`."""
        with self._changed:
            idle = not self._items
            if not self._changed.wait_for(lambda: self._items, seconds):
                return None
            while self.live and self._lateness(idle) > MAX_LATENESS_SECONDS and self._skip(0):
                pass
            self._changed.notify_all()
            return self._items.popleft()[0]

    def _lateness(self, idle: bool) -> float:
        """Return the seconds since the next item was due. `idle` is whether it was waited for."""
        item, queued_at = self._items[0]
        now = time.monotonic()
        if isinstance(item, Outage):
            self._latency = -math.inf  # The next connection has a clock of its own.
        if not isinstance(item, Arrival) or item.stamp is None:
            return now - max(queued_at, self._burst_until - MAX_LATENESS_SECONDS)
        if abs(now - item.stamp - self._latency) > MAX_BURST_SECONDS:
            self._latency = now - item.stamp  # This is the first frame, or the clock was set.
        elif idle:
            self._latency = max(self._latency, now - item.stamp)
        return now - item.stamp - self._latency

    def _expect_burst(self, stamp: float | None, pause: float) -> None:
        """Keep the frames that a pause has held up from counting as late work."""
        with self._changed:
            now = time.monotonic()
            if stamp is not None:
                self._latency = max(self._latency, now - stamp)
            elif not self._items:
                allowance = min(CATCH_UP_FACTOR * pause, MAX_BURST_SECONDS)
                self._burst_until = max(self._burst_until, now + allowance)

    def _skip(self, index: int) -> bool:
        """Drop the item at this index if it and the next are frames. Return whether it did."""
        if index + 1 >= len(self._items):
            return False
        (old, _), (new, queued_at) = self._items[index], self._items[index + 1]
        if not (isinstance(old, Arrival) and isinstance(new, Arrival)):
            return False
        self._items[index + 1] = (
            new._replace(coded=(old.coded + new.coded)[-MAX_SKIPPED_PACKETS:]),
            queued_at,
        )
        del self._items[index]
        return True

    def _put(self, item: Item) -> None:
        """Queue an item. If the queue is full, wait for room or drop its oldest frame."""
        with self._changed:
            capacity = MAX_QUEUED if self.live else READ_AHEAD_FRAMES
            stamped = isinstance(item, Arrival) and item.stamp is not None
            if not self.live or stamped or time.monotonic() < self._burst_until:
                self._changed.wait_for(
                    lambda: len(self._items) < capacity or self._stopped.is_set()
                )
            elif len(self._items) >= capacity:
                # Without timestamps, a backlog in the network's buffers would grow unnoticed.
                any(map(self._skip, range(len(self._items))))
            self._items.append((item, time.monotonic()))
            self._changed.notify_all()

    def _run(self) -> None:
        try:
            self._reconnect()
        except Exception as error:  # The thread that takes the items raises it.
            self._put(End(error))
        else:
            self._put(End(None))

    def _reconnect(self) -> None:
        """Read connection after connection, until the feed is stopped or a file or pipe ends."""
        retry_seconds = MIN_RETRY_SECONDS
        name = self._address.name
        while not self._stopped.is_set():
            opened_at = time.monotonic()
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
                    raise InputError(
                        f"{name} broke off after {self._frame_count:,} frames: {cause}."
                    )
                return
            self._put(Outage(cause or "the stream ended", self._frame_count, self._latest[1]))
            if self._latest[1] - opened_at > MAX_RETRY_SECONDS:
                retry_seconds = MIN_RETRY_SECONDS
            self._stopped.wait(retry_seconds)
            retry_seconds = min(2 * retry_seconds, MAX_RETRY_SECONDS)

    def _read(self) -> str | None:
        """Queue the frames of one connection. Return the cause if it failed."""
        with Connection(
            self._address, self.converter, self._history, self._diagnostics
        ) as connection:
            self.live = self.live or connection.live
            start = None
            queued_at = math.inf
            for arrival in connection.arrivals(self._fps, self._clips):
                now = time.monotonic()
                self.converter = connection.converter
                if start is None:
                    start = self._latest[0] + now - self._latest[1] if self._latest else 0.0
                # The decoder releases its last frames only once a stall has been noticed.
                self._latest = start + arrival.time, connection.received_at
                if (pause := now - queued_at) > MIN_PAUSE_SECONDS:
                    self._expect_burst(arrival.stamp, pause)
                number = self._frame_count + arrival.number
                self._put(arrival._replace(number=number, time=self._latest[0]))
                queued_at = time.monotonic()
                if self._stopped.is_set():
                    break
            self._frame_count += connection.count
            return connection.failure
