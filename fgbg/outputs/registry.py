"""Which writers a job has. They join their pieces in this order."""

from fgbg.outputs.analytics_tables import CrossingsWriter, TravelWriter, VisitsWriter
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


def writers(context: Context) -> list[Writer]:
    outputs, analytics = context.outputs, context.options.analytics
    return [
        ModelWriter(context),
        *[SceneWriter(context)] * ("scene" in outputs.exports),
        *(ImagesWriter(context, name) for name in FRAME_EXPORTS if name in outputs.exports),
        *[EventsWriter(context)] * ("events" in outputs.exports),
        *[TracksWriter(context)] * ("tracks" in outputs.exports),
        *[MotWriter(context)] * ("mot" in outputs.exports),
        *[CrossingsWriter(context)] * bool(analytics.lines),
        *[VisitsWriter(context)] * bool(analytics.zones),
        *[TravelWriter(context)] * ("summary" in outputs.exports or bool(analytics.scale)),
        *[PlotsWriter(context)] * ("plots" in outputs.exports),
        *[(OutlinedVideoWriter if outputs.outline else VideoWriter)(context)] * outputs.video,
        *[ClipsWriter(context)] * ("clips" in outputs.exports),
        *[CutoutWriter(context)] * ("cutout" in outputs.exports),
        ReportWriter(context),
    ]
