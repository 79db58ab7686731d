"""`fgbg.separate`, the library's entry point for recordings."""

import io
import operator
import os
import weakref
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import cached_property, partial
from tempfile import SpooledTemporaryFile
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fgbg.analytics.event import EventList
from fgbg.classify.detector import load_detector
from fgbg.core.detections import Detections
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.errors import for_library
from fgbg.core.files import format_size
from fgbg.core.options import DEFAULT_EVENT_GAP, FitOptions, Options
from fgbg.core.text import format_count
from fgbg.core.threads import using_threads
from fgbg.io.choice import StreamChoice
from fgbg.io.inputs import open_recording
from fgbg.pipeline.analysis import Footage
from fgbg.pipeline.detection_log import DetectionLog
from fgbg.pipeline.engine import Batch, read_frames
from fgbg.pipeline.fitting import FittedBackground
from fgbg.pipeline.frame import Frame
from fgbg.pipeline.log_analysis import analyze_logs, check_masks
from fgbg.pipeline.loop import detect_objects
from fgbg.pipeline.model import Model, load, model_from_segments
from fgbg.pipeline.reader import Reader
from fgbg.pipeline.results import RecordingResults
from fgbg.pipeline.segments import scan_recording
from fgbg.tracking.association import with_track_numbers

# A detection log moves from memory to an anonymous temporary file beyond this many bytes.
_MAX_LOG_BYTES_IN_MEMORY = 2**25


class Separation:
    """The result of `separate`: a clip's frames, its model and its tables.

    Iterating yields a `Frame` for each frame of the clip, and may be repeated. `result[17]` is the
    frame whose `index` is 17, and a negative index counts from the end.

    The tables are computed on first use, from the detections of all the frames. If every frame's
    mask has been read by then, the clip is not read again. `pandas.DataFrame` accepts each table,
    and each gives a column as `table.name` or `table["name"]`.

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

    def __init__(self, provider: FittedBackground) -> None:
        self._provider, self._diagnostics = provider, provider.reader.diagnostics
        file: Any = SpooledTemporaryFile(_MAX_LOG_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, file.close)
        self._log = DetectionLog(file)
        self._unlogged = provider.reader.frames
        """The frames whose detections are not in the log yet."""
        # Building the footage raises early if an option does not suit the clip's times.
        Footage.of(provider)
        provider.separator(0)
        self._diagnostics.issue_warnings(stacklevel=3)

    def __len__(self) -> int:
        return len(self._provider.reader.frames)

    def __repr__(self) -> str:
        reader = self._provider.reader
        size = f"{format_count(len(self), 'frame')} of {format_size(reader.layout.shape)}"
        found = ""
        # Show the counts only if they exist already, because a repr must not start the analysis.
        if "_results" in vars(self):
            events, tracks = len(self.events), len(self._results.analysis.table)
            found = f", {format_count(events, 'event')}, {format_count(tracks, 'track')}"
        return f"<Separation of {reader.source.name!r}: {size}{found}>"

    def __getitem__(self, index: int) -> Frame:
        provider, index = self._provider, operator.index(index)
        frames = provider.reader.frames
        number = index + frames.stop if index < 0 else index
        if number not in frames:
            raise IndexError(
                f"There is no frame {index}. The frames are {frames[0]} to {frames[-1]}."
            )
        (read,) = read_frames(provider.reader, range(number, number + 1), provider.threads)
        frame = self._build_frame(provider.batch(read), 0)
        self._diagnostics.issue_warnings(stacklevel=2)
        return frame

    def __reversed__(self) -> Iterator[Frame]:
        return map(self.__getitem__, reversed(self._provider.reader.frames))

    def __iter__(self) -> Iterator[Frame]:
        provider = self._provider
        for number in range(len(provider.segments)):
            for batch in provider.batches(number):
                for portion in batch.portions():
                    yield from (self._build_frame(portion, index) for index in range(len(portion)))
                if batch.is_analysed and batch.first == self._unlogged.start:
                    self._log_detections(batch)
                self._diagnostics.issue_warnings(stacklevel=2)
        if not self._unlogged:
            deque(check_masks([self._log], provider, self._diagnostics), maxlen=0)
        self._diagnostics.issue_warnings(stacklevel=2)

    @property
    def warnings(self) -> list[str]:
        """The warnings so far. Each is also issued once as an `FgbgWarning`."""
        return list(map(for_library, self._diagnostics.warnings))

    @cached_property
    def model(self) -> Model:
        """The `Model` with the backgrounds of all the frames. Its first use reads the clip."""
        numbers = range(len(self._provider.segments))
        with using_threads(self._provider.threads):
            model = model_from_segments(list(map(self._provider.segment_model, numbers)))
        self._diagnostics.issue_warnings(stacklevel=3)
        return model

    @cached_property
    def tracks(self) -> np.ndarray:
        """The rows of `tracks.csv`, as a record array."""
        return np.concatenate(list(self._results.track_tables())).view(np.recarray)

    @cached_property
    def events(self) -> EventList:
        """The rows of `events.csv`, as a list of objects whose attributes are the columns."""
        return EventList(self._results.events)

    @property
    def crossings(self) -> np.ndarray:
        """The rows of `crossings.csv`, as a record array. It is empty unless `line` was given."""
        return self._results.crossing_table()

    @property
    def visits(self) -> np.ndarray:
        """The rows of `visits.csv`, as a record array. It is empty unless `zone` was given."""
        return self._results.visit_table()

    @property
    def counts(self) -> np.ndarray:
        """The rows of `counts.csv`, as a record array. It is empty unless `interval` was given."""
        return self._results.count_table()

    @cached_property
    def zones(self) -> np.ndarray:
        """The rows of `zones.csv`, as a record array: each track's totals in each zone."""
        return self._results.zone_table()

    @property
    def flows(self) -> np.ndarray:
        """The rows of `flows.csv`, as a record array: the tracks by origin and destination."""
        return self._results.flow_table()

    @cached_property
    def summary(self) -> np.ndarray:
        """The rows of `summary.csv`, as a record array: each track's distance and speeds."""
        return self._results.summary_table()

    @cached_property
    def _results(self) -> RecordingResults:
        """The tracks, events and counts. The first use analyses any frames not yet read."""
        provider = self._provider
        with using_threads(provider.threads):
            for segment in provider.segments:
                start = max(segment.frames.start, self._unlogged.start)
                if frames := range(start, segment.frames.stop):
                    source = read_frames(provider.reader, frames, provider.threads)
                    for batch in detect_objects(source, provider):
                        self._log_detections(batch)
            results = analyze_logs(lambda: [self._log], provider, self._diagnostics, io.BytesIO())
        self._diagnostics.issue_warnings(stacklevel=4)
        return results

    def _build_frame(self, batch: Batch, offset: int) -> Frame:
        return Frame(batch, offset, partial(self._tracked_detections, batch.first + offset))

    def _tracked_detections(self, frame: int) -> Detections:
        """Return a frame's logged detections, each with its track number."""
        numbers = self.tracks["frame"]
        rows = self.tracks[bisect_left(numbers, frame) : bisect_right(numbers, frame)]
        logged = self._log[frame - self._provider.reader.frames.start]
        return with_track_numbers(logged.detections, rows[rows["observed"] == 1])

    def _log_detections(self, batch: Batch) -> None:
        with using_threads(self._provider.threads):
            self._log.add(batch)
        self._unlogged = self._unlogged[len(batch) :]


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
    speed_unit: str | None = None,
    interval: str | None = None,
    corrections: str | os.PathLike[str] | None = None,
    objects: int | None = None,
    arena: Any = None,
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
        rectangle (x, y, width, height), a circle (x, y, radius), a polygon [(x, y), ...], or an
        image that is painted there, as a path or an array.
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
    speed_unit : {"km/h", "mph", "m/s"}, optional
        The unit of all speeds, which needs a scale. The default is the scale's unit a second.
    interval : str, optional
        The length of the intervals in which `counts` totals the crossings, such as "15min".
    corrections : path, optional
        A CSV file of crossings to add and to remove.
    objects : int, optional
        The number of animals in a closed arena. Each that is seen then has one whole track.
    arena : dict or list of str, optional
        Several arenas in one view, given as for `zone`. Each holds `objects` animals, or one.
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
        The frames, the model and the tables.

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
        # Load the detector now, so that a failure is reported before any work is done.
        load_detector(options.analytics.classes)
    footage = open_recording(source, StreamChoice(channel, series)) if join else source
    with using_threads(threads):
        saved = model if model is None or isinstance(model, Model) else load(model)
        reader = Reader(footage, options, Diagnostics())
        provider = FittedBackground(reader, options, saved)
        scan_recording(reader, keep_samples=saved is None)
        return Separation(provider)
