"""What each part of the method adds: masks and backgrounds with one part taken away at a time."""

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
from benchmarks.common import heading, row
from benchmarks.made import Labelled
from benchmarks.score.data import Answer, Data
from fgbg.background.model import Background
from fgbg.core.images import resized
from fgbg.segmentation.proposals import limit_of
from fgbg.segmentation.residual import Planes

# The last frames of each ordinary clip that are used, and the cases in which the scene changes.
FRAMES, CHANGING = 150, ("focus_hunts", "fog_banks")


def thresholded(places: list[Planes]) -> list[np.ndarray]:
    """In the network's place: the proposals' own limit, with a median filter as for MOG2."""
    masks = (
        cv2.absdiff(*luma) > resized(limit_of(cells[..., 5].copy()), luma.shape[1:])
        for luma, cells in places
    )
    return [cv2.medianBlur(mask.view(np.uint8), 5) * np.float32(16) - 8 for mask in masks]


# Each one's arguments, and what it replaces.
WITHOUT: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "Nothing": ({}, {}),
    "The factors: rank 1, one iteration": ({"rank": 1, "max_iter": 1}, {}),
    "The detail and the modes": (
        {"detail": False},
        {f"{Background.__module__}.Background.detailed": property(lambda self: self)},
    ),
    "The modes": ({}, {"fgbg.pipeline.fitting.with_modes": lambda fitted, _: fitted[0]}),
    "The network: a threshold instead": (
        {},
        {"fgbg.segmentation.detector.predict_logits": thresholded},
    ),
}


def scores(clip: Labelled, footage: Path | np.ndarray) -> Iterator[tuple[float, float]]:
    """For each variant, the F-measure and the mean residual on still pixels."""
    for arguments, replaced in WITHOUT.values():
        with ExitStack() as stack:
            for name, other in replaced.items():
                stack.enter_context(patch(name, other))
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
    given = parser.parse_args()
    warnings.simplefilter("ignore", fgbg.FgbgWarning)
    data = Data.find(given.data, given.cache)
    ordinary = (
        Labelled.read(one).last(FRAMES) for one in data.clips if kind_of(one.name) == "Ordinary"
    )
    cases = (one for one in data.cases if one.name in CHANGING)
    groups = {
        "Ordinary clips": [list(scores(clip, clip.frames)) for clip in ordinary],
        "Changing scenes": [list(scores(Labelled.read(one), Answer.read(one)[0])) for one in cases],
    }
    means = {name: np.mean(found, axis=0) for name, found in groups.items() if found}
    heading(
        "Taken away", *(f"{name}: {what}" for name in means for what in ("F-measure", "residual"))
    )
    for at, name in enumerate(WITHOUT):
        row(name, *(f"{value:.2f}" for mean in means.values() for value in mean[at]))


if __name__ == "__main__":
    main()
