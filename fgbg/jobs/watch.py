"""Watching a source until it ends or is stopped."""

import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from fgbg.classify.detector import load_detector
from fgbg.classify.live import LiveClassifier
from fgbg.core.files import format_size
from fgbg.core.options import Options, Position
from fgbg.core.threads import using_threads
from fgbg.io.address import Address
from fgbg.io.connection import Arrival
from fgbg.jobs.announcer import Announcer, Line, make_line
from fgbg.jobs.delay import Delay
from fgbg.jobs.feed import End, Feed, FeedWarning, Outage
from fgbg.outputs.recorder import Recorder
from fgbg.outputs.watch_folder import WatchFolder
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.frame_sampling import FrameSampler
from fgbg.pipeline.model import MODEL_FILE, Model, load
from fgbg.pipeline.region import build_markings, region_of_interest
from fgbg.pipeline.scaling import Scaler
from fgbg.pipeline.stream import Stream

# Seconds of video before the model is first saved.
FIRST_SAVE_SECONDS = 2.0
# Each interval between saves of the model is this many times the last, to spare a memory card.
SAVE_GROWTH = 3
# The longest interval between saves of the model, in seconds of video.
MAX_SAVE_SECONDS = 300.0
# The minimum seconds between two lines that report skipped frames.
SKIP_REPORT_SECONDS = 5.0
# Seconds between checks for a request to stop, while waiting for a frame.
POLL_SECONDS = 0.1


@dataclass(frozen=True)
class WatchSettings:
    """The settings of a watch, from the command line."""

    source: str
    options: Options
    rest: Position
    model: Path | None
    output: Path | None
    clips: bool
    clip_limit: float | None
    clip_margin: float
    ca_file: Path | None
    insecure: bool


class Watch(ExitStack):
    """A run of `fgbg watch`. Creating it checks the address, folder, model and detector."""

    def __init__(
        self,
        plan: WatchSettings,
        emit: Callable[[Line], None],
        warn: Callable[[str], None],
        note: Callable[[str], None],
    ) -> None:
        """Open the folder. `emit` takes lines for standard output, and `note` status messages."""
        super().__init__()
        self._plan = plan
        self._emit = emit
        self._warn = warn
        self._note = note
        self._address = Address.of(plan.source, plan.ca_file, plan.insecure)
        self._folder = None
        recorder = None
        self._start_model = load(plan.model) if plan.model else None
        classes = plan.options.analytics.classes
        self._detector = load_detector(classes) if classes else None
        self._resumed: Model | None = None
        with ExitStack() as stack:
            if plan.output:
                self._folder = folder = stack.enter_context(
                    WatchFolder(plan.output, plan.clips, plan.options.analytics, warn)
                )
                if plan.clips:
                    recorder = Recorder(
                        folder.clips(), plan.clip_limit, plan.clip_margin, warn, note
                    )
                self._resumed = folder.model()
            self.push(stack.pop_all())
        self.announcer = Announcer(self._folder, recorder, emit)
        self._stream: Stream | None = None
        self._sampler: FrameSampler | None = None
        self._arrivals: deque[Arrival] = deque()
        """The arrivals of the frames that `_sampler` still holds."""
        self.frames = self.skipped = 0
        self._next_frame = 0
        self._unreported_skips = 0
        self._skips_reported_at = -math.inf
        self._save_at = self._save_interval = FIRST_SAVE_SECONDS
        self._outage: tuple[str, float] | None = None
        """The latest cause of the current outage, and when the last video data arrived."""
        self._warned_of_overload = False

    def run(self, stopped: Callable[[], bool]) -> None:
        """Process frames until the source ends or `stopped` returns True.

        However the run ends, the open event is closed and the model is saved.
        """
        plan = self._plan
        with using_threads(1), Feed(self._address, plan.options.selection.fps, plan.clips) as feed:
            try:
                while not stopped():
                    match feed.take(POLL_SECONDS):
                        case Arrival() as arrival:
                            self._add(arrival, feed)
                        case Outage(cause, frames, since):
                            self._skip_to(frames)
                            self._report_outage(cause, since)
                        case FeedWarning(warning):
                            self._warn(warning)
                        case End(error):
                            if error:
                                raise error
                            break
                    self._catch_up()
                    if time.monotonic() - self._skips_reported_at > SKIP_REPORT_SECONDS:
                        self._report_skips()
            finally:
                self._finish()

    def _add(self, arrival: Arrival, feed: Feed) -> None:
        stream = self._stream = self._stream or self._start_stream(arrival, feed)
        if self._outage:
            seconds = round(time.monotonic() - self._outage[1], 1)
            self._outage = None
            self._emit(make_line("regained", frame=arrival.number, seconds=seconds))
            self._note(f"{self._address.name} is back after {seconds:g} s.")
        self._skip_to(arrival.number)
        self._next_frame += 1
        batch = stream.batch(arrival.picture, arrival.number, arrival.time)
        self.frames += 1
        if stream.relearnt:
            how = "is one that is known" if stream.returned else "is learnt again"
            self._note(f"The view changed before frame {arrival.number}, and {how}.")
            self._end_events(wait=False)
        counting = bool(self.announcer.markings or self._detector)
        sampler = self._sampler = self._sampler or FrameSampler(stream.watched, counting)
        self._arrivals.append(arrival)
        settled = sampler.add(batch, every_frame=stream.young)
        if residual := sampler.residual_of(batch):
            stream.learn(batch, residual)
        self._announce(settled)
        if self._folder and arrival.time >= self._save_at:
            self._folder.save_in_background(stream.model(self.announcer.pixel_aspect))
            self._save_interval = min(SAVE_GROWTH * self._save_interval, MAX_SAVE_SECONDS)
            self._save_at = arrival.time + self._save_interval

    def _announce(self, settled: list[Batch]) -> None:
        for batch in settled:
            assert self._stream is not None
            self._stream.diagnose(batch)
            self.announcer.add(self._arrivals.popleft(), batch, self._stream.watched)

    def _catch_up(self) -> None:
        self.announcer.catch_up()
        if (delay := self.announcer.delay) and delay.overloaded and not self._warned_of_overload:
            self._warned_of_overload = True
            self._warn(
                "Objects come faster than the detector names them, so some are unknown. Watch less "
                "with --roi or --min-area, or add unknown to --only."
            )

    def _end_events(self, wait: bool = True) -> None:
        """End the open event and tracks, so that later frames start afresh."""
        sampler, self._sampler = self._sampler, None
        self._announce(sampler.finish() if sampler else [])
        self.announcer.finish(wait)

    def _start_stream(self, arrival: Arrival, feed: Feed) -> Stream:
        """Set up the regions, counters, classifier and model, now that the frame size is known."""
        assert feed.converter is not None
        self.announcer.live = feed.live
        self.announcer.pixel_aspect = feed.converter.pixel_aspect
        options = self._plan.options
        start = self._start_model
        name = self._address.name
        scaler = Scaler(name, arrival.picture.pixels(), options.selection.scale)
        shape = scaler.shape
        shapes = scaler.source_shape, shape
        region = region_of_interest(options.masks, *shapes)
        markings = build_markings(options.analytics, *shapes, feed.converter.pixel_aspect, region)
        if markings.counts_anything:
            self.announcer.markings = markings
        if self._detector and (classes := options.analytics.classes):
            aspect = feed.converter.pixel_aspect
            classifier = LiveClassifier(self._detector, classes.only, aspect, feed.live)
            self.callback(classifier.close)
            self.announcer.delay = Delay(classifier, not (classes.only or markings.counts_anything))
        if options.clock and feed.live:
            self._warn(f"{name} is live, so its events have this machine's time and not --clock.")
        elif options.clock:
            self.announcer.began = options.clock
        self._note(f"{name}: watching frames of {format_size(shape)}.")
        if self._folder and self._resumed and (old := self._resumed.shape[1:]) != shape:
            self._folder.keep_model_aside(
                f"is for frames of {format_size(old)}, not {format_size(shape)}"
            )
        elif self._folder and (resumed := self._resumed):
            path = self._folder.path / MODEL_FILE
            if options.fit.rank not in (None, resumed.rank):
                self._warn(f"{path} has rank {resumed.rank}, so --rank does not apply.")
            self._note(f"Carrying on from {path}.")
            options = replace(options, plate=None)
            start = resumed
        return Stream(options, self._plan.rest, start, self._warn)

    def _report_outage(self, cause: str, since: float) -> None:
        """Report a failed connection. Only the first of an outage prints a `lost` line."""
        if self._outage is None:
            self._end_events()
            self._report_skips()
            self._emit(make_line("lost", frame=self._next_frame, reason=cause))
        if self._outage is None or self._outage[0] != cause:
            self._warn(f"{self._address.name} is lost: {cause}. It is tried until it is back.")
        self._outage = cause, since

    def _skip_to(self, number: int) -> None:
        """Count the frames before `number` that have not arrived as skipped."""
        self._unreported_skips += number - self._next_frame
        self._next_frame = number

    def _report_skips(self) -> None:
        if frames := self._unreported_skips:
            self.skipped += frames
            self._unreported_skips = 0
            self._skips_reported_at = time.monotonic()
            self._emit(make_line("skipped", frames=frames, total=self.skipped))

    def _finish(self) -> None:
        if self._stream is None or not self.frames:
            return
        try:
            self._end_events()
            self._catch_up()
            self._report_skips()
            self._stream.warn_of_diagnostics()
            for warning in self.announcer.warnings:
                self._warn(warning)
        finally:
            if self._folder:
                self._folder.save(self._stream.model(self.announcer.pixel_aspect))
