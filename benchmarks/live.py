"""`Subtractor` beside OpenCV's: masks from past frames alone, the time of each call, and memory."""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

import fgbg
from benchmarks.accuracy import clips
from benchmarks.clips import labelled_folders
from benchmarks.common import DEMO_CLIP, heading, row, tidy, video_frames, whole_process
from benchmarks.made import Labelled
from fgbg.core.files import format_size

# Frames of each video that are timed, and the size of those that test memory.
TIMED, SMALL = 1000, (64, 48)


def from_past_frames(clip: Labelled) -> float:
    return clip.f_measure([frame.mask for frame in map(fgbg.Subtractor().apply, clip.frames)])


def call_times(video: Path, apply: Callable[[np.ndarray], object]) -> np.ndarray:
    """Milliseconds. Decoding is not counted."""
    times = []
    for image in islice(video_frames(video), TIMED):
        began = time.perf_counter()
        apply(image)
        times.append(time.perf_counter() - began)
    return 1000 * np.array(times)


def ours() -> Callable[[np.ndarray], object]:
    subtractor = fgbg.Subtractor()
    return lambda image: subtractor.apply(image).mask


def mog2() -> Callable[[np.ndarray], object]:
    subtractor = cv2.createBackgroundSubtractorMOG2()
    return lambda image: tidy(subtractor.apply(image))


def speed(videos: list[Path], runs: int) -> None:
    """The run with the middle mean counts. MOG2 has all of OpenCV's threads, and fgbg one."""
    heading(
        "Video", "Size", "fgbg, ms", "MOG2, ms", "Times as fast", "Frames a second",
        "99th percentile over median", "Slowest after the first, ms",
    )  # fmt: skip
    for video in videos:
        rounds = [[call_times(video, make()) for make in (ours, mog2)] for _ in range(runs)]
        own, peer = (sorted(times, key=np.mean)[runs // 2] for times in zip(*rounds, strict=True))
        row(
            f"`{video.name}`",
            format_size(next(video_frames(video)).shape),
            f"{own.mean():.1f}",
            f"{peer.mean():.1f}",
            f"{peer.mean() / own.mean():.2f}",
            f"{1000 / own.mean():.0f}",
            f"{np.quantile(own, 0.99) / np.median(own):.2f}",
            f"{own[1:].max():.0f}",
        )


def feed(count: int) -> None:
    """The demo clip, small, over and over. At each join people vanish and others appear."""
    shrink = partial(cv2.resize, dsize=SMALL, interpolation=cv2.INTER_AREA)
    frames, apply = list(map(shrink, video_frames(DEMO_CLIP))), ours()
    for number in range(count):
        apply(frames[number % len(frames)])


def memory() -> None:
    heading(f"Frames of {SMALL[0]}×{SMALL[1]}", "Peak memory, MB")
    for count in (10_000, 100_000):
        code = f"from benchmarks.live import feed; feed({count})"
        row(f"{count:,}", f"{whole_process([sys.executable, '-c', code]).megabytes:.1f}")


def main() -> None:
    parts = ["masks", "speed", "memory"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clips", type=Path, help="its folders each hold input/ and groundtruth/")
    parser.add_argument("--video", type=Path, nargs="+", default=[DEMO_CLIP], help="to be timed")
    parser.add_argument("--folds", type=Path, help="where `make train` left fold-N.onnx")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    given = parser.parse_args()
    warnings.simplefilter("ignore", fgbg.FgbgWarning)
    if "masks" in given.only and not given.clips:
        print("Masks are not scored without a folder of labelled clips: make live CLIPS=DIR")
    elif "masks" in given.only:
        if not (folders := labelled_folders(given.clips)):
            parser.error(f"{given.clips} holds no folder with groundtruth/ in it")
        clips(folders, [] if given.no_peers else ["MOG2", "KNN"], given.folds, from_past_frames)
    if "speed" in given.only:
        speed(given.video, given.runs)
    if "memory" in given.only:
        memory()


if __name__ == "__main__":
    main()
