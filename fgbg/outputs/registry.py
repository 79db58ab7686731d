"""The list of exports, and the choice of sinks for a run.

The command line builds its help from this module, so sinks are imported only when they are used.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

from fgbg.core.options import Options, Outputs

if TYPE_CHECKING:
    from fgbg.outputs.sink import Sink


class Export(NamedTuple):
    """The sink of each command, as "module:Class" within this package."""

    separate: str
    watch: str | None = None


EXPORTS = {
    "background": Export("images:BackgroundSink"),
    "foreground": Export("images:ForegroundSink"),
    "masks": Export("images:MaskSink"),
    "objects": Export("images:ObjectSink"),
    "scene": Export("model:SceneSink"),
    "events": Export("tables:EventSink"),
    "tracks": Export("tables:TrackSink"),
    "clips": Export("clips:ClipSink", "recorder:LiveClipSink"),
    "cutout": Export("cutout:CutoutSink"),
    "summary": Export("tables:SummarySink"),
    "plots": Export("plots:PlotSink"),
    "mot": Export("tables:MotSink"),
}


def job_sinks(options: Options, outputs: Outputs) -> list[type["Sink"]]:
    """Return the sinks of `separate`, in the order in which they are joined."""
    exports = outputs.exports | ({"summary"} if options.analytics.scale else set())
    names = ["model:ModelSink", *_counting_sinks(options)]
    names += [export.separate for name, export in EXPORTS.items() if name in exports]
    if outputs.video and outputs.outline:
        names += ["video:OutlineSink", "video:OutlinedVideoSink"]
    elif outputs.video:
        names.append("video:VideoSink")
    # The report comes last, because it lists the files and warnings of the other sinks.
    return _load([*names, "report:ReportSink"])


def watch_sinks(options: Options, outputs: Outputs) -> list[type["Sink"]]:
    """Return the sinks of a watch that has a folder."""
    exports = (export for name, export in EXPORTS.items() if name in outputs.exports)
    names = [export.watch for export in exports if export.watch]
    # The events come after the clips and pictures, because each row names those files.
    return _load([*names, "thumbnails:PictureSink", "tables:EventSink", *_counting_sinks(options)])


def _counting_sinks(options: Options) -> list[str]:
    needs = {
        "tables:CrossingSink": options.analytics.lines,
        "tables:VisitSink": options.analytics.zones,
    }
    return [name for name, markings in needs.items() if markings]


def _load(names: list[str]) -> list[type["Sink"]]:
    return [resolve_name(f"{__package__}.{name}") for name in names]
