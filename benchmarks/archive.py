"""Compare the size of `--export archive` with that of plain H.264 which shows objects as well.

Quality is the PSNR of brightness on the labelled objects. Plain H.264 is x264 with its default
settings, and its size at the archive's quality is interpolated between rate factors.
"""

import argparse
import statistics
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np

from benchmarks.common import FGBG, print_heading, print_row, to_grey_frames, video_frames
from benchmarks.labelled import LabelledFrames
from fgbg.core.images import to_grey, to_rgb
from fgbg.outputs.archive import ARCHIVE_FILE, ARCHIVE_OPTIONS
from fgbg.segmentation.scores import MOVING

# The rate factors of plain H.264, from the lowest quality to the highest.
PLAIN_CRFS = (32, 26, 20, 14)
# The side of the squares whose mean error is measured, in pixels.
SQUARE_SIDE = 8


class Measures(NamedTuple):
    object_psnr: float
    frame_psnr: float
    max_square_error: float
    """The largest error in the mean of any square of any frame, in grey levels."""
    size: int


def measure(video: Path, clip: LabelledFrames) -> Measures:
    """Compare the brightness of a video with that of the clip from which it was made."""
    object_error = object_pixels = frame_error = max_square_error = 0.0
    decoded = to_grey_frames(video_frames(video))
    for index, (frame, coded) in enumerate(zip(clip.frames, decoded, strict=True)):
        rows, columns = frame.shape[:2]
        error = coded[:rows, :columns].astype(np.float32) - to_grey(frame)
        frame_error += float(np.mean(error**2)) / len(decoded)
        means = cv2.blur(error, (SQUARE_SIDE,) * 2, anchor=(0, 0))[::SQUARE_SIDE, ::SQUARE_SIDE]
        max_square_error = max(max_square_error, float(np.abs(means).max()))
        if index in clip.labels:
            on_objects = error[clip.labels[index] == MOVING]
            object_error += float(np.sum(on_objects**2))
            object_pixels += on_objects.size
    psnrs = 10 * np.log10(255**2 / np.array([object_error / object_pixels, frame_error]))
    return Measures(psnrs[0], psnrs[1], max_square_error, video.stat().st_size)


def encode_plain(clip: LabelledFrames, path: Path, options: dict[str, str]) -> Measures:
    """Encode a clip's frames as they are, and measure the video."""
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", 25, options)
        stream.height, stream.width = (side + side % 2 for side in clip.frames.shape[1:3])
        for frame in map(to_rgb, clip.frames):
            padding = 0, frame.shape[0] % 2, 0, frame.shape[1] % 2
            padded = cv2.copyMakeBorder(frame, *padding, cv2.BORDER_REPLICATE)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(padded, "rgb24")))
        container.mux(stream.encode())
    return measure(path, clip)


def export_archive(folder: Path, clip: LabelledFrames, results: Path, *flags: str) -> Measures:
    """Run the command on a clip's folder, and measure its archive."""
    flags += ("--export", "archive", "--no-video", "--quiet", "--overwrite")
    subprocess.run([*FGBG, "separate", folder / "input", "-o", results, *flags], check=True)
    (video,) = results.glob(f"*/{ARCHIVE_FILE}")
    return measure(video, clip)


def report(folder: Path, results: Path) -> float:
    """Print a clip's row, and return how many times smaller its archive is."""
    clip, scratch = LabelledFrames.read(folder), results / "plain.mp4"
    archive = export_archive(folder, clip, results / "default")
    whole_frame = clip.frames.shape[1] * clip.frames.shape[2]
    unmasked = export_archive(folder, clip, results / "unmasked", f"--min-area={whole_frame}")
    settings_alone = encode_plain(clip, scratch, ARCHIVE_OPTIONS)
    curve = []
    for crf in PLAIN_CRFS:
        curve.append(encode_plain(clip, scratch, {"crf": str(crf)}))
        if curve[-1].object_psnr >= max(archive.object_psnr, settings_alone.object_psnr):
            break
    psnrs, frame_psnrs, _, sizes = np.transpose(curve)

    def times_smaller(video: Measures) -> float:
        return np.exp(np.interp(video.object_psnr, psnrs, np.log(sizes), left=np.nan)) / video.size

    print_row(
        f"`{folder.name}`",
        f"{times_smaller(archive):.2f}",
        f"{times_smaller(settings_alone):.2f}",
        f"{archive.object_psnr:.1f}; {unmasked.object_psnr:.1f}",
        f"{archive.frame_psnr:.1f}; {np.interp(archive.object_psnr, psnrs, frame_psnrs):.1f}",
        f"{archive.max_square_error:.0f}; {unmasked.max_square_error:.0f}",
    )
    return times_smaller(archive)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path, help="a folder of labelled clips")
    parser.add_argument("names", nargs="*", help="the clips to measure; by default, all")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the videos in this folder")
    args = parser.parse_args()
    names = args.names or sorted(path.parent.name for path in args.clips.glob("*/groundtruth"))
    if not names:
        parser.error(f"{args.clips} holds no clip with input/ and groundtruth/.")
    print_heading(
        "Clip",
        "Times smaller",
        "By the encoder's settings alone",
        "Objects, dB; with empty masks",
        "Whole frame, dB; plain H.264",
        "Worst square; with empty masks",
    )
    with tempfile.TemporaryDirectory() as scratch:
        ratios = [report(args.clips / name, (args.keep or Path(scratch)) / name) for name in names]
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.2f} times smaller")


if __name__ == "__main__":
    main()
