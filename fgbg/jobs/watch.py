"""Watching a source until it ends or is stopped."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from itertools import chain, groupby
from pathlib import Path
from typing import cast

import numpy as np

from fgbg.analytics.clutter import ClutterLog
from fgbg.classify.detector import load_detector
from fgbg.classify.live import LiveClassifier
from fgbg.core.files import format_size
from fgbg.core.options import Options, Outputs
from fgbg.core.threads import using_threads
from fgbg.io.address import Address
from fgbg.io.connection import Arrival
from fgbg.jobs.announcer import Announcer, Console
from fgbg.jobs.feed import Feed, Outage
from fgbg.jobs.live_analyzer import LiveAnalyzer
from fgbg.outputs.registry import watch_sinks
from fgbg.outputs.sink import Context
from fgbg.outputs.watch_folder import WatchFolder
from fgbg.pipeline.engine import Frames
from fgbg.pipeline.frame_sampling import FrameSampler
from fgbg.pipeline.layout import Layout
from fgbg.pipeline.loop import Pipeline
from fgbg.pipeline.model import MODEL_FILE, load
from fgbg.pipeline.stream import OnlineBackground
from fgbg.pipeline.warm_up import warm_up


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


def watch(settings: WatchSettings, console: Console, stopped: Callable[[], bool]) -> Totals:
    """Process frames until the source ends or `stopped` returns True.

    The model, the detector and the folder are checked before the source is opened. However the run
    ends, the open event is closed and the model is saved.
    """
    options, outputs, name = settings.options, settings.outputs, settings.address.name
    diagnostics, classes = console.diagnostics, options.analytics.classes
    model = load(settings.model) if settings.model else None
    detector = load_detector(classes) if classes else None
    with ExitStack() as stack, using_threads(1):
        folder = None
        if settings.folder:
            folder = stack.enter_context(WatchFolder(settings.folder, diagnostics, console.note))
        # A camera does not wait, so its frames would be skipped while Numba compiles.
        warm_up()
        has_clips = "clips" in outputs.exports
        feed = Feed(settings.address, options.selection.fps, has_clips, diagnostics)
        items = stack.enter_context(feed).items(stopped)
        if (first := next((item for item in items if isinstance(item, Arrival)), None)) is None:
            return Totals()

        assert feed.converter is not None
        layout = Layout(name, first.picture.pixels(), feed.converter.pixel_aspect, options)
        console.note(f"{name}: watching frames of {format_size(layout.shape)}.")
        if folder and (resumed := folder.load_model(layout.shape)):
            path = folder.path / MODEL_FILE
            if options.fit.rank not in (None, resumed.rank):
                diagnostics.warn(f"{path} has rank {resumed.rank}, so --rank does not apply.")
            console.note(f"Carrying on from {path}.")
            options, model = replace(options, plate=None), resumed
        provider = OnlineBackground(
            layout, first.picture, options, model, diagnostics, console.note
        )
        if options.clock and feed.live:
            diagnostics.warn(
                f"{name} is live, so its events have this machine's time and not --clock."
            )

        classifier = None
        if detector:
            only = layout.analyzer_options.only
            classifier = LiveClassifier(detector, only, layout.pixel_aspect, feed.live)
            stack.callback(classifier.close)
        is_counting = layout.markings.counts_anything
        analyzer = LiveAnalyzer(
            layout,
            classifier,
            diagnostics,
            first_track=folder.last_track + 1 if folder and is_counting else 1,
            margin=outputs.clip_margin if has_clips else 0,
            began=None if feed.live else options.clock,
            is_camera=feed.live,
        )
        context = Context(options, outputs, layout, diagnostics)
        sinks = [
            stack.enter_context(sink(context, folder))
            for sink in watch_sinks(options, outputs)
            if folder
        ]
        announcer = Announcer(name, console, analyzer, folder, sinks)
        sampler = FrameSampler(layout.analyzer_options, is_counting or bool(classes))
        every_frame = any(sink.every_frame for sink in sinks)
        pipeline = Pipeline(
            provider, analyzer, [*sinks, announcer], None if every_frame else sampler
        )
        if folder:
            stack.callback(lambda: folder.save_model(provider.model()))

        def frames_of(arrivals: Iterable[Arrival | Outage | None]) -> Iterator[Frames]:
            """Yield the frames, and between them do whatever has become due."""
            for arrival in arrivals:
                if isinstance(arrival, Arrival):
                    announcer.count_frame(arrival.number)
                    pictures, times = [layout.scaled(arrival.picture)], np.array([arrival.time])
                    yield Frames(pictures, arrival.number, times, arrival)
                    if folder:
                        folder.save_model_if_due(provider.model, arrival.time)
                pipeline.deliver_results()
                announcer.flush_if_due()

        # The pipeline runs once for each connection, since no track goes on through an outage.
        for is_outage, group in groupby(chain([first], items), lambda i: isinstance(i, Outage)):
            if is_outage:
                for outage in group:
                    announcer.report_outage(cast(Outage, outage))
                continue
            try:
                pipeline.run(frames_of(group))
            finally:
                analyzer.end_tracks(wait=True)
                pipeline.deliver_results()
                announcer.flush_if_due(at_once=True)
        provider.check_masks()
        for warning in analyzer.analyzer.warnings():
            diagnostics.warn(warning)
        set_aside = analyzer.analyzer.set_aside
        return Totals(announcer.events, announcer.frames, announcer.skipped_frames, set_aside)
