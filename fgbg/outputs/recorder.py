"""The picture and the clip of each event in a watch."""

import os
import re
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import av

from fgbg.core.files import atomic_write, format_bytes
from fgbg.io.encoding import TICK
from fgbg.io.packet_index import MAX_REORDERED_FRAMES
from fgbg.io.remuxer import Packet, Remuxer
from fgbg.outputs.clips import CLIPS_FOLDER
from fgbg.outputs.sink import Context, Folder, Sink
from fgbg.outputs.thumbnails import event_picture
from fgbg.outputs.watch_folder import OPEN_CLIP_PREFIX, PICTURES_FOLDER, WatchFolder
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.results import LiveResults, Results

# The JPEG quality of the full-size pictures that a watch saves of its events.
PICTURE_QUALITY = 85
# Seconds of video that are buffered, since a slow object's event is reported well after it began.
BUFFER_SECONDS = 35.0
# The maximum bytes of video that are buffered for clips, for a camera that rarely sends a key
# frame.
MAX_BUFFER_BYTES = 2**26
# Upper bounds on the bytes that MP4 adds to a clip, to each fragment and to each packet.
CLIP_OVERHEAD = 2000
FRAGMENT_OVERHEAD = 120
PACKET_OVERHEAD = 40
# A clip is written in fragments of a second, each of which survives a crash. Closing the file
# turns it into an ordinary MP4.
_MUXER_OPTIONS = {
    "movflags": "hybrid_fragmented+delay_moov",
    "frag_duration": "1000000",
    "flush_packets": "1",
}
_CLIP_NAME = re.compile(r"\d{8}T\d{6}Z-\d{6,}(-\d+)?\.mp4")


class _SubfolderSink(Sink):
    """A subfolder of a watch. It exists from the start, so that other programs can watch it."""

    folder: WatchFolder

    def __init__(self, context: Context, folder: Folder) -> None:
        super().__init__(context, folder)
        with self.folder.warning_on_failure(self.path):
            self.path.mkdir(exist_ok=True)


class PictureSink(_SubfolderSink):
    """A picture of each event. It is written at the start, and replaced by the peak at the end."""

    name = PICTURES_FOLDER

    def write_results(self, results: Results) -> None:
        """Save a picture of each event at its start, and again at its end."""
        assert isinstance(results, LiveResults)
        for _, event, peak_image in results.notices:
            image, path = peak_image(), self.folder.event_paths(event)["picture"]
            shape = len(image), max(1, round(image.shape[1] * self.context.layout.pixel_aspect))
            with self.folder.warning_on_failure(path), atomic_write(path) as draft:
                # Create the pictures' folder again, since the user may have removed it to free disk
                # space.
                self.path.mkdir(exist_ok=True)
                draft.write_bytes(event_picture(image, event, image.shape, shape, PICTURE_QUALITY))


class GrowingClip:
    """A clip in progress. It has a hidden name until it is finished or recovered."""

    def __init__(self, path: Path, first: Packet) -> None:
        self.path = path
        self.size = CLIP_OVERHEAD
        """An upper bound on the bytes of the finished file."""
        self._draft = path.with_name(OPEN_CLIP_PREFIX + path.name)
        self._file = self._draft.open("wb")
        self._container = av.open(self._file, "w", format="mp4", options=_MUXER_OPTIONS)
        self._synced_bytes = 0
        source = first.packetiser
        timing = TICK, source.step, MAX_REORDERED_FRAMES
        self._remuxer = Remuxer(self._container, source.template, source.geometry, *timing)
        self._origin = first.stamp or 0

    def add(self, packet: Packet) -> None:
        """Append a packet, and sync the file to the disk if that completes a fragment."""
        av_packet = av.Packet(packet.data)
        av_packet.is_keyframe = packet.key
        stamp = None if packet.stamp is None else packet.stamp - self._origin
        self._container.mux(self._remuxer.retime(av_packet, stamp))
        self.size += len(packet.data) + PACKET_OVERHEAD
        if self._file.tell() > self._synced_bytes:
            self.size += FRAGMENT_OVERHEAD
            self._sync_to_disk()

    def finish(self) -> None:
        """Close the clip, sync it to the disk and give it its final name."""
        with self._file:
            self._container.close()
            self._sync_to_disk()
        self._draft.rename(self.path)

    def abandon(self) -> None:
        """Close and delete the unfinished file, ignoring errors."""
        with suppress(OSError, av.FFmpegError), self._file:
            self._container.close()
        with suppress(OSError):
            self._draft.unlink()

    def _sync_to_disk(self) -> None:
        self._file.flush()
        os.fsync(self._file.fileno())
        self._synced_bytes = self._file.tell()


class LiveClipSink(_SubfolderSink):
    """Buffers a stream's recent packets, and starts each event's clip from them.

    The oldest clips are deleted to stay within --clip-limit.
    """

    name = CLIPS_FOLDER

    def __init__(self, context: Context, folder: Folder) -> None:
        super().__init__(context, folder)
        self._margin, self._limit = context.outputs.clip_margin, context.outputs.clip_limit
        paths = sorted(path for path in self.path.glob("*.mp4") if _CLIP_NAME.fullmatch(path.name))
        self._saved = deque((path, path.stat().st_size) for path in paths if self._limit)
        self._saved_bytes = sum(size for _, size in self._saved)
        self._buffer: deque[tuple[float, list[Packet]]] = deque()
        """Each key frame's time, with the packets from it to the next."""
        self._buffer_bytes = 0
        self._clip: GrowingClip | None = None
        self._ahead: deque[tuple[float, list[Packet]]] = deque()
        """The time and the packets of each frame whose results have not come yet."""
        self._delete_oldest_clips(0)

    def write_frames(self, batch: Batch) -> None:
        """Queue a frame's packets until the results for its time arrive."""
        assert batch.arrival is not None
        self._ahead.append((batch.arrival.time, batch.arrival.coded))

    def write_results(self, results: Results) -> None:
        """Buffer the packets so far, and open or close a clip as events start and end."""
        assert isinstance(results, LiveResults)
        while self._ahead and self._ahead[0][0] <= results.time:
            self._buffer_packets(*self._ahead.popleft())
        for kind, event, _ in results.notices:
            if kind == "start":
                self._open_clip(self.folder.event_paths(event)["clip"], event.first_time)
            else:
                self._close_clip()

    def _buffer_packets(self, time: float, packets: list[Packet]) -> None:
        """Buffer a frame's packets, and append them to the open clip if there is one."""
        for packet in packets:
            if self._buffer and self._buffer[-1][1][0].packetiser is not packet.packetiser:
                self._buffer.clear()
                self._buffer_bytes = 0
            if packet.key:
                self._buffer.append((time, []))
            if self._buffer:
                self._buffer[-1][1].append(packet)
                self._buffer_bytes += len(packet.data)
            self._write_packet(packet)
        while self._buffer_bytes > MAX_BUFFER_BYTES or (
            len(self._buffer) > 1 and self._buffer[1][0] < time - BUFFER_SECONDS - self._margin
        ):
            self._buffer_bytes -= sum(len(packet.data) for packet in self._buffer.popleft()[1])

    def _open_clip(self, path: Path, time: float) -> None:
        """Open a clip for an event that began at `time`, from a key frame before its margin."""
        earlier_keys = sum(key_time <= time - self._margin for key_time, _ in self._buffer)
        groups = [group for _, group in self._buffer][max(earlier_keys - 1, 0) :]
        if not (packets := [packet for group in groups for packet in group]):
            self.folder.warn(f"There is no clip {path.name}: the stream has no recent key frame.")
            return
        with self._abandoning_on_failure(path):
            self.path.mkdir(exist_ok=True)
            self._clip = GrowingClip(path, packets[0])
        for packet in packets:
            self._write_packet(packet)

    def _write_packet(self, packet: Packet) -> None:
        """Append a packet to the open clip, or close the clip if it would exceed --clip-limit."""
        if (clip := self._clip) is None:
            return
        needed = clip.size + len(packet.data) + PACKET_OVERHEAD + FRAGMENT_OVERHEAD
        if self._limit and needed > self._limit:
            limit = format_bytes(self._limit)
            self.folder.warn(f"{clip.path.name} is cut short: it alone fills --clip-limit {limit}.")
            self._close_clip()
        else:
            with self._abandoning_on_failure(clip.path):
                self._delete_oldest_clips(needed)
                clip.add(packet)

    def _close_clip(self) -> None:
        if (clip := self._clip) is None:
            return
        with self._abandoning_on_failure(clip.path):
            # The clip is empty, because not even its first packet fitted within --clip-limit.
            if clip.size == CLIP_OVERHEAD:
                clip.abandon()
            else:
                clip.finish()
                if self._limit:
                    self._saved.append((clip.path, size := clip.path.stat().st_size))
                    self._saved_bytes += size
        self._clip = None

    @contextmanager
    def _abandoning_on_failure(self, path: Path) -> Iterator[None]:
        """Turn a failure to write into a warning, and delete the unfinished clip."""
        try:
            yield
        except (OSError, av.FFmpegError) as error:
            self.folder.warn(f"Cannot write {path}: {error.strerror}.")
            if self._clip:
                self._clip.abandon()
            self._clip = None

    def _delete_oldest_clips(self, needed: int) -> None:
        """Delete the oldest clips until `needed` more bytes fit within the limit."""
        while self._limit and self._saved and self._saved_bytes + needed > self._limit:
            path, size = self._saved.popleft()
            self._saved_bytes -= size
            path.unlink(missing_ok=True)
            self.folder.note(f"Removed {path}, to stay within --clip-limit.")
