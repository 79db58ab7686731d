"""F-measure on a folder of labelled clips, beside OpenCV's MOG2 and KNN.

The made cases need particular clips (highway, IBMtest2, WavingTrees) and are left out without them.
"""

import argparse
import warnings
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import cv2
import numpy as np

import fgbg
from benchmarks.common import grey, heading, row, tidy
from benchmarks.made import LIGHTS, Labelled, foliage

# WavingTrees has nobody in it before this frame.
EMPTY_TREES = 240


def our_masks(frames: np.ndarray, **options: object) -> tuple[list[np.ndarray], int]:
    """Also the number of segments, which should be one for a clip of one view."""
    result = fgbg.separate(frames, **options)
    return [frame.mask for frame in result], len(result._segments)


def ours(clip: Labelled) -> float:
    masks, segments = our_masks(clip.frames)
    if segments > 1:
        print(f"The next clip was split into {segments} segments.")
    return clip.f_measure(masks)


def peer(name: str, clip: Labelled) -> float:
    """With its defaults, a clean-up, and the better of keeping and dropping its shadow label."""
    subtractor = getattr(cv2, f"createBackgroundSubtractor{name}")()
    raw = [subtractor.apply(frame) for frame in clip.frames]
    return max(
        clip.f_measure({at: tidy((raw[at] >= level).view(np.uint8)) > 0 for at in clip.labels})
        for level in (1, 255)
    )


def scores(clip: Labelled, peers: list[str]) -> list[float]:
    return [ours(clip), *(peer(name, clip) for name in peers)]


def cell(figures: list[float]) -> str:
    return " / ".join(f"{figure:.3f}" for figure in figures)


def main_table(folders: list[Path], peers: list[str]) -> None:
    print(f"Each cell is {' / '.join(['fgbg', *peers])}. The grey copies are fgbg's alone.")
    heading("Clip", "As recorded", *LIGHTS, "Grey")
    table = []
    for folder in folders:
        clip = Labelled.read(folder)
        lit = [
            scores(clip, peers),
            *(scores(clip.relit(light), peers) for light in LIGHTS.values()),
        ]
        greyed = clip if clip.frames.ndim == 3 else replace(clip, frames=grey(clip.frames))
        table.append([*lit, [ours(greyed)]])
        row(folder.name, *map(cell, table[-1]))
    row("Mean", *(cell(np.mean(column, axis=0)) for column in zip(*table, strict=True)))


def made_cases(folders: list[Path], peers: list[str]) -> None:
    named = {folder.name: folder for folder in folders}
    heading("Made case", "F-measure")
    if "highway" in named:
        road = Labelled.read(named["highway"])
        row("highway, left half dimmed", cell(scores(road.half_dimmed(), peers)))
        later = our_masks(road.frames[850:], model=fgbg.separate(road.frames[:850]).model)[0]
        row(
            "highway after frame 850, by a model of those before",
            cell([road.f_measure(later, 850)]),
        )
        if "IBMtest2" in named:
            hall = Labelled.read(named["IBMtest2"])
            for (a, one), (b, other) in permutations([("highway", road), ("IBMtest2", hall)]):
                masks, segments = our_masks(np.concatenate([one.frames, other.frames]))
                both = [one.f_measure(masks), other.f_measure(masks[len(one.frames) :])]
                row(
                    f"{a} and {b}, joined ({segments} segments)",
                    " and ".join(cell([f]) for f in both),
                )
    if "WavingTrees" in named:
        objects = [Labelled.read(f).cut_out() for name, f in named.items() if name != "WavingTrees"]
        empty = Labelled.read(named["WavingTrees"]).frames[:EMPTY_TREES]
        row("Small objects over enlarged foliage", cell(scores(foliage(empty, objects), peers)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path, help="its folders each hold input/ and groundtruth/")
    parser.add_argument("--no-peers", action="store_true", help="they take most of the time")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fgbg.FgbgWarning)
    folders = sorted(labels.parent for labels in arguments.clips.glob("**/groundtruth"))
    if not folders:
        parser.error(f"{arguments.clips} holds no folder with groundtruth/ in it")
    peers = [] if arguments.no_peers else ["MOG2", "KNN"]
    main_table(folders, peers)
    made_cases(folders, peers)


if __name__ == "__main__":
    main()
