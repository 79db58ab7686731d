"""What the benchmarks share: footage, the OpenCV peers, paired timing and tables."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import av
import cv2
import numpy as np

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


_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=sys.stderr);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def whole_process(words: Sequence[object]) -> tuple[float, float]:
    """Seconds and peak megabytes. A small launcher stands between, since a child's peak starts
    from its parent's."""
    began = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-S", "-c", _MEASURE, *map(str, words)])
    return time.perf_counter() - began, int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))
