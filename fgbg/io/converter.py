"""Convert decoded video frames to pictures, for files and cameras alike."""

from functools import partial

import av
import numpy as np

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError
from fgbg.core.files import check_frame_size
from fgbg.core.picture import Picture
from fgbg.io.choice import StreamChoice
from fgbg.io.conversion import expand_range, is_limited_grey, output_format, to_array
from fgbg.io.orientation import Orientation
from fgbg.io.planar import Planar, fit_rgb_matrix, frame_format
from fgbg.io.source import standard_pixels


class Converter:
    """A converter that gives every frame the size and pixel format of a video's first frame."""

    def __init__(
        self,
        name: str,
        first: av.VideoFrame,
        stream: av.VideoStream,
        choice: StreamChoice,
        diagnostics: Diagnostics,
    ) -> None:
        check_frame_size(name, first.height, first.width)
        self._name = name
        self._choice = choice
        self._diagnostics = diagnostics
        self._size = first.width, first.height
        self._frame_format = frame_format(first)
        self._format = output_format(first)
        self._is_limited_grey = is_limited_grey(first)
        self._orientation = Orientation.of_frame(first)
        as_stored = self._orientation == Orientation() and choice.channel is None
        self._matrix = fit_rgb_matrix(first) if as_stored else None
        aspect = float(stream.sample_aspect_ratio or 1)
        self.pixel_aspect = 1 / aspect if self._orientation.transposed else aspect

    def picture(
        self,
        frame: av.VideoFrame,
        time: float | None = None,
        mark: int | None = None,
        entry: bool = False,
    ) -> Picture:
        """Wrap a frame in a picture, whose pixels are converted when they are first read."""
        if (frame.width, frame.height) != self._size:
            self._diagnostics.warn(
                f"{self._name} changes its frame size. All frames take the first's."
            )
        matrix = self._matrix if frame_format(frame) == self._frame_format else None
        planar = None if matrix is None else Planar(frame, matrix)
        return Picture(partial(self._pixels, frame), time, mark, planar, entry)

    def _pixels(self, frame: av.VideoFrame) -> np.ndarray:
        try:
            pixels = to_array(frame, self._format, self._size)
        except av.FFmpegError:
            raise InputError(
                f"{self._name} is in a colour space that FFmpeg cannot turn into RGB. Recode it."
            ) from None
        if self._is_limited_grey:
            pixels = expand_range(pixels, self._format)
        pixels = self._choice.extract_channel(self._orientation.upright(pixels), self._name)
        return standard_pixels(pixels, self._name)
