"""Compare fgbg's speed with other tools, by medians of interleaved runs that may use every core."""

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
    clean_mask,
    interleaved_medians,
    measure_command,
    print_heading,
    print_row,
    time_call,
    to_grey_frames,
    video_frames,
)
from fgbg.io.encoding import ENCODER_OPTIONS, KEY_INTERVAL
from fgbg.io.stills import list_images, read_image
from fgbg.outputs.panels import display_shape

Work = Callable[[], object]


def downsample(frames: np.ndarray, rows: int, columns: int) -> np.ndarray:
    return np.stack([cv2.resize(f, (columns, rows), interpolation=cv2.INTER_AREA) for f in frames])


def paper_size_tensor(clips: Path | None, fallback: np.ndarray) -> np.ndarray:
    """Return 1,000 frames of the paper's size: the end of `highway`, or `fallback` looped."""
    if clips is None:
        return np.resize(downsample(fallback, 144, 176), (1000, 144, 176))
    paths = list_images(clips / "highway/input")[-1000:]
    return downsample(to_grey_frames(map(read_image, paths)), 144, 176)


def read_all(frames: np.ndarray, part: str, **options: object) -> None:
    """Run `fgbg.separate`, and compute the attribute `part` of every frame."""
    for frame in fgbg.separate(frames, **options):
        getattr(frame, part)


def run_subtractor(frames: np.ndarray) -> None:
    subtractor = fgbg.Subtractor()
    for frame in frames:
        _ = subtractor.apply(frame).mask


def run_mog2(frames: np.ndarray, postprocess: Callable[[np.ndarray], object] = id) -> None:
    subtractor = cv2.createBackgroundSubtractorMOG2()
    for frame in frames:
        postprocess(subtractor.apply(frame))


def run_robust_pca(frames: np.ndarray) -> None:
    matrix = frames.reshape(len(frames), -1).T / 255
    rpca_pcp_ialm(matrix, max(matrix.shape) ** -0.5, verbose=False)


class Bench:
    """The footage for the speed benchmarks, with a method that prints each group of tables."""

    def __init__(self, video: Path, clips: Path | None, runs: int, folder: Path) -> None:
        self.video = video
        self.runs = runs
        self.folder = folder
        self.colour = np.stack(list(video_frames(video)))
        self.grey = to_grey_frames(self.colour)
        self.tensor = paper_size_tensor(clips, self.grey)

    def median_times(self, *works: Work) -> list[float]:
        """Return the median seconds of each function."""
        return interleaved_medians(self.runs, *(partial(time_call, work) for work in works))

    def report_peers(self) -> None:
        """Print fgbg's time against MOG2, robust PCA and bare matrix products."""

        def report(work: str, peer: str, ours: float, theirs: float) -> None:
            print_row(work, peer, f"{ours:.2f} s", f"{theirs:.2f} s", f"{theirs / ours:.2f}×")

        print_heading("Work", "Beside", "fgbg", "Peer", "Speed-up")
        for name, frames in (("Grey video", self.grey), ("Paper-size tensor", self.tensor)):
            pair = self.median_times(
                partial(read_all, frames, "foreground"), partial(run_mog2, frames)
            )
            report(f"{name}, every `foreground`", "MOG2", *pair)

        model = self.folder / "model.npz"
        fgbg.separate(self.colour).model.save(model)
        masks = partial(read_all, self.colour, "mask")
        fitted, saved, live, peer = self.median_times(
            masks,
            partial(masks, model=model),
            partial(run_subtractor, self.colour),
            partial(run_mog2, self.colour, clean_mask),
        )
        report("Colour video, every `mask`", "MOG2, median and closing", fitted, peer)
        report("The same from a saved model", "The same", saved, peer)
        report("The same by `Subtractor.apply`", "The same", live, peer)

        short_tensor = self.tensor[:200]
        pair = [
            *self.median_times(partial(read_all, short_tensor, "foreground")),
            time_call(partial(run_robust_pca, short_tensor)),
        ]
        report("200 frames of the tensor", "Robust PCA", *pair)

        products = partial(time_call, iteration.bare_products(self.tensor))
        pair = interleaved_medians(
            2 * self.runs + 1, partial(iteration.time_iteration, self.tensor), products
        )
        report("One all-frames iteration", "Its matrix products alone", *pair)

        encoder_arguments = (
            json.dumps({**ENCODER_OPTIONS, "g": str(KEY_INTERVAL)}),
            *display_shape(self.grey.shape[1:], 1),
        )
        script = [sys.executable, "-m", "benchmarks.mog2_panels", self.video, self.folder / "a.mp4"]
        command = [*FGBG, "separate", self.video, "-q", "-o", self.folder]
        pair = self.median_times(
            partial(measure_command, command),
            partial(measure_command, [*script, *encoder_arguments]),
        )
        report("`fgbg separate`, the whole process", "A MOG2 script", *pair)

    def report_growth(self) -> None:
        """Print how the time depends on threads, length, frame size and rank."""
        base = self.grey[:200]
        rows, columns = base.shape[1:]
        cases = {
            f"{len(base)} grey frames of {columns}×{rows}, rank 30": (base, {}),
            "One thread": (base, {"threads": 1}),
            "Four times the frames": (np.concatenate([base] * 4), {}),
            "A quarter of the pixels": (downsample(base, rows // 2, columns // 2), {}),
            "Rank 10": (base, {"rank": 10}),
            "Rank 60": (base, {"rank": 60}),
        }
        works = [
            partial(read_all, frames, "foreground", **options) for frames, options in cases.values()
        ]
        times = self.median_times(*works)
        print_heading("Every `foreground`, with the fit", "Time", "Against the first")
        for name, time in zip(cases, times, strict=True):
            print_row(name, f"{time:.2f} s", f"{time / times[0]:.2f}")

        large = np.stack([cv2.resize(frame, (1920, 1080)) for frame in self.colour[:60]])
        saved = partial(read_all, large, model=fgbg.separate(large).model)
        times = self.median_times(
            partial(saved, "mask"),
            partial(saved, "foreground"),
            partial(run_mog2, large, clean_mask),
        )
        print_heading("Colour 1080p in memory", "Frames a second")
        names = ("Masks, from a saved model", "Foregrounds, from a saved model", "MOG2, tidied")
        for name, time in zip(names, times, strict=True):
            print_row(name, f"{len(large) / time:.0f}")

    def report_storage(self) -> None:
        """Print the fit's peak memory, and the size and accuracy of the model file."""
        np.save(self.folder / "tensor.npy", self.tensor)
        command = [sys.executable, "-m", "benchmarks.iteration", self.folder / "tensor.npy"]
        print_heading("At paper size and rank 30", "Measured")
        print_row(
            "Peak memory of a process that iterates over all frames",
            f"{measure_command(command).megabytes:.0f} MB",
        )
        storage.report(self.tensor, self.folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--video", type=Path, default=DEMO_CLIP, help="the docs' figures use vtest.avi"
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
            getattr(bench, f"report_{part}")()


if __name__ == "__main__":
    main()
