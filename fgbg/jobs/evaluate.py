"""Scores a folder of masks against a labelled clip in the ChangeDetection.net layout."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.core.errors import InputError
from fgbg.core.files import format_size
from fgbg.core.images import to_grey
from fgbg.core.threads import parallel_map, using_threads
from fgbg.io.stills import images_in, read_image
from fgbg.pipeline.model import load, segment_models
from fgbg.segmentation.scores import MOVING, Tally, image_errors


class LabelledClip:
    """`input/` and `groundtruth/`, and perhaps `ROI.bmp` and `temporalROI.txt`."""

    def __init__(self, folder: Path) -> None:
        self.frames = images_in(folder / "input")
        labels = {_number(path): path for path in images_in(folder / "groundtruth")}
        span = _labelled_span(folder / "temporalROI.txt")
        numbers = [_number(path) for path in self.frames]
        self.labels = {
            place: labels[number]
            for place, number in enumerate(numbers)
            if number in labels and (span is None or number in span)
        }
        """The label file of each frame that counts, by the frame's place in the clip."""
        if not self.labels:
            raise InputError(f"No frame in {folder / 'input'} has a label that counts.")
        self.shape = read_image(self.frames[0]).shape[:2]
        self.region = self.grey(folder / "ROI.bmp") > 0 if (folder / "ROI.bmp").exists() else None

    def grey(self, path: Path) -> np.ndarray:
        image = to_grey(read_image(path))
        if image.shape != self.shape:
            raise InputError(
                f"{path} is {format_size(image.shape)}, but the clip's frames are "
                f"{format_size(self.shape)}."
            )
        return image


def score_masks(masks: Path, clip: Path) -> dict[str, Any]:
    """`masks` holds one image per input frame, or is a results folder with `masks/` in it."""
    labelled = LabelledClip(clip)
    files = images_in(masks / "masks" if (masks / "masks").is_dir() else masks)
    if len(files) != len(labelled.frames):
        raise InputError(
            f"{masks} has {len(files)} masks, but {clip} has {len(labelled.frames)} frames."
        )

    def count(place: int) -> Tally:
        mask = labelled.grey(files[place])
        moving = mask == (1 if mask.max() == 1 else MOVING)
        return Tally.of(moving, labelled.grey(labelled.labels[place]), labelled.region)

    with using_threads():
        tally = sum(parallel_map(count, labelled.labels), Tally())
    return {"frames": len(labelled.labels), **tally.measures(), **asdict(tally)}


def score_background(estimate: Path, truth: Path) -> dict[str, float | None]:
    """`estimate` is an image, a model or a results folder. A model gives its empty scene."""
    true = read_image(truth)
    if estimate.is_dir() or estimate.suffix.lower() == ".npz":
        background = next(segment_models(load(estimate))).background
        image = background.render(background.empty, color=background.chroma is not None)
    else:
        image = read_image(estimate)
    if image.shape[:2] != true.shape[:2]:
        raise InputError(
            f"{truth} is {format_size(true.shape)}, but the background of {estimate} is "
            f"{format_size(image.shape)}."
        )
    if image.ndim != true.ndim:
        image, true = to_grey(image), to_grey(true)
    peak = float(true.max() if true.dtype.kind == "f" else np.iinfo(true.dtype).max)
    return image_errors(image, true, peak or 1.0)


def _number(path: Path) -> int:
    if not (numbers := re.findall(r"\d+", path.stem)):
        raise InputError(f"{path} has no frame number in its name.")
    return int(numbers[-1])


def _labelled_span(path: Path) -> range | None:
    if not path.exists():
        return None
    try:
        text = path.read_text(encoding="utf-8-sig")
    except UnicodeError:
        raise InputError(f"{path} is not text in UTF-8. Save it as that.") from None
    match = re.fullmatch(r"\s*(\d{1,18})[\s,;]+(\d{1,18})[\s,;\x1a]*", text)
    if not match:
        raise InputError(f"{path} must hold the first and last frame's numbers, not {text[:40]!r}.")
    return range(int(match[1]), int(match[2]) + 1)
