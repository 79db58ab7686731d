"""`fgbg.separate`, the library's entry point for recordings."""

import os
import weakref
from collections import deque
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import cached_property
from tempfile import SpooledTemporaryFile
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fgbg.analytics.event import Event
from fgbg.analytics.lines import Crossing
from fgbg.analytics.zones import Visit
from fgbg.background.segment import SegmentModel
from fgbg.classify.detector import load_detector
from fgbg.core.errors import for_library
from fgbg.core.options import (
    DEFAULT_EVENT_GAP,
    FitOptions,
    Options,
)
from fgbg.core.threads import thread_count, using_threads
from fgbg.io.choice import StreamChoice
from fgbg.io.inputs import open_recording
from fgbg.pipeline.detection_log import DetectionLog
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.fitting import Fitter
from fgbg.pipeline.frame import Frame
from fgbg.pipeline.loop import MaskChecks, Pipeline, analyze_logs
from fgbg.pipeline.model import Model, load, model_from_segments
from fgbg.pipeline.reader import Segment
from fgbg.pipeline.separator import Separator
from fgbg.pipeline.tables import (
    RecordingResults,
    to_record_array,
    with_labels,
)

# A detection log moves from memory to an anonymous temporary file beyond this many bytes.
_MAX_LOG_BYTES_IN_MEMORY = 2**25


class Separation:
    """The result of `separate`: a clip's frames, its model and its tables.

    Iterating yields a `Frame` for each frame of the clip, and may be repeated. The tables are
    computed on first use, from the detections of all the frames. If every frame's mask has been
    read by then, the clip is not read again.

    Examples
    --------
    >>> import numpy as np
    >>> frames = np.full((30, 48, 96), 90, np.uint8)
    >>> for index in range(30):
    ...     frames[index, 15:30, 2 * index : 2 * index + 12] = 220
    >>> result = separate(frames, rank=5)
    >>> len(result), len(result.events)
    (30, 1)
    """

    def __init__(self, fitter: Fitter, segments: list[Segment]) -> None:
        self._fitter, self._segments, self._threads = fitter, segments, thread_count()
        self._diagnostics = fitter.diagnostics
        self._latest: tuple[int, Separator | None] = -1, None
        self._unlogged = range(segments[0].first, segments[-1].numbers.stop)
        """The frames whose detections are not in the log yet."""
        file: Any = SpooledTemporaryFile(_MAX_LOG_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, file.close)
        self._log = DetectionLog(file)
        self._separator(0)
        self._diagnostics.issue(stacklevel=3)

    def __len__(self) -> int:
        return sum(map(len, self._segments))

    def __iter__(self) -> Iterator[Frame]:
        for batch in self._batches():
            for portion in batch.portions():
                yield from (Frame(portion, index) for index in range(len(portion)))
            if batch.is_analysed:
                self._log_if_next(batch)
            self._diagnostics.issue(stacklevel=2)
        if not self._unlogged:
            checks = MaskChecks(self._fitter, self._segments)
            deque(checks.read(self._log), maxlen=0)
            checks.warn(self._diagnostics)
        self._diagnostics.issue(stacklevel=2)

    @property
    def warnings(self) -> list[str]:
        """The warnings so far. Each is also issued once as an `FgbgWarning`."""
        return list(map(for_library, self._diagnostics.warnings))

    @cached_property
    def model(self) -> Model:
        """The `Model` with the backgrounds of all the frames. Its first use reads the clip."""
        with using_threads(self._threads):
            model = model_from_segments(
                [self._segment_model(number) for number in range(len(self._segments))]
            )
        self._diagnostics.issue(stacklevel=3)
        return model

    @cached_property
    def tracks(self) -> np.ndarray:
        """The rows of `tracks.csv`, as a structured array that `pandas.DataFrame` accepts."""
        return self._results.with_track_columns(self._results.stored_rows.view())

    @property
    def events(self) -> list[Event]:
        """The rows of `events.csv`, as objects whose attributes are the columns."""
        return self._results.events

    @property
    def crossings(self) -> np.ndarray:
        """The rows of `crossings.csv`, as a record array. It is empty unless `line` was given."""
        rows = to_record_array(self._results.crossings, Crossing)
        return with_labels(rows, self._results.labels, confidence=False)

    @property
    def visits(self) -> np.ndarray:
        """The rows of `visits.csv`, as a record array. It is empty unless `zone` was given."""
        rows = to_record_array(self._results.visits, Visit)
        return with_labels(rows, self._results.labels, confidence=False)

    @cached_property
    def summary(self) -> np.ndarray:
        """The rows of `summary.csv`, as a record array: each track's distance and speeds."""
        return self._results.summary()

    @cached_property
    def _results(self) -> RecordingResults:
        if self._unlogged:
            for batch in self._batches():
                self._log_if_next(batch)
        with using_threads(self._threads):
            results = analyze_logs(
                lambda: [self._log], self._fitter, self._segments, self._diagnostics
            )
        self._diagnostics.issue(stacklevel=4)
        return results

    def _batches(self) -> Iterator[Batch]:
        for number, segment in enumerate(self._segments):
            yield from self._fitter.batches(segment, self._separator(number), self._threads)

    def _log_if_next(self, batch: Batch) -> None:
        if self._unlogged and batch.first == self._unlogged[0]:
            with using_threads(self._threads):
                Pipeline(self._log).run([batch])
            self._unlogged = self._unlogged[len(batch) :]

    def _segment_model(self, number: int) -> SegmentModel:
        segment, separator = self._segments[number], self._separator(number)
        states = self._fitter.states(segment, separator, self._threads)
        return self._fitter.segment_model(segment, separator, states)

    def _separator(self, number: int) -> Separator:
        """Return a segment's separator. Only the latest is kept, so that memory does not grow."""
        fitter, (latest, separator) = self._fitter, self._latest
        if separator and latest == number:
            return separator
        first = number
        while first != latest + 1 and fitter.continues_scene(self._segments[first]):
            first -= 1
        with using_threads(self._threads):
            for segment in self._segments[first : number + 1]:
                previous = separator if fitter.continues_scene(segment) else None
                separator = fitter.separator(segment, previous=previous)
        assert separator is not None
        self._latest = number, separator
        return separator


def separate(
    source: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | ArrayLike,
    rank: int | None = None,
    *,
    fit_frames: int | Literal["all"] | None = None,
    detail: bool = True,
    delta: float = FitOptions.delta,
    tau: float = FitOptions.tau,
    max_iter: int = FitOptions.max_iter,
    tol: float | None = None,
    model: Model | str | os.PathLike[str] | None = None,
    plate: str | os.PathLike[str] | ArrayLike | None = None,
    start: int | str | None = None,
    end: int | str | None = None,
    scale: float = 1.0,
    segment: int | str | None = None,
    fps: float | None = None,
    channel: int | None = None,
    series: int | None = None,
    sensitivity: float = 1.0,
    min_area: int | None = None,
    max_area: int | None = None,
    roi: Any = None,
    ignore: Any = None,
    min_event: int | str | None = None,
    event_gap: int | str = DEFAULT_EVENT_GAP,
    clock: datetime | str | None = None,
    rest: int | str | None = None,
    line: Any = None,
    zone: Any = None,
    ruler: str | None = None,
    ground: str | None = None,
    objects: int | None = None,
    classify: bool = False,
    only: str | Sequence[str] | None = None,
    detector: str | os.PathLike[str] | None = None,
    join: bool = False,
    color: bool = False,
    threads: int | None = None,
) -> Separation:
    """Split fixed-camera footage into background and foreground.

    The call reads the clip once and fits its first segment. Iterating over the result reads the
    clip again, a few frames at a time. No result is written to disk.

    Parameters
    ----------
    source : path, list of paths or array_like
        A video, an image stack, a folder or pattern of images, or an array of shape
        (frames, rows, columns), or (frames, rows, columns, 3) in RGB. A list needs `join`.
    rank : int, optional
        The rank R, at most the frame's shorter side. The default is 30, or that side if it is less.
    fit_frames : int or "all", optional
        The number of frames that the solver sees. The default is 4 to 64, depending on their size.
    detail : bool
        False gives the paper's model: the factors alone, fitted to every pixel.
    delta : float
        δ of the Cauchy loss, for pixels scaled from 0 to 1.
    tau : float
        τ, the ADMM penalty.
    max_iter : int
        The maximum number of iterations of the solver.
    tol : float, optional
        The solver stops when the loss changes by less than this share. The default is 0.01, or
        0.002 without the detail image.
    model : Model or path, optional
        A model of the same camera, to use instead of a fit.
    plate : path or array_like, optional
        A picture of the empty scene. With it, objects that never move are found too.
    start, end : int or str, optional
        The first frame to use, and the first to leave out. Each is a frame number from 0, or a
        time such as "90s" or "1:30".
    scale : float
        A factor by which the frames are resized first.
    segment : int or str, optional
        The maximum length that is fitted at once, in frames or as a time. The default is ten
        minutes.
    fps : float, optional
        Frames per second, in place of the source's timing. A source without any counts as 25.
    channel : int, optional
        The channel to read, counted from 0. By default three channels are read as colour.
    series : int, optional
        The position, depth, dataset or video stream to read, counted from 0.
    sensitivity : float
        A value above 1 finds fainter objects, and a value below 1 gives fewer false alarms.
    min_area, max_area : int, optional
        The smallest and largest object, in pixels of the result. The defaults are 4 and no limit.
    roi, ignore : region or list of regions, optional
        Where to look for objects, and where not to, in the source's pixels. A region is a
        rectangle (x, y, width, height), a polygon [(x, y), ...], or an image that is painted
        there, as a path or an array.
    min_event : int or str, optional
        The shortest event that is kept, in frames or as a time such as "2s".
    event_gap : int or str
        The longest pause within an event, in frames or as a time.
    clock : datetime or str, optional
        When the source's first frame was taken, in place of the time that its files give.
    rest : int or str, optional
        How long an object must lie still to join the background, in frames or as a time. By
        default it never does.
    line : dict or list of str, optional
        Lines whose crossings are counted, in the source's pixels: {"gate": (x, y, x, y)}, or text
        as for the command.
    zone : dict or list of str, optional
        Regions whose visits are listed: {"door": region}, or text as for the command.
    ruler : str, optional
        The scale, from a known length: "x,y,x,y=50cm".
    ground : str, optional
        The scale under perspective, from a rectangle: "x,y,x,y,x,y,x,y=3.5x20m".
    objects : int, optional
        The number of animals in a closed arena. Each that is seen then has one whole track.
    classify : bool
        Whether to name each object with a pretrained detector, which is downloaded once. This
        needs the extra `fgbg[classify]`.
    only : str or list of str, optional
        The classes to keep, such as "person" or ["car", "unknown"]. This implies `classify`.
    detector : str or path, optional
        Another detector, by its name on the Hugging Face hub or as a folder. This implies
        `classify`.
    join : bool
        Whether `source` is a list or folder of files that make one recording. They are ordered by
        recording time, or else by name.
    color : bool
        Whether each frame's images are RGB. Masks use the source's colour either way.
    threads : int, optional
        The number of threads, which does not affect the result. The default is every core.

    Returns
    -------
    Separation
        The frames, the model and the tables of events, tracks, crossings and visits.

    Raises
    ------
    InputError
        If the source, the model or the plate cannot be used.
    OptionError
        If an argument has a value that cannot be used.

    Examples
    --------
    >>> import numpy as np
    >>> frames = np.full((20, 48, 64), 90, np.uint8)
    >>> frames[7, 10:30, 20:40] = 220
    >>> [frame.index for frame in separate(frames, rank=5) if frame.mask.any()]
    [7]
    """
    options = Options.parse(locals())
    if options.analytics.classes:
        load_detector(options.analytics.classes)  # It fails before any work.
    footage = open_recording(source, StreamChoice(channel, series)) if join else source
    with using_threads(threads):
        borrowed = model if model is None or isinstance(model, Model) else load(model)
        fitter = Fitter(footage, options, borrowed)
        return Separation(fitter, fitter.segments())
