"""Compare `fgbg.Subtractor` with OpenCV's subtractors on masks and speed. Measure its memory."""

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
from benchmarks.accuracy import PEERS, report_clips
from benchmarks.clips import labelled_folders
from benchmarks.common import (
    DEMO_CLIP,
    clean_mask,
    measure_command,
    print_heading,
    print_row,
    video_frames,
)
from benchmarks.labelled import LabelledFrames
from fgbg.core.files import format_size

# The number of frames that are timed in each video.
TIMED_FRAMES = 1000
# The width and height of the frames in the memory benchmark.
MEMORY_SIZE = (64, 48)


def score_subtractor(clip: LabelledFrames) -> float:
    """Return the F-measure of `fgbg.Subtractor`, which sees only past frames."""
    return clip.f_measure([frame.mask for frame in map(fgbg.Subtractor().apply, clip.frames)])


def call_times(video: Path, apply: Callable[[np.ndarray], object]) -> np.ndarray:
    """Return the milliseconds that `apply` takes on each frame, without decoding."""
    times = []
    for image in islice(video_frames(video), TIMED_FRAMES):
        began = time.perf_counter()
        apply(image)
        times.append(time.perf_counter() - began)
    return 1000 * np.array(times)


def make_fgbg_apply() -> Callable[[np.ndarray], object]:
    subtractor = fgbg.Subtractor()
    return lambda image: subtractor.apply(image).mask


def make_mog2_apply() -> Callable[[np.ndarray], object]:
    subtractor = cv2.createBackgroundSubtractorMOG2()
    return lambda image: clean_mask(subtractor.apply(image))


def report_speed(videos: list[Path], runs: int) -> None:
    """Print the times of the median run. MOG2 uses all of OpenCV's threads, and fgbg uses one."""
    print_heading(
        "Video", "Size", "fgbg, ms", "MOG2, ms", "Times as fast", "Frames a second",
        "99th percentile over median", "Slowest after the first, ms",
    )  # fmt: skip
    for video in videos:
        rounds = [
            [call_times(video, make()) for make in (make_fgbg_apply, make_mog2_apply)]
            for _ in range(runs)
        ]
        times, peer_times = (
            sorted(each, key=np.mean)[runs // 2] for each in zip(*rounds, strict=True)
        )
        print_row(
            f"`{video.name}`",
            format_size(next(video_frames(video)).shape),
            f"{times.mean():.1f}",
            f"{peer_times.mean():.1f}",
            f"{peer_times.mean() / times.mean():.2f}",
            f"{1000 / times.mean():.0f}",
            f"{np.quantile(times, 0.99) / np.median(times):.2f}",
            f"{times[1:].max():.0f}",
        )


def run_looped_demo(count: int) -> None:
    """Run a subtractor on a small, looped demo clip. People vanish and appear at each loop."""
    shrink = partial(cv2.resize, dsize=MEMORY_SIZE, interpolation=cv2.INTER_AREA)
    frames = list(map(shrink, video_frames(DEMO_CLIP)))
    apply = make_fgbg_apply()
    for number in range(count):
        apply(frames[number % len(frames)])


def report_memory() -> None:
    """Print the peak memory of a short and a long run, each in a process of its own."""
    print_heading(f"Frames of {MEMORY_SIZE[0]}×{MEMORY_SIZE[1]}", "Peak memory, MB")
    for count in (10_000, 100_000):
        code = f"from benchmarks.live import run_looped_demo; run_looped_demo({count})"
        print_row(f"{count:,}", f"{measure_command([sys.executable, '-c', code]).megabytes:.1f}")


def main() -> None:
    parts = ["masks", "speed", "memory"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--clips", type=Path, help="a folder of clips, each with input/ and groundtruth/"
    )
    parser.add_argument("--video", type=Path, nargs="+", default=[DEMO_CLIP], help="videos to time")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    warnings.simplefilter("ignore", fgbg.FgbgWarning)
    if "masks" in args.only and not args.clips:
        print("Masks are not scored without a folder of labelled clips: make live CLIPS=DIR")
    elif "masks" in args.only:
        if not (folders := labelled_folders(args.clips)):
            parser.error(f"{args.clips} contains no clip with a groundtruth/ folder")
        report_clips(folders, [] if args.no_peers else PEERS, score_subtractor)
    if "speed" in args.only:
        report_speed(args.video, args.runs)
    if "memory" in args.only:
        report_memory()


if __name__ == "__main__":
    main()
