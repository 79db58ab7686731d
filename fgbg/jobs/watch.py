"""Watching a source until it ends or is stopped."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from fgbg.analytics.clutter import ClutterLog
from fgbg.classify.detector import ObjectDetector, load_detector
from fgbg.classify.live import LiveClassifier
from fgbg.core.files import format_size
from fgbg.core.options import Options, Outputs
from fgbg.core.threads import using_threads
from fgbg.io.address import Address
from fgbg.io.connection import Arrival
from fgbg.jobs.announcer import Announcer, Console, FeedStatus
from fgbg.jobs.feed import Feed, Outage
from fgbg.jobs.live_analyzer import LiveAnalyzer
from fgbg.outputs.registry import watch_sinks
from fgbg.outputs.sink import Context
from fgbg.outputs.watch_folder import WatchFolder
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.frame_sampling import FrameSampler
from fgbg.pipeline.loop import Pipeline
from fgbg.pipeline.model import MODEL_FILE, Model, load
from fgbg.pipeline.region import Layout
from fgbg.pipeline.scaling import Scaler
from fgbg.pipeline.stream import Stream

# Seconds of video before the model is first saved.
FIRST_SAVE_SECONDS = 2.0
# Each interval between saves of the model is this many times the last, to spare a memory card.
SAVE_GROWTH = 3
# The longest interval between saves of the model, in seconds of video.
MAX_SAVE_SECONDS = 300.0


@dataclass(frozen=True)
class WatchSettings:
    """The settings of a watch, from the command line."""

    address: Address
    options: Options
    outputs: Outputs
    model: Path | None
    folder: Path | None


@dataclass(frozen=True)
class Totals:
    """What a watch has seen."""

    events: int = 0
    frames: int = 0
    skipped_frames: int = 0
    set_aside: ClutterLog = field(default_factory=ClutterLog)


class _Resources(NamedTuple):
    """What a watch opens before its first frame."""

    model: Model | None
    detector: ObjectDetector | None
    folder: WatchFolder | None
    feed: Feed
    stack: ExitStack
    """Closes the folder and the feed, and whatever is added to it later."""


def watch(settings: WatchSettings, console: Console, stopped: Callable[[], bool]) -> Totals:
    """Process frames until the source ends or `stopped` returns True.

    The model, the detector and the folder are checked before the source is opened. However the run
    ends, the open event is closed and the model is saved.
    """
    options = settings.options
    model = load(settings.model) if settings.model else None
    detector = load_detector(options.analytics.classes) if options.analytics.classes else None
    with ExitStack() as stack, using_threads(1):
        folder = None
        if settings.folder:
            folder = WatchFolder(settings.folder, console.diagnostics, console.note)
            stack.enter_context(folder)
        clips = "clips" in settings.outputs.exports
        feed = Feed(settings.address, options.selection.fps, clips, console.diagnostics)
        items = stack.enter_context(feed).items(stopped)
        if (first := next((item for item in items if isinstance(item, Arrival)), None)) is None:
            return Totals()
        run = _Watch(settings, console, _Resources(model, detector, folder, feed, stack), first)
        try:
            run.pipeline.run(run.batches(chain([first], items)))
        finally:
            run.finish()
        return run.totals()


def _start_stream(
    settings: WatchSettings, console: Console, resources: _Resources, layout: Layout
) -> Stream:
    """Return the live background. It starts from the folder's model if that suits the frames."""
    options, model, folder = settings.options, resources.model, resources.folder
    if folder and (resumed := folder.model(layout.shape)):
        path = folder.path / MODEL_FILE
        if options.fit.rank not in (None, resumed.rank):
            console.diagnostics.warn(f"{path} has rank {resumed.rank}, so --rank does not apply.")
        console.note(f"Carrying on from {path}.")
        options, model = replace(options, plate=None), resumed
    assert options.rest is not None
    return Stream(options, options.rest, model, console.diagnostics)


class _Watch:
    """A watch from its first frame on, when the frames' size is known."""

    def __init__(
        self, settings: WatchSettings, console: Console, resources: _Resources, first: Arrival
    ) -> None:
        options, outputs, name = settings.options, settings.outputs, settings.address.name
        _, detector, folder, feed, stack = resources
        self._console, self._folder = console, folder
        assert feed.converter is not None
        scaler = Scaler(name, first.picture.pixels(), options.selection.scale)
        layout = Layout(scaler, feed.converter.pixel_aspect, options)
        console.note(f"{name}: watching frames of {format_size(layout.shape)}.")
        self._stream = _start_stream(settings, console, resources, layout)
        self._stream.start(first.picture, layout)
        classifier = None
        if detector:
            only = layout.analyzer_options.only
            classifier = LiveClassifier(detector, only, layout.pixel_aspect, feed.live)
            stack.callback(classifier.close)
        if options.clock and feed.live:
            console.diagnostics.warn(
                f"{name} is live, so its events have this machine's time and not --clock."
            )
        is_counting = layout.markings.counts_anything
        self._analyzer = LiveAnalyzer(
            layout,
            classifier,
            first_track=folder.next_track() if folder and is_counting else 1,
            margin=outputs.clip_margin if "clips" in outputs.exports else 0,
            began=None if feed.live else options.clock,
            is_camera=feed.live,
        )
        context = Context(options, outputs, layout, console.diagnostics)
        classes = watch_sinks(options, outputs)
        sinks = [stack.enter_context(sink(context, folder)) for sink in classes] if folder else []
        self._announcer = Announcer(console.emit, self._analyzer, folder, sinks)
        self.pipeline = Pipeline(self._analyzer, [*sinks, self._announcer])
        self._status = FeedStatus(name, console)
        self._every_frame = any(sink.every_frame for sink in sinks)
        self._new_sampler = partial(
            FrameSampler, layout.analyzer_options, is_counting or detector is not None
        )
        self._sampler = self._new_sampler()
        self._save_at = self._save_interval = FIRST_SAVE_SECONDS

    def batches(self, items: Iterable[Arrival | Outage | None]) -> Iterator[Batch]:
        """Yield a batch for each frame, and between frames do whatever has become due."""
        for item in items:
            if isinstance(item, Arrival):
                yield from self._separate(item)
                self._save_if_due(item.time)
            elif isinstance(item, Outage):
                self._end_tracks(wait=True)
                self._status.add_outage(item)
            self._catch_up()

    def _separate(self, arrival: Arrival) -> Iterator[Batch]:
        """Detect a frame's objects and learn from it, and yield the batches that are now final."""
        stream = self._stream
        self._status.add_frame(arrival.number)
        batch = stream.batch(arrival.picture, arrival.number, arrival.time)
        batch.arrival = arrival
        if stream.relearnt:
            how = "is one that is known" if stream.returned else "is learnt again"
            self._console.note(f"The view changed before frame {arrival.number}, and {how}.")
            self._end_tracks(wait=False)
        final = self._sampler.add(batch, every_frame=stream.young or self._every_frame)
        if residual := self._sampler.residual_of(batch):
            stream.learn(batch, residual)
        return self._diagnosed(final)

    def _diagnosed(self, batches: list[Batch]) -> Iterator[Batch]:
        for batch in batches:
            self._stream.diagnose(batch)
            yield batch

    def _end_tracks(self, wait: bool) -> None:
        """End the open event and tracks. Without `wait`, they end when their classes are known."""
        sampler, self._sampler = self._sampler, self._new_sampler()
        self.pipeline.run(self._diagnosed(sampler.finish()))
        self._analyzer.end_tracks()
        if wait:
            self._analyzer.delay.wait()
        self.pipeline.deliver_results()

    def _catch_up(self) -> None:
        self.pipeline.deliver_results()
        self._announcer.commit()
        self._status.report_skips()
        if self._analyzer.delay.overloaded:
            self._console.diagnostics.warn(
                "Objects come faster than the detector names them, so some are unknown. Watch less "
                "with --roi or --min-area, or add unknown to --only."
            )

    def _save_if_due(self, time: float) -> None:
        if self._folder and time >= self._save_at:
            self._folder.save_in_background(self._stream.model())
            self._save_interval = min(SAVE_GROWTH * self._save_interval, MAX_SAVE_SECONDS)
            self._save_at = time + self._save_interval

    def finish(self) -> None:
        try:
            self._end_tracks(wait=True)
            self._catch_up()
            self._status.report_skips(at_once=True)
            self._stream.warn_of_diagnostics()
            for warning in self._analyzer.analyzer.warnings():
                self._console.diagnostics.warn(warning)
        finally:
            if self._folder and self._stream.has_learnt:
                self._folder.save(self._stream.model())

    def totals(self) -> Totals:
        status, set_aside = self._status, self._analyzer.analyzer.set_aside
        return Totals(
            self._announcer.event_count, status.frame_count, status.skipped_count, set_aside
        )
