"""Masks and backgrounds on a folder of labelled clips, and on scenes made from them.

A made scene needs a particular clip, and is left out without it.
"""

import argparse
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np

import fgbg
from benchmarks.clips import KINDS, fold_of, kind_of, labelled_folders
from benchmarks.common import grey, heading, row, tidy
from benchmarks.made import LIGHTS, Labelled, bleaching_cells
from fgbg.segmentation.network import SYNTHETIC

# The clip from which each is made, and how.
SCENES: dict[str, tuple[str, Callable[[Labelled], Labelled]]] = {
    "A lamp dims one side": ("highway", lambda clip: clip.last(400).half_dimmed()),
    "The camera turns to infrared": ("highway", Labelled.turning_to_infrared),
    "A fisheye at dusk": ("highway", Labelled.through_a_fisheye),
    "Birds 7 to 11 pixels wide, at 1800×1200": (
        "pedestrians",
        lambda clip: clip.emptied(
            30, lambda at: [(150 + 40 * at, 650 + 160 * k, 3 + k) for k in range(3)], zoom=5
        ),
    ),
    "An animal rests for 96% of the clip": (
        "CAVIAR2",
        lambda clip: clip.emptied(400, lambda at: [(100 + 7 * max(at - 384, 0), 150, 12)]),
    ),
    "Cells flash while the dye bleaches": ("", lambda _: bleaching_cells()),
}


@contextmanager
def network(weights: Path | str) -> Iterator[None]:
    os.environ["FGBG_NETWORK"] = str(weights)
    try:
        yield
    finally:
        del os.environ["FGBG_NETWORK"]


def ours(clip: Labelled) -> float:
    return clip.f_measure([frame.mask for frame in fgbg.separate(clip.frames)])


def peer(name: str, clip: Labelled) -> float:
    """With its defaults, a clean-up, and the better of keeping and dropping its shadow label."""
    subtractor = getattr(cv2, f"createBackgroundSubtractor{name}")()
    raw = [subtractor.apply(frame) for frame in clip.frames]
    return max(
        clip.f_measure({at: tidy((raw[at] >= level).view(np.uint8)) > 0 for at in clip.labels})
        for level in (1, 255)
    )


def figures(name: str, values: list[float] | np.ndarray) -> None:
    row(name, *(f"{value:.3f}" for value in values))


def clips(
    folders: list[Path],
    peers: list[str],
    folds: Path | None,
    score: Callable[[Labelled], float] = ours,
) -> None:
    heading("Clip", *["Held out"] * bool(folds), "Synthetic", "Shipped", *peers)
    table = []
    for kind in [*KINDS, "Other"]:
        first = len(table)
        for folder in (folder for folder in folders if kind_of(folder.name) == kind):
            clip, left_out = Labelled.read(folder), []
            if folds:
                with network(folds / f"fold-{fold_of(folder.name)}.onnx"):
                    left_out.append(score(clip))
            with network(SYNTHETIC):
                left_out.append(score(clip))
            table.append([*left_out, score(clip), *(peer(name, clip) for name in peers)])
            figures(f"`{folder.name}`", table[-1])
        if table[first:]:
            figures(f"**{kind}**", np.mean(table[first:], axis=0))
    figures("**Mean of all**", np.mean(table, axis=0))
    figures("**Median of all**", np.median(table, axis=0))


def lights(folders: list[Path]) -> None:
    heading("The ordinary clips", *LIGHTS)
    ordinary = (Labelled.read(one) for one in folders if kind_of(one.name) == "Ordinary")
    table = [[ours(clip.relit(light)) for light in LIGHTS.values()] for clip in ordinary]
    if table:
        figures("Mean", np.mean(table, axis=0))


def scenes(named: dict[str, Path], peers: list[str]) -> None:
    heading("Made scene", "fgbg", *peers)
    for name, (source, make) in SCENES.items():
        if source in named or not source:
            clip = make(source and Labelled.read(named[source]))
            figures(name, [ours(clip), *(peer(one, clip) for one in peers)])


def residual(clip: Labelled) -> float:
    frames = (frame for frame in fgbg.separate(clip.frames) if frame.index in clip.labels)
    return np.mean([np.abs(one.foreground[clip.labels[one.index] == 0]).mean() for one in frames])


def backgrounds(named: dict[str, Path]) -> None:
    heading("Mean residual on still pixels", "Steady", "One side dimmed", "Shaken")
    for name in sorted(named.keys() & {"highway", "pedestrians", "CAVIAR2"}):
        clip = Labelled.read(named[name]).last(400)
        steady, *others = map(residual, (clip, clip.half_dimmed(), clip.shaken()))
        row(f"`{name}`", f"{steady:.2f}", *(f"{other / steady:.2f}×" for other in others))
    heading("Pixels of the empty scene off by over 20 levels", "fgbg", "Median")
    for name in sorted(named.keys() & KINDS["Crowded"].keys()):
        clip = Labelled.read(named[name])
        frames = grey(clip.frames[list(clip.labels)])
        still = np.array(list(clip.labels.values())) == 0
        truth = (frames * still).sum(axis=0) / np.maximum(still.sum(axis=0), 1)
        model = fgbg.separate(clip.frames).model
        typical = model.background(int(np.abs(model.gain - 1).argmin()))
        wrong = (np.abs(one - truth)[still.any(0)] > 20 for one in (typical, np.median(frames, 0)))
        row(f"`{name}`", *(f"{one.mean():.1%}" for one in wrong))


def main() -> None:
    parts = ["clips", "lights", "scenes", "backgrounds"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path, help="its folders each hold input/ and groundtruth/")
    parser.add_argument("--folds", type=Path, help="where `make train` left fold-N.onnx")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    given = parser.parse_args()
    warnings.simplefilter("ignore", fgbg.FgbgWarning)
    if not (folders := labelled_folders(given.clips)):
        parser.error(f"{given.clips} holds no folder with groundtruth/ in it")
    peers, named = [] if given.no_peers else ["MOG2", "KNN"], {one.name: one for one in folders}
    if "clips" in given.only:
        clips(folders, peers, given.folds)
    if "lights" in given.only:
        lights(folders)
    if "scenes" in given.only:
        scenes(named, peers)
    if "backgrounds" in given.only:
        backgrounds(named)


if __name__ == "__main__":
    main()
