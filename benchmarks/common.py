"""Helpers that the benchmarks share: decoding, mask clean-up, timing and Markdown tables."""

import os
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np
import psutil

DEMO_CLIP = Path(__file__).parents[1] / "data" / "campus.mp4"
FGBG = [sys.executable, "-m", "fgbg"]


def video_frames(path: Path) -> Iterator[np.ndarray]:
    """Yield a video's frames as uint8 RGB."""
    with av.open(path) as container:
        for frame in container.decode(video=0):
            yield frame.to_ndarray(format="rgb24")


def to_grey_frames(frames: Iterable[np.ndarray]) -> np.ndarray:
    return np.stack([cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY) for frame in frames])


def clean_mask(mask: np.ndarray) -> np.ndarray:
    """Apply the usual clean-up of an OpenCV mask: a 5×5 median, then a 5×5 closing."""
    kernel = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (5, 5))
    return cv2.morphologyEx(cv2.medianBlur(mask, 5), cv2.MORPH_CLOSE, kernel)


def time_call(work: Callable[[], object]) -> float:
    """Return the wall-clock seconds that a call takes."""
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def interleaved_medians(runs: int, *contenders: Callable[[], float]) -> list[float]:
    """Return each contender's median result. They take turns, so drift affects all equally."""
    rounds = [[contender() for contender in contenders] for _ in range(runs)]
    return [statistics.median(results) for results in zip(*rounds, strict=True)]


class Cost(NamedTuple):
    """The resources that a command and its child processes used."""

    seconds: float
    processor_seconds: float
    megabytes: float
    """The peak of resident memory, summed over the processes."""


def measure_command(command: Sequence[object]) -> Cost:
    """Run a command, and return its time and its peak memory, which is sampled every 0.1 s."""
    began = time.perf_counter()
    times_before = os.times()
    peak = 0
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as process:
        parent = psutil.Process(process.pid)
        waiter = threading.Thread(target=process.wait)
        waiter.start()
        while waiter.is_alive():
            with suppress(psutil.Error):
                family = parent, *parent.children(recursive=True)
                peak = max(peak, sum(member.memory_info().rss for member in family))
            waiter.join(0.1)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    # Fields 2 and 3 are the user and system time of the child processes.
    processor_seconds = sum(os.times()[2:4]) - sum(times_before[2:4])
    return Cost(time.perf_counter() - began, processor_seconds, peak / 1e6)


def print_row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_heading(*cells: str) -> None:
    """Start a Markdown table with these column titles."""
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))
