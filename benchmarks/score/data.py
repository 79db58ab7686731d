"""What a folder of data holds, and the footage that is made from it once and kept."""

import json
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import av
import numpy as np

from benchmarks.clips import labelled_folders
from fgbg.core.files import atomic_write
from fgbg.io.video import VIDEO_SUFFIXES

# Scripts that a folder may hold, with the arguments that come before the folder which they fill.
MAKERS = {"make_scenes.py": [], "make_cases.py": ["all"]}
# Where Debian's opencv-doc package puts vtest.avi.
OPENCV_SAMPLES = Path("/usr/share/doc/opencv-doc/examples/data")


@dataclass(frozen=True)
class Answer:
    """The right result for a piece of footage. A field is None if it has not been labelled."""

    events: list[list[int]] | None = None
    """The first and last frame of each event."""
    tracks: int | None = None
    masks: float | None = None
    """The minimum F-measure."""
    options: dict[str, Any] = field(default_factory=dict)
    padding: int = 0
    """Frames by which the events go on after their movement, as far as the footage does."""

    @classmethod
    def read(cls, case: Path) -> tuple[Path, "Answer"]:
        """Return a case's footage and its answer."""
        given = json.loads((case / "answer.json").read_text())
        flags = zip(given["flags"][::2], given["flags"][1::2], strict=True)
        options = {flag[2:].replace("-", "_"): _value(text) for flag, text in flags}
        return case / given["footage"], cls(
            given["events"], given["tracks"], given["masks"], options
        )


# For footage that comes without an answer.json. The region of the road and its events are those of
# DVR-Scan's tests, which adds 2 s to each. The rest is how the scenes were made, or how many
# animals there are.
ANSWERS = {
    "traffic_camera": Answer(
        [[10, 148], [359, 490], [543, 575]], options={"roi": (631, 532, 210, 127)}, padding=50
    ),
    "mouse": Answer(tracks=1, options={"objects": 1}),
    "three-flies": Answer(options={"objects": 3}),
    "distant_birds": Answer([[0, 59]], 3),
    "fading_cells": Answer([], 0),
    "resting_animal": Answer([[582, 599]], 1),
    "parked_car": Answer([[300, 360]], 1),
    "burnt_in_clock": Answer([], 0),
    "rain_at_night": Answer([[200, 259]], 1),
}


@dataclass(frozen=True)
class Data:
    clips: list[Path]
    scenes: list[Path]
    cases: list[Path]
    videos: dict[Path, Path | None]
    """The file of labelled tracks for each video that has one."""
    missing: list[str]

    @classmethod
    def find(cls, folder: Path, cache: Path) -> "Data":
        scenes, cases = (_made(folder / script, cache) for script in MAKERS)
        labelled = labelled_folders(folder)
        cases += [one for one in labelled if (one / "answer.json").exists()]
        files = [*OPENCV_SAMPLES.glob("*"), *sorted(folder.glob("*/*")), *sorted(folder.glob("*"))]
        named = {file.stem: file for file in files if file.suffix in VIDEO_SUFFIXES}
        labels = {
            file.name.removesuffix("-tracks.csv"): file
            for file in files
            if file.name.endswith("-tracks.csv")
        }
        videos = {named[name]: labels.get(name) for name in [*labels, *ANSWERS] if name in named}
        missing = [f"{labels[name]} has no video beside it." for name in labels.keys() - named]
        return cls([one for one in labelled if one not in cases], scenes, cases, videos, missing)


def as_h264(frames: np.ndarray, path: Path) -> Path:
    """Encode frames once with x264's defaults (CRF 23), padding an odd side to an even one."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        extra = [(0, 0), (0, frames.shape[1] % 2), (0, frames.shape[2] % 2), (0, 0)]
        frames = np.pad(frames, extra[: frames.ndim], "edge")
        with atomic_write(path) as draft, av.open(draft, "w") as container:
            stream = container.add_stream("libx264", 25, {"threads": "1"})
            stream.height, stream.width = frames.shape[1:3]
            for image in frames:
                frame = av.VideoFrame.from_ndarray(image, "rgb24" if image.ndim == 3 else "gray")
                container.mux(stream.encode(frame))
            container.mux(stream.encode())
    return path


def read_table(path: Path) -> np.ndarray:
    return np.genfromtxt(path, delimiter=",", names=True, ndmin=1)


def _made(script: Path, cache: Path) -> list[Path]:
    """Return the labelled clips that a script makes, running it only if it has changed."""
    if not script.exists():
        return []
    folder = cache / script.stem
    if not (done := folder / script.name).exists() or done.read_bytes() != script.read_bytes():
        print(f"Running {script}, which takes a few minutes once.", file=sys.stderr)
        words = [sys.executable, "-B", script, *MAKERS[script.name], folder]
        subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
        done.write_bytes(script.read_bytes())
    return labelled_folders(folder)


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text
