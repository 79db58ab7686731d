"""The images that `--export` writes for each frame."""

from functools import partial
from typing import ClassVar

import numpy as np

from fgbg.core.images import to_rgb
from fgbg.io.stills import cast_pixels, lossless_suffix, write_image
from fgbg.outputs.sink import Sink
from fgbg.pipeline.engine import Batch


def frame_stem(index: int, last: int) -> str:
    """Return a frame's number, padded so that names up to frame `last` sort in frame order."""
    return f"{index:0{max(6, len(str(last)))}}"


class _ImageSink(Sink):
    """A folder with an image for each frame."""

    layer: ClassVar[str]
    """The list of a `Batch` from which the images are made."""

    def image(self, batch: Batch, index: int, layer: np.ndarray) -> np.ndarray | None:
        """Return the image to write for a frame's layer, if any."""
        return cast_pixels(layer, batch.pictures[0].grey.dtype)

    def write_frames(self, batch: Batch) -> None:
        """Write an image file for each frame of the batch."""
        self.path.mkdir(exist_ok=True)
        for portion in batch.portions():
            portion.map_frames(
                partial(self._write_layer_image, portion, getattr(portion, self.layer))
            )

    def _write_layer_image(self, batch: Batch, layers: list[np.ndarray], index: int) -> None:
        if (image := self.image(batch, index, layers[index])) is not None:
            stem = frame_stem(batch.first + index, self.context.frames[-1])
            write_image(self.path / f"{stem}{lossless_suffix(image.dtype)}", image)


class BackgroundSink(_ImageSink):
    name, layer = "background", "backgrounds"


class ForegroundSink(_ImageSink):
    name, layer = "foreground", "foregrounds"

    def image(self, batch: Batch, index: int, layer: np.ndarray) -> np.ndarray | None:
        """Return the image of a frame's absolute difference from its background."""
        return super().image(batch, index, np.abs(layer))


class MaskSink(_ImageSink):
    name, layer = "masks", "masks"
    every_frame = True

    def image(self, batch: Batch, index: int, layer: np.ndarray) -> np.ndarray:
        """Return a frame's mask as 0 and 255."""
        return layer * np.uint8(255)


class ObjectSink(_ImageSink):
    """The frames that have objects, as RGBA that is transparent outside the mask."""

    name, layer = "objects", "masks"
    every_frame = True

    def image(self, batch: Batch, index: int, layer: np.ndarray) -> np.ndarray | None:
        """Return a frame as RGBA that is opaque only on objects, or None without objects."""
        if not layer.any():
            return None
        pixels = batch.pictures[index].full
        if pixels.dtype.kind == "f":
            pixels = batch.background.levels.as_bytes(pixels)
        alpha = np.full_like(pixels, np.iinfo(pixels.dtype).max, shape=layer.shape)
        return np.dstack([to_rgb(pixels), alpha]) * layer[..., None]
