"""The public labelled clips, by kind of difficulty, with their cross-validation folds."""

import zlib
from pathlib import Path

FOLDS = 3
# For each kind of clip, the fold that holds each clip out of training. Every kind is spread over
# the folds where possible, and clips of the same scene share a fold.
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
    """Return the folders under `clips` that contain a groundtruth/ folder."""
    return sorted(labels.parent for labels in clips.glob("**/groundtruth"))


def kind_of(name: str) -> str:
    return next((kind for kind, clips in KINDS.items() if name in clips), "Other")


def fold_of(name: str) -> int:
    """Return a clip's fold. An unlisted clip gets its fold from a hash of its name."""
    return KINDS.get(kind_of(name), {}).get(name, zlib.crc32(name.encode()) % FOLDS)
