"""One segment's share of the results: a folder that is there whole or not at all."""

import uuid
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from fgbg.background import archive
from fgbg.foreground.events import activity
from fgbg.media.encoding import to_yuv, writing_video
from fgbg.media.stills import encode_image
from fgbg.pipeline.clip import Clip
from fgbg.pipeline.footage import Span
from fgbg.pipeline.frames import Batch
from fgbg.pipeline.model import MODEL_FILE
from fgbg.pipeline.results.workspace import remove
from fgbg.pipeline.runs.exports import export_batch
from fgbg.pipeline.runs.job import VIDEO_FILE, Job
from fgbg.report.panels import Panels
from fgbg.threads import spread, thread_count

NOTES_FILE = "notes.npz"
# Where, as shares of the clip, the report's sample frames are taken.
STILLS = (0.15, 0.5, 0.85)
# The map of where things moved looks at about this many pixels of each mask.
HEAT_PIXELS = 40_000


def write_part(clip: Clip, job: Job, span: Span, whole: range, folder: Path) -> None:
    """`whole` is the frames of all segments. Running twice at once, as on a cluster, is safe."""
    draft = folder.with_name(f"draft-{uuid.uuid4().hex}")
    draft.mkdir()
    try:
        _fill(clip, job, span, whole, draft)
        try:
            draft.rename(folder)
        except OSError:
            if not folder.is_dir():
                raise
    finally:
        remove(draft)


def _fill(clip: Clip, job: Job, span: Span, whole: range, folder: Path) -> None:
    separator, shape = clip.separator(span), clip.footage.shape
    panels = Panels(shape, clip.footage.source.pixel_aspect)
    stills = {whole[int(share * len(whole))] for share in STILLS}
    step = max(1, int((shape[0] * shape[1] / HEAT_PIXELS) ** 0.5))
    heat = np.zeros(shape, np.uint32)[::step, ::step].copy()
    rows, activities = [], np.zeros((len(span), 5), np.int32)
    for name in job.frame_exports:
        (folder / name).mkdir()

    with ExitStack() as stack:
        video = None
        if job.products.video:
            video = stack.enter_context(writing_video(folder / VIDEO_FILE, span.times))
        for batch in clip.batches(span, separator, thread_count()):
            rows.append(batch.rows)
            activities[batch.at : batch.at + len(batch)] = spread(activity, batch.masks)
            heat += np.sum([mask[::step, ::step] for mask in batch.masks], axis=0, dtype=np.uint16)
            picture = _Pictures(batch, panels, job.products.outline)
            if video:
                for yuv in spread(picture.yuv, range(len(batch))):
                    video.write(yuv)
            for index in stills.intersection(range(batch.first, batch.first + len(batch))):
                image = encode_image(picture.at(index - batch.first), ".jpg")
                (folder / f"still-{index}.jpg").write_bytes(image)
            for name in job.frame_exports:
                export_batch(batch, name, folder / name, whole[-1])
            clip.progress("Separating", batch.first + len(batch) - whole[0], len(whole))

    archive.save(clip.segment(span, separator, np.concatenate(rows)), folder / MODEL_FILE)
    np.savez(folder / NOTES_FILE, activities=activities, heat=heat, warnings=clip.warnings)


class _Pictures:
    """A batch's side-by-side pictures."""

    def __init__(self, batch: Batch, panels: Panels, outline: bool) -> None:
        self._originals, self._rows, self._separator = batch.originals, batch.rows, batch.separator
        self._panels, self._masks = panels, batch.masks if outline else None

    def at(self, place: int) -> np.ndarray:
        view, color = self._separator.view, self._separator.look.color
        as_bytes = view.basis.levels.as_bytes
        return self._panels.compose(
            as_bytes(self._originals[place]),
            as_bytes(view.background(self._rows[place], color)),
            self._masks[place] if self._masks else None,
        )

    def yuv(self, place: int) -> np.ndarray:
        return to_yuv(self.at(place))
