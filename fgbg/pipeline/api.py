"""`fgbg.separate`: the library's way in."""

import io
import os
import warnings
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fgbg.analytics.event import Event
from fgbg.analytics.kinematics import TrackSummary
from fgbg.analytics.lines import Crossing
from fgbg.analytics.markings import crossings_and_visits, horizon_warnings, measure_tracks
from fgbg.analytics.zones import Visit
from fgbg.background.segment import SegmentModel
from fgbg.classify.detector import detector_for
from fgbg.core.analytics_options import AnalyticsOptions, Classes
from fgbg.core.errors import FgbgWarning, with_arguments
from fgbg.core.options import (
    DEFAULT_GAP,
    FitOptions,
    MaskOptions,
    Options,
    Position,
    Selection,
    parse_clock,
    parse_gap,
    parse_rest,
)
from fgbg.core.threads import thread_count, using_threads
from fgbg.io.choice import StreamChoice
from fgbg.io.inputs import recording_of
from fgbg.pipeline.analysis import FrameDetections, analyze_recording
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.fitting import Fitter
from fgbg.pipeline.frame import Frame
from fgbg.pipeline.model import Model, load, model_of
from fgbg.pipeline.separator import Separator
from fgbg.pipeline.tables import (
    Labels,
    to_record_array,
    track_columns,
    with_file_and_clock,
    with_labels,
)
from fgbg.segmentation.diagnostics import Diagnostics
from fgbg.tracking.table import ROWS_PER_READ


class Separation:
    """A clip's frames, separated as they are read. It may be read more than once."""

    def __init__(self, fitter: Fitter) -> None:
        self._fitter, self._threads = fitter, thread_count()
        self._segments, self._warned = fitter.segments(), list[str]()
        self._latest = 0, fitter.separator(self._segments[0])
        self._warn()

    def __len__(self) -> int:
        return sum(map(len, self._segments))

    def __iter__(self) -> Iterator[Frame]:
        for batch in self._batches():
            for portion in batch.portions():
                yield from (Frame(portion, place) for place in range(len(portion)))
            self._warn()
        self._warn()

    @property
    def warnings(self) -> list[str]:
        """What has gone wrong so far. Each is also issued once as an `FgbgWarning`."""
        return list(self._warned)

    @cached_property
    def model(self) -> Model:
        """The backgrounds of all the frames. The first use reads the clip through."""
        with using_threads(self._threads):
            model = model_of([self._segment_model(number) for number in range(len(self._segments))])
        self._warn()
        return model

    @property
    def tracks(self) -> np.ndarray:
        """The rows of `tracks.csv`, as a structured array that `pandas.DataFrame` takes.

        The first use of this or of `events` reads the clip through.
        """
        return self._motion[0]

    @property
    def events(self) -> list[Event]:
        """The rows of `events.csv`. Each has the columns as attributes."""
        return self._motion[1]

    @property
    def crossings(self) -> np.ndarray:
        """The rows of `crossings.csv`, for the lines that were given. Like the next two, it is a
        record array, whose columns are both keys and attributes."""
        return with_labels(
            to_record_array(self._answers[0], Crossing), self._motion[2], confidence=False
        )

    @property
    def visits(self) -> np.ndarray:
        """The rows of `visits.csv`, for the zones that were given."""
        return with_labels(
            to_record_array(self._answers[1], Visit), self._motion[2], confidence=False
        )

    @cached_property
    def summary(self) -> np.ndarray:
        """The rows of `summary.csv`: each track's distance, speeds and time spent still."""
        fitter = self._fitter
        rows = to_record_array(
            measure_tracks(self._rows, fitter.markings.ground, fitter.has_rate), TrackSummary
        )
        return with_labels(rows, self._motion[2])

    @cached_property
    def _answers(self) -> tuple[list[Crossing], list[Visit]]:
        return crossings_and_visits(self._rows, self._fitter.markings)

    def _rows(self) -> Iterator[np.ndarray]:
        return (
            self.tracks[at : at + ROWS_PER_READ] for at in range(0, len(self.tracks), ROWS_PER_READ)
        )

    @cached_property
    def _motion(self) -> tuple[np.ndarray, list[Event], Labels]:
        fitter, ground = self._fitter, self._fitter.markings.ground

        def looks() -> Iterator[FrameDetections]:
            return (batch.for_tracking(place) for batch in self._batches() for place in batch.found)

        with using_threads(self._threads):
            events, _, table, said, labels = analyze_recording(
                looks, fitter, self._segments, io.BytesIO()
            )
        rows = np.concatenate(list(table.rows()))
        for message in said + table.warnings() + horizon_warnings(lambda: [rows], ground):
            fitter.reader.source.warn(message)
        self._warn(stacklevel=5)
        clock = fitter.clock(self._segments[0])
        events = with_file_and_clock(events, fitter.reader, self._segments[0], clock)
        return track_columns(rows, clock, ground, labels), events, labels

    def _batches(self) -> Iterator[Batch]:
        fitter = self._fitter
        for number, segment in enumerate(self._segments):
            diagnostics = Diagnostics(fitter.options.masks, fitter.watched.area)
            for batch in fitter.batches(segment, self._separator(number), self._threads):
                yield batch
                for place, found in batch.found.items() if batch.searched else ():
                    diagnostics.add(batch.first + place, found)
            for warning in diagnostics.warnings():
                fitter.reader.source.warn(warning)

    def _segment_model(self, number: int) -> SegmentModel:
        segment, separator = self._segments[number], self._separator(number)
        states = self._fitter.states(segment, separator, self._threads)
        return self._fitter.segment_model(segment, separator, states)

    def _separator(self, number: int) -> Separator:
        """Return a segment's separator. Only the latest is kept, so that memory does not grow."""
        fitter, (latest, separator) = self._fitter, self._latest
        if latest == number:
            return separator
        first = number
        while first != latest + 1 and fitter.continues_scene(self._segments[first]):
            first -= 1
        with using_threads(self._threads):
            for segment in self._segments[first : number + 1]:
                previous = separator if fitter.continues_scene(segment) else None
                separator = fitter.separator(segment, previous=previous)
        self._latest = number, separator
        return separator

    def _warn(self, stacklevel: int = 4) -> None:
        for message in map(with_arguments, self._fitter.reader.source.warnings):
            if message not in self._warned:
                self._warned.append(message)
                warnings.warn(message, FgbgWarning, stacklevel=stacklevel)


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
    event_gap: int | str = DEFAULT_GAP,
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
    """Split fixed-camera footage into background and foreground. No file is written.

    The call reads the clip once and fits its first segment; iterating over the result reads it
    again. Memory does not grow with the clip.

    Args:
        source: A video, an image stack, a folder or pattern of images, or an array of shape
            (frames, rows, columns) or (frames, rows, columns, 3) in RGB.
        rank: R, at most the frame's shorter side. By default 30, or that side if it is less.
        fit_frames: How many frames the solver sees, or "all". By default 4 to 64, by their size.
        detail: False gives the paper's model: the factors alone, fitted to every pixel.
        delta: δ of the Cauchy loss, for pixels scaled from 0 to 1.
        tau: τ, the ADMM penalty.
        max_iter: The most iterations of the solver.
        tol: It stops when the loss changes by less than this share: by default 0.01, or
            0.002 without the detail image.
        model: A model of the same camera, or its path, to use instead of a fit.
        plate: A picture of the empty scene, or its path. Whoever never moves is then found too.
        start: The first frame: its number from 0, or a time such as "90s" or "1:30".
        end: The first frame left out, in the same form.
        scale: A factor by which the frames are resized first.
        segment: The longest stretch fitted at once, in the same form; ten minutes by default.
        fps: Frames per second, in place of the source's timing. 25 for a source without any.
        channel: The one channel to read, counted from 0. Three are read as colour without it.
        series: The position, depth, dataset or video stream to read, counted from 0.
        sensitivity: Above 1 finds fainter objects; below 1 gives fewer false alarms.
        min_area: The least object, in pixels of the result; 4 by default.
        max_area: The largest object, in the same pixels; by default any.
        roi: Where to look for objects, in the source's pixels: a rectangle (x, y, width,
            height), a polygon [(x, y), ...], an image that is white there (a path or an array),
            or a list of those.
        ignore: Where not to look, in the same forms.
        min_event: The shortest event that is kept: frames, or a time such as "2s".
        event_gap: A longer pause ends an event, in the same form.
        clock: When the source's first frame was taken, in place of the time that its files give.
        rest: How long a thing lies still before it joins the background, in the same form as
            `start`. By default it never does.
        line: Lines whose crossings are counted, in the source's pixels: {"gate": (x, y, x, y)},
            or one or more texts as for the command.
        zone: Regions whose visits are listed: {"door": region}, with a region as for `roi`, or
            such texts.
        ruler: The scale, from a known length: "x,y,x,y=50cm".
        ground: The scale under perspective, from a rectangle: "x,y,x,y,x,y,x,y=3.5x20m".
        objects: How many animals a closed arena holds. Each that is seen has one whole track.
        classify: Say what each object is, with a pretrained detector that is downloaded once.
            It needs the extra `fgbg[classify]`.
        only: The classes to keep, such as "person" or ["car", "unknown"]. It implies `classify`.
        detector: Another model on the Hugging Face hub, or a folder. It implies `classify` too.
        join: Take `source`, a list of files or a folder of them, as one recording, in order of
            their recording times or else of their names.
        color: Give each frame's images in RGB. Masks use the source's colour either way.
        threads: How many to use; by default, every available core. The result is the same.

    Example:
        >>> import numpy as np
        >>> frames = np.full((20, 48, 64), 90, np.uint8)
        >>> frames[7, 10:30, 20:40] = 220
        >>> [frame.index for frame in separate(frames, rank=5) if frame.mask.any()]
        [7]
    """
    options = Options(
        Selection.parse(start, end, scale, segment, fps, channel, series),
        FitOptions(rank, fit_frames, detail, delta, tau, max_iter, tol),
        MaskOptions(sensitivity, min_area, roi, ignore, max_area),
        color,
        Position.optional("--min-event", min_event),
        plate,
        parse_gap(event_gap),
        parse_clock(clock),
        None if rest is None else parse_rest(rest),
        AnalyticsOptions.parse(
            line, zone, ruler, ground, objects, Classes.parse(classify, only, detector)
        ),
    )
    if model is not None:
        options.check_without_fit()
    if options.analytics.classes:
        detector_for(options.analytics.classes)  # It fails before any work.
    footage = recording_of(source, StreamChoice(channel, series)) if join else source
    with using_threads(threads):
        borrowed = model if model is None or isinstance(model, Model) else load(model)
        return Separation(Fitter(footage, options, borrowed))
