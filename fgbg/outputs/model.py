"""`background.npz` for each segment, and the picture of its empty scene."""

import re
from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path

from fgbg.background import archive
from fgbg.media.stills import in_type, suffix_for, write_image
from fgbg.outputs.workspace import link
from fgbg.outputs.writer import Pieces, Taker, Writer
from fgbg.separation.engine import Batch
from fgbg.separation.model import MODEL_FILE, model_file_names
from fgbg.separation.reader import Segment


class ModelWriter(Writer):
    def writes(self, name: str) -> bool:
        return bool(re.fullmatch(r"background(-\d+-of-\d+)?\.npz", name))

    @contextmanager
    def piece(self, segment: Segment, folder: Path) -> Generator[Taker, None, None]:
        states, separators = [], set()

        def take(batch: Batch) -> None:
            states.extend(batch.states)
            separators.add(batch.separator)

        yield take
        model = self.context.fitter.segment_model(segment, separators.pop(), states)
        archive.save(model, folder / MODEL_FILE)

    def join(self, pieces: Pieces) -> None:
        for folder, name in zip(pieces.folders, model_file_names(len(pieces.folders)), strict=True):
            link(folder / MODEL_FILE, pieces.results / name)


class SceneWriter(Writer):
    def writes(self, name: str) -> bool:
        return bool(re.fullmatch(r"scene(-\d+)?\.(png|tif)", name))

    def join(self, pieces: Pieces) -> None:
        for number, folder in enumerate(pieces.folders, 1):
            background = archive.load(folder / MODEL_FILE).background
            image = background.render(background.empty, self.context.options.color)
            stem = "scene" + f"-{number:04}" * (len(pieces.folders) > 1)
            path = pieces.results / f"{stem}{suffix_for(background.pixel_type)}"
            write_image(path, in_type(image, background.pixel_type))
