"""Time the fgbg command on H.264 files, against plain decoding, MOG2 and DVR-Scan.

The first video is also timed once through, and quiet footage is made from it. `watch` is timed on
the last video.
"""

import argparse
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

import av
import numpy as np

from benchmarks.common import (
    DEMO_CLIP,
    FGBG,
    interleaved_medians,
    measure_command,
    print_heading,
    print_row,
    video_frames,
)
from fgbg.core.images import to_uint8
from fgbg.outputs.video import VIDEO_FILE

_DECODE_SCRIPT = (
    "import av, sys; file = av.open(sys.argv[1]); file.streams.video[0].thread_type = sys.argv[2];"
    "sum(1 for _ in file.decode(video=0))"
)
_MOG2_SCRIPT = """
import cv2, sys
video, subtractor = cv2.VideoCapture(sys.argv[1]), cv2.createBackgroundSubtractorMOG2()
while (frame := video.read()[1]) is not None:
    subtractor.apply(frame)
"""
# The length in frames of the motionless clip that is repeated to make quiet footage.
STILL_FRAMES = 250
# The standard deviation of the motionless clip's noise, in grey levels.
STILL_NOISE = 2
# The repeats of the motionless clip that make ten minutes of quiet footage, for a scan.
SCAN_REPEATS = 60
# The repeats of the motionless clip that make two minutes of quiet footage, for `watch`.
WATCH_REPEATS = 12


def write_repeated(source: Path, times: int, target: Path) -> Path:
    """Write a video several times in a row without re-encoding, and return `target`."""
    with av.open(target, "w") as joined:
        stream = None
        shift = 0
        for _ in range(times):
            with av.open(source) as container:
                stream = stream or joined.add_stream_from_template(container.streams.video[0])
                packets = [packet for packet in container.demux(video=0) if packet.size]
                length = sum(packet.duration for packet in packets)
                for packet in packets:
                    packet.pts, packet.dts = packet.pts + shift, packet.dts + shift
                    packet.stream = stream
                    joined.mux(packet)
                shift += length
    return target


def write_still(source: Path, target: Path) -> Path:
    """Write a clip of a video's first frame with fresh noise in each copy, and return `target`."""
    first = next(video_frames(source))
    rng = np.random.default_rng(0)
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


def compare(title: str, commands: dict[str, list[object]], runs: int, field: str) -> None:
    """Print one field of each command's `Cost`, with its ratio to the first two commands."""
    peaks = dict.fromkeys(commands, 0.0)

    def measure(name: str) -> float:
        cost = measure_command(commands[name])
        peaks[name] = max(peaks[name], cost.megabytes)
        return getattr(cost, field)

    times = interleaved_medians(runs, *(partial(measure, name) for name in commands))
    kind = field.replace("_", " ").capitalize()
    print_heading(title, kind, "Over decoding", "Over the second row", "Peak memory")
    for (name, peak), time in zip(peaks.items(), times, strict=True):
        ratios = (f"{time / other:.2f}×" for other in times[:2])
        print_row(name, f"{time:.1f}", *ratios, f"{peak:.0f} MB")


def separate(video: Path, folder: str, *flags: str) -> list[object]:
    """Return the command that separates a video into a folder beside it."""
    return [*FGBG, "separate", video, "-q", "--overwrite", "-o", video.parent / folder, *flags]


def report_short(video: Path, runs: int) -> None:
    """Time a count and a scan of a short video, in which the fixed costs weigh most."""
    rows, columns = next(video_frames(video)).shape[:2]
    line = f"--line=middle=0,{rows // 2},{columns},{rows // 2}"
    commands = {
        "Decoding once": [sys.executable, "-c", _DECODE_SCRIPT, video, "AUTO"],
        "Decoding and MOG2": [sys.executable, "-c", _MOG2_SCRIPT, video],
        "The scan": separate(video, "scan", "--no-video", "--export", "events"),
        "The default run, with a line": separate(video, "count", line),
    }
    compare(f"`{video.name}`", commands, runs, "seconds")


def report_separate(video: Path, runs: int, dvr_scan: str | None, moving: bool) -> None:
    """Time a scan of a video and, if anything in it is `moving`, the default run and tracking."""
    commands = {
        "Decoding once": [sys.executable, "-c", _DECODE_SCRIPT, video, "AUTO"],
        "The scan": separate(video, "scan", "--no-video", "--export", "events"),
    }
    if dvr_scan:
        commands["DVR-Scan, scan only"] = [dvr_scan, "-i", video, "--scan-only", "--quiet"]
    if moving:
        commands["The default run"] = separate(video, "default")
        commands["Tracks"] = separate(video, "tracks", "--no-video", "--export", "tracks")
    compare(f"`{video.name}`", commands, runs, "seconds")
    if moving:
        size = (video.parent / "default" / video.stem / VIDEO_FILE).stat().st_size
        print(f"\nIts {VIDEO_FILE} is {size / video.stat().st_size:.2f} times the source's size.")


def report_watch(video: Path, runs: int) -> None:
    """Compare the processor time of `fgbg watch` with that of decoding the video."""
    commands = {
        "Decoding on one thread": [sys.executable, "-c", _DECODE_SCRIPT, video, "NONE"],
        "`fgbg watch`": [*FGBG, "watch", video, "-q"],
    }
    compare(f"`{video.name}`", commands, runs, "processor_seconds")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", nargs="*", default=[f"{DEMO_CLIP}:10"], metavar="VIDEO:TIMES")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--dvr-scan", default=shutil.which("dvr-scan"), metavar="PROGRAM")
    args = parser.parse_args()
    if not args.dvr_scan:
        print("DVR-Scan is not on PATH and is skipped. Install it in a separate environment.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sources = [text.rsplit(":", 1) for text in args.videos]
        videos = [
            write_repeated(Path(source), int(times), folder / f"{Path(source).stem}.mp4")
            for source, times in sources
        ]
        report_short(write_repeated(Path(sources[0][0]), 1, folder / "short.mp4"), args.runs)
        for video in videos:
            report_separate(video, args.runs, args.dvr_scan, moving=True)
        still, quiet = folder / "still.mp4", folder / "quiet.mp4"
        write_repeated(write_still(videos[0], still), SCAN_REPEATS, quiet)
        report_separate(quiet, args.runs, None, moving=False)
        write_repeated(write_still(videos[-1], still), WATCH_REPEATS, quiet)
        for video in (videos[-1], quiet):
            report_watch(video, args.runs)


if __name__ == "__main__":
    main()
