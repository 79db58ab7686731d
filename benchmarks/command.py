"""The whole command on H.264 files, beside decoding them once and beside DVR-Scan.

A scan of quiet footage is made from the first video, and `watch` is timed on the last.
"""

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
from fgbg.core.images import to_uint8
from fgbg.outputs.video import VIDEO_FILE

_DECODE = (
    "import av, sys; file = av.open(sys.argv[1]); file.streams.video[0].thread_type = sys.argv[2];"
    "sum(1 for _ in file.decode(video=0))"
)
# Frames of the footage in which nothing moves, before it is repeated, and its noise in grey levels.
STILL_FRAMES, STILL_NOISE = 250, 2
# Times that it is repeated: for ten minutes of a file, and for two of a camera.
QUIET_FILE, QUIET_CAMERA = 60, 12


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
                stream.encode(av.VideoFrame.from_ndarray(to_uint8(first + noise), "rgb24"))
            )
        container.mux(stream.encode())
    return target


def compare(title: str, commands: dict[str, list[object]], runs: int, figure: str) -> None:
    """By that figure of their `Cost`, beside the first two."""
    peaks = dict.fromkeys(commands, 0.0)

    def timed(name: str) -> float:
        cost = whole_process(commands[name])
        peaks[name] = max(peaks[name], cost.megabytes)
        return getattr(cost, figure)

    times = alternate(runs, *(partial(timed, name) for name in commands))
    kind = figure.replace("_", " ").capitalize()
    heading(title, kind, "Over decoding", "Over the second row", "Peak memory")
    for (name, peak), time in zip(peaks.items(), times, strict=True):
        ratios = (f"{time / other:.2f}×" for other in times[:2])
        row(name, f"{time:.1f}", *ratios, f"{peak:.0f} MB")


def separating(video: Path, runs: int, dvr_scan: str | None, moving: bool) -> None:
    def separate(folder: str, *more: str) -> list[object]:
        return [*FGBG, "separate", video, "-q", "--overwrite", "-o", video.parent / folder, *more]

    commands = {
        "Decoding once": [sys.executable, "-c", _DECODE, video, "AUTO"],
        "The scan": separate("scan", "--no-video", "--export", "events"),
    }
    if dvr_scan:
        commands["DVR-Scan, scan only"] = [dvr_scan, "-i", video, "--scan-only", "--quiet"]
    if moving:
        commands["The default run"] = separate("default")
        commands["Tracks"] = separate("tracks", "--no-video", "--export", "tracks")
    compare(f"`{video.name}`", commands, runs, "seconds")
    if moving:
        size = (video.parent / "default" / video.stem / VIDEO_FILE).stat().st_size
        print(f"\nIts {VIDEO_FILE} is {size / video.stat().st_size:.2f} times the source's size.")


def watching(video: Path, runs: int) -> None:
    commands = {
        "Decoding on one thread": [sys.executable, "-c", _DECODE, video, "NONE"],
        "`fgbg watch`": [*FGBG, "watch", video, "-q"],
    }
    compare(f"`{video.name}`", commands, runs, "processor_seconds")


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
        videos = [
            repeated(Path(source), int(times), folder / f"{Path(source).stem}.mp4")
            for source, times in sources
        ]
        for video in videos:
            separating(video, given.runs, given.dvr_scan, moving=True)
        quiet = repeated(still(videos[0], folder / "one.mp4"), QUIET_FILE, folder / "quiet.mp4")
        separating(quiet, given.runs, None, moving=False)
        quiet = repeated(still(videos[-1], folder / "one.mp4"), QUIET_CAMERA, quiet)
        for video in (videos[-1], quiet):
            watching(video, given.runs)


if __name__ == "__main__":
    main()
