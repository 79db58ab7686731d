"""Train the network: first on made crops and videos alone, then on those and labelled clips.

Every file in the work folder is made once, so the same command goes on after an interruption.
"""

import argparse
import shutil
import warnings
from itertools import chain
from pathlib import Path

import numpy as np
import torch

from benchmarks.clips import FOLDS, fold_of, labelled_folders
from fgbg import FgbgWarning
from fgbg.core.threads import using_threads
from fgbg.segmentation.network import SYNTHETIC_WEIGHTS, WEIGHTS
from training.chance import Chance, read_photographs
from training.crops import save_crops
from training.followed import followed_crops
from training.learn import learn
from training.made import scene_crops
from training.network import Network, blend, export, load
from training.real import clip_crops
from training.videos import crawl_crops, hard_crops, sea_crops, swarm_crops, video_crops

# Where Debian's opencv-doc package keeps its sample pictures.
PHOTOGRAPHS = Path("/usr/share/doc/opencv-doc/examples/data")
# Each kind of set: what makes its crops, how many scenes give 1,000 of them, and how many it has.
KINDS = {
    "made": (scene_crops, 200, 15),
    "video": (video_crops, 125, 17),
    "hard": (hard_crops, 125, 8),
    "swarm": (swarm_crops, 125, 3),
    "crawl": (crawl_crops, 125, 4),
    "followed": (followed_crops, 200, 22),
    "sea": (sea_crops, 125, 4),
}
# The highest learning rates. With the clips it is low, or the network would learn their few scenes
# by heart and forget the synthetic ones.
MADE_RATE, RATE = 5e-3, 2e-3
RUNS = ["all", *(f"fold-{fold}" for fold in range(FOLDS))]


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("clips", type=Path, help="its folders each hold input/ and groundtruth/")
    parser.add_argument("--photographs", type=Path, default=PHOTOGRAPHS, help="a folder of any")
    parser.add_argument("--work", type=Path, default=Path("outputs/training"))
    parser.add_argument("--runs", nargs="*", choices=RUNS, default=RUNS, help="fold-N leaves N out")
    parser.add_argument("--sets", type=int, default=99, help="the most of each kind")
    parser.add_argument(
        "--made-steps", type=int, default=90_000, help="0 starts from the synthetic weights"
    )
    parser.add_argument("--steps", type=int, default=2000)
    parser.add_argument(
        "--kept-share", type=float, default=0.7, help="of the synthetic weights, in the result"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--install", action="store_true", help="replace the package's weights")
    given = parser.parse_args()
    given.folders = labelled_folders(given.clips)
    given.pictures = read_photographs(given.photographs)
    if not given.folders:
        parser.error(f"{given.clips} holds no folder with groundtruth/ in it")
    if not given.pictures:
        parser.error(
            f"{given.photographs} holds no photographs: install opencv-doc, or name others"
        )
    return given


def main() -> None:
    given = options()
    work, seed = given.work, given.seed
    work.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", FgbgWarning)
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # Its sums are then the same on every run, and crops are small.

    made = []
    sets = ((kind, number) for kind in KINDS for number in range(min(given.sets, KINDS[kind][2])))
    for kind, number in sets:
        if not (path := work / f"{kind}-{number}.npy").exists():
            c = Chance([seed, 2 * list(KINDS).index(kind), number], given.pictures)
            crops, scenes, _ = KINDS[kind]
            with using_threads(1):
                save_crops(chain(*(crops(c) for _ in range(scenes))), path)
        made.append(np.load(path, mmap_mode="r"))
    start = SYNTHETIC_WEIGHTS
    if given.made_steps:
        learn(network := Network(), made, [], given.made_steps, work / "made.pt", seed, MADE_RATE)
        export(network, start := work / "made.onnx")

    for run in given.runs:
        real = []
        for number, folder in enumerate(given.folders):
            if run == f"fold-{fold_of(folder.name)}":
                continue
            if not (path := work / f"clip-{folder.name}.npy").exists():
                c = Chance([seed, 1, number], given.pictures)
                with using_threads(1):
                    save_crops(
                        chain(*(clip_crops(folder, c, coded) for coded in (False, True))), path
                    )
            real.append(np.load(path, mmap_mode="r"))
        learn(network := load(start), made, real, given.steps, work / f"{run}.pt", seed, RATE)
        blend(network, load(start), given.kept_share)
        export(network, work / f"{run}.onnx")
        if run == "all" and given.install:
            shutil.copy(work / "all.onnx", WEIGHTS)
            if given.made_steps:
                shutil.copy(start, SYNTHETIC_WEIGHTS)


if __name__ == "__main__":
    main()
