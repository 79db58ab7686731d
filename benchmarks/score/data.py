"""Finds the labelled footage in a folder of data, and runs the scripts that make more."""

import json
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np

from benchmarks.clips import labelled_folders
from benchmarks.score.answers import ANSWERS
from benchmarks.score.counts import Road
from fgbg.core.files import atomic_write
from fgbg.io.video import VIDEO_SUFFIXES

# The clips that are tiled into 720p mosaics, in which their objects are as small as distant ones.
MOSAIC_CLIPS = ("highway", "CAVIAR2")
# Where Debian's opencv-doc package puts vtest.avi.
OPENCV_SAMPLES = Path("/usr/share/doc/opencv-doc/examples/data")


@dataclass(frozen=True)
class Data:
    """A folder of data. Footage that its scripts make is kept in `cache`."""

    folder: Path
    cache: Path

    def clips(self) -> list[Path]:
        """Return the clips that have labelled masks, and no other answer."""
        return [clip for clip in labelled_folders(self.folder) if clip not in _cases(self.folder)]

    def scenes(self) -> list[Path]:
        return labelled_folders(self._make("make_scenes.py", "make_scenes"))

    def cases(self) -> list[Path]:
        return _cases(self._make("make_cases.py", "make_cases", "all")) + _cases(self.folder)

    def reports(self, seed: int) -> list[Path]:
        """Return the cases that imitate users' reports, most of which are about counts."""
        name = f"make_reports-{seed}" if seed else "make_reports"
        return _cases(self._make("make_reports.py", name, "--seed", str(seed)))

    def mosaics(self) -> list[Path]:
        clips = (clip for clip in self.clips() if clip.name in MOSAIC_CLIPS)
        folders = [self._make("make_mosaic.py", f"{clip.name}_mosaic", str(clip)) for clip in clips]
        return [folder for folder in folders if folder.exists()]

    def roads(self) -> dict[str, Road]:
        """Return the roads whose crossings `counts.json` lists, by name."""
        if not (path := self.folder / "counts.json").exists():
            return {}
        return {
            name: Road(**entry | {"footage": self.folder / entry["footage"]})
            for name, entry in json.loads(path.read_text()).items()
        }

    def videos(self) -> dict[Path, Path | None]:
        """Return the videos that have answers or labelled tracks, each with any file of labels."""
        files = [*OPENCV_SAMPLES.glob("*"), *sorted(self.folder.glob("*/*"))]
        files += sorted(self.folder.glob("*"))
        videos = {file.stem: file for file in files if file.suffix in VIDEO_SUFFIXES}
        labels = {
            file.name.removesuffix("-tracks.csv"): file
            for file in files
            if file.name.endswith("-tracks.csv")
        }
        for name in labels.keys() - videos:
            print(f"Left out: {labels[name]} has no video beside it.", file=sys.stderr)
        return {videos[name]: labels.get(name) for name in [*labels, *ANSWERS] if name in videos}

    def _make(self, script_name: str, folder_name: str, *arguments: str) -> Path:
        """Return the folder that a script fills, running the script if it is new or has changed."""
        script, folder = self.folder / script_name, self.cache / folder_name
        copy = folder / script_name
        if not script.exists():
            return script
        if not copy.exists() or copy.read_bytes() != script.read_bytes():
            print(f"Running {script}, which may take a few minutes once.", file=sys.stderr)
            if folder.exists():
                shutil.rmtree(folder)
            command = [sys.executable, "-B", script, *arguments, folder]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            shutil.copyfile(script, copy)
        return folder


def _cases(folder: Path) -> list[Path]:
    return sorted(answer.parent for answer in folder.glob("**/answer.json"))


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
