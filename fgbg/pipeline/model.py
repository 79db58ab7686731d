"""The public model: one segment or several, from a fit or from disk."""

import operator
import os
import re
import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fgbg.background import archive
from fgbg.background.segment import SegmentModel
from fgbg.core.errors import FgbgError, FgbgWarning, InputError, OutputError
from fgbg.core.files import format_size
from fgbg.core.options import MaskOptions, Options
from fgbg.core.picture import Picture
from fgbg.core.threads import using_threads
from fgbg.io.source import standard_pixels
from fgbg.pipeline.engine import Batch, BatchPosition
from fgbg.pipeline.frame import Frame
from fgbg.pipeline.matching import OTHER_SCENE, mismatch, other_units
from fgbg.pipeline.region import region_of_interest
from fgbg.pipeline.separator import Separator

MODEL_FILE = "background.npz"
_SEGMENT_FILE = re.compile(r"background-(\d{4,6})-of-(\d{4,6})\.npz")


def model_file_names(count: int) -> list[str]:
    """The names carry the count, so that a missing segment is noticed."""
    if count == 1:
        return [MODEL_FILE]
    return [f"background-{number:04}-of-{count:04}.npz" for number in range(1, count + 1)]


def model_files(path: Path) -> list[Path]:
    """Return the file itself, or the segments of a results folder in order."""
    if not path.is_dir():
        return [path]
    names = [file.name for file in path.iterdir()]
    counts = {int(match[2]) for name in names if (match := _SEGMENT_FILE.fullmatch(name))}
    counts |= {1} if MODEL_FILE in names else set()
    if len(counts) != 1:
        raise InputError(f"{path} holds {'the models of several runs' if counts else 'no model'}.")
    count, present = counts.pop(), set(names)
    files = []
    for name in model_file_names(count):
        if name not in present:
            raise InputError(f"{path} lacks {name}, one of its model's {count:,} segments.")
        files.append(path / name)
    return files


class Model:
    """The backgrounds of a clip. Get one from `fgbg.load` or from `fgbg.separate(...).model`.

    A long or cut recording has several segments, each with its own U and V. `len`, `timestamps`
    and `background` run across them; `D`, `U`, `V`, `detail` and `gain` belong to one segment.
    """

    def __init__(self, fetch: Callable[[int], SegmentModel], count: int) -> None:
        self._segment = lru_cache(maxsize=2)(fetch)  # Hours of segments need not be in memory.
        self._times = []
        for number in range(count):
            segment = self._segment(number)
            shape = segment.background.shape
            if number == 0:
                self._shape, self._first_frame = shape, segment.first_frame
            if shape != self._shape or segment.first_frame != self._first_frame + len(self):
                raise InputError(f"Segment {number + 1} does not follow from those before it.")
            self._times.append(segment.timestamps)
        self._starts = np.cumsum([0, *map(len, self._times)]).tolist()
        self._live: tuple[Any, Separator] | None = None
        self._applied, self._in_other_units = 0, False

    def __reduce__(self) -> tuple[Callable[..., "Model"], tuple[list[SegmentModel]]]:
        """All its segments go with it, since its files may not be there for whoever gets it."""
        return model_of, (list(segment_models(self)),)

    def __len__(self) -> int:
        return sum(map(len, self._times))

    def __repr__(self) -> str:
        count = len(self._times)
        return f"<Model of {len(self)} frames of {format_size(self._shape)} in {count} segment(s)>"

    @property
    def shape(self) -> tuple[int, int, int]:
        """Frames, rows and columns."""
        return len(self), *self._shape

    @property
    def rank(self) -> int:
        return self._segment(0).D.shape[1]

    @property
    def first_frame(self) -> int:
        """The number in the source of `background(0)`."""
        return self._first_frame

    @cached_property
    def timestamps(self) -> np.ndarray:
        """Each frame's seconds since the source's first frame."""
        return np.concatenate(self._times)

    @property
    def segments(self) -> Sequence["Model"]:
        """A model for each segment."""
        return [model_of([self._segment(number)]) for number in range(len(self._times))]

    @property
    def D(self) -> np.ndarray:
        """(frames, rank), for pixels scaled from 0 to 1."""
        return self._only().D

    @property
    def U(self) -> np.ndarray:
        """(rows, rank), with orthonormal columns."""
        return self._only().background.basis.U

    @property
    def V(self) -> np.ndarray:
        """(columns, rank), with orthonormal columns."""
        return self._only().background.basis.V

    @property
    def detail(self) -> np.ndarray:
        """(rows, columns): what the factors leave over of the still scene."""
        return self._only().background.basis.detail

    @property
    def gain(self) -> np.ndarray:
        """(frames,): each frame's brightness beside a typical frame's."""
        return self._only().background.basis.gain(self.D)

    def _only(self) -> SegmentModel:
        if (count := len(self._times)) > 1:
            raise FgbgError(f"This model has {count} segments. Choose one from model.segments.")
        return self._segment(0)

    def background(self, index: int, *, color: bool = False) -> np.ndarray:
        """One frame's background, in the source's pixel units. It has the type of a `Frame`'s.

        `index` counts from 0 within the model, and from the end if it is negative.
        """
        index = operator.index(index)
        if not -self._starts[-1] <= index < self._starts[-1]:
            raise IndexError(f"The index is outside this model's {len(self)} frames.")
        index %= self._starts[-1]
        number = bisect_right(self._starts, index) - 1
        segment = self._segment(number)
        with using_threads():
            return segment.background.render(segment.state(index - self._starts[number]), color)

    def apply(
        self,
        image: ArrayLike,
        *,
        sensitivity: float = 1.0,
        min_area: int | None = None,
        max_area: int | None = None,
        roi: Any = None,
        ignore: Any = None,
        color: bool = False,
    ) -> Frame:
        """Separate one new frame, grey or RGB, from the same camera. The model does not change.

        The options are those of `fgbg.separate`. Of several segments, the last is used. The
        frame's `index` counts the calls, and its `time` is nan.
        """
        pixels = live_pixels(image)
        check_fits(self, pixels.shape, "The frame")
        options = MaskOptions(sensitivity, min_area, roi, ignore, max_area)
        choices = (sensitivity, min_area, max_area, color, options.region_key())
        if self._live is None or self._live[0] != choices:
            region = region_of_interest(options, self._shape, self._shape)
            segment = self._segment(len(self._times) - 1)
            both = Options(masks=options, color=color)
            self._live = (
                choices,
                Separator(
                    segment.background.without_rested_objects, lambda: segment.noise, both, region
                ),
            )
        separator = self._live[1]
        frame = Picture(lambda: pixels)
        if self._applied == 0 and np.isinf(mismatch(separator.background, frame)):
            warnings.warn(OTHER_SCENE, FgbgWarning, stacklevel=2)
        warning = other_units(separator.background, pixels)
        if warning and not self._in_other_units:  # Once, not for each frame of a stream.
            warnings.warn(warning, FgbgWarning, stacklevel=2)
        self._in_other_units = bool(warning)
        self._applied += 1
        place = BatchPosition(self._applied - 1, 0, np.array([np.nan]))
        return Frame(Batch(separator, [frame], place, threads=1), 0)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file, or into a folder if `path` is one.

        A model of several segments has a file for each, so for it `path` is made a folder.
        """
        path, count = Path(path), len(self._times)
        targets = [path]
        try:
            if count > 1 or path.is_dir():
                path.mkdir(exist_ok=True)
                targets = [path / name for name in model_file_names(count)]
                if stale := set(path.glob("background*.npz")) - set(targets):
                    raise FileExistsError(0, f"it holds another model, {min(stale).name}")
            for number, target in enumerate(targets):
                archive.save(self._segment(number), target)
        except OSError as error:
            raise OutputError(f"Cannot write {path}: {error.strerror}.") from None


def model_of(segments: list[SegmentModel]) -> Model:
    return Model(segments.__getitem__, len(segments))


def segment_models(model: Model) -> Iterator[SegmentModel]:
    """For the rest of fgbg: the segments as they are stored, one in memory at a time."""
    return map(model._segment, range(len(model._times)))


def live_pixels(image: ArrayLike) -> np.ndarray:
    """Return a frame's standard pixels as a copy, since cameras reuse their buffers."""
    if image is None:
        raise InputError("The frame is None. OpenCV gives that when a camera or a file has ended.")
    array = np.asarray(image)
    if array.ndim == 3 and array.shape[2] == 2:
        raise InputError("The frame has two channels. Give one of them, as image[..., 0].")
    return standard_pixels(array, "The frame").copy()


def check_fits(model: Model, shape: tuple[int, ...], name: str) -> None:
    if shape[:2] != model.shape[1:]:
        raise InputError(
            f"{name} is {format_size(shape)}, but the model is for frames of "
            f"{format_size(model.shape[1:])}. Scale the frames as they were for the fit, or fit "
            "anew."
        )


def load(path: str | os.PathLike[str]) -> Model:
    """Open a `background.npz`, or a results folder with all its segments.

    Nothing is unpickled, and a damaged or foreign file raises `InputError`.
    """
    files = [file.absolute() if Path(path).is_dir() else file for file in model_files(Path(path))]
    return Model(lambda number: archive.load(files[number]), len(files))
