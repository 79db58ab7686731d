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
    "flows": Export("tables:FlowSink"),
    "plots": Export("plots:PlotSink"),
    "mot": Export("tables:MotSink"),
    "factors": Export("factors:FactorSink"),
    "archive": Export("archive:ArchiveSink"),
}
# The exports that need only the tracks, and that a recount therefore writes again.
RECOUNTED_EXPORTS = ("events", "tracks", "summary", "flows", "plots", "mot")
# The files and subfolders that a recount removes if it does not write them again.
RECOUNTED_NAMES = frozenset(
    {"crossings.csv", "visits.csv", "zones.csv", "counts.csv", "lines"}
    | {"events.csv", "tracks.csv", "summary.csv", "flows.csv", "plots", "tracks.mot.txt"}
)


def job_sinks(options: Options, outputs: Outputs) -> list[type["Sink"]]:
    """Return the sinks of `separate`, in the order in which they are joined."""
    analytics = options.analytics
    names = ["model:ModelSink", *_recording_sinks(options, outputs)]
    if outputs.video:
        names.append("overlay:OutlinedVideoSink" if outputs.outline else "video:VideoSink")
    is_measuring = analytics.lines or analytics.zones or analytics.scale or analytics.objects
    if is_measuring or "tracks" in outputs.exports:
        names += ["track_store:TrackStoreSink", "track_store:MarkingsSink"]
    # The report's sink comes last, because it lists the files and warnings of the other sinks.
    return _import_sinks([*names, "report:ReportSink"])


def recount_sinks(options: Options, outputs: Outputs) -> list[type["Sink"]]:
    """Return the sinks of `recount`, whose exports must be among `RECOUNTED_EXPORTS`."""
    names = _recording_sinks(options, outputs)
    return _import_sinks([*names, "track_store:MarkingsSink", "report:ReportSink"])


def _recording_sinks(options: Options, outputs: Outputs) -> list[str]:
    """Return the sinks of the exports, and of the tables that the options imply."""
    analytics, names = options.analytics, _counting_sinks(options)
    if analytics.lines:
        names.append("line_pictures:LineSink")
    if analytics.interval:
        names.append("tables:CountSink")
    if analytics.zones:
        names.append("tables:ZoneSink")
    exports = outputs.exports | ({"summary"} if analytics.scale else set())
    return names + [export.separate for name, export in EXPORTS.items() if name in exports]


def watch_sinks(options: Options, outputs: Outputs) -> list[type["Sink"]]:
    """Return the sinks of a watch that has a folder."""
    exports = (export for name, export in EXPORTS.items() if name in outputs.exports)
    names = [export.watch for export in exports if export.watch]
    if options.analytics.interval:
        names.append("live_counts:LiveCountSink")
    # The sink of `events.csv` comes after those of clips and pictures, because each row names those
    # files.
    return _import_sinks(
        [*names, "recorder:PictureSink", "tables:EventSink", *_counting_sinks(options)]
    )


def _counting_sinks(options: Options) -> list[str]:
    """Return the names of the sinks for crossings and visits, if there are lines or zones."""
    needs = {
        "tables:CrossingSink": options.analytics.lines,
        "tables:VisitSink": options.analytics.zones,
    }
    return [name for name, markings in needs.items() if markings]


def _import_sinks(names: list[str]) -> list[type["Sink"]]:
    return [resolve_name(f"{__package__}.{name}") for name in names]
