"""A source's frames, read on a separate thread that reconnects after every outage."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from queue import Empty, Queue
from typing import NamedTuple

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError
from fgbg.io.address import Address, SourceError
from fgbg.io.connection import Arrival, Connection
from fgbg.io.conversion import Converter
from fgbg.io.hls import SegmentHistory
from fgbg.io.remuxer import Packet

# The seconds before a lost source is first opened again. The delay doubles with each failure.
MIN_RETRY_SECONDS = 0.5
# The maximum delay before reconnecting, in seconds. A connection that lasts this long resets the
# delay.
MAX_RETRY_SECONDS = 30.0
# A camera's frame is skipped if processing is more than this many seconds behind its timestamp.
MAX_LATENESS_SECONDS = 1.0
# The maximum number of a camera's frames in the queue. Further frames wait in the network's
# buffers.
MAX_QUEUED = 32
# A wait of this many seconds for a frame is a pause in the stream, which a burst may follow.
MIN_PAUSE_SECONDS = 0.25
# After a pause in a stream without timestamps, no frame is skipped for this many times the pause's
# length. A machine that is a tenth faster than the camera can then process the burst of delayed
# frames.
CATCH_UP_FACTOR = 10
# A timestamp that differs from its expected value by more than this many seconds means that the
# camera's clock was reset.
MAX_BURST_SECONDS = 60
# A file or pipe is read this many frames ahead.
READ_AHEAD_FRAMES = 4
# The maximum number of packets of skipped frames that are kept, so that event clips can include
# those frames.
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


class Feed(AbstractContextManager["Feed"]):
    """A queue of a source's frames and notices.

    Frames are numbered as they arrive, including those that are skipped. Their times keep running
    through an outage. An error that ends the source is raised when the feed is closed.
    """

    def __init__(
        self, address: Address, fps: float | None, clips: bool, diagnostics: Diagnostics
    ) -> None:
        self._address, self._fps, self._clips = address, fps, clips
        self._diagnostics = diagnostics
        self._queue: Queue[tuple[Arrival | Outage | None, float]] = Queue(READ_AHEAD_FRAMES)
        """The items, each with the time at which it was queued. None marks the source's end."""
        self._stopped = threading.Event()
        # The reader thread is a daemon, since nothing can wake a read from a silent pipe.
        self._thread = threading.Thread(
            target=self._run_reader_thread, name="fgbg-feed", daemon=True
        )
        self._frame_count = 0
        self._latest: tuple[float, float] | None = None
        """The latest frame's time in the video, and the monotonic time at which it arrived."""
        self._history = SegmentHistory()
        self._burst_until = -math.inf
        """Until this time, no frame that lacks a timestamp is skipped."""
        self._latency = -math.inf
        """The largest delay from timestamp to arrival, among the frames that were waited for."""
        self._overflowed_at = -math.inf
        self._error: Exception | None = None
        self._has_ended = False
        self.converter: Converter | None = None
        self.live = False
        """Whether the source sets its own pace. This is known from the first frame on."""

    def __enter__(self) -> "Feed":
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stopped.set()
        # Empty the queue, since the reader thread may be blocked on a full queue.
        while not self._queue.empty():
            self._queue.get()
        self._thread.join(1)
        if self._has_ended and self._error:
            raise self._error

    def items(self, stopped: Callable[[], bool]) -> Iterator[Arrival | Outage | None]:
        """Yield the items until the source ends or `stopped` returns True, and None while idle."""
        # The packets of skipped frames, which are attached to the next frame that is yielded.
        packets: list[Packet] = []
        while not (stopped() or self._has_ended):
            was_idle = self._queue.empty()
            try:
                item, queued_at = self._queue.get(timeout=POLL_SECONDS)
            except Empty:
                yield None
                continue
            if isinstance(item, Arrival):
                packets = (packets + item.coded)[-MAX_SKIPPED_PACKETS:]
                is_late = self.live and self._is_late(item.stamp, queued_at, was_idle)
                if is_late and not self._queue.empty():
                    continue
                item = item._replace(coded=packets)
            else:
                self._has_ended = item is None
                # Forget the latency, because the next connection's timestamps start afresh.
                self._latency = -math.inf
            yield item
            packets = []

    def _is_late(self, stamp: float | None, queued_at: float, was_idle: bool) -> bool:
        """Return whether the work is so far behind a camera that a frame should be skipped."""
        now = time.monotonic()
        if stamp is None:
            # Without timestamps, only a full queue shows a backlog in the network's buffers.
            if self._queue.qsize() + 1 >= MAX_QUEUED:
                self._overflowed_at = now
            oldest_wanted = max(now - MAX_LATENESS_SECONDS, self._overflowed_at)
            return now > self._burst_until and queued_at < oldest_wanted
        if abs(now - stamp - self._latency) > MAX_BURST_SECONDS:
            # Measure the latency afresh at the first frame, or after the camera's clock was reset.
            self._latency = now - stamp
        elif was_idle:
            self._latency = max(self._latency, now - stamp)
        return now - stamp - self._latency > MAX_LATENESS_SECONDS

    def _expect_burst(self, stamp: float | None, pause: float) -> None:
        """Allow more latency after a network pause, so that the burst that follows is kept."""
        now = time.monotonic()
        if stamp is not None:
            self._latency = max(self._latency, now - stamp)
        elif self._queue.empty():
            allowance = min(CATCH_UP_FACTOR * pause, MAX_BURST_SECONDS)
            self._burst_until = max(self._burst_until, now + allowance)

    def _enqueue(self, item: Arrival | Outage | None) -> None:
        self._queue.put((item, time.monotonic()))

    def _run_reader_thread(self) -> None:
        """Read the source, keep any error for the consumer, and then mark the queue's end."""
        try:
            self._read_with_reconnects()
        except Exception as error:
            self._error = error
        self._enqueue(None)

    def _read_with_reconnects(self) -> None:
        """Read connection after connection, until the feed is stopped or a file or pipe ends."""
        retry_seconds = MIN_RETRY_SECONDS
        name = self._address.name
        while not self._stopped.is_set():
            opened_at = time.monotonic()
            try:
                cause = self._read_connection()
            except SourceError as error:
                cause = str(error)
            if self._latest is None:
                advice = _ADVICE.get(self._address.kind, "")
                raise InputError(
                    f"{name} cannot be read: {cause or 'no frame of it decodes'}.{advice}"
                )
            if not self.live and cause:
                raise InputError(f"{name} broke off after {self._frame_count:,} frames: {cause}.")
            if not self.live:
                return
            self._enqueue(Outage(cause or "the stream ended", self._frame_count, self._latest[1]))
            if self._latest[1] - opened_at > MAX_RETRY_SECONDS:
                retry_seconds = MIN_RETRY_SECONDS
            self._stopped.wait(retry_seconds)
            retry_seconds = min(2 * retry_seconds, MAX_RETRY_SECONDS)

    def _read_connection(self) -> str | None:
        """Queue the frames of one connection. Return the cause if it failed."""
        with Connection(
            self._address, self.converter, self._history, self._diagnostics
        ) as connection:
            if connection.live:
                self.live, self._queue.maxsize = True, MAX_QUEUED
            start = None
            queued_at = math.inf
            for arrival in connection.arrivals(self._fps, self._clips):
                now = time.monotonic()
                self.converter = connection.converter
                if start is None:
                    start = self._latest[0] + now - self._latest[1] if self._latest else 0.0
                # Record when the frame was received and not when it was decoded, since the decoder
                # releases its last frames only after a stall has been noticed.
                self._latest = start + arrival.time, connection.received_at
                if (pause := now - queued_at) > MIN_PAUSE_SECONDS:
                    self._expect_burst(arrival.stamp, pause)
                number = self._frame_count + arrival.number
                self._enqueue(arrival._replace(number=number, time=self._latest[0]))
                queued_at = time.monotonic()
                if self._stopped.is_set():
                    break
            self._frame_count += connection.count
            return connection.failure
