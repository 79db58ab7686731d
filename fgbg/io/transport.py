"""Read an MPEG transport stream whose video or sound goes on under another packet identifier (PID).

FFmpeg takes a new PID for a new stream, and PyAV drops the packets of streams that begin after
the container was opened. `StablePids` gives such packets the PID that they replace.
"""

import io
import re
from collections import Counter, deque
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

SYNC = 0x47
# The sizes that a packet may have, each with the offset of the sync byte in it.
PACKET_SIZES = {188: 0, 192: 4, 204: 0}
# Bytes at the start of a file from which a transport stream is recognised.
HEAD_BYTES = 2048
# The most frames that are read ahead to see whether a new PID replaces an old one.
MAX_LOOKAHEAD_FRAMES = 300
# The most packets that are read ahead, which bounds the memory if frames are large or absent.
MAX_LOOKAHEAD_PACKETS = 100_000
_CHUNK_BYTES = 2**15


def is_transport_stream(path: Path) -> bool:
    """Return whether a file is a transport stream, judging by its first bytes."""
    with suppress(OSError), path.open("rb") as file:
        return _packet_size(file.read(HEAD_BYTES)) is not None
    return False


def ends_within_packet(path: Path) -> bool:
    """Return whether a transport stream is cut short. It states no length to compare with."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 3 * max(PACKET_SIZES), 0))
        tail = file.read()
    columns = (tail[-size + offset :: -size] for size, offset in PACKET_SIZES.items())
    return not any(set(column) == {SYNC} for column in columns)


def _packet_size(head: bytes) -> int | None:
    """Return the packet size of the transport stream that begins with `head`, if it is one."""
    for size in PACKET_SIZES:
        for offset in range(size):
            column = head[offset::size]
            # A row of grey pixels may equal the sync byte, but it does so in every column.
            if len(column) > 3 and set(column) == {SYNC} and head.count(SYNC) < len(head) / 8:
                return size
    return None


@dataclass
class _Stream:
    """An elementary stream, under the PID that it had first."""

    pid: int
    kind: str
    source_pid: int | None = None
    """The PID that its latest packet had in the input."""
    counter: int = 0
    """The continuity counter of its latest packet in the output."""
    counter_shift: int = 0


class StablePids(io.RawIOBase):
    """A binary file in which each stream keeps its first PID. Other formats pass unchanged.

    Every byte keeps its offset, so the result is seekable if `file` is. Closing leaves `file` open.
    """

    def __init__(self, file: Any) -> None:
        self._file = file
        self.name = str(getattr(file, "name", ""))
        self._partial = b""
        while len(self._partial) < HEAD_BYTES and (data := file.read(HEAD_BYTES)):
            self._partial += data
        self._size = size = _packet_size(self._partial) or 0
        # This matches a packet, the start of one at the end of the data, or bytes between packets.
        self._token_pattern = re.compile(
            rb"\x47.{%d}(?=\x47|\Z)|\x47.{,%d}\Z|[^\x47]+|." % (size - 1, size - 2), re.DOTALL
        )
        self._ahead: deque[bytes] = deque()
        self._output = bytearray()
        self._position = 0
        self._streams: dict[int, _Stream] = {}
        """The stream that each PID of the input carries."""
        self._split(b"")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._file.seekable()

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_CUR:
            offset, whence = self._position + offset, io.SEEK_SET
        self._position = self._file.seek(offset, whence)
        self._partial = b""
        self._ahead = deque()
        self._output = bytearray()
        # A PID that replaces another in one part of the file may run beside it in another part.
        self._streams = {
            pid: _Stream(pid, stream.kind)
            for pid, stream in self._streams.items()
            if pid == stream.pid
        }
        return self._position

    def read(self, size: int = -1) -> bytes:
        while not (self._output or self._ahead) and self._read_ahead():
            pass
        while self._ahead and len(self._output) < size:
            self._output += self._rename(self._ahead.popleft())
        data = bytes(self._output[:size])
        del self._output[:size]
        self._position += len(data)
        return data

    def _read_ahead(self) -> bool:
        """Queue another chunk of the file. Return False if nothing is left."""
        if data := self._file.read(_CHUNK_BYTES):
            self._split(data)
            return True
        rest, self._partial = self._partial, b""
        if rest:
            self._ahead.append(rest)
        return bool(rest)

    def _split(self, data: bytes) -> None:
        """Queue the whole packets in `data`, and keep an incomplete last one for the next call."""
        data, self._partial = self._partial + data, b""
        tokens = self._token_pattern.findall(data) if self._size else [data]
        if tokens and len(tokens[-1]) < self._size:
            self._partial = tokens.pop()
        self._ahead.extend(tokens)

    def _is_packet(self, token: bytes) -> bool:
        return len(token) == self._size > 0 and token[0] == SYNC

    def _rename(self, packet: bytes) -> bytes:
        """Give a packet its stream's first PID, and a continuity counter that shows no gap."""
        if not self._is_packet(packet):
            return packet
        pid = _pid(packet)
        if pid not in self._streams and (kind := _kind_of_frame(packet)):
            self._assign(pid, kind)
        if pid not in self._streams:
            return packet
        stream = self._streams[pid]
        counter = packet[3] & 0x0F
        if stream.source_pid not in (None, pid):
            has_payload = bool(packet[3] & 0x10)
            stream.counter_shift = stream.counter + has_payload - counter
        stream.source_pid = pid
        stream.counter = (counter + stream.counter_shift) % 16
        if pid == stream.pid and counter == stream.counter:
            return packet
        flags_and_pid = (packet[1] & 0xE0) << 8 | stream.pid
        last = packet[3] & 0xF0 | stream.counter
        return bytes([SYNC, *flags_and_pid.to_bytes(2), last]) + packet[4:]

    def _assign(self, pid: int, kind: str) -> None:
        """Decide whether a new PID continues a stream that has stopped, or begins another one."""
        stopped = {stream.pid for stream in self._streams.values() if stream.kind == kind}
        frames = Counter({pid: 1})
        # The streams that have had a frame since the latest frame of the new PID.
        interleaved: set[int] = set()
        for index in count():
            if not stopped or frames.total() > MAX_LOOKAHEAD_FRAMES:
                break
            while index >= len(self._ahead) and self._read_ahead():
                pass
            if index >= min(len(self._ahead), MAX_LOOKAHEAD_PACKETS):
                break
            if self._is_packet(packet := self._ahead[index]) and _kind_of_frame(packet) == kind:
                frames[other := _pid(packet)] += 1
                if other == pid:
                    stopped -= interleaved
                elif other in self._streams:
                    interleaved.add(self._streams[other].pid)
        if stopped and frames[pid] == 1:
            return  # A single frame proves nothing: it may be damaged, or the last after a seek.
        # Several streams that change together keep their order.
        new = sorted(other for other in frames if other not in self._streams and frames[other] > 1)
        old = dict(zip(new, sorted(stopped), strict=False)).get(pid)
        self._streams[pid] = _Stream(pid, kind) if old is None else self._streams[old]


def _pid(packet: bytes) -> int:
    return (packet[1] & 0x1F) << 8 | packet[2]


def _kind_of_frame(packet: bytes) -> str | None:
    """Return "video" or "sound" if a PES packet of that kind begins in this transport packet."""
    if not packet[1] & 0x40:
        return None
    start = 5 + packet[4] if packet[3] & 0x20 else 4  # The payload follows any adaptation field.
    header = packet[start : start + 4]
    if b"\0\0\1\xe0" <= header <= b"\0\0\1\xef":
        return "video"
    return "sound" if b"\0\0\1\xc0" <= header <= b"\0\0\1\xdf" else None
