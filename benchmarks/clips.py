"""The public clips: what is hard in each, and which fold leaves it out of training."""

import zlib
from pathlib import Path

FOLDS = 3
# Each kind's clips with their folds. A kind is spread over the folds, and a scene stays in one.
KINDS = {
    "Ordinary": {
        "highway": 0, "pedestrians": 1, "traffic": 2, "Board": 1, "CAVIAR2": 1, "CaVignal": 0,
        "IBMtest2": 2, "WavingTrees": 0,
    },
    "Shadows and light": {"HighwayI": 1, "peopleInShade": 0, "sunAndCloud": 1},
    "Leaves and water": {"fall": 2, "ucsd_boats": 0, "ucsd_ocean": 1},
    "Small or faint": {
        "ucsd_traffic": 2, "remoteIR_2": 1, "remoteIR_4": 0, "remoteIR_5": 0, "remoteIR_7-1": 2,
    },
    "Crowded": {"Foliage": 2, "PeopleAndFoliage": 2},
}  # fmt: skip


def labelled_folders(clips: Path) -> list[Path]:
    return sorted(labels.parent for labels in clips.glob("**/groundtruth"))


def kind_of(name: str) -> str:
    return next((kind for kind, clips in KINDS.items() if name in clips), "Other")


def fold_of(name: str) -> int:
    return KINDS.get(kind_of(name), {}).get(name, zlib.crc32(name.encode()) % FOLDS)
