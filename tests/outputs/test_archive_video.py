"""`--export archive`: what the video keeps of its source, even where the masks find nothing."""

import json
import signal
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgbg.background.noise import encode_noise
from fgbg.outputs.canvas import Canvas, to_planes
from tests.footage import (
    add_sound,
    planted,
    read_video,
    scenery,
    start,
    wait_for,
    write_images,
    write_video,
)
from tests.outputs.test_clips import CLICKS, H264, click_time, write_with_sound

FLAGS = "--export", "archive", "--no-video", "--rank", 4
# The manual's tolerance in grey levels, by the side of a square.
TOLERANCES = {1: 40, 2: 20, 4: 10, 8: 5}
# An allowance for the codec's own loss in the mean of 8×8 pixels, in grey levels.
CODEC_LEVELS = 4


@pytest.fixture
def archive(command):
    """Return a function that archives a source, and returns the video's path and the warnings."""

    def run(*arguments):
        warnings = command("separate", *arguments, *FLAGS).err
        (path,) = Path("outputs").glob("*/archive.mp4")
        return path, " ".join(warnings.split())

    return run


@pytest.fixture
def unmasked(archive):
    """Return a function that archives frames with masks that find nothing, and decodes them."""

    def run(frames):
        source = write_video(Path("a.mkv"), frames)
        path, _ = archive(source, "--min-area", frames.shape[1] * frames.shape[2])
        assert json.loads(path.with_name("report.json").read_text())["tracks"] == 0
        return read_video(path)[1]

    return run


def square_means(images, side):
    """Return the means of the squares of a stack of images, which may have channels."""
    count, rows, columns = images.shape[:3]
    return images.reshape(count, rows // side, side, columns // side, side, -1).mean((2, 4))


def luma(rgb):
    return rgb @ np.array([0.299, 0.587, 0.114])


def psnr(error):
    return 10 * np.log10(255**2 / np.mean(np.square(error)))


def still(count, shape=(48, 64), noise=1.0):
    return planted(count, shape, colour=True, place=lambda _: None, noise=noise).frames


@given(st.integers(0, 2**32), st.floats(0, 30))
def test_the_canvas_stays_within_the_tolerance_whatever_the_noise_model(seed, noise_levels):
    """Patches of any size, brightness and colour pile up, and the mask never shows one."""
    rng = np.random.default_rng(seed)
    image, mask = scenery(colour=True), np.zeros((48, 64), bool)
    canvas = Canvas(mask.shape, encode_noise(np.full((24, 32, 4), noise_levels, np.float32)))
    for _ in range(30):
        (y, x), side = rng.integers(0, 48, 2), 2 ** rng.integers(6)
        image[y : y + side, x : x + side] += rng.uniform(-60, 60, 3) / side
        frame = image.clip(0, 255).astype(np.uint8)
        yuv = canvas.update(to_planes(frame, frame), mask)[0].astype(float)
        error = (yuv[:48] - 16) * 255 / 219 - luma(frame)
        blue = 128 + 224 / 255 * (frame[..., 2] - luma(frame)) / 1.772
        blue_error = yuv[48:60].reshape(24, 32).repeat(2, 0).repeat(2, 1) - blue
        for side, tolerance in TOLERANCES.items():
            assert np.abs(square_means(error[None], side)).max() <= tolerance + 1  # Rounding.
            assert side == 1 or np.abs(square_means(blue_error[None], side)).max() <= tolerance + 1


@pytest.mark.slow
def test_an_object_that_the_masks_miss_is_kept(unmasked):
    clip = planted(40, colour=True)
    error = luma(unmasked(clip.frames)) - luma(clip.frames)
    assert psnr(error[clip.masks]) > 32
    assert np.abs(square_means(error, 8)).max() < TOLERANCES[8] + CODEC_LEVELS


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [np.linspace(0, 50, 100)[:, None], (np.arange(100) >= 70)[:, None] * [40, -20, 0]],
    ids=["slow", "colour alone"],
)
def test_a_subtle_change_that_the_masks_miss_is_kept(unmasked, change):
    frames = still(100).astype(float)
    frames[:, 8:24, 24:40] += change[:, None, None]
    frames = np.rint(frames).astype(np.uint8)
    error = unmasked(frames).astype(float) - frames
    assert np.abs(square_means(luma(error), 8)).max() < TOLERANCES[8] + CODEC_LEVELS
    assert np.abs(error[:, 8:24, 24:40].mean((1, 2))).max() < 10


@pytest.mark.slow
@pytest.mark.parametrize("sway", [0, 2])
def test_a_burnt_in_clock_is_right_in_every_frame(unmasked, sway):
    """The digits change every 25, 5 and 1 frames, over a scene that is still or sways."""

    def draw(image, place, digit):
        origin = 6 + 12 * place, 18
        return cv2.putText(image, str(digit), origin, cv2.FONT_HERSHEY_SIMPLEX, 0.4, (255,) * 3)

    scenes, rng = still(100), np.random.default_rng(0)
    for scene in scenes:
        scene[:32] = np.roll(scene[:32], rng.integers(-sway, sway + 1, 2), (0, 1))
    digits = (np.arange(100)[:, None] // [25, 5, 1] + [5, 0, 0]) % 10
    frames = scenes.copy()
    for frame, shown in zip(frames, digits, strict=True):
        for place, digit in enumerate(shown):
            draw(frame, place, digit)
    for scene, decoded, shown in zip(scenes, unmasked(frames), digits, strict=True):
        for place, digit in enumerate(shown):
            candidates = np.stack([draw(scene.copy(), place, each) for each in range(10)])
            assert np.square(luma(candidates) - luma(decoded)).sum((1, 2)).argmin() == digit


@pytest.mark.slow
def test_a_noisy_still_scene_costs_almost_nothing(archive):
    frames = still(150, (96, 128), noise=4)
    plain = write_video(Path("plain.mp4"), frames, "libx264", "yuv420p", crf="20")
    path, warnings = archive(write_video(Path("a.mkv"), frames))
    with av.open(path) as container:
        sizes = [packet.size for packet in container.demux() if packet.size]
    assert len(sizes) == 150 and np.median(sizes) < 20
    assert path.stat().st_size < plain.stat().st_size / 4 and "not smaller" not in warnings


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), ("--scale", 0.5)])
def test_a_video_keeps_its_brightness(archive, flags):
    def mean_luma(path):
        with av.open(str(path)) as video:
            return np.mean([frame.to_ndarray()[: frame.height] for frame in video.decode(video=0)])

    source = write_video(Path("a.mp4"), planted(12, colour=True).frames, "libx264", "yuv420p")
    assert mean_luma(archive(source, *flags)[0]) == pytest.approx(mean_luma(source), abs=0.3)


@pytest.mark.slow
def test_the_run_says_if_the_archive_is_not_smaller(archive):
    source = write_video(Path("a.mp4"), planted(60).frames, "libx264", "yuv420p", crf="40")
    before = source.read_bytes()
    path, warnings = archive(source)
    assert f"not smaller than the source: it takes {path.stat().st_size:,} bytes" in warnings
    assert f"against {len(before):,}" in warnings and source.read_bytes() == before
    assert f"against {round(len(before) / 3):,}" in archive(source, "--start", 40)[1]


@pytest.mark.slow
def test_an_archive_is_not_replaced_by_its_own_archive(archive, command, walk):
    path, _ = archive(walk)
    source = path.parent.rename("outputs/archive") / path.name
    before = source.read_bytes()
    command("separate", source, *FLAGS, "--overwrite", code=1)
    assert source.read_bytes() == before


@pytest.mark.slow
def test_uneven_times_and_a_cut_between_scenes_are_kept_across_chunks(archive):
    frames = np.concatenate([planted(60, seed=seed, colour=True).frames for seed in (0, 5)])
    millis = np.cumsum(np.random.default_rng(0).choice([20, 40, 70, 900], len(frames)))
    path, _ = archive(write_video(Path("a.mkv"), frames, millis=millis), "--segment", 25)
    times, decoded = read_video(path)
    np.testing.assert_allclose(times, (millis - millis[0]) / 1000, atol=1e-4)
    assert min(map(psnr, luma(decoded) - luma(frames))) > 32


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "colour", "depth"),
    [((47, 61), True, 8), ((33, 50), False, 8), ((48, 64), False, 16), ((5, 7), True, 8)],
)
def test_odd_sizes_grey_and_deep_sources(archive, shape, colour, depth):
    frames = planted(20, (48, 64), colour=colour).frames[:, : shape[0], : shape[1]]
    stored = frames if depth == 8 else frames * np.uint16(257)
    path, warnings = archive(write_images(Path("a"), stored))
    decoded = read_video(path)[1]
    assert decoded.shape == (20, *(side + side % 2 for side in shape), 3)
    expected = luma(frames) if colour else frames
    assert psnr(luma(decoded)[:, : shape[0], : shape[1]] - expected) > 32
    assert ("8 bits a sample" in warnings) == (depth == 16)


@pytest.mark.slow
def test_colour_rotation_aspect_and_time_of_day_are_kept(archive, command):
    def prepare(container, stream):
        codec = stream.codec_context
        codec.sample_aspect_ratio = Fraction(4, 3)
        codec.colorspace, codec.color_primaries, codec.color_trc = 1, 9, 18
        stream.set_display_rotation(90)
        container.metadata["creation_time"] = "2026-03-01T22:00:00Z"

    frames = planted(30, colour=True).frames
    frames[:, :16, :16], frames[:, :16, 48:] = (200, 40, 40), (40, 200, 40)
    source = write_video(Path("a.mp4"), frames, "libx264", "yuv420p", prepare=prepare, crf="10")
    path, _ = archive(source, "--start", 25)
    error = read_video(path)[1].astype(float) - np.rot90(read_video(source)[1][25:], axes=(1, 2))
    assert np.abs(square_means(error, 16)).max() < 5
    with av.open(path) as container:
        frame = next(container.decode(video=0))
        assert (frame.color_primaries, frame.color_trc, frame.rotation) == (9, 18, 0)
        assert container.streams.video[0].sample_aspect_ratio == Fraction(3, 4)
        assert container.metadata["creation_time"].startswith("2026-03-01T22:00:01")
    assert b"pasp\0\0\0\3\0\0\0\4" in path.read_bytes()
    assert b"colrnclx\0\x09\0\x12" in path.read_bytes()


def sound_packets(path):
    with av.open(path) as container:
        return [bytes(packet) for packet in container.demux(audio=0) if packet.size]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "codec", "first"), [("a.mp4", "aac", 0), ("a.ts", "aac", 30), ("a.mov", "pcm_alaw", 9)]
)
def test_the_sound_stays_in_step(archive, name, codec, first):
    source = write_with_sound(Path(name), codec, range(100), **H264)
    path, warnings = archive(source, "--start", first, "--segment", 40)
    assert click_time(path) == pytest.approx((CLICKS[0] - first) / 25, abs=0.01)
    assert "sound" not in warnings
    with av.open(path) as container:
        assert [stream.codec_context.name for stream in container.streams] == ["h264", "aac"]
    if name == "a.mp4":
        assert sound_packets(path) == sound_packets(source)


@pytest.mark.slow
@pytest.mark.parametrize(("second", "has_gap"), [("220002", False), ("230000", True)])
def test_joined_files_keep_their_frames_and_sound(archive, second, has_gap):
    files = [
        write_with_sound(Path("c_20260301_220000.mp4"), "aac", range(50), **H264),
        write_with_sound(Path(f"c_20260301_{second}.mov"), "pcm_s16le", range(50, 100), **H264),
    ]
    path, warnings = archive(*files, "--join")
    times, decoded = read_video(path)
    np.testing.assert_allclose(times, np.arange(100) / 25, atol=1e-4)
    assert psnr(luma(decoded) - luma(np.concatenate([read_video(f)[1] for f in files]))) > 32
    assert click_time(path) == pytest.approx(CLICKS[0] / 25, abs=0.01)
    with av.open(path) as container:
        clock = container.metadata.get("com.apple.quicktime.creationdate")
    assert clock == (None if has_gap else "2026-03-01T22:00:00.000")
    assert ("shortens the gaps" in warnings) == has_gap


@pytest.mark.slow
def test_sound_that_another_frame_rate_would_put_out_of_step_is_left_out(archive):
    source = write_video(Path("a.mkv"), planted().frames, prepare=lambda file, _: add_sound(file))
    path, warnings = archive(source, "--fps", 5)
    with av.open(path) as container:
        assert not container.streams.audio and "has no sound" in warnings
    assert read_video(path)[0][-1] == pytest.approx(29 / 5)


@pytest.mark.slow
def test_workers_and_a_resumed_run_write_the_same_file(command):
    source = write_video(Path("a.mp4"), planted(200).frames, "libx264", "yuv420p", g="10")
    arguments = "separate", source, *FLAGS, "--segment", 20
    process = start(*arguments, "--jobs", 1)
    wait_for(lambda: list(Path("outputs").glob(".*/work/*/chunk-20")), process)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    assert "resumed" in command(*arguments, "--jobs", 1).out
    command(*arguments, "--jobs", 2, "-o", "parallel")
    resumed = Path("outputs/a/archive.mp4")
    assert resumed.read_bytes() == Path("parallel/a/archive.mp4").read_bytes()
    assert len(read_video(resumed)[0]) == 200
