"""From a video's decoded frames to pictures, for files and cameras alike."""

from collections.abc import Callable
from functools import partial

import av
import numpy as np

from fgbg.core.errors import InputError
from fgbg.core.files import check_frame_size
from fgbg.core.picture import Picture
from fgbg.io.choice import StreamChoice
from fgbg.io.conversion import expanded, is_limited_grey, plain_format, to_array
from fgbg.io.orientation import Orientation
from fgbg.io.planar import Planar, form_of, matrix_of
from fgbg.io.source import standard_pixels


class Converter:
    """It gives every frame the size and the kind of pixels that the first one has."""

    def __init__(
        self,
        name: str,
        first: av.VideoFrame,
        stream: av.VideoStream,
        choice: StreamChoice,
        warn: Callable[[str], None],
    ) -> None:
        check_frame_size(name, first.height, first.width)
        self._name, self._choice, self._warn = name, choice, warn
        self._size, self._form = (first.width, first.height), form_of(first)
        self._format, self._limited = plain_format(first), is_limited_grey(first)
        self._orientation = Orientation.of_frame(first)
        as_stored = self._orientation == Orientation() and choice.channel is None
        self._matrix = matrix_of(first) if as_stored else None
        aspect = float(stream.sample_aspect_ratio or 1)
        self.pixel_aspect = 1 / aspect if self._orientation.transposed else aspect

    def picture(
        self,
        frame: av.VideoFrame,
        time: float | None = None,
        mark: int | None = None,
        entry: bool = False,
    ) -> Picture:
        if (frame.width, frame.height) != self._size:
            self._warn(f"{self._name} changes its frame size. All frames take the first's.")
        matrix = self._matrix if form_of(frame) == self._form else None
        planar = None if matrix is None else Planar(frame, matrix)
        return Picture(partial(self._pixels, frame), time, mark, planar, entry)

    def _pixels(self, frame: av.VideoFrame) -> np.ndarray:
        try:
            pixels = to_array(frame, self._format, self._size)
        except av.FFmpegError:
            raise InputError(
                f"{self._name} is in a colour space that FFmpeg cannot turn into RGB. Recode it."
            ) from None
        if self._limited:
            pixels = expanded(pixels, self._format)
        pixels = self._choice.of_image(self._orientation.upright(pixels), self._name)
        return standard_pixels(pixels, self._name)
