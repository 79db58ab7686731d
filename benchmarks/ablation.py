"""Score masks and backgrounds with one part of the method removed at a time."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import cv2
import numpy as np

import fgbg
from benchmarks.clips import kind_of
from benchmarks.common import print_heading, print_row
from benchmarks.labelled import LabelledFrames
from benchmarks.score.answers import Answer
from benchmarks.score.data import Data
from fgbg.background.model import Background
from fgbg.core.images import pad_to_cells, resize_to
from fgbg.segmentation.encoding import NOISE_PLANE_RATIOS, Crop
from fgbg.segmentation.network import BOX_STRIDE, Prediction
from fgbg.segmentation.proposals import luma_limit

# The number of frames that are scored, at the end of each ordinary clip.
FRAMES = 150
# The scoreboard's cases in which the scene changes over time.
CHANGING_CASES = ("focus_hunts", "fog_banks")


def predict_by_threshold(crops: list[Crop]) -> list[Prediction]:
    """Replace the network by the region proposals' threshold and a median filter, as for MOG2."""
    predictions = []
    for crop in crops:
        difference = pad_to_cells(cv2.absdiff(crop.frame, crop.background))
        noise = np.maximum(crop.gain * crop.noise[..., 1], NOISE_PLANE_RATIOS[1] * crop.noise_level)
        mask = difference > resize_to(luma_limit(noise), difference.shape)
        logits = cv2.medianBlur(mask.view(np.uint8), 5) * np.float32(16) - 8
        no_boxes = np.full((*mask[::BOX_STRIDE, ::BOX_STRIDE].shape, 5), -8, np.float32)
        predictions.append(Prediction(logits, no_boxes))
    return predictions


# For each removed part: the options of `fgbg.separate`, and the objects to patch by dotted name.
ABLATIONS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "Nothing": ({}, {}),
    "The factors: rank 1, one iteration": ({"rank": 1, "max_iter": 1}, {}),
    "The detail and the modes": (
        {"detail": False},
        {f"{Background.__module__}.Background.detailed": property(lambda self: self)},
    ),
    "The modes": ({}, {"fgbg.pipeline.fitting.with_modes": lambda fitted, _: fitted[0]}),
    "The network: a threshold instead": (
        {},
        {"fgbg.segmentation.search.predict": predict_by_threshold},
    ),
}


def score_ablations(
    clip: LabelledFrames, footage: Path | np.ndarray
) -> Iterator[tuple[float, float]]:
    """Yield each ablation's F-measure and its mean absolute residual on background pixels."""
    for arguments, patches in ABLATIONS.values():
        with ExitStack() as stack:
            for name, replacement in patches.items():
                stack.enter_context(patch(name, replacement))
            masks, residuals = {}, []
            for frame in fgbg.separate(footage, **arguments):
                if (label := clip.labels.get(frame.index)) is not None:
                    masks[frame.index] = frame.mask
                    residuals.append(np.abs(frame.foreground[label == 0]).mean())
        yield clip.f_measure(masks), float(np.mean(residuals))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the scoreboard's folder")
    parser.add_argument("--cache", type=Path, default=Path("outputs/score"), metavar="DIR")
    args = parser.parse_args()
    warnings.simplefilter("ignore", fgbg.FgbgWarning)
    data = Data(args.data, args.cache)
    ordinary = []
    for folder in data.clips():
        if kind_of(folder.name) == "Ordinary":
            clip = LabelledFrames.read(folder).last(FRAMES)
            ordinary.append(list(score_ablations(clip, clip.frames)))
    changing = [
        list(score_ablations(LabelledFrames.read(folder), Answer.read(folder)[0]))
        for folder in data.cases()
        if folder.name in CHANGING_CASES
    ]
    groups = {"Ordinary clips": ordinary, "Changing scenes": changing}
    means = {group: np.mean(scores, axis=0) for group, scores in groups.items() if scores}
    measures = "F-measure", "residual"
    print_heading("Taken away", *(f"{group}: {measure}" for group in means for measure in measures))
    for index, name in enumerate(ABLATIONS):
        print_row(name, *(f"{value:.2f}" for mean in means.values() for value in mean[index]))


if __name__ == "__main__":
    main()
