"""Scoring of masks against a clip in the ChangeDetection.net layout, and of backgrounds."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fgbg.core.errors import InputError
from fgbg.core.files import format_size
from fgbg.core.images import to_grey
from fgbg.core.threads import parallel_map, using_threads
from fgbg.io.stills import list_images, read_image
from fgbg.pipeline.model import iter_segments, load
from fgbg.segmentation.scores import MOVING, ConfusionMatrix, image_errors


class LabelledClip:
    """A folder with `input/` and `groundtruth/`, and optionally `ROI.bmp` and `temporalROI.txt`."""

    def __init__(self, folder: Path) -> None:
        self.frames = list_images(folder / "input")
        labels = {_frame_number_in_name(path): path for path in list_images(folder / "groundtruth")}
        span = _read_temporal_roi(folder / "temporalROI.txt")
        numbers = [_frame_number_in_name(path) for path in self.frames]
        self.labels = {
            index: labels[number]
            for index, number in enumerate(numbers)
            if number in labels and (span is None or number in span)
        }
        """The label file of each frame that is scored, by the frame's index in the clip."""
        if not self.labels:
            raise InputError(f"No frame in {folder / 'input'} has a label that can be scored.")
        self.shape = read_image(self.frames[0]).shape[:2]
        self.region = self.grey(folder / "ROI.bmp") > 0 if (folder / "ROI.bmp").exists() else None

    def grey(self, path: Path) -> np.ndarray:
        """Read an image as grey, and raise unless it has the size of the clip's frames."""
        image = to_grey(read_image(path))
        if image.shape != self.shape:
            raise InputError(
                f"{path} is {format_size(image.shape)}, but the clip's frames are "
                f"{format_size(self.shape)}."
            )
        return image


def score_masks(masks: Path, clip: Path) -> dict[str, Any]:
    """Return the scores of masks against a clip's labels.

    `masks` is a folder with one image for each input frame, or a results folder that contains
    `masks/`.
    """
    labelled = LabelledClip(clip)
    files = list_images(masks / "masks" if (masks / "masks").is_dir() else masks)
    if len(files) != len(labelled.frames):
        raise InputError(
            f"{masks} has {len(files)} masks, but {clip} has {len(labelled.frames)} frames."
        )

    def score_frame(index: int) -> ConfusionMatrix:
        mask = labelled.grey(files[index])
        moving = mask == (1 if mask.max() == 1 else MOVING)
        return ConfusionMatrix.of(moving, labelled.grey(labelled.labels[index]), labelled.region)

    with using_threads():
        tally = sum(parallel_map(score_frame, labelled.labels), ConfusionMatrix())
    return {"frames": len(labelled.labels), **tally.measures(), **asdict(tally)}


def score_background(estimate: Path, truth: Path) -> dict[str, float | None]:
    """Return the errors of an estimated background against an image of the true background.

    `estimate` is an image, a model or a results folder. A model is scored by its empty scene.
    """
    reference = read_image(truth)
    if estimate.is_dir() or estimate.suffix.lower() == ".npz":
        background = next(iter_segments(load(estimate))).background
        image = background.render(background.empty, color=background.chroma is not None)
    else:
        image = read_image(estimate)
    if image.shape[:2] != reference.shape[:2]:
        raise InputError(
            f"{truth} is {format_size(reference.shape)}, but the background of {estimate} is "
            f"{format_size(image.shape)}."
        )
    if image.ndim != reference.ndim:
        image, reference = to_grey(image), to_grey(reference)
    peak = float(reference.max() if reference.dtype.kind == "f" else np.iinfo(reference.dtype).max)
    return image_errors(image, reference, peak or 1.0)


def _frame_number_in_name(path: Path) -> int:
    if not (numbers := re.findall(r"\d+", path.stem)):
        raise InputError(f"{path} has no frame number in its name.")
    return int(numbers[-1])


def _read_temporal_roi(path: Path) -> range | None:
    """Return the frame numbers that `temporalROI.txt` selects, or None if there is no such file."""
    if not path.exists():
        return None
    try:
        text = path.read_text(encoding="utf-8-sig")
    except UnicodeError:
        raise InputError(f"{path} is not text in UTF-8. Save it as UTF-8.") from None
    match = re.fullmatch(r"\s*(\d{1,18})[\s,;]+(\d{1,18})[\s,;\x1a]*", text)
    if not match:
        raise InputError(f"{path} must hold the first and last frame's numbers, not {text[:40]!r}.")
    return range(int(match[1]), int(match[2]) + 1)
