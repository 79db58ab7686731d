"""`background.npz` for each segment, and the picture of its empty scene."""

import re
from collections.abc import Generator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from fgbg.background import archive
from fgbg.background.model import State
from fgbg.background.segment import SegmentModel, tabulated
from fgbg.media.stills import in_type, suffix_for, write_image
from fgbg.outputs.writer import Pieces, Taker, Writer
from fgbg.separation.model import model_file_names
from fgbg.separation.reader import Segment
from fgbg.threads import spread

_STATES = "states.npz"


class ModelWriter(Writer):
    def writes(self, name: str) -> bool:
        return bool(re.fullmatch(r"background(-\d+-of-\d+)?\.npz", name))

    @contextmanager
    def piece(self, stretch: Segment, folder: Path) -> Generator[Taker, None, None]:
        states: list[State] = []
        yield lambda batch: states.extend(batch.states)
        archive.save_states(states, folder / _STATES)

    def join(self, pieces: Pieces) -> None:
        folders, names = iter(pieces.folders), model_file_names(len(pieces.segments))
        own = [list(islice(folders, len(segment.stretches))) for segment in pieces.segments]

        def save(number: int) -> None:
            states = [state for one in own[number] for state in archive.load_states(one / _STATES)]
            fit, times = archive.load(pieces.fits[number]), pieces.segments[number].times
            place = times, fit.first_frame, fit.pixel_aspect
            model = SegmentModel(fit.background, fit.noise, *tabulated(states), *place)
            archive.save(model, pieces.results / names[number])

        spread(save, range(len(names)))


class SceneWriter(Writer):
    def writes(self, name: str) -> bool:
        return bool(re.fullmatch(r"scene(-\d+)?\.(png|tif)", name))

    def join(self, pieces: Pieces) -> None:
        for number, fit in enumerate(pieces.fits, 1):
            background = archive.load(fit).background
            image = background.render(background.empty, self.context.options.color)
            stem = "scene" + f"-{number:04}" * (len(pieces.fits) > 1)
            path = pieces.results / f"{stem}{suffix_for(background.pixel_type)}"
            write_image(path, in_type(image, background.pixel_type))
