"""A clip of each event, written as it happens, within a limit on the disk that they take."""

import os
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import av

from fgbg.core.files import format_bytes
from fgbg.io.encoding import TICK
from fgbg.io.packet_index import MAX_REORDERED_FRAMES
from fgbg.io.packetiser import Packet
from fgbg.io.remuxer import Remuxer

# Seconds of video that are kept, since a slow object's event is told well after it began; and the
# most bytes, for a camera that hardly sends a key frame.
KEPT_SECONDS, KEPT_BYTES = 35.0, 2**26
# The most bytes that MP4 adds to a clip, to each of its fragments, and to each of its packets.
OVERHEAD, OVERHEAD_A_FRAGMENT, OVERHEAD_A_PACKET = 2000, 120, 40
# A clip is written in fragments of a second, each of which survives a crash. Closing the file
# turns it into an ordinary MP4.
_MUXER_OPTIONS = {
    "movflags": "hybrid_fragmented+delay_moov",
    "frag_duration": "1000000",
    "flush_packets": "1",
}
_OPEN_PREFIX = ".fgbg-open-"


class GrowingClip:
    """A clip in progress. It has a hidden name until it is finished or recovered."""

    def __init__(self, path: Path, first: Packet) -> None:
        self.path, self.packetiser, self.size = path, first.packetiser, OVERHEAD
        self._draft = path.with_name(_OPEN_PREFIX + path.name)
        self._file = self._draft.open("wb")
        self._container = av.open(self._file, "w", format="mp4", options=_MUXER_OPTIONS)
        self._synced_bytes = 0
        step = self.packetiser.step
        due = list(range(-MAX_REORDERED_FRAMES * step, 0, step))
        self._remuxer = Remuxer(
            self._container, self.packetiser.template, self.packetiser.geometry, TICK, due
        )
        self._shift, self._latest = -(first.stamp or 0), -step

    def add(self, coded: Packet) -> None:
        """Append a packet, and sync the file to the disk if that completes a fragment."""
        shown = None if coded.stamp is None else coded.stamp + self._shift
        if shown is not None and self._remuxer.due[0] < shown < 0:
            return  # This packet depends on a frame from before the clip.
        due = self._remuxer.due
        if shown is None or shown <= due[0] or shown in due:  # A clock was set back.
            shown = self._latest + self.packetiser.step
            self._shift = self._shift if coded.stamp is None else shown - coded.stamp
        packet, self._latest = av.Packet(coded.data), max(self._latest, shown)
        packet.is_keyframe = coded.key
        self._container.mux(self._remuxer.stamped(packet, shown, self.packetiser.step))
        self.size += len(coded.data) + OVERHEAD_A_PACKET
        if self._file.tell() > self._synced_bytes:
            self.size += OVERHEAD_A_FRAGMENT
            self._sync()

    def finish(self) -> None:
        with self._file:
            self._container.close()
            self._sync()
        self._draft.rename(self.path)

    def abandon(self) -> None:
        with suppress(OSError, av.FFmpegError), self._file:
            self._container.close()
        with suppress(OSError):
            self._draft.unlink()

    def _sync(self) -> None:
        self._file.flush()
        os.fsync(self._file.fileno())
        self._synced_bytes = self._file.tell()


def recover_clips(folder: Path) -> None:
    """Give the clips that a crash left open their names, or remove them if they hold no frame."""
    for draft in folder.glob(f"{_OPEN_PREFIX}*.mp4"):
        try:
            with av.open(f"file:{draft}", "r", format="mp4") as clip:
                has_frame = next(clip.decode(video=0), None) is not None
        except (av.FFmpegError, IndexError):
            has_frame = False
        if has_frame:
            draft.rename(draft.with_name(draft.name.removeprefix(_OPEN_PREFIX)))
        else:
            draft.unlink()


class Recorder:
    def __init__(
        self,
        earlier: list[Path],
        limit: float | None,
        margin: float,
        warn: Callable[[str], None],
        note: Callable[[str], None],
    ) -> None:
        """`earlier` are the clips there already, oldest first. `limit` is in bytes, and
        `margin` in seconds."""
        self.margin = margin
        self._limit, self._warn, self._note = limit, warn, note
        self._saved = deque((path, path.stat().st_size) for path in earlier if limit)
        self._saved_bytes = sum(size for _, size in self._saved)
        self._kept: deque[tuple[float, list[Packet]]] = deque()
        """Each key frame's time, with the packets from it to the next."""
        self._kept_bytes = 0
        self._clip: GrowingClip | None = None
        self._done: Path | None = None
        self._make_room(0)

    def add(self, time: float, packets: list[Packet]) -> None:
        for coded in packets:
            if self._kept and self._kept[-1][1][0].packetiser is not coded.packetiser:
                self._kept, self._kept_bytes = deque(), 0
            if coded.key:
                self._kept.append((time, []))
            if self._kept:
                self._kept[-1][1].append(coded)
                self._kept_bytes += len(coded.data)
            self._write(coded)
        while self._kept_bytes > KEPT_BYTES or (
            len(self._kept) > 1 and self._kept[1][0] < time - KEPT_SECONDS - self.margin
        ):
            self._kept_bytes -= sum(len(coded.data) for coded in self._kept.popleft()[1])

    def start(self, path: Path, time: float) -> None:
        """For an event that began at this time."""
        runs = [run for _, run in self._kept]
        runs = runs[max(sum(key <= time - self.margin for key, _ in self._kept) - 1, 0) :]
        if not runs:
            self._warn(f"There is no clip {path.name}: the stream has sent no key frame lately.")
            return
        try:
            path.parent.mkdir(exist_ok=True)
            self._clip = GrowingClip(path, runs[0][0])
        except (OSError, av.FFmpegError) as error:
            self._fail(path, error)
        for run in runs:
            for coded in run:
                self._write(coded)

    @property
    def clip_path(self) -> Path | None:
        """The path that the open event's clip has or will have, if there is a clip."""
        return self._clip.path if self._clip else self._done

    def finish(self) -> Path | None:
        """The event's clip, if it has one."""
        self._close()
        done, self._done = self._done, None
        return done

    def _write(self, coded: Packet) -> None:
        if (clip := self._clip) is None:
            return
        needed = clip.size + len(coded.data) + OVERHEAD_A_PACKET + OVERHEAD_A_FRAGMENT
        try:
            if self._limit and needed > self._limit:
                self._warn(
                    f"{clip.path.name} is cut short: it alone fills --clip-limit, which is "
                    f"{format_bytes(self._limit)}."
                )
                self._close()
            else:
                self._make_room(needed)
                clip.add(coded)
        except (OSError, av.FFmpegError) as error:
            self._fail(clip.path, error)

    def _close(self) -> None:
        if (clip := self._clip) is None:
            return
        if clip.size == OVERHEAD:
            clip.abandon()
            self._clip = None
            return
        try:
            clip.finish()
            size = clip.path.stat().st_size
        except (OSError, av.FFmpegError) as error:
            self._fail(clip.path, error)
            return
        self._clip, self._done = None, clip.path
        if self._limit:
            self._saved.append((clip.path, size))
            self._saved_bytes += size

    def _fail(self, path: Path, error: OSError | av.FFmpegError) -> None:
        self._warn(f"Cannot write {path}: {error.strerror}.")
        if self._clip:
            self._clip.abandon()
        self._clip = None

    def _make_room(self, needed: int) -> None:
        while self._limit and self._saved and self._saved_bytes + needed > self._limit:
            path, size = self._saved.popleft()
            self._saved_bytes -= size
            path.unlink(missing_ok=True)
            self._note(f"Removed {path}, to stay within --clip-limit.")
