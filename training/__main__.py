"""Train the network: first on made crops alone, then on those and labelled clips.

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
from fgbg.foreground.network import WEIGHTS
from fgbg.threads import using_threads
from training.chance import Chance, read_photographs
from training.crops import save_crops
from training.learn import learn
from training.made import scene_crops
from training.network import Network, export
from training.real import clip_crops

# Where Debian's opencv-doc package keeps its sample pictures.
PHOTOGRAPHS = Path("/usr/share/doc/opencv-doc/examples/data")
SCENES_A_SET = 200
# Sets of made crops that are mixed with the real ones, of which there are about as many.
MIXED_SETS = 12
RUNS = ["all", *(f"fold-{fold}" for fold in range(FOLDS))]


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("clips", type=Path, help="its folders each hold input/ and groundtruth/")
    parser.add_argument("--photographs", type=Path, default=PHOTOGRAPHS, help="a folder of any")
    parser.add_argument("--work", type=Path, default=Path("outputs/training"))
    parser.add_argument("--runs", nargs="*", choices=RUNS, default=RUNS, help="fold-N leaves N out")
    parser.add_argument("--sets", type=int, default=32, help="of made crops, 1,000 in each")
    parser.add_argument("--made-steps", type=int, default=13_000)
    parser.add_argument("--steps", type=int, default=4_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--install", action="store_true", help="make the run 'all' fgbg's network")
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
    for number in range(given.sets):
        if not (path := work / f"made-{number}.npy").exists():
            c = Chance([seed, 0, number], given.pictures)
            with using_threads(1):
                save_crops(chain(*(scene_crops(c) for _ in range(SCENES_A_SET))), path)
        made.append(np.load(path, mmap_mode="r"))
    network = Network()
    learn(network, made, [], given.made_steps, work / "made.pt", seed)
    export(network, work / "made.onnx")
    start = {name: value.clone() for name, value in network.state_dict().items()}

    for run in given.runs:
        real = []
        for number, folder in enumerate(given.folders):
            if run == f"fold-{fold_of(folder.name)}":
                continue
            if not (path := work / f"clip-{folder.name}.npy").exists():
                with using_threads(1):
                    save_crops(clip_crops(folder, Chance([seed, 1, number], given.pictures)), path)
            real.append(np.load(path, mmap_mode="r"))
        network.load_state_dict(start)
        learn(network, made[:MIXED_SETS], real, given.steps, work / f"{run}.pt", seed)
        export(network, work / f"{run}.onnx")
        if run == "all" and given.install:
            shutil.copy(work / "all.onnx", WEIGHTS)


if __name__ == "__main__":
    main()
