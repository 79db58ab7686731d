"""The errors of three backgrounds: the factors alone, the whole model and a temporal median.

A second pass over the source would take as long as decoding it, so each chunk stores the few frames
that the comparison needs. The median is made from other frames than those that it is judged on.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from fgbg.background.levels import Levels
from fgbg.background.model import Background, State
from fgbg.core.images import (
    evenly_spaced,
    resize_to,
    square_kernel,
    stack_map,
    temporal_quantile,
    to_uint8,
)
from fgbg.io.stills import encode_image, lossless_suffix
from fgbg.outputs.pages import data_url
from fgbg.outputs.panels import foreground_image
from fgbg.pipeline.engine import Batch
from fgbg.segmentation.masks import paint_mask

# The limits on the number of frames, and on their total pixels, that are sampled for the report's
# comparison of backgrounds. A third of the frames are compared, and the rest make the temporal
# median.
SAMPLED_FRAMES = 25
MAX_SAMPLED_PIXELS = 2**26
MIN_SAMPLED_FRAMES = 4
# The errors of the compared backgrounds are measured on a lattice of at least this many pixels.
LATTICE_PIXELS = 25_000


def choose_frames(frames: range, shape: tuple[int, int]) -> tuple[list[int], list[int]]:
    """Return the frames on which errors are measured, and those that make the temporal median."""
    affordable = max(MIN_SAMPLED_FRAMES, MAX_SAMPLED_PIXELS // (shape[0] * shape[1]))
    numbers = [frames[i] for i in evenly_spaced(len(frames), min(SAMPLED_FRAMES, affordable))]
    return numbers[1::3], [number for index, number in enumerate(numbers) if index % 3 != 1]


def render_factors_alone(background: Background, state: State) -> np.ndarray:
    """Return a frame's U diag(D[r]) Vᵀ, in grey levels."""
    return (background.basis.U * (255 * state.row)) @ background.basis.V.T


def sample_on_lattice(image: np.ndarray) -> np.ndarray:
    """Return the pixels of an image on which errors are measured."""
    stride = max(1, int((image.size / LATTICE_PIXELS) ** 0.5))
    return image[::stride, ::stride]


def median_error(residuals: Iterable[np.ndarray]) -> float:
    """Return the median absolute value of each residual, averaged over the residuals."""
    return round(float(np.mean([np.median(np.abs(residual)) for residual in residuals])), 4)


class Comparison:
    """Stores the sampled frames of a chunk, and compares the backgrounds on those of all chunks."""

    def __init__(self, frames: range, shape: tuple[int, int], panel_shape: tuple[int, int]) -> None:
        self._compared, self._for_median = choose_frames(frames, shape)
        self._shown = self._compared[len(self._compared) // 2]
        self._panel_shape = panel_shape

    def store(self, batch: Batch, folder: Path) -> None:
        """Store whichever of the sampled frames are in this batch."""
        for frame in filter(batch.frames.__contains__, self._for_median):
            np.save(folder / f"median-{frame}.npy", batch.pictures[frame - batch.first].grey)
        for frame in filter(batch.frames.__contains__, self._compared):
            np.savez(
                folder / f"compared-{frame}.npz", **self._sample_frame(batch, frame - batch.first)
            )

    def _sample_frame(self, batch: Batch, index: int) -> dict[str, Any]:
        """Return the images of one sampled frame that the comparison stores."""
        background, state = batch.background, batch.states[index]
        images = {
            "frame": background.levels.unit(batch.pictures[index].grey, 255),
            "factors": render_factors_alone(background, state),
            "model": background.image(state, 255),
        }
        foreground = batch.analysed.get(index) or batch.detect(index)[0]
        objects = sample_on_lattice(paint_mask(foreground.object_masks, background.shape)).astype(
            np.uint8
        )
        sample = {name: sample_on_lattice(image) for name, image in images.items()}
        if batch.first + index == self._shown:
            sample |= {
                f"{name}_picture": self._to_panel_image(image) for name, image in images.items()
            }
        return sample | {
            "is_scene": cv2.dilate(objects, square_kernel(3)) == 0,
            "levels": (background.levels.offset, background.levels.scale),
        }

    def _to_panel_image(self, grey_levels: np.ndarray) -> np.ndarray:
        return resize_to(to_uint8(grey_levels), self._panel_shape)

    def finish(self, chunks: dict[range, Path]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the entry `comparison` of `report.json`, and the report's pictures as URLs."""

        def load_stored_sample(frame: int, pattern: str) -> Any:
            folder = next(folder for chunk, folder in chunks.items() if frame in chunk)
            with (folder / pattern.format(frame)).open("rb") as file:
                content = np.load(file)
                return content if isinstance(content, np.ndarray) else dict(content)

        stack = stack_map(
            lambda frame: load_stored_sample(frame, "median-{}.npy"), self._for_median
        )
        median = temporal_quantile(stack) if stack.dtype.kind == "u" else np.median(stack, axis=0)
        samples = {frame: load_stored_sample(frame, "compared-{}.npz") for frame in self._compared}
        for sample in samples.values():
            sample["median"] = Levels(*sample["levels"].tolist()).unit(
                sample_on_lattice(median), 255
            )
        shown = samples[self._shown]
        shown["median_picture"] = self._to_panel_image(
            Levels(*shown["levels"].tolist()).unit(median, 255)
        )

        figures: dict[str, Any] = {"frames": self._compared}
        pictures: dict[str, Any] = {"frame": self._shown}
        for name in ("factors", "model", "median"):
            figures[name] = _background_errors(list(samples.values()), name)
            background = shown[f"{name}_picture"]
            pair = background, foreground_image(shown["frame_picture"], background)
            pictures[name] = [data_url(encode_image(image, ".jpg")) for image in pair]
        median_bytes = len(encode_image(median, lossless_suffix(median.dtype)))
        figures["median"] |= {"bytes": median_bytes, "frames": len(stack)}
        return figures, pictures


def _background_errors(samples: list[dict[str, np.ndarray]], name: str) -> dict[str, float | None]:
    """Return a background's median error, and its root mean square error outside the masks."""
    residuals = [sample["frame"] - sample[name] for sample in samples]
    scene = np.concatenate(
        [residual[sample["is_scene"]] for residual, sample in zip(residuals, samples, strict=True)]
    )
    return {
        "error": median_error(residuals),
        "rms_error": round(float(np.mean(scene.astype(float) ** 2) ** 0.5), 4)
        if scene.size
        else None,
    }
