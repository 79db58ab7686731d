"""`background.npz` for each segment, and the picture of its empty scene."""

import re
from collections.abc import Generator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from fgbg.background import archive
from fgbg.background.model import State
from fgbg.background.segment import SegmentModel, tabulate_states
from fgbg.core.threads import parallel_map
from fgbg.io.stills import cast_pixels, lossless_suffix, write_image
from fgbg.outputs.writer import BatchConsumer, PartialResults, Writer
from fgbg.pipeline.model import model_file_names
from fgbg.pipeline.reader import Segment

_STATES_FILE = "states.npz"


class ModelWriter(Writer):
    def writes(self, name: str) -> bool:
        return bool(re.fullmatch(r"background(-\d+-of-\d+)?\.npz", name))

    @contextmanager
    def partial_result(self, chunk: Segment, folder: Path) -> Generator[BatchConsumer, None, None]:
        states: list[State] = []
        yield lambda batch: states.extend(batch.states)
        archive.save_states(states, folder / _STATES_FILE)

    def join(self, partials: PartialResults) -> None:
        names = model_file_names(len(partials.segments))
        folders = iter(partials.folders)
        chunk_folders = [
            list(islice(folders, len(segment.chunks))) for segment in partials.segments
        ]

        def save(number: int) -> None:
            states: list[State] = []
            for folder in chunk_folders[number]:
                states += archive.load_states(folder / _STATES_FILE)
            fit = archive.load(partials.fits[number])
            model = SegmentModel(
                fit.background,
                fit.noise,
                *tabulate_states(states),
                partials.segments[number].times,
                fit.first_frame,
                fit.pixel_aspect,
            )
            archive.save(model, partials.results / names[number])

        parallel_map(save, range(len(names)))


class SceneWriter(Writer):
    def writes(self, name: str) -> bool:
        return bool(re.fullmatch(r"scene(-\d+)?\.(png|tif)", name))

    def join(self, partials: PartialResults) -> None:
        for number, fit in enumerate(partials.fits, 1):
            background = archive.load(fit).background
            image = background.render(background.empty, self.context.options.color)
            stem = f"scene-{number:04}" if len(partials.fits) > 1 else "scene"
            path = partials.results / f"{stem}{lossless_suffix(background.pixel_type)}"
            write_image(path, cast_pixels(image, background.pixel_type))
