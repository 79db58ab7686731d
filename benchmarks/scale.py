"""Measure the time and peak memory of `fgbg separate` for long clips and for large frames."""

import argparse
import tempfile
from itertools import cycle, islice
from pathlib import Path

import av
import cv2

from benchmarks.common import (
    DEMO_CLIP,
    FGBG,
    measure_command,
    print_heading,
    print_row,
    video_frames,
)

FPS = 25
# Each case's width, height and frame count. The high-resolution cases are long enough for the fit
# to take its maximum number of sample frames.
CASES = {
    "short": (176, 144, 3_000),
    "long": (176, 144, 30_000),
    "1080p": (1920, 1080, 100),
    "4k": (3840, 2160, 70),
}


def write_clip(path: Path, columns: int, rows: int, count: int) -> None:
    """Write `count` frames of the demo clip, resized and looped."""
    frames = (
        cv2.cvtColor(cv2.resize(frame, (columns, rows)), cv2.COLOR_RGB2YUV_I420)
        for frame in video_frames(DEMO_CLIP)
    )
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", FPS, {"preset": "ultrafast"})
        stream.width, stream.height = columns, rows
        for frame in islice(cycle(frames), count):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "yuv420p")))
        container.mux(stream.encode())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    print_heading("Clip", "Time", "Frames a second", "Peak memory")
    measured = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in parser.parse_args().only:
            columns, rows, count = CASES[name]
            path = Path(folder, f"{name}.mp4")
            write_clip(path, columns, rows, count)
            time, _, peak = measure_command([*FGBG, "separate", path, "-q", "-o", folder])
            measured[name] = time, peak
            clip = f"{count:,} frames of {columns}×{rows}"
            print_row(clip, f"{time:.0f} s", f"{count / time:.1f}", f"{peak:.0f} MB")
    if {"short", "long"} <= measured.keys():
        time, peak = (a / b for a, b in zip(measured["long"], measured["short"], strict=True))
        print(f"\nTen times the frames take {time:.2f} times the time and {peak:.3f} the memory.")


if __name__ == "__main__":
    main()
