"""The events of a quick scan, beside those of a run that looks at every frame."""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import FGBG, heading, row

# Frames by which an event's ends may differ.
SLACK = 3


def ends(video: Path, exports: str, flags: list[str]) -> np.ndarray:
    """(events, 2): each one's first and last frame."""
    with tempfile.TemporaryDirectory() as folder:
        words = [*FGBG, "separate", video, "-q", "--no-video", "--export", exports, "-o", folder]
        subprocess.run([*words, *flags], check=True, stderr=subprocess.DEVNULL)
        (table,) = Path(folder).glob("*/events.csv")
        rows = [line.split(",")[:2] for line in table.read_text().splitlines()[1:]]
    return np.array(rows, int).reshape(-1, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=f"{__doc__} Other flags go to fgbg separate.")
    parser.add_argument("videos", nargs="+", type=Path)
    given, flags = parser.parse_known_args()
    heading("Video", "Events, from every frame", "From a quick scan", "The same", "Others")
    for video in given.videos:
        whole, quick = (ends(video, exports, flags) for exports in ("events,tracks", "events"))
        alike = np.abs(whole[:, None] - quick).max(axis=2) <= SLACK
        others = whole[~alike.any(axis=1)].tolist(), quick[~alike.any(axis=0)].tolist()
        differing = "{} against {}".format(*others) if any(others) else ""
        row(f"`{video}`", len(whole), len(quick), alike.any(axis=1).sum(), differing)


if __name__ == "__main__":
    main()
