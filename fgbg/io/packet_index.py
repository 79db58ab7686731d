"""Count a video's frames from its packets, so that only the wanted frames need to be decoded.

The index is a prediction, since a packet may fail to decode. Every decoded frame is checked against
the index, and `IndexMismatchError` tells the caller to decode the file from the start instead.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from itertools import pairwise
from typing import NamedTuple, NoReturn

import av
import numpy as np

from fgbg.core.errors import InputError
from fgbg.core.picture import Picture
from fgbg.io.decoding import Decoder, seek

# The containers that can be indexed, because their timestamps and seeks are exact.
_CONTAINERS = ("mov,", "matroska")
# The codecs that can be indexed, because they put exactly one frame in each packet.
_CODECS = ("h264", "hevc")
# A video with fewer frames than this decodes so quickly that it is not indexed.
MIN_FRAMES = 1000
# A video with fewer pixels than this, over all its frames, is not indexed.
MIN_PIXELS = 2**28
# The maximum distance, in frames, between an H.264 or HEVC frame's positions in decoding order and
# in display order.
MAX_REORDERED_FRAMES = 16
# A frame counts as near a key frame, and so as quick to decode, if it lies within this share of the
# key frame interval after the key frame.
NEAR_KEY_SHARE = 0.08
# Frames are sampled only near key frames if the range has at least this many key frames. Fewer
# would not represent the range.
MIN_KEY_FRAMES = 8
# A `Cursor` caches this many frames for a caller that steps back, as a bisection does.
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
        stamps, is_key, is_whole = decoder.scan_packets(on_progress)
        if not is_whole or len(stamps) < max(MIN_FRAMES, MIN_PIXELS / codec.width / codec.height):
            return None
        order = np.argsort(stamps, kind="stable")
        # Give up if timestamps are further out of order than B-frames explain, as when the camera's
        # clock was set back.
        if np.abs(order - np.arange(len(order))).max() > MAX_REORDERED_FRAMES:
            return None
        if not (np.diff(stamps[order]).all() and is_key[order[0]]):
            return None
        return cls(stamps[order], np.flatnonzero(is_key[order]))

    def key_frame_before(self, number: int) -> int:
        """Return the number of the last key frame at or before a frame."""
        return int(self.keys[np.searchsorted(self.keys, number, "right") - 1])

    def frames_near_key_frames(self, frames: range) -> list[int]:
        """Return the first and last of these frames, and those that closely follow a key frame.

        Return all the frames if their key frames are too few to represent them.
        """
        intervals = pairwise([*self.keys.tolist(), len(self.stamps)])
        runs = [
            range(key, min(key + 1 + int(NEAR_KEY_SHARE * (end - key)), frames.stop))
            for key, end in intervals
            if key in frames
        ]
        if len(runs) < MIN_KEY_FRAMES:
            return list(frames)
        return sorted({frames[0], frames[-1]}.union(*runs))

    def frames(self, decoder: Decoder, start: int) -> Iterator[av.VideoFrame]:
        """Yield the frames from number `start` on, and check each against the index."""
        number = self.key_frame_before(start)
        first = int(self.stamps[number])
        try:
            if number:
                seek(decoder.container, first, decoder.stream)
        except av.FFmpegError:
            _raise_index_mismatch()
        for frame in decoder.frames(decoder.packets(_raise_index_mismatch), _raise_index_mismatch):
            if start and frame.pts is not None and frame.pts < first:
                continue
            # An interlaced frame is refused, because deinterlacing needs its neighbours.
            if frame.interlaced_frame or [frame.pts] != self.stamps[number : number + 1].tolist():
                _raise_index_mismatch()
            if number >= start:
                yield frame
            number += 1
        if number != len(self.stamps):
            _raise_index_mismatch()


def _raise_index_mismatch() -> NoReturn:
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
        """Return the frame of this number, seeking to its key frame if necessary."""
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
