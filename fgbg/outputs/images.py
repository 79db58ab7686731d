"""The images that `--export` writes for each frame."""

from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fgbg.core.images import to_rgb
from fgbg.io.stills import cast_pixels, lossless_suffix, write_image
from fgbg.outputs.workspace import link
from fgbg.outputs.writer import BatchConsumer, Context, PartialResults, Writer
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.reader import Segment

# The exports that write an image for each frame, into a folder of the export's name.
FRAME_EXPORTS = ("background", "foreground", "masks", "objects")


class ImagesWriter(Writer):
    def __init__(self, context: Context, name: str) -> None:
        super().__init__(context)
        self._name = name
        self.every_frame = name in ("masks", "objects")

    def writes(self, name: str) -> bool:
        return name == self._name

    @contextmanager
    def partial_result(self, chunk: Segment, folder: Path) -> Generator[BatchConsumer, None, None]:
        (folder / self._name).mkdir()

        def write_batch(batch: Batch) -> None:
            for portion in batch.portions():
                _write_images(portion, self._name, folder / self._name, self.context.frames[-1])

        yield write_batch

    def join(self, partials: PartialResults) -> None:
        (partials.results / self._name).mkdir()
        for folder in partials.folders:
            for file in (folder / self._name).iterdir():
                link(file, partials.results / self._name / file.name)


def frame_stem(index: int, last: int) -> str:
    """Return a frame's number, padded so that names up to frame `last` sort in frame order."""
    return f"{index:0{max(6, len(str(last)))}}"


def _write_images(batch: Batch, name: str, folder: Path, last: int) -> None:
    """Write a batch's images for the export `name`. `last` is the clip's last frame number."""
    if name == "background":
        images = batch.backgrounds
    elif name == "foreground":
        images = batch.foregrounds
    else:
        images = batch.masks
    pixel_type = batch.pictures[0].grey.dtype

    def write(index: int) -> None:
        image = images[index]
        if name == "masks":
            image = image * np.uint8(255)
        elif name == "objects":
            if not image.any():
                return
            image = _cut_out(batch, batch.pictures[index].full, image)
        else:
            image = cast_pixels(np.abs(image) if name == "foreground" else image, pixel_type)
        stem = frame_stem(batch.first + index, last)
        write_image(folder / f"{stem}{lossless_suffix(image.dtype)}", image)

    batch.each(write)


def _cut_out(batch: Batch, pixels: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Return the frame as RGBA, transparent outside the mask."""
    if pixels.dtype.kind == "f":
        pixels = batch.background.levels.as_bytes(pixels)
    alpha = np.full_like(pixels, np.iinfo(pixels.dtype).max, shape=mask.shape)
    return np.dstack([to_rgb(pixels), alpha]) * mask[..., None]
