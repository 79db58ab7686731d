"""Train the network on synthetic scenes.

Each file in the work folder is written once, so the same command resumes after an interruption.
"""

import argparse
import shutil
import warnings
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from fgbg import FgbgWarning
from fgbg.core.threads import using_threads
from fgbg.segmentation.network import WEIGHTS
from training import videos
from training.dataset import Dataset, save_shard
from training.export import export
from training.labels import Example
from training.lighting_errors import lighting_examples, weather_examples
from training.network import Network
from training.randomness import SIDE, TILE_SIDE, Random, read_photographs
from training.stills import herd_examples, still_examples
from training.streets import crowd_examples, road_examples
from training.train import train

# Where Debian's opencv-doc package keeps its sample pictures.
PHOTOGRAPHS = Path("/usr/share/doc/opencv-doc/examples/data")
# The shipped weights before quantisation, from which training can continue.
FLOAT_WEIGHTS = Path(__file__).with_name("weights.pt")


class Source(NamedTuple):
    """A generator of one scene's examples, and how much of the data it makes."""

    examples: Callable[[Random], Iterator[Example]]
    scenes_per_shard: int
    shards: int
    side: int = SIDE


SOURCES = {
    "stills": Source(still_examples, 100, 10),
    "videos": Source(videos.video_examples, 42, 10),
    "hard": Source(videos.hard_examples, 42, 6),
    "particles": Source(videos.particle_examples, 42, 2),
    "faint": Source(videos.faint_examples, 42, 4),
    "boats": Source(videos.boat_examples, 42, 2),
    "lighting": Source(lighting_examples, 100, 10),
    "herds": Source(herd_examples, 100, 4),
    "roads": Source(road_examples, 50, 28, TILE_SIDE),
    "crowds": Source(crowd_examples, 50, 34, TILE_SIDE),
    "foliage": Source(videos.foliage_examples, 42, 6),
    "weather": Source(weather_examples, 100, 8),
}


def make_shards(work: Path, photographs: list[np.ndarray], seed: int) -> list[Path]:
    """Generate the shards that the work folder lacks, and return the paths of all of them."""
    paths = []
    for source_index, (name, source) in enumerate(SOURCES.items()):
        for number in range(source.shards):
            paths.append(path := work / f"{name}-{number}.npy")
            if not path.exists():
                print(f"Generating {path}", flush=True)
                rng = Random([seed, source_index, number], photographs, source.side)
                scenes = (source.examples(rng) for _ in range(source.scenes_per_shard))
                with (
                    using_threads(1),
                    warnings.catch_warnings(action="ignore", category=FgbgWarning),
                ):
                    save_shard(chain.from_iterable(scenes), path)
    return paths


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--photographs", type=Path, default=PHOTOGRAPHS, metavar="DIR")
    parser.add_argument("--work", type=Path, default=Path("outputs/training"), metavar="DIR")
    parser.add_argument("--steps", type=int, default=120_000)
    parser.add_argument("--start", type=Path, metavar="FILE", help="a weights.pt to start from")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--install", action="store_true", help="replace the package's weights")
    args = parser.parse_args()
    if not (photographs := read_photographs(args.photographs)):
        parser.error(f"{args.photographs} has no photographs. Install opencv-doc, or name others.")

    args.work.mkdir(parents=True, exist_ok=True)
    dataset = Dataset(make_shards(args.work, photographs, args.seed))
    torch.manual_seed(args.seed)
    torch.set_num_threads(1)  # One thread gives the same sums on every run.
    network = Network()
    if args.start:
        network.load_state_dict(torch.load(args.start))
    train(network, dataset, args.steps, args.work / "checkpoint.pt", args.seed, not args.start)
    torch.save(network.state_dict(), args.work / FLOAT_WEIGHTS.name)
    export(network, dataset, args.work / WEIGHTS.name)
    if args.install:
        for target in (FLOAT_WEIGHTS, WEIGHTS):
            shutil.copy(args.work / target.name, target)


if __name__ == "__main__":
    main()
