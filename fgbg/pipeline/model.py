"""The public `Model`, and the files in which its segments are saved."""

import operator
import os
import re
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fgbg.background import archive
from fgbg.background.basis import paper_ratio
from fgbg.background.model import SegmentModel
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import FgbgError, InputError, OutputError
from fgbg.core.files import format_size
from fgbg.core.options import MaskOptions, Options
from fgbg.core.picture import Picture
from fgbg.core.text import format_count
from fgbg.core.threads import using_threads
from fgbg.io.source import standard_pixels
from fgbg.pipeline.engine import Batch, Frames
from fgbg.pipeline.frame import Frame
from fgbg.pipeline.matching import OTHER_SCENE, scene_mismatch, units_warning
from fgbg.pipeline.region import region_of_interest
from fgbg.pipeline.separator import Separator

MODEL_FILE = "background.npz"
_SEGMENT_FILE = re.compile(r"background-(\d{4,6})-of-(\d{4,6})\.npz")


def model_file_names(count: int) -> list[str]:
    """Return the file names for a model of `count` segments.

    Each name includes the count, so that a missing segment is noticed.
    """
    if count == 1:
        return [MODEL_FILE]
    return [f"background-{number:04}-of-{count:04}.npz" for number in range(1, count + 1)]


def model_files(path: Path) -> list[Path]:
    """Return the segment files of a results folder in order, or `[path]` for a single file."""
    if not path.is_dir():
        return [path]
    names = {file.name for file in path.iterdir()}
    counts = {int(match[2]) for name in names if (match := _SEGMENT_FILE.fullmatch(name))}
    if MODEL_FILE in names:
        counts.add(1)
    if not counts:
        raise InputError(f"{path} holds no model.")
    if len(counts) > 1:
        raise InputError(f"{path} holds the models of several runs.")
    expected = model_file_names(count := counts.pop())
    if missing := set(expected) - names:
        raise InputError(f"{path} lacks {min(missing)}, one of its model's {count:,} segments.")
    return [path.absolute() / name for name in expected]


class Model:
    """The background of every frame of a clip, in compact form.

    Get a model from `fgbg.load`, `fgbg.separate(...).model` or `Subtractor.model`. It can be
    pickled, and `len(model)` is its number of frames.

    A long recording, or one with cuts, has several segments, each with its own factors. `len`,
    `timestamps` and `background` run across all segments. `D`, `U`, `V`, `detail` and `gain`
    belong to a single segment: on a model of several they raise `FgbgError`, so read them from
    the items of `segments`.

    Examples
    --------
    >>> import numpy as np
    >>> import fgbg
    >>> model = fgbg.separate(np.full((20, 48, 64), 90, np.uint8), rank=2).model
    >>> model.shape, model.D.shape, model.U.shape, model.V.shape
    ((20, 48, 64), (20, 2), (48, 2), (64, 2))
    >>> round(float(model.background(7).mean()))
    90
    """

    def __init__(self, load_segment: Callable[[int], SegmentModel], count: int) -> None:
        # Segments are loaded on demand, so that a model of many hours need not fit in memory.
        self._segment = lru_cache(maxsize=2)(load_segment)
        self._first_frame = self._segment(0).first_frame
        self._shape = self._segment(0).background.shape
        self._times: list[np.ndarray] = []
        self._starts = [0]
        for number, segment in enumerate(map(self._segment, range(count)), 1):
            follows = segment.first_frame == self._first_frame + len(self)
            if not follows or segment.background.shape != self._shape:
                raise InputError(f"Segment {number} does not follow from those before it.")
            self._times.append(segment.timestamps)
            self._starts.append(len(self) + len(segment.timestamps))
        # The separator that `apply` last used, with its options. It is reused while the options
        # stay the same.
        self._separator: tuple[tuple[Any, ...], Separator] | None = None
        self._apply_count = 0
        self._diagnostics = Diagnostics()

    def __reduce__(self) -> tuple[Callable[..., "Model"], tuple[list[SegmentModel]]]:
        """Pickle every segment, since the receiver may not have the model's files."""
        return model_from_segments, (list(iter_segments(self)),)

    def __len__(self) -> int:
        return self._starts[-1]

    def __repr__(self) -> str:
        lengths = [len(times) for times in self._times]
        return (
            f"<Model of {format_count(len(self), 'frame')} of {format_size(self._shape)} at rank "
            f"{self.rank} in {format_count(len(lengths), 'segment')}, compression ratio "
            f"{paper_ratio(lengths, self._shape, self.rank):.3g}>"
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        """The size of the clip, as (frames, rows, columns)."""
        return len(self), *self._shape

    @property
    def rank(self) -> int:
        """The number of components, which is the number of columns of `D`, `U` and `V`."""
        return self._segment(0).D.shape[1]

    @property
    def first_frame(self) -> int:
        """The index in the source of the model's first frame, which is `background(0)`."""
        return self._first_frame

    @cached_property
    def timestamps(self) -> np.ndarray:
        """Each frame's time in seconds since the source's first frame, of shape (frames,)."""
        return np.concatenate(self._times)

    @property
    def segments(self) -> Sequence["Model"]:
        """One single-segment `Model` for each segment, in order of time."""
        return [model_from_segments([self._segment(number)]) for number in range(len(self._times))]

    @property
    def D(self) -> np.ndarray:
        """The temporal factor, of shape (frames, rank), for pixels scaled from 0 to 1."""
        return self._require_single_segment().D

    @property
    def U(self) -> np.ndarray:
        """The row factor, of shape (rows, rank), orthonormal up to rounding."""
        return self._require_single_segment().background.basis.U

    @property
    def V(self) -> np.ndarray:
        """The column factor, of shape (columns, rank), orthonormal up to rounding."""
        return self._require_single_segment().background.basis.V

    @property
    def detail(self) -> np.ndarray:
        """The part of the still scene that the factors miss, of shape (rows, columns)."""
        return self._require_single_segment().background.basis.detail

    @property
    def gain(self) -> np.ndarray:
        """Each frame's brightness relative to a typical frame, of shape (frames,)."""
        return self._require_single_segment().background.basis.gain(self.D)

    def _require_single_segment(self) -> SegmentModel:
        if (count := len(self._times)) > 1:
            raise FgbgError(f"This model has {count} segments. Choose one from model.segments.")
        return self._segment(0)

    def background(self, index: int, *, color: bool = False) -> np.ndarray:
        """Return the background of one frame.

        Parameters
        ----------
        index : int
            The frame, counted from 0 at the model's first frame, or from the end if negative.
        color : bool, default False
            Return RGB instead of grey.

        Returns
        -------
        ndarray of shape (rows, columns), or (rows, columns, 3) with `color`
            The background in the source's pixel units, with the type of `Frame.background`.

        Raises
        ------
        IndexError
            If the model has no such frame.
        """
        index = operator.index(index)
        if not -len(self) <= index < len(self):
            raise IndexError(f"The index is outside this model's {len(self)} frames.")
        index %= len(self)
        number = bisect_right(self._starts, index) - 1
        segment = self._segment(number)
        with using_threads():
            return segment.background.render(segment.states[index - self._starts[number]], color)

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
        """Separate one new frame from the same camera, without changing the model.

        A model of several segments uses its last segment. To keep learning from new frames, use
        `Subtractor` instead.

        Parameters
        ----------
        image : array_like of shape (rows, columns) or (rows, columns, 3)
            A grey or RGB frame, with the size and pixel units of the fitted frames.
        sensitivity : float, default 1.0
            Above 1 finds fainter objects, and below 1 gives fewer false alarms.
        min_area, max_area : int, optional
            The smallest and largest object, in pixels. The defaults are 4 and no limit.
        roi, ignore : region or list of regions, optional
            Where to look for objects, and where not to, in the forms that `fgbg.separate` takes.
        color : bool, default False
            Return the frame's images in RGB instead of grey.

        Returns
        -------
        Frame
            The separated frame. Its `index` counts the calls from 0, and its `time` is NaN.

        Raises
        ------
        InputError
            If `image` is not a usable frame of the model's size.
        OptionError
            If an option has an invalid value.

        Warns
        -----
        FgbgWarning
            Once, if the first frame shows another scene or a frame has other pixel units.

        Examples
        --------
        >>> import numpy as np
        >>> import fgbg
        >>> model = fgbg.separate(np.full((20, 48, 64), 90, np.uint8)).model
        >>> image = np.full((48, 64), 90, np.uint8)
        >>> image[10:30, 20:40] = 220
        >>> mask = model.apply(image).mask
        >>> bool(mask[20, 30]), bool(mask[40, 5])
        (True, False)
        """
        picture = copy_camera_frame(image)
        check_model_size(self, picture.shape, "The frame")
        options = Options(
            masks=MaskOptions(sensitivity, min_area, roi, ignore, max_area), color=color
        )
        key = sensitivity, min_area, max_area, color, options.masks.region_key()
        if self._separator is None or self._separator[0] != key:
            region = region_of_interest(options.masks, self._shape, self._shape)
            segment = last_segment(self)
            background = segment.background.without_rested_objects
            self._separator = key, Separator(background, lambda: segment.noise, options, region)
        separator, diagnostics = self._separator[1], self._diagnostics
        if self._apply_count == 0 and np.isinf(scene_mismatch(separator.background, picture)):
            diagnostics.warn(OTHER_SCENE)
        if not diagnostics.warnings and (
            warning := units_warning(separator.background, picture.full)
        ):
            diagnostics.warn(warning)
        diagnostics.issue_warnings(stacklevel=2)
        frames = Frames([picture], self._apply_count, np.array([np.nan]))
        self._apply_count += 1
        batch = Batch(separator, frames, threads=1)
        return Frame(batch, 0, lambda: batch.for_tracking(0).detections)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model in the form that `fgbg.load` opens.

        Parameters
        ----------
        path : str or path-like
            The .npz file to write, or an existing folder to write into. A model of several
            segments has one file for each, so `path` is then created as a folder.

        Raises
        ------
        OutputError
            If `path` cannot be written, or is a folder that holds a model with another number of
            segments.
        """
        path = Path(path)
        count = len(self._times)
        targets = [path]
        try:
            if count > 1 or path.is_dir():
                path.mkdir(exist_ok=True)
                targets = [path / name for name in model_file_names(count)]
                if stale := set(path.glob("background*.npz")) - set(targets):
                    raise FileExistsError(0, f"it holds another model, {min(stale).name}")
            for number, target in enumerate(targets):
                archive.save(archive.without_spare_detail(self._segment(number)), target)
        except OSError as error:
            raise OutputError(f"Cannot write {path}: {error.strerror}.") from None


def model_from_segments(segments: list[SegmentModel]) -> Model:
    """Return a `Model` of segments that are already in memory."""
    return Model(segments.__getitem__, len(segments))


def iter_segments(model: Model) -> Iterator[SegmentModel]:
    """Iterate over a model's stored segments, loading each only when it is reached."""
    return map(model._segment, range(len(model._times)))


def last_segment(model: Model) -> SegmentModel:
    return model._segment(len(model._times) - 1)


def copy_camera_frame(image: ArrayLike) -> Picture:
    """Return a copy of a frame in a standard pixel type, since cameras reuse their buffers."""
    if image is None:
        raise InputError("The frame is None. OpenCV gives that when a camera or a file has ended.")
    array = np.asarray(image)
    if array.ndim == 3 and array.shape[2] == 2:
        raise InputError("The frame has two channels. Give one of them, as image[..., 0].")
    pixels = standard_pixels(array, "The frame").copy()
    return Picture(lambda: pixels)


def check_model_size(model: Model, shape: tuple[int, ...], name: str) -> None:
    """Raise `InputError` unless frames of this shape have the model's size."""
    if shape[:2] != model.shape[1:]:
        raise InputError(
            f"{name} is {format_size(shape)}, but the model is for frames of "
            f"{format_size(model.shape[1:])}. Scale the frames as they were for the fit, or fit "
            "anew."
        )


def load(path: str | os.PathLike[str]) -> Model:
    """Open a saved model.

    Nothing is unpickled, so a model file cannot run code.

    Parameters
    ----------
    path : str or path-like
        A model file such as `background.npz`, or a results folder with all its segments.

    Returns
    -------
    Model
        The model. The segments of a folder are read again on demand, so keep their files.

    Raises
    ------
    InputError
        If a file is missing, damaged or not an fgbg model.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import fgbg
    >>> model = fgbg.separate(np.full((20, 48, 64), 90, np.uint8)).model
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(folder)
    ...     fgbg.load(folder).shape
    (20, 48, 64)
    """
    files = model_files(Path(path))
    return Model(lambda number: archive.load(files[number]), len(files))
