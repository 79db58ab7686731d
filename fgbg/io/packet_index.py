"""A video whose frames are counted from its packets, and decoded only where they are wanted.

That is a guess, since a packet may not decode. Every frame that is then read is checked against
it, and `IndexMismatchError` sends the caller back to reading the file from the top.
"""

from array import array
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from typing import NamedTuple, NoReturn

import av
import numpy as np
from av.container import InputContainer

from fgbg.core.errors import InputError
from fgbg.core.picture import Picture
from fgbg.io.decoding import decode, packets

# Containers with exact stamps and seeks, and codecs that put one frame in each packet.
_CONTAINERS, _CODECS = ("mov,", "matroska"), ("h264", "hevc")
# Less than this is decoded in moments, so nothing is gained.
LEAST_FRAMES, LEAST_PIXELS = 1000, 2**28
# Places by which a codec may move a frame from the order in which it is shown.
MAX_REORDERED_FRAMES = 16
# A frame is near a key frame in this first share of the way to the next. It takes this many key
# frames to stand for a stretch.
NEAR, LEAST_KEYS = 0.08, 8
# Frames that are kept for a reader who steps back, as one who bisects does.
_RECENT = 12


class IndexMismatchError(InputError):
    """The packets did not tell the truth about the frames."""


class PacketIndex(NamedTuple):
    stamps: np.ndarray
    """Each frame's, in the stream's ticks."""
    keys: np.ndarray
    """The numbers of the key frames. The first is 0."""

    @classmethod
    def of(
        cls, container: InputContainer, stream: av.VideoStream, counted: Callable[[int], None]
    ) -> "PacketIndex | None":
        """None unless the file is long, and of a plain kind that shows no sign of harm."""
        codec, found, harmed = stream.codec_context, array("q"), list[bool]()
        if not container.format.name.startswith(_CONTAINERS) or codec.name not in _CODECS:
            return None
        for count, packet in enumerate(packets(container, stream, lambda: harmed.append(True)), 1):
            if harmed or packet.pts is None or packet.is_discard:
                return None
            found.extend((packet.pts, packet.is_keyframe))
            counted(count)
        stamps, is_key = np.reshape(found, (-1, 2)).T
        if harmed or len(stamps) < max(LEAST_FRAMES, LEAST_PIXELS / codec.width / codec.height):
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

    def key_before(self, number: int) -> int:
        return int(self.keys[np.searchsorted(self.keys, number, "right") - 1])

    def near_keys(self, frames: range) -> list[int]:
        """The first and last of these frames, and those between that are quick to reach. All of
        them, if key frames are too few to stand for the whole stretch."""
        keys, ends = self.keys.tolist(), [*self.keys[1:].tolist(), len(self.stamps)]
        runs = [(key, end) for key, end in zip(keys, ends, strict=True) if key in frames]
        if len(runs) < LEAST_KEYS:
            return list(frames)
        near = {n for key, end in runs for n in range(key, key + 1 + int(NEAR * (end - key)))}
        return sorted({frames[0], frames[-1]} | {number for number in near if number in frames})

    def frames(
        self, container: InputContainer, stream: av.VideoStream, start: int
    ) -> Iterator[av.VideoFrame]:
        """From that number to the end."""
        number = self.key_before(start)
        first = int(self.stamps[number])
        try:
            if number:
                container.seek(first, stream=stream)
        except av.FFmpegError:
            _misjudged()
        for frame in decode(container, stream, _misjudged):
            if start and frame.pts is not None and frame.pts < first:
                continue
            # Deinterlacing needs the frames on either side, so it has no place here.
            if frame.interlaced_frame or [frame.pts] != self.stamps[number : number + 1].tolist():
                _misjudged()
            if number >= start:
                yield frame
            number += 1
        if number != len(self.stamps):
            _misjudged()


def _misjudged() -> NoReturn:
    raise IndexMismatchError("The video changed while it was read.")


class Cursor(ExitStack):
    """Gives any frame, by decoding on if that is nearer than its key frame. For one thread."""

    def __init__(
        self, video: PacketIndex, read: Callable[[int], Generator[Picture, None, None]]
    ) -> None:
        """`read` gives the frames from a number on."""
        super().__init__()
        self._video, self._read, self._next = video, read, -1
        self._pictures: Iterator[Picture] = iter(())
        self._recent: deque[Picture] = deque(maxlen=_RECENT)

    def picture(self, number: int) -> Picture:
        if number < self._next - len(self._recent) or self._next < self._video.key_before(number):
            self.close()
            self._next = max(self._video.key_before(number), number - _RECENT + 1)
            self._pictures = self.enter_context(closing(self._read(self._next)))
            self._recent.clear()
        while self._next <= number:
            self._recent.append(next(self._pictures))
            self._next += 1
        return self._recent[number - self._next]
