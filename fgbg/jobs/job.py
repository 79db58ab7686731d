"""One source's work, in a form that can be sent to another process."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from fgbg.core.options import Options, Outputs
from fgbg.core.progress import Progress, silent
from fgbg.io.recording import Recording
from fgbg.outputs.registry import create_writers
from fgbg.outputs.writer import Context, Writer
from fgbg.pipeline.fitting import Fitter
from fgbg.pipeline.model import load


@dataclass(frozen=True)
class Job:
    input: Path
    options: Options
    outputs: Outputs
    model: Path | None = None
    threads: int | None = None
    recording: Recording | None = None
    """With `--join`, the files. `input` is then only their name."""
    sweep: Path | None = None
    progress: Progress = field(default=silent, compare=False)

    @cached_property
    def fitter(self) -> Fitter:
        """Its first use opens the source, and checks the options against it."""
        model = load(self.model) if self.model else None
        return Fitter(self.recording or self.input, self.options, model, self.progress)

    def writers(self, frames: range = range(0)) -> list[Writer]:
        """For these frames of the source."""
        names = self.input.absolute().name, self.model.absolute().name if self.model else None
        return create_writers(Context(self.fitter, self.outputs, frames, *names, self.sweep))

    @property
    def option_files(self) -> list[Path]:
        """The pictures that the options name."""
        masks = self.options.masks
        zones = (region for _, region in self.options.analytics.zones)
        named = [*masks.regions, *masks.ignored, *zones, self.options.plate]
        return [one for one in named if isinstance(one, Path)]

    def anywhere(self) -> "Job":
        """With nothing open, and with paths that hold in any working directory."""
        masks = self.options.masks
        roi, ignore = (list(map(_absolute, some)) for some in (masks.regions, masks.ignored))
        plate = self.options.plate and self.options.plate.absolute()
        masks, analytics = replace(masks, roi=roi, ignore=ignore), self.options.analytics
        zones = tuple((name, _absolute(one)) for name, one in analytics.zones)
        analytics = replace(analytics, zones=zones)
        options = replace(self.options, masks=masks, plate=plate, analytics=analytics)
        model = self.model and self.model.absolute()
        recording = self.recording and self.recording.anywhere()
        source = self.input.absolute()
        return Job(source, options, self.outputs, model, self.threads, recording, self.sweep)


def _absolute(region: object) -> object:
    return region.absolute() if isinstance(region, Path) else region
