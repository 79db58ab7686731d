"""Read animated WebP with Pillow, since FFmpeg decodes it only from PyAV 19 on."""

import io
import re
from collections.abc import Generator, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image

from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import InputError
from fgbg.core.files import check_frame_size
from fgbg.core.options import DEFAULT_FPS
from fgbg.core.picture import Picture
from fgbg.io.choice import StreamChoice
from fgbg.io.clock import with_rising_times
from fgbg.io.orientation import Orientation
from fgbg.io.source import Source, standard_pixels

# Matches the first bytes of a WebP file whose flags have the animation bit set.
_ANIMATED_FLAGS = re.escape(bytes(flags for flags in range(256) if flags & 2))
ANIMATED_WEBP_SIGNATURE = rb"RIFF.{4}WEBPVP8X.{4}[" + _ANIMATED_FLAGS + b"]"


class WebpSource(Source):
    def __init__(self, path: Path, choice: StreamChoice, diagnostics: Diagnostics) -> None:
        choice.choose_series(path, [""])
        super().__init__(str(path), [path], diagnostics)
        self._choice = choice
        self._data = path.read_bytes()
        columns, rows = (
            1 + int.from_bytes(self._data[offset : offset + 3], "little") for offset in (24, 27)
        )
        check_frame_size(path, rows, columns)
        if len(self._data) < 8 + int.from_bytes(self._data[4:8], "little"):
            self._data = _drop_partial_chunk(self._data)
            diagnostics.warn(f"{path} is cut short. It was read as far as it decodes.")
        try:
            image = Image.open(io.BytesIO(self._data))
            image.load()
        except (OSError, EOFError) as error:
            raise InputError(f"{path} is damaged, and no frame decodes ({error}).") from None
        self.expected = getattr(image, "n_frames", 1)
        milliseconds = image.info.get("duration")
        self.fps = 1000 / milliseconds if milliseconds else None

    def pictures(self, start: int = 0, mark: int | None = None) -> Generator[Picture, None, None]:
        """Yield the animation's frames from number `start` on."""
        frames = with_rising_times(self._decode_frames(), 1 / (self.fps or DEFAULT_FPS))
        for pixels, time in islice(frames, start, None):
            channel = self._choice.extract_channel(pixels, self.name)
            yield Picture(partial(standard_pixels, channel, self.name), time)

    def _decode_frames(self) -> Iterator[tuple[np.ndarray, float]]:
        """Yield every frame and its time, from the first, since each is drawn over the last."""
        image = Image.open(io.BytesIO(self._data))
        orientation = Orientation.of_exif(image.getexif().get(ExifTags.Base.Orientation, 1))
        for index in range(self.expected or 0):
            try:
                image.seek(index)
                pixels = np.asarray(image.convert("RGB"))
            except (OSError, EOFError):
                self.diagnostics.warn(
                    f"{self.describe(index)} is damaged. The frames before it were read."
                )
                return
            yield orientation.upright(pixels), image.info["timestamp"] / 1000


def _drop_partial_chunk(data: bytes) -> bytes:
    """Return a valid file of a truncated file's complete chunks. libwebp refuses partial ones."""
    end = following = 12
    while following <= len(data):
        end = following
        size = int.from_bytes(data[following + 4 : following + 8], "little")
        following += 8 + size + size % 2
    return b"RIFF" + (end - 8).to_bytes(4, "little") + data[8:end]
