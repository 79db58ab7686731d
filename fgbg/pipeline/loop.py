"""The loop that serves the library, a file job and a watch.

    source ─▶ Frames ─▶ Batch ─▶ analyzer ─▶ Results ─▶ sinks
                          ▲ └────────────────────────────▶ sinks
                 BackgroundProvider

A watch's analyzer gives results as the frames come. For a recording, a `DetectionLog` stands in for
the analyzer, so that chunks can be separated in parallel. `analyze_logs` then gives all the
results at once.
"""

from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Protocol

from fgbg.core.threads import prefetch, thread_count
from fgbg.pipeline.engine import Batch, Frames
from fgbg.pipeline.frame_sampling import FrameSampler
from fgbg.pipeline.results import Results


class BackgroundProvider(Protocol):
    """A source of backgrounds: `FittedBackground` for a file, `OnlineBackground` for a camera."""

    @property
    def needs_every_frame(self) -> bool:
        """Whether every frame must be analysed for now, as while a new view is learnt."""

    def batch(self, frames: Frames) -> Batch:
        """Return the next frames with the background that suits them."""

    def learn(self, batch: Batch) -> None:
        """Update the background from the latest batch, whose objects have been detected."""


class BatchAnalyzer(Protocol):
    def add(self, batch: Batch) -> None:
        """Take the detections of the next batch."""

    def take(self) -> Iterable[Results]:
        """Return the results that have become ready since the last call."""


class Receiver(Protocol):
    """What the loop needs of a sink. See `fgbg.outputs.sink.Sink`."""

    def write_frames(self, batch: Batch) -> None:
        """Take the next batch of frames, with their backgrounds and masks."""

    def write_results(self, results: Results) -> None:
        """Take the events, crossings and visits that have finished."""


def detect_objects(
    source: Iterable[Frames], provider: BackgroundProvider, sampler: FrameSampler | None = None
) -> Generator[Batch, None, None]:
    """Yield the batches with their detections. Without a sampler, every frame is analysed."""
    for frames in source:
        batch = provider.batch(frames)
        if sampler:
            # The frame sampler may hold a batch back until it knows which of the batch's frames
            # need analysing.
            finished = sampler.add(batch, batch.starts_view or provider.needs_every_frame)
        else:
            _ = batch.analysed
            finished = [batch]
        provider.learn(batch)
        yield from finished
    if sampler:
        yield from sampler.finish()


@dataclass(frozen=True)
class Pipeline:
    """Passes frames through detection to an analyzer, and the frames and results to the sinks."""

    provider: BackgroundProvider
    analyzer: BatchAnalyzer
    sinks: Sequence[Receiver] = ()
    sampler: FrameSampler | None = None

    def run(self, source: Iterable[Frames]) -> None:
        """Detect the objects in a source's frames, and pass them to the analyzer and sinks."""
        batches = detect_objects(source, self.provider, self.sampler)
        # With several threads, objects are detected in the next batch while the sinks write the
        # current batch.
        with closing(prefetch(batches, thread_count())) as prefetched:
            for batch in prefetched:
                self.analyzer.add(batch)
                for sink in self.sinks:
                    sink.write_frames(batch)
                self.deliver_results()

    def deliver_results(self) -> None:
        """Pass the analyzer's finished results to every sink."""
        for results in self.analyzer.take():
            for sink in self.sinks:
                sink.write_results(results)
