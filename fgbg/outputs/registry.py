"""The choice of writers for a job."""

from fgbg.outputs.analytics_tables import CrossingsWriter, TrackSummaryWriter, VisitsWriter
from fgbg.outputs.clips import ClipsWriter
from fgbg.outputs.cutout import CutoutWriter
from fgbg.outputs.events import EventsWriter
from fgbg.outputs.images import FRAME_EXPORTS, ImagesWriter
from fgbg.outputs.model import ModelWriter, SceneWriter
from fgbg.outputs.plots import PlotsWriter
from fgbg.outputs.report import ReportWriter
from fgbg.outputs.tracks import MotWriter, TracksWriter
from fgbg.outputs.video import OutlinedVideoWriter, VideoWriter
from fgbg.outputs.writer import Context, Writer


def create_writers(context: Context) -> list[Writer]:
    """Return the writers that the options ask for, in the order in which they are joined."""
    outputs = context.outputs
    exports = outputs.exports
    analytics = context.options.analytics
    writers: list[Writer] = [ModelWriter(context)]
    if "scene" in exports:
        writers.append(SceneWriter(context))
    writers += [ImagesWriter(context, name) for name in FRAME_EXPORTS if name in exports]
    optional: list[tuple[type[Writer], bool]] = [
        (EventsWriter, "events" in exports),
        (TracksWriter, "tracks" in exports),
        (MotWriter, "mot" in exports),
        (CrossingsWriter, bool(analytics.lines)),
        (VisitsWriter, bool(analytics.zones)),
        (TrackSummaryWriter, "summary" in exports or bool(analytics.scale)),
        (PlotsWriter, "plots" in exports),
        (OutlinedVideoWriter if outputs.outline else VideoWriter, outputs.video),
        (ClipsWriter, "clips" in exports),
        (CutoutWriter, "cutout" in exports),
    ]
    writers += [writer_class(context) for writer_class, wanted in optional if wanted]
    # The report comes last, because it lists the files and warnings of the other writers.
    return [*writers, ReportWriter(context)]
