"""Video files whose streams, palettes, ranges or checksums are easy to misread."""

import subprocess
import sys

import av
import numpy as np
import pytest
from PIL import Image

import fgbg
from tests.footage import add_sound, planted, write_video
from tests.io.reading import assert_reads, read, separate, times_of

FRAMES, COLOUR = planted(24).frames, planted(24, colour=True).frames


def write_streams(path, *videos, codec="ffv1", pix_fmt="gray", make=None, options=None, **coding):
    make = make or (lambda pixels: av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), "gray"))
    with av.open(path, "w", container_options=options) as container:
        streams = [container.add_stream(codec, 25, coding) for _ in videos]
        for stream, video in zip(streams, videos, strict=True):
            coder = stream.codec_context
            coder.height, coder.width, coder.pix_fmt = *video.shape[1:3], pix_fmt
        for index in range(max(map(len, videos))):
            for stream, video in zip(streams, videos, strict=True):
                if index < len(video):
                    container.mux(stream.encode(make(video[index])))
        for stream in streams:
            container.mux(stream.encode())
    return path


@pytest.mark.parametrize("first", [FRAMES[:, ::4, ::4], np.tile(FRAMES[:1], (1, 3, 3))])
@pytest.mark.parametrize(("name", "codec"), [("a.mkv", "ffv1"), ("a.mov", "png")])
def test_a_preview_or_a_cover_in_front_is_skipped(tmp_path, first, name, codec):
    assert_reads(write_streams(tmp_path / name, first, FRAMES, codec=codec), FRAMES)


def test_two_cameras_in_one_file_need_a_choice(tmp_path):
    path = write_streams(tmp_path / "a.mkv", FRAMES, ~FRAMES)
    with pytest.raises(fgbg.InputError, match=r"0 \(ffv1, 64×48\), 1 \(ffv1, 64×48\)"):
        separate(path)
    assert_reads(path, ~FRAMES, series=1)
    frames, warnings = read(write_streams(path, FRAMES[:, :40], FRAMES))
    assert frames.shape == FRAMES.shape and "choose another with series" in warnings


def test_one_colour_of_a_video_is_a_channel(tmp_path):
    assert_reads(write_video(tmp_path / "a.mkv", COLOUR), COLOUR[..., 2], channel=2)


@pytest.mark.parametrize("changes", [False, True])
def test_the_palette_is_correct_after_a_seek(tmp_path, changes):
    palettes = np.sort(np.random.default_rng(0).integers(0, 256, (2, 256, 4), np.uint8), axis=1)
    palettes[..., 0] = 255
    used = [palettes[int(changes and index >= 5)] for index in range(24)]
    remaining = iter(used)
    path = write_streams(
        tmp_path / "a.avi", FRAMES, codec="rawvideo", pix_fmt="pal8",
        make=lambda indices: av.VideoFrame.from_ndarray((indices, next(remaining)), "pal8"),
    )  # fmt: skip
    assert_reads(path, [palette[frame, 1:] for palette, frame in zip(used, FRAMES, strict=True)])


def test_audio_that_outlasts_the_video_is_not_damage(tmp_path):
    path = write_video(
        tmp_path / "a.ts", FRAMES, "libx264", "yuv420p", prepare=lambda file, _: add_sound(file, 9)
    )
    assert not read(path)[1]


@pytest.mark.parametrize(("codec", "options"), [("ffv1", {"level": "3"}), ("png", {})])
def test_a_wrong_checksum_is_damage_every_time(tmp_path, codec, options):
    path = write_video(tmp_path / "a.avi", FRAMES, codec, **options)
    with av.open(path) as container:
        packet = bytes(list(container.demux())[13])
    corrupted = bytearray(packet)
    corrupted[len(packet) // 3] ^= 1
    path.write_bytes(path.read_bytes().replace(packet, corrupted))
    for _ in range(2):
        assert "damaged or cut short near frame 1" in read(path)[1]


@pytest.mark.parametrize(("pix_fmt", "bits"), [("gray", 8), ("gray10le", 10), ("gray16le", 16)])
def test_limited_range_grey_is_expanded(tmp_path, pix_fmt, bits):
    steps = np.tile(np.arange(220), (3, 4, 1))
    stored = ((16 + steps) << (bits - 8)).astype(np.uint8 if bits == 8 else np.uint16)

    def make(pixels):
        frame = av.VideoFrame.from_ndarray(pixels, pix_fmt)
        frame.color_range = 1
        return frame

    path = write_streams(tmp_path / "a.mkv", stored, pix_fmt=pix_fmt, make=make, color_range="tv")
    assert_reads(path, np.rint(steps * (2**bits - 1) / 219))


@pytest.mark.parametrize("bits", [10, 12, 14, 16])
def test_deep_alpha_is_dropped_without_harm_to_the_last_row(tmp_path, bits):
    rgba = np.random.default_rng(0).integers(0, 2**bits, (3, 9, 20, 4), "u2")
    name = f"gbrap{bits}le"
    path = write_streams(
        tmp_path / "a.mkv",
        rgba,
        pix_fmt=name,
        make=lambda pixels: av.VideoFrame.from_ndarray(pixels, name),
    )
    assert_reads(path, rgba[..., :3])


# This program reads a video on a thread that stays alive, and fails if a forked child then hangs.
FORK_AFTER_READING = """
import os, signal, sys
from concurrent.futures import ThreadPoolExecutor
import fgbg
pool = ThreadPoolExecutor(1)
pool.submit(lambda: fgbg.separate(sys.argv[1], threads=1)[0].original).result()
if not (child := os.fork()):
    os._exit(0)
signal.signal(signal.SIGALRM, lambda *_: os.kill(child, signal.SIGKILL))
signal.alarm(30)
sys.exit(os.waitpid(child, 0)[1])
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gbrp16le", "yuv420p"])
def test_a_program_can_fork_after_one_of_its_threads_has_read_a_video(tmp_path, name):
    path = write_streams(tmp_path / "a.mkv", FRAMES, pix_fmt=name)
    subprocess.run([sys.executable, "-c", FORK_AFTER_READING, path], check=True)


def test_animated_webp_keeps_its_frames_and_times_and_may_be_cut_short(tmp_path):
    path, millis = tmp_path / "a.webp", [40, 120, 20] * 4
    first, *rest = map(Image.fromarray, COLOUR[:12])
    first.save(path, save_all=True, append_images=rest, lossless=True, duration=millis, method=0)
    assert_reads(path, COLOUR[:12])
    np.testing.assert_allclose(times_of(path), np.cumsum([0, *millis[:-1]]) / 1000)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 11 // 20])
    frames, warnings = read(path)
    np.testing.assert_array_equal(frames, COLOUR[:6])
    assert "cut short" in warnings
