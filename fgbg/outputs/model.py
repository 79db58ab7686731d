"""`background.npz` for each segment, and the picture of its empty scene."""

import re
from functools import cached_property
from itertools import islice

from fgbg.background import archive
from fgbg.background.model import State
from fgbg.background.segment import SegmentModel, tabulate_states
from fgbg.core.threads import parallel_map
from fgbg.io.stills import cast_pixels, lossless_suffix, write_image
from fgbg.outputs.sink import FinishedJob, Sink
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.model import MODEL_FILE, model_file_names

_STATES_FILE = "states.npz"


class ModelSink(Sink):
    name = MODEL_FILE

    @classmethod
    def writes(cls, name: str) -> bool:
        return bool(re.fullmatch(r"background(-\d+-of-\d+)?\.npz", name))

    @cached_property
    def _states(self) -> list[State]:
        """The states of the chunk's frames, which are saved when the sink is closed."""
        states: list[State] = []
        self.callback(archive.save_states, states, self.folder.path / _STATES_FILE)
        return states

    def write_frames(self, batch: Batch) -> None:
        self._states.extend(batch.states)

    def join(self, job: FinishedJob) -> None:
        names = model_file_names(len(job.segments))
        files = iter(job.partials(_STATES_FILE))
        files_by_segment = [list(islice(files, len(segment.chunks))) for segment in job.segments]

        def save(number: int) -> None:
            states = [
                state for file in files_by_segment[number] for state in archive.load_states(file)
            ]
            fit = archive.load(job.fits[number])
            model = SegmentModel(
                fit.background,
                fit.noise,
                *tabulate_states(states),
                job.segments[number].times,
                fit.first_frame,
                fit.pixel_aspect,
            )
            archive.save(model, self.folder.path / names[number])

        parallel_map(save, range(len(names)))


class SceneSink(Sink):
    name = "scene.png"

    @classmethod
    def writes(cls, name: str) -> bool:
        return bool(re.fullmatch(r"scene(-\d+)?\.(png|tif)", name))

    def join(self, job: FinishedJob) -> None:
        for number, fit in enumerate(job.fits, 1):
            background = archive.load(fit).background
            image = background.render(background.empty, self.context.options.color)
            stem = f"scene-{number:04}" if len(job.fits) > 1 else "scene"
            path = self.folder.path / f"{stem}{lossless_suffix(background.pixel_type)}"
            write_image(path, cast_pixels(image, background.pixel_type))
