"""Count a video's frames from its packets, so that only the wanted frames need to be decoded.

The index is a prediction, since a packet may fail to decode. Every decoded frame is checked against
the index, and `IndexMismatchError` tells the caller to decode the file from the start instead.
"""

from array import array
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from itertools import pairwise
from typing import NamedTuple, NoReturn

import av
import numpy as np

from fgbg.core.errors import InputError
from fgbg.core.picture import Picture
from fgbg.io.decoding import Decoder

# Containers with exact timestamps and seeks.
_CONTAINERS = ("mov,", "matroska")
# Codecs that put one frame in each packet.
_CODECS = ("h264", "hevc")
# A video with fewer frames than this decodes so quickly that it is not indexed.
MIN_FRAMES = 1000
# A video with fewer pixels than this, over all its frames, is not indexed.
MIN_PIXELS = 2**28
# The furthest that these codecs move a frame from its position in display order.
MAX_REORDERED_FRAMES = 16
# A frame is near a key frame if it lies within this first share of the key frame interval.
NEAR_KEY_SHARE = 0.08
# A range of frames needs this many key frames for the frames near them to represent the range.
MIN_KEY_FRAMES = 8
# A cursor caches this many frames for a caller that steps back, as a bisection does.
_CACHED_FRAMES = 12


class IndexMismatchError(InputError):
    """The decoded frames do not match the packet index."""


class PacketIndex(NamedTuple):
    """The timestamps and key frames of a video, in display order."""

    stamps: np.ndarray
    """Each frame's timestamp, in units of the stream's time base."""
    keys: np.ndarray
    """The numbers of the key frames. The first is 0."""

    @classmethod
    def build(cls, decoder: Decoder, on_progress: Callable[[int], None]) -> "PacketIndex | None":
        """Index a stream. Return None if it is short, damaged or in an unsuitable format."""
        codec = decoder.stream.codec_context
        if not decoder.format.startswith(_CONTAINERS) or codec.name not in _CODECS:
            return None
        entries = array("q")
        errors: list[bool] = []
        packets = decoder.packets(lambda: errors.append(True))
        for count, packet in enumerate(packets, 1):
            if errors or packet.pts is None or packet.is_discard:
                return None
            entries.extend((packet.pts, packet.is_keyframe))
            on_progress(count)
        stamps, is_key = np.reshape(entries, (-1, 2)).T
        if errors or len(stamps) < max(MIN_FRAMES, MIN_PIXELS / codec.width / codec.height):
            return None
        order = np.argsort(stamps, kind="stable")
        # A clock that was set back would be sorted in among the earlier frames.
        reordered = np.abs(order - np.arange(len(order))).max()
        if (
            reordered > MAX_REORDERED_FRAMES
            or not np.diff(stamps[order]).all()
            or not is_key[order[0]]
        ):
            return None
        return cls(stamps[order], np.flatnonzero(is_key[order]))

    def key_frame_before(self, number: int) -> int:
        """Return the number of the last key frame at or before a frame."""
        return int(self.keys[np.searchsorted(self.keys, number, "right") - 1])

    def frames_near_key_frames(self, frames: range) -> list[int]:
        """Return the first and last of these frames, and those that closely follow a key frame.

        Return all the frames if their key frames are too few to represent them.
        """
        intervals = [
            (key, end)
            for key, end in pairwise([*self.keys.tolist(), len(self.stamps)])
            if key in frames
        ]
        if len(intervals) < MIN_KEY_FRAMES:
            return list(frames)
        near = {
            number
            for key, end in intervals
            for number in range(key, key + 1 + int(NEAR_KEY_SHARE * (end - key)))
            if number in frames
        }
        return sorted({frames[0], frames[-1]} | near)

    def frames(self, decoder: Decoder, start: int) -> Iterator[av.VideoFrame]:
        """Yield the frames from number `start` on, and check each against the index."""
        number = self.key_frame_before(start)
        first = int(self.stamps[number])
        try:
            if number:
                decoder.container.seek(first, stream=decoder.stream)
        except av.FFmpegError:
            _raise_mismatch()
        for frame in decoder.frames(decoder.packets(_raise_mismatch), _raise_mismatch):
            if start and frame.pts is not None and frame.pts < first:
                continue
            # An interlaced frame is refused, because deinterlacing needs its neighbours.
            if frame.interlaced_frame or [frame.pts] != self.stamps[number : number + 1].tolist():
                _raise_mismatch()
            if number >= start:
                yield frame
            number += 1
        if number != len(self.stamps):
            _raise_mismatch()


def _raise_mismatch() -> NoReturn:
    raise IndexMismatchError("The video changed while it was read.")


class Cursor(ExitStack):
    """Random access to an indexed video's frames, for use by one thread.

    The cursor decodes forwards, unless seeking to the wanted frame's key frame is shorter.
    """

    def __init__(
        self, index: PacketIndex, read: Callable[[int], Generator[Picture, None, None]]
    ) -> None:
        """Create a cursor from a function, `read`, that yields the frames from a number on."""
        super().__init__()
        self._index = index
        self._read = read
        self._next = -1
        self._pictures: Iterator[Picture] = iter(())
        self._recent: deque[Picture] = deque(maxlen=_CACHED_FRAMES)

    def picture(self, number: int) -> Picture:
        key = self._index.key_frame_before(number)
        if number < self._next - len(self._recent) or self._next < key:
            self.close()
            self._next = max(key, number - _CACHED_FRAMES + 1)
            self._pictures = self.enter_context(closing(self._read(self._next)))
            self._recent.clear()
        while self._next <= number:
            self._recent.append(next(self._pictures))
            self._next += 1
        return self._recent[number - self._next]
