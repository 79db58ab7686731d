"""The whole command on H.264 files, beside decoding them once and beside DVR-Scan."""

import argparse
import shutil
import sys
import tempfile
from functools import partial
from itertools import islice
from pathlib import Path

import av
import numpy as np

from benchmarks.common import DEMO_CLIP, FGBG, alternate, heading, row, video_frames, whole_process
from fgbg.images import rounded

_DECODE = (
    "import av, sys; file = av.open(sys.argv[1]); file.streams.video[0].thread_type = 'AUTO';"
    "sum(1 for _ in file.decode(video=0))"
)
# Frames of the footage in which nothing moves, before it is repeated, and its noise in grey levels.
STILL_FRAMES, STILL_NOISE = 250, 2


def repeated(source: Path, times: int, target: Path) -> Path:
    """Its packets, without recoding."""
    with av.open(target, "w") as joined:
        stream, shift = None, 0
        for _ in range(times):
            with av.open(source) as container:
                stream = stream or joined.add_stream_from_template(container.streams.video[0])
                packets = [one for one in container.demux(video=0) if one.size]
                length = sum(packet.duration for packet in packets)
                for packet in packets:
                    packet.pts, packet.dts = packet.pts + shift, packet.dts + shift
                    packet.stream = stream
                    joined.mux(packet)
                shift += length
    return target


def still(source: Path, target: Path) -> Path:
    """Its first frame, with fresh sensor noise each time."""
    (first,), rng = islice(video_frames(source), 1), np.random.default_rng(0)
    with av.open(target, "w") as container:
        stream = container.add_stream("libx264", 25, {"preset": "veryfast", "g": "50"})
        stream.height, stream.width = first.shape[:2]
        for _ in range(STILL_FRAMES):
            noise = STILL_NOISE * rng.standard_normal((*first.shape[:2], 1), np.float32)
            container.mux(
                stream.encode(av.VideoFrame.from_ndarray(rounded(first + noise), "rgb24"))
            )
        container.mux(stream.encode())
    return target


def measure(video: Path, folder: Path, runs: int, dvr_scan: str | None, moving: bool) -> None:
    separate = [*FGBG, "separate", video, "-q", "--overwrite", "-o", folder]
    scan = [*separate, "--no-video", "--export", "events"]
    commands = {"Decoding once": [sys.executable, "-c", _DECODE, video], "The scan": scan}
    if moving:
        if shutil.which("taskset"):
            commands["The scan, on one core"] = ["taskset", "-c", "0", *scan]
        if dvr_scan:
            commands["DVR-Scan, scan only"] = [dvr_scan, "-i", video, "--scan-only", "--quiet"]
        commands["`fgbg separate`"] = separate
    peaks = dict.fromkeys(commands, 0.0)

    def timed(name: str) -> float:
        time, peak = whole_process(commands[name])
        peaks[name] = max(peaks[name], peak)
        return time

    times = alternate(runs, *(partial(timed, name) for name in commands))
    heading(f"`{video.name}`", "Time", "Over decoding", "Over the scan", "Peak memory")
    for (name, peak), time in zip(peaks.items(), times, strict=True):
        ratios = (f"{time / other:.2f}×" for other in times[:2])
        row(name, f"{time:.1f} s", *ratios, f"{peak:.0f} MB")
    if moving:
        size = (folder / video.stem / "side_by_side.mp4").stat().st_size / video.stat().st_size
        print(f"\nIts side_by_side.mp4 is {size:.2f} times the source's size.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", nargs="*", default=[f"{DEMO_CLIP}:10"], metavar="VIDEO:TIMES")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--dvr-scan", default=shutil.which("dvr-scan"), metavar="PROGRAM")
    given = parser.parse_args()
    if not given.dvr_scan:
        print("DVR-Scan is not on PATH, and is left out. Give it an environment of its own.")
    with tempfile.TemporaryDirectory() as name:
        folder, sources = Path(name), [text.rsplit(":", 1) for text in given.videos]
        for source, times in sources:
            video = repeated(Path(source), int(times), folder / f"{Path(source).stem}.mp4")
            measure(video, folder, given.runs, given.dvr_scan, moving=True)
        video = repeated(still(Path(sources[0][0]), folder / "one.mp4"), 12, folder / "still.mp4")
        measure(video, folder, given.runs, None, moving=False)


if __name__ == "__main__":
    main()
