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
from fgbg.io.stills import cast_pixels, suffix_for, write_image
from fgbg.outputs.writer import BatchConsumer, PartialResults, Writer
from fgbg.pipeline.model import model_file_names
from fgbg.pipeline.reader import Segment

_STATES = "states.npz"


class ModelWriter(Writer):
    def writes(self, name: str) -> bool:
        return bool(re.fullmatch(r"background(-\d+-of-\d+)?\.npz", name))

    @contextmanager
    def partial_result(self, chunk: Segment, folder: Path) -> Generator[BatchConsumer, None, None]:
        states: list[State] = []
        yield lambda batch: states.extend(batch.states)
        archive.save_states(states, folder / _STATES)

    def join(self, partials: PartialResults) -> None:
        folders, names = iter(partials.folders), model_file_names(len(partials.segments))
        own = [list(islice(folders, len(segment.chunks))) for segment in partials.segments]

        def save(number: int) -> None:
            states = [state for one in own[number] for state in archive.load_states(one / _STATES)]
            fit, times = archive.load(partials.fits[number]), partials.segments[number].times
            place = times, fit.first_frame, fit.pixel_aspect
            model = SegmentModel(fit.background, fit.noise, *tabulate_states(states), *place)
            archive.save(model, partials.results / names[number])

        parallel_map(save, range(len(names)))


class SceneWriter(Writer):
    def writes(self, name: str) -> bool:
        return bool(re.fullmatch(r"scene(-\d+)?\.(png|tif)", name))

    def join(self, partials: PartialResults) -> None:
        for number, fit in enumerate(partials.fits, 1):
            background = archive.load(fit).background
            image = background.render(background.empty, self.context.options.color)
            stem = "scene" + f"-{number:04}" * (len(partials.fits) > 1)
            path = partials.results / f"{stem}{suffix_for(background.pixel_type)}"
            write_image(path, cast_pixels(image, background.pixel_type))
