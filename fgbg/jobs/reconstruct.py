"""Reconstruction of backgrounds from a model, as a video, a folder of images or one image."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fgbg.background.model import SegmentModel
from fgbg.core.diagnostics import Diagnostics, Progress
from fgbg.core.errors import OptionError, OutputError
from fgbg.core.files import atomic_write
from fgbg.core.images import resize_to
from fgbg.core.options import Destination, Selection
from fgbg.core.threads import using_threads
from fgbg.io.encoding import HIGH_QUALITY_OPTIONS, open_encoder, to_yuv
from fgbg.io.identity import identify_input
from fgbg.io.stills import IMAGE_SUFFIXES, cast_pixels, lossless_suffix, write_image
from fgbg.io.video import VIDEO_SUFFIXES
from fgbg.outputs.files import checksum, explaining_write_errors, keep_aside
from fgbg.outputs.folder import writing_results
from fgbg.outputs.images import frame_stem
from fgbg.pipeline.model import iter_segments, load, model_files


class Reconstruction:
    """The backgrounds of the frames that `selection` picks by number or time in the source."""

    def __init__(self, path: Path, selection: Selection, color: bool, progress: Progress) -> None:
        self._path, self._color, self._progress = path, color, progress
        self._model = load(path)
        first = self._model.first_frame
        times = self._model.timestamps
        selected = [
            index
            for index, time in enumerate(times.tolist(), first)
            if selection.start.reached(index, time)
            and not (selection.end and selection.end.reached(index, time))
        ]
        if not selected:
            raise OptionError(
                f"No such frame: {path} holds frames {first} to {first + len(times) - 1} "
                f"({times[0]:.2f} s to {times[-1]:.2f} s)."
            )
        self.frames = range(selected[0], selected[-1] + 1)
        self._times = times[selected[0] - first : selected[-1] + 1 - first]

    def write(self, destination: Destination, diagnostics: Diagnostics) -> None:
        """Write the backgrounds, and warn of what was removed or kept."""
        target, suffix = destination.path, destination.path.suffix.lower()
        with using_threads():
            if target.is_dir() or suffix not in VIDEO_SUFFIXES | IMAGE_SUFFIXES:
                return self._write_folder(destination, diagnostics)
            if suffix not in (".mp4", ".png", ".tif", ".tiff"):
                raise OptionError(f"-o {target} must be a folder, or end in .mp4, .png or .tif.")
            if suffix != ".mp4" and len(self.frames) > 1:
                raise OptionError(f"-o {target} holds one frame. Choose it with --frame.")
            if target.exists() and not destination.overwrite:
                raise OutputError(f"{target} exists. Choose another name, or use --overwrite.")
            with explaining_write_errors(target), atomic_write(target) as draft:
                target.parent.mkdir(parents=True, exist_ok=True)
                if suffix == ".mp4":
                    self._write_video(draft)
                else:
                    _write_image(draft, *next(self._render_backgrounds())[1:])
                # Keep any different file of the same name, since a single output file has no
                # manifest to show whether the user edited it.
                if target.exists() and checksum(target) != checksum(draft):
                    diagnostics.warn(f"The earlier {target} is kept as {keep_aside(target).name}.")

    def _render_backgrounds(self) -> Iterator[tuple[int, SegmentModel, np.ndarray]]:
        """Yield each selected frame's number, segment and background."""
        for segment in iter_segments(self._model):
            for index, state in enumerate(segment.states, segment.first_frame):
                if index in self.frames:
                    yield index, segment, segment.background.render(state, self._color)
                    self._progress("Rebuilding", index + 1 - self.frames[0], len(self.frames))

    def _write_folder(self, destination: Destination, diagnostics: Diagnostics) -> None:
        files = model_files(self._path)
        origin = identify_input(self._path, files)
        with writing_results(destination, origin, files, [], diagnostics) as staging:
            for index, segment, image in self._render_backgrounds():
                suffix = lossless_suffix(segment.background.pixel_type)
                name = frame_stem(index, self.frames[-1]) + suffix
                _write_image(staging.ready / name, segment, image)
            staging.publish()

    def _write_video(self, path: Path) -> None:
        with open_encoder(path, self._times, HIGH_QUALITY_OPTIONS) as video:
            for _, segment, image in self._render_backgrounds():
                sides = (image.shape[0], image.shape[1] * segment.pixel_aspect)
                even_shape = tuple(2 * max(1, round(side / 2)) for side in sides)
                video.write(
                    to_yuv(resize_to(segment.background.levels.as_bytes(image), even_shape))
                )


def _write_image(path: Path, segment: SegmentModel, image: np.ndarray) -> None:
    pixel_type = segment.background.pixel_type
    if path.suffix.lower() == ".png" and lossless_suffix(pixel_type) != ".png":
        raise OptionError("This model's pixels are floats, which PNG cannot hold. Use .tif.")
    write_image(path, cast_pixels(image, pixel_type))
