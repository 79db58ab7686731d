"""What the model file costs and how true it is, beside H.264 of the same backgrounds."""

import statistics
from functools import partial
from pathlib import Path

import av
import numpy as np

import fgbg
from benchmarks.common import heading, row, seconds

RATE = 25


def cauchy_loss(frames: np.ndarray, **options: object) -> float:
    result = fgbg.separate(frames, rank=30, detail=False, **options)
    return sum(float(np.log1p((frame.foreground / (0.05 * 255)) ** 2).sum()) for frame in result)


def write_h264(path: Path, frames: np.ndarray, crf: int) -> None:
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", RATE, {"crf": str(crf)})
        stream.height, stream.width, stream.pix_fmt = *frames.shape[1:], "gray"
        for frame in frames:
            picture = av.VideoFrame.from_ndarray(np.rint(frame).clip(0, 255).astype("u1"), "gray")
            container.mux(stream.encode(picture))
        container.mux(stream.encode())


def luma(frame: av.VideoFrame) -> np.ndarray:
    plane = frame.planes[0]
    return np.frombuffer(plane, np.uint8).reshape(frame.height, -1)[:, : frame.width]


def fetch_h264(path: Path, index: int) -> np.ndarray:
    with av.open(path) as container:
        container.seek(index * av.time_base // RATE)
        return next(luma(f) for f in container.decode(video=0) if round(f.time * RATE) >= index)


def report(frames: np.ndarray, folder: Path) -> None:
    """Goes on with a two-column table, then begins one of its own."""
    sampled, every = cauchy_loss(frames), cauchy_loss(frames, fit_frames="all")
    row(
        "Loss of the sampled fit over the all-frames fit's, factors alone", f"{sampled / every:.4f}"
    )
    result, path = fgbg.separate(frames, rank=30), folder / "background.npz"
    backgrounds = np.stack([frame.background for frame in result])
    result.model.save(path)
    row("The file over the raw frames", f"{path.stat().st_size / frames.size:.3%}")

    def describe(name: str, file: Path, rebuilt: np.ndarray, fetch: partial) -> None:
        error = np.abs(rebuilt - backgrounds)
        fetches = [seconds(partial(fetch, index)) for index in range(7, len(frames), 47)]
        size, wait = file.stat().st_size / 1e3, 1e3 * statistics.median(fetches)
        row(name, f"{size:.0f} kB", f"{error.mean():.2f}", f"{error.max():.1f}", f"{wait:.1f} ms")

    heading("The same backgrounds as", "Size", "Mean error", "Largest error", "One frame")
    model = fgbg.load(path)
    rebuilt = np.stack([model.background(index) for index in range(len(frames))])
    describe("`background.npz`", path, rebuilt, partial(lambda i: fgbg.load(path).background(i)))
    describe("`background.npz`, once loaded", path, rebuilt, partial(model.background))
    for crf in (23, 10):
        video = folder / f"{crf}.mp4"
        write_h264(video, backgrounds, crf)
        with av.open(video) as container:
            rebuilt = np.stack([luma(frame) for frame in container.decode(video=0)])
        describe(f"H.264, CRF {crf}", video, rebuilt, partial(fetch_h264, video))
