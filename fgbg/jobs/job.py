"""One source's work, in a form that can be sent to another process."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fgbg.core.diagnostics import Diagnostics, Progress, ignore_progress
from fgbg.core.options import Options, Outputs
from fgbg.io.recording import Recording
from fgbg.pipeline.reader import Reader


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

    def open(self, progress: Progress = ignore_progress) -> Reader:
        """Open the source, and check the options against it."""
        return Reader(self.recording or self.input, self.options, Diagnostics(), progress)

    @property
    def option_files(self) -> list[Path]:
        """The image files that the options name."""
        masks, analytics = self.options.masks, self.options.analytics
        regions = (region for _, region in (*analytics.zones, *analytics.arenas))
        named = [*masks.regions, *masks.ignored, *regions, self.options.plate]
        return [value for value in named if isinstance(value, Path)]

    def with_absolute_paths(self) -> "Job":
        """Return a copy that is valid in any working directory, such as a Dask worker's."""
        masks, analytics = self.options.masks, self.options.analytics
        roi, ignore = (
            list(map(_absolute_if_path, masks.regions)),
            list(map(_absolute_if_path, masks.ignored)),
        )
        zones = tuple((name, _absolute_if_path(region)) for name, region in analytics.zones)
        arenas = tuple((name, _absolute_if_path(region)) for name, region in analytics.arenas)
        options = replace(
            self.options,
            masks=replace(masks, roi=roi, ignore=ignore),
            plate=_absolute_if_path(self.options.plate),
            analytics=replace(analytics, zones=zones, arenas=arenas),
        )
        recording = self.recording and self.recording.with_absolute_paths()
        source, model = self.input.absolute(), _absolute_if_path(self.model)
        return replace(self, input=source, options=options, model=model, recording=recording)


def _absolute_if_path(value: Any) -> Any:
    return value.absolute() if isinstance(value, Path) else value
