"""What the benchmarks share: footage, the OpenCV peers, paired timing and tables."""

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
    with av.open(path) as container:
        for frame in container.decode(video=0):
            yield frame.to_ndarray(format="rgb24")


def grey(frames: Iterable[np.ndarray]) -> np.ndarray:
    return np.stack([cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY) for frame in frames])


def tidy(mask: np.ndarray) -> np.ndarray:
    """What OpenCV's users do to a mask: a 5×5 median, then a 5×5 closing."""
    kernel = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (5, 5))
    return cv2.morphologyEx(cv2.medianBlur(mask, 5), cv2.MORPH_CLOSE, kernel)


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def alternate(runs: int, *contenders: Callable[[], float]) -> list[float]:
    """The median of each contender's figure. They take turns, so that drift hits all alike."""
    rounds = [[contender() for contender in contenders] for _ in range(runs)]
    return [statistics.median(figures) for figures in zip(*rounds, strict=True)]


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    megabytes: float
    """The peak of resident memory, summed over the processes."""


def whole_process(words: Sequence[object]) -> Cost:
    began, before, peak = time.perf_counter(), os.times(), 0
    with subprocess.Popen(list(map(str, words)), stdout=subprocess.DEVNULL) as process:
        parent = psutil.Process(process.pid)
        ended = threading.Thread(target=process.wait)
        ended.start()
        while ended.is_alive():
            with suppress(psutil.Error):
                family = parent, *parent.children(recursive=True)
                peak = max(peak, sum(one.memory_info().rss for one in family))
            ended.join(0.1)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    used = sum(os.times()[2:4]) - sum(before[2:4])
    return Cost(time.perf_counter() - began, used, peak / 1e6)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))
