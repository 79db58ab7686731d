"""Compare the events of a quick scan with those of a run that analyses every frame."""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import FGBG, print_heading, print_row

# Two events match if their first frames and their last frames differ by at most this.
TOLERANCE_FRAMES = 3


def event_spans(video: Path, exports: str, flags: list[str]) -> np.ndarray:
    """Run `fgbg separate`, and return each event's first and last frame, with shape (events, 2)."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*FGBG, "separate", video, "-q", "--no-video", "--export", exports, "-o", folder]
        subprocess.run([*command, *flags], check=True, stderr=subprocess.DEVNULL)
        (table,) = Path(folder).glob("*/events.csv")
        rows = [line.split(",")[:2] for line in table.read_text().splitlines()[1:]]
    return np.array(rows, int).reshape(-1, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=f"{__doc__} Other flags go to fgbg separate.")
    parser.add_argument("videos", nargs="+", type=Path)
    args, flags = parser.parse_known_args()
    print_heading("Video", "Events, from every frame", "From a quick scan", "The same", "Others")
    for video in args.videos:
        full, quick = (
            event_spans(video, exports, flags) for exports in ("events,tracks", "events")
        )
        matches = np.abs(full[:, None] - quick).max(axis=2) <= TOLERANCE_FRAMES
        unmatched = full[~matches.any(axis=1)].tolist(), quick[~matches.any(axis=0)].tolist()
        differing = "{} against {}".format(*unmatched) if any(unmatched) else ""
        print_row(f"`{video}`", len(full), len(quick), matches.any(axis=1).sum(), differing)


if __name__ == "__main__":
    main()
