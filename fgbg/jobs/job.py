"""One source's work, in a form that can be sent to another process."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from fgbg.core.options import Options, Outputs
from fgbg.core.progress import Progress, ignore_progress
from fgbg.io.recording import Recording
from fgbg.outputs.registry import job_sinks
from fgbg.outputs.sink import Sink
from fgbg.pipeline.fitting import Fitter
from fgbg.pipeline.model import load


@dataclass(frozen=True)
class Job:
    """The input, options and outputs of one run of `separate`."""

    input: Path
    options: Options
    outputs: Outputs
    model: Path | None = None
    threads: int | None = None
    recording: Recording | None = None
    """The files to join, with `--join`. `input` then only gives the results their name."""
    sweep: Path | None = None
    progress: Progress = field(default=ignore_progress, compare=False)

    @cached_property
    def fitter(self) -> Fitter:
        """The job's fitter. Its first use opens the source and checks the options against it."""
        model = load(self.model) if self.model else None
        return Fitter(self.recording or self.input, self.options, model, self.progress)

    @property
    def sinks(self) -> list[type[Sink]]:
        return job_sinks(self.options, self.outputs)

    @property
    def option_files(self) -> list[Path]:
        """The image files that the options name."""
        masks = self.options.masks
        zones = (region for _, region in self.options.analytics.zones)
        named = [*masks.regions, *masks.ignored, *zones, self.options.plate]
        return [value for value in named if isinstance(value, Path)]

    def portable(self) -> "Job":
        """Return a copy with no open source, whose paths are valid in any working directory."""
        masks = self.options.masks
        roi = list(map(_absolute, masks.regions))
        ignore = list(map(_absolute, masks.ignored))
        analytics = self.options.analytics
        zones = tuple((name, _absolute(region)) for name, region in analytics.zones)
        options = replace(
            self.options,
            masks=replace(masks, roi=roi, ignore=ignore),
            plate=self.options.plate and self.options.plate.absolute(),
            analytics=replace(analytics, zones=zones),
        )
        model = self.model and self.model.absolute()
        recording = self.recording and self.recording.with_absolute_paths()
        source = self.input.absolute()
        return Job(source, options, self.outputs, model, self.threads, recording, self.sweep)


def _absolute(region: object) -> object:
    return region.absolute() if isinstance(region, Path) else region
