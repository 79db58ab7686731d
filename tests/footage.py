"""Synthetic footage whose truth is known, and real encoders to save it with."""

import subprocess
import sys
import time
from fractions import Fraction
from typing import NamedTuple

import av
import cv2
import numpy as np

import fgbg

FGBG = [sys.executable, "-m", "fgbg"]


class Planted(NamedTuple):
    frames: np.ndarray
    masks: np.ndarray
    scene: np.ndarray


def scenery(shape=(48, 64), seed=0, colour=False):
    """Texture at two scales, between grey levels 70 and 190."""
    rng = np.random.default_rng(seed)
    layers = [rng.random((max(2, shape[0] // k), max(2, shape[1] // k), 3)) for k in (12, 3)]
    image = sum(cv2.resize(layer, shape[::-1]) for layer in layers) * 60 + 70
    return np.rint(0.7 * image[..., :1] + 0.3 * image if colour else image[..., 0])


def planted(count=30, shape=(48, 64), *, seed=0, colour=False, gain=1.0, place=None, noise=1.0):
    """A dark chequered box crosses the scene. `place(frame)` gives its left edge, or None."""
    scene, height, width = scenery(shape, seed, colour), shape[0] // 3, shape[1] // 6
    place = place or (lambda frame: 2 * frame % (shape[1] - width))
    frames, masks = np.repeat(scene[None], count, 0), np.zeros((count, *shape), bool)
    box = 10 + 25 * (np.indices((height, width)) // 3).sum(0) % 50
    for index in range(count):
        if (left := place(index)) is not None:
            box_slices = index, slice(height, 2 * height), slice(left, left + width)
            frames[box_slices], masks[box_slices] = box[..., None] if colour else box, True
    gain = np.asarray(gain, float)
    frames *= gain.reshape(gain.shape + (1,) * (frames.ndim - gain.ndim))
    frames += noise * np.random.default_rng(seed + 1).standard_normal(frames.shape, np.float32)
    return Planted(np.rint(frames).clip(0, 255).astype(np.uint8), masks, scene)


def f_measure(masks, truth):
    masks = np.asarray(masks)
    return 2 * (masks & truth).sum() / (masks.sum() + truth.sum())


def part(result, name):
    return np.stack([getattr(frame, name) for frame in result])


def write_video(path, frames, codec="ffv1", pix_fmt=None, *, millis=None, prepare=None, **options):
    """`millis` stamps the frames. `prepare(container, stream)` may add to the file's header."""
    own = "rgb24" if frames.ndim == 4 else "gray" if frames.itemsize == 1 else pix_fmt
    with av.open(f"file:{path}", "w") as container:
        stream = container.add_stream(codec, 25, options)
        coder = stream.codec_context
        coder.height, coder.width = frames.shape[1:3]
        coder.pix_fmt = pix_fmt or ("bgr0" if frames.ndim == 4 else "gray")
        tick = Fraction(1, 25) if millis is None else Fraction(1, 1000)
        coder.time_base = tick
        if prepare:
            prepare(container, stream)
        full = coder.pix_fmt.startswith(("gray", "yuvj", "bgr")) or coder.color_range == 2
        for index, pixels in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), own)
            frame = frame.reformat(format=coder.pix_fmt, dst_color_range=2 if full else 1)
            frame.pts, frame.time_base = index if millis is None else int(millis[index]), tick
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def add_sound(container, seconds=3):
    stream = container.add_stream("aac", 8000, layout="mono")
    frame = av.AudioFrame.from_ndarray(np.zeros((1, 8000 * seconds), np.float32), "fltp", "mono")
    frame.sample_rate, frame.pts = 8000, 0
    container.mux(stream.encode(frame))
    container.mux(stream.encode())


def read_video(path):
    """Times and RGB frames, by PyAV alone."""
    with av.open(f"file:{path}") as container:
        frames = list(container.decode(video=0))
        return [f.time for f in frames], np.stack([f.to_ndarray(format="rgb24") for f in frames])


def write_images(folder, frames, name="frame{}.png"):
    folder.mkdir(parents=True, exist_ok=True)
    for index, frame in enumerate(frames):
        suffix = "." + name.rsplit(".")[-1].lower()
        image = frame if frame.ndim == 2 else frame[..., [2, 1, 0, 3][: frame.shape[2]]]
        (folder / name.format(index)).write_bytes(cv2.imencode(suffix, image)[1])
    return folder


def read_images(folder):
    return np.stack(
        [cv2.imread(str(p), cv2.IMREAD_UNCHANGED) for p in sorted(folder.glob("[0-9]*"))]
    )


def contents(folder):
    """Every file below a folder, with its bytes."""
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def start(*arguments, max_file_bytes=None, setup="", **options):
    """Start the command in a process that first runs the Python statements of `setup`.

    `preexec_fn` would run Python in a fork of this process, where FFmpeg's threads can deadlock it.
    """
    # A child inherits an ignored SIGINT, as it would if the tests ran in a shell's background.
    statements = [
        "import os, resource, signal, sys",
        "signal.signal(signal.SIGINT, signal.SIG_DFL)",
    ]
    if max_file_bytes:
        _ = fgbg.separate(planted().frames)[20].mask  # Numba's cache could not be written later.
        statements.append(f"resource.setrlimit(resource.RLIMIT_FSIZE, [{max_file_bytes}] * 2)")
    launcher = "\n".join([*statements, setup, "os.execv(sys.argv[1], sys.argv[1:])"])
    command = [sys.executable, "-Sc", launcher, *FGBG, *map(str, arguments)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, **options)


def wait_for(condition, process=None):
    """Poll until a condition holds. The limit only keeps a broken run from hanging the tests."""
    for _ in range(12_000):
        if condition():
            return
        assert process is None or process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    raise TimeoutError
