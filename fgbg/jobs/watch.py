"""Watches a source until it ends or is told to stop."""

import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from fgbg.analytics.live import LiveCounters
from fgbg.classify.detector import detector_for
from fgbg.classify.live import LiveClassifier
from fgbg.core.files import format_size
from fgbg.core.options import Options, Position
from fgbg.core.threads import using_threads
from fgbg.io.address import Address
from fgbg.io.connection import Arrival
from fgbg.jobs.announcer import Announcer, Line, line
from fgbg.jobs.delay import Delay
from fgbg.jobs.feed import End, Feed, Note, Outage
from fgbg.outputs.recorder import Recorder
from fgbg.outputs.watch_folder import WatchFolder
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.frame_sampling import FrameSampler
from fgbg.pipeline.model import MODEL_FILE, Model, load
from fgbg.pipeline.region import markings_of, region_of_interest
from fgbg.pipeline.scaling import Scaler
from fgbg.pipeline.stream import Stream

# Seconds of video before the model is first saved. Each later wait is that many times the last, up
# to the longest, which spares a memory card.
FIRST_SAVE, SAVE_GROWTH, LONGEST_SAVE = 2.0, 3, 300.0
# Seconds between two lines that count skipped frames.
SKIPS_TOLD = 5.0
# Seconds after which a wait for a frame looks whether to stop.
GLANCE = 0.1


@dataclass(frozen=True)
class Plan:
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
    """Making one checks the source's name, the folder, the model and the detector."""

    def __init__(
        self,
        plan: Plan,
        tell: Callable[[Line], None],
        warn: Callable[[str], None],
        note: Callable[[str], None],
    ) -> None:
        """`tell` takes the lines of standard output; `note` takes remarks for a person."""
        super().__init__()
        self._plan, self._tell, self._warn, self._note = plan, tell, warn, note
        self._address = Address.of(plan.source, plan.ca_file, plan.insecure)
        self._folder, recorder = None, None
        self._start = load(plan.model) if plan.model else None
        classes = plan.options.analytics.classes
        self._detector = detector_for(classes) if classes else None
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
        self.announcer = Announcer(self._folder, recorder, tell)
        self._stream: Stream | None = None
        self._looks: FrameSampler | None = None
        self._arrivals: deque[Arrival] = deque()
        """Those of the batches that `_looks` holds."""
        self.frames = self.skipped = 0
        self._next, self._untold, self._told_at = 0, 0, -math.inf
        self._save_at = self._save_after = FIRST_SAVE
        self._outage: tuple[str, float] | None = None
        """The latest cause of the current outage, and when the last video came."""
        self._overloaded = False

    def run(self, stopped: Callable[[], bool]) -> None:
        """However it ends, the open event is closed and the model saved."""
        plan = self._plan
        with using_threads(1), Feed(self._address, plan.options.selection.fps, plan.clips) as feed:
            try:
                while not stopped():
                    match feed.take(GLANCE):
                        case Arrival() as arrival:
                            self._add(arrival, feed)
                        case Outage(cause, frames, since):
                            self._pass_to(frames)
                            self._lose(cause, since)
                        case Note(warning):
                            self._warn(warning)
                        case End(error):
                            if error:
                                raise error
                            break
                    self._catch_up()
                    if time.monotonic() - self._told_at > SKIPS_TOLD:
                        self._tell_skips()
            finally:
                self._finish()

    def _add(self, arrival: Arrival, feed: Feed) -> None:
        stream = self._stream = self._stream or self._begin(arrival, feed)
        if self._outage:
            seconds, self._outage = round(time.monotonic() - self._outage[1], 1), None
            self._tell(line("regained", frame=arrival.number, seconds=seconds))
            self._note(f"{self._address.name} is back after {seconds:g} s.")
        self._pass_to(arrival.number)
        self._next += 1
        batch = stream.batch(arrival.picture, arrival.number, arrival.time)
        self.frames += 1
        if stream.relearnt:
            how = "is one that is known" if stream.returned else "is learnt again"
            self._note(f"The view changed before frame {arrival.number}, and {how}.")
            self._end_events(wait=False)
        counting = bool(self.announcer.answers or self._detector)
        looks = self._looks = self._looks or FrameSampler(stream.watched, counting)
        self._arrivals.append(arrival)
        settled = looks.add(batch, every_frame=stream.young)
        if residual := looks.residual_of(batch):
            stream.learn(batch, residual)
        self._announce(settled)
        if self._folder and arrival.time >= self._save_at:
            self._folder.save_in_background(stream.model(self.announcer.pixel_aspect))
            self._save_after = min(SAVE_GROWTH * self._save_after, LONGEST_SAVE)
            self._save_at = arrival.time + self._save_after

    def _announce(self, settled: list[Batch]) -> None:
        for batch in settled:
            assert self._stream is not None
            self._stream.diagnose(batch)
            self.announcer.add(self._arrivals.popleft(), batch, self._stream.watched)

    def _catch_up(self) -> None:
        self.announcer.catch_up()
        if (delay := self.announcer.delay) and delay.overloaded and not self._overloaded:
            self._overloaded = True
            self._warn(
                "Objects come faster than the detector names them, so some are unknown. Watch less "
                "with --roi or --min-area, or add unknown to --only."
            )

    def _end_events(self, wait: bool = True) -> None:
        """Frames that come later have nothing to do with those before."""
        looks, self._looks = self._looks, None
        self._announce(looks.finish() if looks else [])
        self.announcer.finish(wait)

    def _begin(self, arrival: Arrival, feed: Feed) -> Stream:
        assert feed.converter is not None
        self.announcer.live, self.announcer.pixel_aspect = feed.live, feed.converter.pixel_aspect
        options, start, name = self._plan.options, self._start, self._address.name
        scaler = Scaler(name, arrival.picture.pixels(), options.selection.scale)
        shapes, shape = (scaler.source_shape, scaler.shape), scaler.shape
        region = region_of_interest(options.masks, *shapes)
        markings = markings_of(options.analytics, *shapes, feed.converter.pixel_aspect, region)
        if markings.counts_anything:
            self.announcer.answers = LiveCounters(
                markings, self._folder.next_track() if self._folder else 1
            )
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
            options, start = replace(options, plate=None), resumed
        return Stream(options, self._plan.rest, start, self._warn)

    def _lose(self, cause: str, since: float) -> None:
        """Report a failed connection. Only the first of an outage prints a `lost` line."""
        if self._outage is None:
            self._end_events()
            self._tell_skips()
            self._tell(line("lost", frame=self._next, reason=cause))
        if self._outage is None or self._outage[0] != cause:
            self._warn(f"{self._address.name} is lost: {cause}. It is tried until it is back.")
        self._outage = cause, since

    def _pass_to(self, number: int) -> None:
        """The frames before this one that have not come were skipped."""
        self._untold, self._next = self._untold + number - self._next, number

    def _tell_skips(self) -> None:
        if frames := self._untold:
            self.skipped, self._untold, self._told_at = self.skipped + frames, 0, time.monotonic()
            self._tell(line("skipped", frames=frames, total=self.skipped))

    def _finish(self) -> None:
        if self._stream is None or not self.frames:
            return
        try:
            self._end_events()
            self._catch_up()
            self._tell_skips()
            self._stream.warn_of_diagnostics()
            for warning in self.announcer.warnings:
                self._warn(warning)
        finally:
            if self._folder:
                self._folder.save(self._stream.model(self.announcer.pixel_aspect))
