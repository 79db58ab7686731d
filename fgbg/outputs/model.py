"""`background.npz` for each segment, and the picture of its empty scene."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fgbg.background import archive
from fgbg.background.model import State
from fgbg.core.threads import parallel_map
from fgbg.io.stills import cast_pixels, lossless_suffix, write_image
from fgbg.outputs.sink import FinishedJob, Sink
from fgbg.pipeline.engine import Batch
from fgbg.pipeline.model import MODEL_FILE, model_file_names

_STATES_FILE = "states.npz"


class ModelSink(Sink):
    name = MODEL_FILE

    @cached_property
    def _states(self) -> list[State]:
        """The states of the chunk's frames, which are saved when the sink is closed."""
        states: list[State] = []
        path = self.folder.path / _STATES_FILE
        self.callback(lambda: np.savez(path, **archive.pack_states(states)))
        return states

    def write_frames(self, batch: Batch) -> None:
        self._states.extend(batch.states)

    def join(self, job: FinishedJob) -> None:
        """Write each segment's model file, with the states of all its frames."""
        names = model_file_names(len(job.segments))

        def save_segment(number: int) -> None:
            segment = job.segments[number]
            states: list[State] = []
            for chunk in segment.chunks:
                with np.load(job.chunks[chunk] / _STATES_FILE) as arrays:
                    states += archive.unpack_states(arrays)
            times = job.reader.times_of(segment.frames)
            model = replace(archive.load(job.fits[number]), states=states, timestamps=times)
            archive.save(archive.without_spare_detail(model), self.folder.path / names[number])

        parallel_map(save_segment, range(len(names)))


class SceneSink(Sink):
    name = "scene.png"

    def join(self, job: FinishedJob) -> None:
        """Write an image of each segment's empty scene."""
        for number, fit in enumerate(job.fits, 1):
            background = archive.load(fit).background
            image = background.render(background.empty, self.context.options.color)
            stem = f"scene-{number:04}" if len(job.fits) > 1 else "scene"
            path = self.folder.path / f"{stem}{lossless_suffix(background.pixel_type)}"
            write_image(path, cast_pixels(image, background.pixel_type))
