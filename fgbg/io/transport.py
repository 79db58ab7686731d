"""Read an MPEG transport stream whose video or sound goes on under another packet identifier (PID).

FFmpeg takes a new PID for a new stream, and PyAV drops the packets of streams that begin after
the container was opened. `StablePids` gives such packets the PID that they replace.
"""

import io
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

SYNC = 0x47
# Maps each possible size of a transport stream packet, in bytes, to the offset of its sync byte.
PACKET_SIZES = {188: 0, 192: 4, 204: 0}
# Bytes at the start of a file from which a transport stream is recognised.
HEAD_BYTES = 2048
# The stream types that mean video, from MPEG-1 to H.266, in a transport stream's program map table.
_VIDEO_TYPES = {0x01, 0x02, 0x10, 0x1B, 0x24, 0x33}
_CHUNK_BYTES = 2**15

# An entry in a program map table: the stream's type, which is 0 for any video, and its packet
# identifier (PID).
_Entry = tuple[int, int]


def ends_within_packet(path: Path) -> bool:
    """Return whether a transport stream is cut short. It states no length to compare with."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 3 * max(PACKET_SIZES), 0))
        tail = file.read()
    columns = (tail[-size + offset :: -size] for size, offset in PACKET_SIZES.items())
    return not any(set(column) == {SYNC} for column in columns)


def packet_size(head: bytes) -> int | None:
    """Return the packet size of the transport stream that begins with `head`, if it is one."""
    for size in PACKET_SIZES:
        for offset in range(size):
            column = head[offset::size]
            # Require sync bytes at every packet's start, but not everywhere else too, as in a raw
            # image whose grey level equals the sync byte.
            if len(column) > 3 and set(column) == {SYNC} and head.count(SYNC) < len(head) / 8:
                return size
    return None


class ChunkFile(io.RawIOBase):
    """A binary file of the bytes that an iterator yields."""

    def __init__(self, chunks: Iterator[bytes], position: int = 0) -> None:
        self._chunks = chunks
        self._current = io.BytesIO()
        self._position = position

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def read(self, size: int = -1) -> bytes:
        while not (data := self._current.read(size)):
            if (chunk := next(self._chunks, None)) is None:
                break
            self._current = io.BytesIO(chunk)
        self._position += len(data)
        return data


class StablePids(ChunkFile):
    """A binary file in which each stream keeps its first PID. Other formats pass unchanged.

    Every byte keeps its offset, so FFmpeg can seek if `file` can. Closing leaves `file` open.
    """

    def __init__(self, file: Any) -> None:
        self._file = file
        # FFmpeg uses the file name's suffix to guess the format.
        self.name = str(getattr(file, "name", ""))
        head = b""
        while len(head) < HEAD_BYTES and (data := file.read(HEAD_BYTES)):
            head += data
        self._size = packet_size(head) or 0
        self._has_several_programs = False
        self._tables: dict[bytes, list[_Entry]] = {}
        self._first_pids: dict[_Entry, int] = {}
        self._output_pids: dict[int, int] = {}
        self._counters: dict[int, tuple[int, int, int]] = {}
        """For each output PID, its latest packet's input PID, continuity counter and shift."""
        super().__init__(self._rewrite_packets(head))

    def seekable(self) -> bool:
        return self._file.seekable()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Seek from the start or the end. FFmpeg never seeks from the current position."""
        self._counters.clear()
        super().__init__(self._rewrite_packets(b""), self._file.seek(offset, whence))
        return self.tell()

    def _rewrite_packets(self, head: bytes) -> Iterator[bytes]:
        """Yield `head` and the rest of the file, with each packet's PID made stable."""
        chunks = chain([head], iter(lambda: self._file.read(_CHUNK_BYTES), b""))
        if not (size := self._size):
            yield from chunks
            return
        # The pattern matches a whole packet, a partial packet at the end of the data, or bytes
        # between packets.
        pattern = rb"\x47.{%d}(?=\x47|\Z)|\x47.{,%d}\Z|[^\x47]+|." % (size - 1, size - 2)
        partial = b""
        for chunk in chunks:
            tokens = re.findall(pattern, partial + chunk, re.DOTALL)
            partial = tokens.pop() if tokens and len(tokens[-1]) < size else b""
            yield b"".join(map(self._stabilise_pid, tokens))
        yield self._stabilise_pid(partial)

    def _stabilise_pid(self, packet: bytes) -> bytes:
        """Give a packet its stream's first PID, and a continuity counter that shows no gap."""
        if len(packet) < min(PACKET_SIZES) or packet[0] != SYNC:
            return packet
        pid, counter = (packet[1] & 0x1F) << 8 | packet[2], packet[3] & 0x0F
        # The packet's payload, which follows any adaptation field, begins a new table or frame.
        if packet[1] & 0x40:
            self._read_program_table(pid, packet[5 + packet[4] if packet[3] & 0x20 else 4 :])
        if (output_pid := self._output_pids.get(pid)) is None:
            return packet
        latest_pid, latest_counter, shift = self._counters.get(output_pid, (pid, 0, 0))
        if pid != latest_pid:
            has_payload = bool(packet[3] & 0x10)
            shift += latest_counter + has_payload - counter
        self._counters[output_pid] = pid, counter, shift
        if pid == output_pid and not shift:
            return packet
        flags_and_pid = (packet[1] & 0xE0) << 8 | output_pid
        flags_and_counter = packet[3] & 0xF0 | (counter + shift) % 16
        return bytes([SYNC, *flags_and_pid.to_bytes(2), flags_and_counter]) + packet[4:]

    def _read_program_table(self, pid: int, payload: bytes) -> None:
        """Let each new PID in a program's table continue a stream that it no longer lists."""
        # The table's bytes, without its checksum.
        table = payload[1 : int.from_bytes(payload[2:4]) & 0xFFF]
        # PID 0 carries the program association table. Its program number 0 is not a program.
        if pid == 0:
            numbers = {table[offset : offset + 2] for offset in range(8, len(table), 4)}
            self._has_several_programs = len(numbers - {b"\0\0"}) > 1
        if not payload.startswith(b"\0\2"):
            return
        entries: list[_Entry] = []
        offset = 12 + (int.from_bytes(table[10:12]) & 0xFFF)
        while len(entry := table[offset : offset + 5]) == 5:
            kind = 0 if entry[0] in _VIDEO_TYPES else entry[0]
            entries.append((kind, int.from_bytes(entry[1:3]) & 0x1FFF))
            offset += 5 + (int.from_bytes(entry[3:]) & 0xFFF)
        program = table[3:5] if self._has_several_programs else b""
        gone = [old for old in self._tables.get(program, []) if old not in entries]
        self._tables[program] = entries
        for new in entries:
            if new not in self._first_pids and (alike := [old for old in gone if old[0] == new[0]]):
                gone.remove(alike[0])
                self._first_pids[new] = self._first_pids[alike[0]]
            self._output_pids[new[1]] = self._first_pids.setdefault(new, new[1])
