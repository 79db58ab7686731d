"""Score masks and backgrounds on labelled clips, and on synthetic scenes derived from them.

A synthetic scene is skipped if its source clip is missing.
"""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

import fgbg
from benchmarks.clips import KINDS, kind_of, labelled_folders
from benchmarks.common import clean_mask, print_heading, print_row, to_grey_frames
from benchmarks.labelled import LIGHTS, LabelledFrames, bleaching_cells

# For each synthetic scene: the name of its source clip, and the function that derives the scene.
SCENES: dict[str, tuple[str, Callable[[LabelledFrames], LabelledFrames]]] = {
    "A lamp dims one side": ("highway", lambda clip: clip.last(400).with_left_half_dimmed()),
    "The camera turns to infrared": ("highway", LabelledFrames.with_switch_to_infrared),
    "A fisheye at dusk": ("highway", LabelledFrames.with_fisheye_at_dusk),
    "Birds 7 to 11 pixels wide, at 1800×1200": (
        "pedestrians",
        lambda clip: clip.with_only_discs(
            30, lambda index: [(150 + 40 * index, 650 + 160 * k, 3 + k) for k in range(3)], zoom=5
        ),
    ),
    "An animal rests for 96% of the clip": (
        "CAVIAR2",
        lambda clip: clip.with_only_discs(
            400, lambda index: [(100 + 7 * max(index - 384, 0), 150, 12)]
        ),
    ),
}
# The OpenCV background subtractors that fgbg is compared with.
PEERS = ["MOG2", "KNN"]


def score_fgbg(clip: LabelledFrames) -> float:
    """Return the F-measure of `fgbg.separate` with its defaults."""
    return clip.f_measure([frame.mask for frame in fgbg.separate(clip.frames)])


def score_peer(name: str, clip: LabelledFrames) -> float:
    """Return the F-measure of an OpenCV subtractor with its defaults and the usual clean-up.

    The subtractor's shadow label counts as foreground or as background, whichever scores better.
    """
    subtractor = getattr(cv2, f"createBackgroundSubtractor{name}")()
    raw = [subtractor.apply(frame) for frame in clip.frames]
    return max(
        clip.f_measure({i: clean_mask((raw[i] >= level).view(np.uint8)) > 0 for i in clip.labels})
        for level in (1, 255)
    )


def print_scores(name: str, scores: list[float] | np.ndarray) -> None:
    print_row(name, *(f"{score:.3f}" for score in scores))


def report_clips(
    folders: list[Path],
    peers: list[str],
    score: Callable[[LabelledFrames], float] = score_fgbg,
) -> None:
    """Print each clip's F-measure for fgbg and for each peer, with means by kind."""
    print_heading("Clip", "fgbg", *peers)
    table = []
    for kind in [*KINDS, "Other"]:
        kind_rows = []
        for folder in folders:
            if kind_of(folder.name) != kind:
                continue
            clip = LabelledFrames.read(folder)
            scores = [score(clip), *(score_peer(peer, clip) for peer in peers)]
            print_scores(f"`{folder.name}`", scores)
            kind_rows.append(scores)
        if kind_rows:
            print_scores(f"**{kind}**", np.mean(kind_rows, axis=0))
        table += kind_rows
    print_scores("**Mean of all**", np.mean(table, axis=0))
    print_scores("**Median of all**", np.median(table, axis=0))


def report_lights(folders: list[Path]) -> None:
    """Print the mean F-measure of the ordinary clips under each synthetic change of light."""
    print_heading("The ordinary clips", *LIGHTS)
    ordinary = (
        LabelledFrames.read(folder) for folder in folders if kind_of(folder.name) == "Ordinary"
    )
    table = [[score_fgbg(clip.with_light(light)) for light in LIGHTS.values()] for clip in ordinary]
    if table:
        print_scores("Mean", np.mean(table, axis=0))


def report_scenes(folders_by_name: dict[str, Path], peers: list[str]) -> None:
    """Print the F-measures of fgbg and its peers on the synthetic scenes."""

    def report(name: str, clip: LabelledFrames) -> None:
        print_scores(name, [score_fgbg(clip), *(score_peer(peer, clip) for peer in peers)])

    print_heading("Synthetic scene", "fgbg", *peers)
    for name, (source, derive) in SCENES.items():
        if source in folders_by_name:
            report(name, derive(LabelledFrames.read(folders_by_name[source])))
    report("Cells flash while the dye bleaches", bleaching_cells())


def mean_residual(clip: LabelledFrames) -> float:
    """Return the mean absolute residual on the pixels that are labelled as background."""
    residuals = [
        np.abs(frame.foreground[clip.labels[frame.index] == 0]).mean()
        for frame in fgbg.separate(clip.frames)
        if frame.index in clip.labels
    ]
    return np.mean(residuals)


def report_backgrounds(folders_by_name: dict[str, Path]) -> None:
    """Print the residual under dimming and shake, and the error of crowded clips' backgrounds."""
    print_heading("Mean residual on still pixels", "Steady", "One side dimmed", "Shaken")
    for name in sorted(folders_by_name.keys() & {"highway", "pedestrians", "CAVIAR2"}):
        clip = LabelledFrames.read(folders_by_name[name]).last(400)
        steady, *others = map(
            mean_residual, (clip, clip.with_left_half_dimmed(), clip.with_shake())
        )
        print_row(f"`{name}`", f"{steady:.2f}", *(f"{other / steady:.2f}×" for other in others))
    print_heading("Pixels of the empty scene off by over 20 levels", "fgbg", "Median")
    for name in sorted(folders_by_name.keys() & set(KINDS["Crowded"])):
        clip = LabelledFrames.read(folders_by_name[name])
        frames = to_grey_frames(clip.frames[list(clip.labels)])
        still = np.array(list(clip.labels.values())) == 0
        truth = (frames * still).sum(axis=0) / np.maximum(still.sum(axis=0), 1)
        model = fgbg.separate(clip.frames).model
        estimates = model.background(int(np.abs(model.gain - 1).argmin())), np.median(frames, 0)
        errors = (np.abs(estimate - truth)[still.any(0)] for estimate in estimates)
        print_row(f"`{name}`", *(f"{np.mean(error > 20):.1%}" for error in errors))


def main() -> None:
    parts = ["clips", "lights", "scenes", "backgrounds"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "clips", type=Path, help="a folder of clips, each with input/ and groundtruth/"
    )
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    warnings.simplefilter("ignore", fgbg.FgbgWarning)
    if not (folders := labelled_folders(args.clips)):
        parser.error(f"{args.clips} contains no clip with a groundtruth/ folder")
    peers = [] if args.no_peers else PEERS
    folders_by_name = {folder.name: folder for folder in folders}
    if "clips" in args.only:
        report_clips(folders, peers)
    if "lights" in args.only:
        report_lights(folders)
    if "scenes" in args.only:
        report_scenes(folders_by_name, peers)
    if "backgrounds" in args.only:
        report_backgrounds(folders_by_name)


if __name__ == "__main__":
    main()
