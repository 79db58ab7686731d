"""The public labelled clips, by kind of difficulty."""

from pathlib import Path

KINDS = {
    "Ordinary": (
        "highway", "pedestrians", "traffic", "Board", "CAVIAR2", "CaVignal", "IBMtest2",
        "WavingTrees",
    ),
    "Shadows and light": ("HighwayI", "peopleInShade", "sunAndCloud"),
    "Leaves and water": ("fall", "ucsd_boats", "ucsd_ocean"),
    "Small or faint": ("ucsd_traffic", "remoteIR_2", "remoteIR_4", "remoteIR_5", "remoteIR_7-1"),
    "Crowded": ("Foliage", "PeopleAndFoliage"),
}  # fmt: skip


def labelled_folders(clips: Path) -> list[Path]:
    """Return the folders under `clips` that contain a groundtruth/ folder."""
    return sorted(labels.parent for labels in clips.glob("**/groundtruth"))


def kind_of(name: str) -> str:
    return next((kind for kind, clips in KINDS.items() if name in clips), "Other")
