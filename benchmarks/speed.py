"""Speed beside peers, in turns, as medians. Both sides may use every core."""

import argparse
import json
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from pyrpca import rpca_pcp_ialm

import fgbg
from benchmarks import iteration, storage
from benchmarks.common import (
    DEMO_CLIP,
    FGBG,
    alternate,
    grey,
    heading,
    row,
    seconds,
    tidy,
    video_frames,
    whole_process,
)
from fgbg.io.encoding import ENCODER_OPTIONS, KEY_INTERVAL
from fgbg.io.stills import images_in, read_image
from fgbg.outputs.panels import display_shape

Work = Callable[[], object]


def shrunk(frames: np.ndarray, rows: int, columns: int) -> np.ndarray:
    return np.stack([cv2.resize(f, (columns, rows), interpolation=cv2.INTER_AREA) for f in frames])


def paper_size_tensor(clips: Path | None, fallback: np.ndarray) -> np.ndarray:
    """1,000 frames of 144 × 176: the last of highway, or else the video's, repeated."""
    if clips is None:
        return np.resize(shrunk(fallback, 144, 176), (1000, 144, 176))
    return shrunk(grey(map(read_image, images_in(clips / "highway/input")[-1000:])), 144, 176)


def read_all(frames: np.ndarray, part: str, **options: object) -> None:
    for frame in fgbg.separate(frames, **options):
        getattr(frame, part)


def mog2(frames: np.ndarray, finish: Callable[[np.ndarray], object] = id) -> None:
    subtractor = cv2.createBackgroundSubtractorMOG2()
    for frame in frames:
        finish(subtractor.apply(frame))


def robust_pca(frames: np.ndarray) -> None:
    matrix = frames.reshape(len(frames), -1).T / 255
    rpca_pcp_ialm(matrix, max(matrix.shape) ** -0.5, verbose=False)


class Bench:
    def __init__(self, video: Path, clips: Path | None, runs: int, folder: Path) -> None:
        self.video, self.runs, self.folder = video, runs, folder
        self.colour = np.stack(list(video_frames(video)))
        self.grey = grey(self.colour)
        self.tensor = paper_size_tensor(clips, self.grey)

    def times(self, *works: Work) -> list[float]:
        return alternate(self.runs, *(partial(seconds, work) for work in works))

    def peers(self) -> None:
        def report(work: str, beside: str, ours: float, theirs: float) -> None:
            row(work, beside, f"{ours:.2f} s", f"{theirs:.2f} s", f"{theirs / ours:.2f}×")

        heading("Work", "Beside", "fgbg", "Peer", "Speed-up")
        for name, frames in (("Grey video", self.grey), ("Paper-size tensor", self.tensor)):
            pair = self.times(partial(read_all, frames, "foreground"), partial(mog2, frames))
            report(f"{name}, every `foreground`", "MOG2", *pair)

        model = self.folder / "model.npz"
        fgbg.separate(self.colour).model.save(model)
        masks = partial(read_all, self.colour, "mask")
        fitted, saved, peer = self.times(
            masks, partial(masks, model=model), partial(mog2, self.colour, tidy)
        )
        report("Colour video, every `mask`", "MOG2, median and closing", fitted, peer)
        report("The same from a saved model", "The same", saved, peer)

        few = self.tensor[:200]
        pair = [
            *self.times(partial(read_all, few, "foreground")),
            seconds(partial(robust_pca, few)),
        ]
        report("200 frames of the tensor", "Robust PCA", *pair)

        products = partial(seconds, iteration.products(self.tensor))
        pair = alternate(2 * self.runs + 1, partial(iteration.ours, self.tensor), products)
        report("One all-frames iteration", "Its matrix products alone", *pair)

        coding = (
            json.dumps({**ENCODER_OPTIONS, "g": str(KEY_INTERVAL)}),
            *display_shape(self.grey.shape[1:], 1),
        )
        script = [sys.executable, "-m", "benchmarks.mog2_panels", self.video, self.folder / "a.mp4"]
        command = [*FGBG, "separate", self.video, "-q", "-o", self.folder]
        pair = self.times(
            partial(whole_process, command), partial(whole_process, [*script, *coding])
        )
        report("`fgbg separate`, the whole process", "A MOG2 script", *pair)

    def growth(self) -> None:
        base = self.grey[:200]
        rows, columns = base.shape[1:]
        cases = {
            f"{len(base)} grey frames of {columns}×{rows}, rank 30": (base, {}),
            "One thread": (base, {"threads": 1}),
            "Four times the frames": (np.concatenate([base] * 4), {}),
            "A quarter of the pixels": (shrunk(base, rows // 2, columns // 2), {}),
            "Rank 10": (base, {"rank": 10}),
            "Rank 60": (base, {"rank": 60}),
        }
        works = [partial(read_all, frames, "foreground", **more) for frames, more in cases.values()]
        times = self.times(*works)
        heading("Every `foreground`, with the fit", "Time", "Against the first")
        for name, time in zip(cases, times, strict=True):
            row(name, f"{time:.2f} s", f"{time / times[0]:.2f}")

        large = np.stack([cv2.resize(frame, (1920, 1080)) for frame in self.colour[:60]])
        saved = partial(read_all, large, model=fgbg.separate(large).model)
        times = self.times(
            partial(saved, "mask"), partial(saved, "foreground"), partial(mog2, large, tidy)
        )
        heading("Colour 1080p in memory", "Frames a second")
        names = ("Masks, from a saved model", "Foregrounds, from a saved model", "MOG2, tidied")
        for name, time in zip(names, times, strict=True):
            row(name, f"{len(large) / time:.0f}")

    def storage(self) -> None:
        np.save(self.folder / "tensor.npy", self.tensor)
        words = [sys.executable, "-m", "benchmarks.iteration", self.folder / "tensor.npy"]
        heading("At paper size and rank 30", "Measured")
        row(
            "Peak memory of a process that iterates over all frames",
            f"{whole_process(words).megabytes:.0f} MB",
        )
        storage.report(self.tensor, self.folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--video", type=Path, default=DEMO_CLIP, help="vtest.avi, for the docs' figures"
    )
    parser.add_argument("--clips", type=Path, help="a folder that holds the clip highway")
    parser.add_argument("--runs", type=int, default=3)
    parts = ["peers", "growth", "storage"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fgbg.FgbgWarning)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(arguments.video, arguments.clips, arguments.runs, Path(folder))
        for part in arguments.only:
            getattr(bench, part)()


if __name__ == "__main__":
    main()
