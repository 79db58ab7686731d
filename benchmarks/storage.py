"""Compare the size, accuracy and access time of a model file with H.264 of the same backgrounds."""

import statistics
from functools import partial
from pathlib import Path

import av
import numpy as np

import fgbg
from benchmarks.common import print_heading, print_row, time_call

FPS = 25


def cauchy_loss(frames: np.ndarray, **options: object) -> float:
    """Return the total Cauchy loss of a rank-30 fit without the detail image."""
    result = fgbg.separate(frames, rank=30, detail=False, **options)
    return sum(float(np.log1p((frame.foreground / (0.05 * 255)) ** 2).sum()) for frame in result)


def write_h264(path: Path, frames: np.ndarray, crf: int) -> None:
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", FPS, {"crf": str(crf)})
        stream.height, stream.width = frames.shape[1:]
        stream.pix_fmt = "gray"
        for frame in frames:
            picture = av.VideoFrame.from_ndarray(np.rint(frame).clip(0, 255).astype("u1"), "gray")
            container.mux(stream.encode(picture))
        container.mux(stream.encode())


def luma(frame: av.VideoFrame) -> np.ndarray:
    """Return a decoded frame's luma plane without any range conversion."""
    plane = frame.planes[0]
    return np.frombuffer(plane, np.uint8).reshape(frame.height, -1)[:, : frame.width]


def fetch_h264(path: Path, index: int) -> np.ndarray:
    """Open a video, seek to a frame and return its luma."""
    with av.open(path) as container:
        container.seek(index * av.time_base // FPS)
        return next(luma(f) for f in container.decode(video=0) if round(f.time * FPS) >= index)


def report(frames: np.ndarray, folder: Path) -> None:
    """Add two rows to the caller's two-column table, and then print the table of formats."""
    sampled, full = cauchy_loss(frames), cauchy_loss(frames, fit_frames="all")
    print_row(
        "Loss of the sampled fit over the all-frames fit's, factors alone", f"{sampled / full:.4f}"
    )
    result = fgbg.separate(frames, rank=30)
    path = folder / "background.npz"
    backgrounds = np.stack([frame.background for frame in result])
    result.model.save(path)
    print_row("The file over the raw frames", f"{path.stat().st_size / frames.size:.3%}")

    def report_format(name: str, file: Path, rebuilt: np.ndarray, fetch: partial) -> None:
        error = np.abs(rebuilt - backgrounds)
        fetches = [time_call(partial(fetch, index)) for index in range(7, len(frames), 47)]
        size = f"{file.stat().st_size / 1e3:.0f} kB"
        latency = f"{1e3 * statistics.median(fetches):.1f} ms"
        print_row(name, size, f"{error.mean():.2f}", f"{error.max():.1f}", latency)

    print_heading("The same backgrounds as", "Size", "Mean error", "Largest error", "One frame")
    model = fgbg.load(path)
    rebuilt = np.stack([model.background(index) for index in range(len(frames))])
    report_format(
        "`background.npz`", path, rebuilt, partial(lambda i: fgbg.load(path).background(i))
    )
    report_format("`background.npz`, once loaded", path, rebuilt, partial(model.background))
    for crf in (23, 10):
        video = folder / f"{crf}.mp4"
        write_h264(video, backgrounds, crf)
        with av.open(video) as container:
            rebuilt = np.stack([luma(frame) for frame in container.decode(video=0)])
        report_format(f"H.264, CRF {crf}", video, rebuilt, partial(fetch_h264, video))
