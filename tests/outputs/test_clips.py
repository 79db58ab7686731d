"""Clips in real codecs and containers. A click in the sound shows that it stays in sync."""

import json
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import pytest

from fgbg.io.copying import codec_parameters
from tests.footage import planted, read_video, write_images, write_video

pytestmark = pytest.mark.slow

# Two events, of frames 60 to 79 and 170 to 189, with a click at the tenth frame of each.
CLIP = planted(
    200, place=lambda k: 2 * ((k - 60) % 110) if k >= 60 and (k - 60) % 110 < 20 else None
)
CLICKS, RATE = (70, 180), 48_000
H264 = {"codec": "libx264", "pix_fmt": "yuv420p", "g": "45", "bf": "3", "b_strategy": "0"}


def write_with_sound(path, sound, frames=range(200), **video):
    samples = np.zeros((1, len(frames) * RATE // 25), np.float32)
    for click in set(CLICKS).intersection(frames):
        samples[0, (click - frames[0]) * RATE // 25 :][:480] = 0.8 * np.sin(np.arange(480) / 4)
    silent = write_video(path.with_stem(".silent"), CLIP.frames[frames], **video)
    with av.open(silent) as source, av.open(path, "w") as container:
        picture = container.add_stream_from_template(source.streams[0], opaque=True)
        stream = container.add_stream(sound, RATE, layout="mono")
        packets = [packet for packet in source.demux() if packet.size]
        shift = min(packet.pts for packet in packets)
        for packet in packets:
            packet.stream, packet.pts = picture, packet.pts - shift
            packet.dts = packet.dts and packet.dts - shift if shift else packet.dts
            container.mux(packet)
        for at in range(0, samples.size, 1920):
            frame = av.AudioFrame.from_ndarray(samples[:, at : at + 1920], "fltp", "mono")
            frame.sample_rate, frame.pts = RATE, at
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def click_time(path):
    with av.open(path) as container:
        for frame in container.decode(audio=0):
            samples = frame.to_ndarray().ravel()
            if (loud := np.abs(samples) > (9000 if samples.dtype.kind == "i" else 0.3)).any():
                return frame.time + loud.argmax() / RATE


def check_clips(folder, source, exact=True, sound=True):
    """Check both clips against the source, and return the frame at which each starts."""
    clips, first_frames = sorted(Path(folder, "clips").iterdir()), []
    assert [clip.stem for clip in clips] == ["000060", "000170"]
    for clip, click in zip(clips, CLICKS, strict=True):
        times, frames = read_video(clip)
        errors = [
            np.abs(source[k : k + len(frames), 24] - frames[:, 24].astype(int)).mean()
            for k in range(len(source) - len(frames) + 1)
        ]
        first_frames.append(first := int(np.argmin(errors)))
        assert min(errors) <= (0 if exact else 2.5)
        assert first <= click - 10 - 25 and min(click + 10 + 25, 200) <= first + len(frames)
        assert first + len(frames) <= click + 10 + 50
        np.testing.assert_allclose(np.diff(times), 0.04, atol=1e-3)
        if sound:
            assert click_time(clip) == pytest.approx(times[click - first], abs=0.01)
    return first_frames


@pytest.mark.parametrize(
    ("name", "sound", "video", "suffix"),
    [
        ("a.mp4", "aac", H264, ".mp4"),
        ("a.ts", "aac", {**H264, "x264-params": "open-gop=1"}, ".mp4"),
        ("a.mkv", "pcm_s16le", H264, ".mov"),
        ("a.mov", "adpcm_ima_qt", H264, ".mp4"),
        ("a.avi", "pcm_s16le", {"codec": "msmpeg4", "pix_fmt": "yuv420p", "qmax": "3"}, ".mkv"),
    ],
)
def test_packets_are_copied_with_their_sound(command, tmp_path, name, sound, video, suffix):
    source = write_with_sound(tmp_path / name, sound, **video)
    result = command("separate", source, "--export", "clips", "--no-video", "--start", 3)
    first_frames = check_clips("outputs/a", read_video(source)[1])
    assert {clip.suffix for clip in Path("outputs/a/clips").iterdir()} == {
        suffix
    } and not result.err
    assert suffix == ".mkv" or first_frames == [60 - 37, 170 - 37]


@pytest.mark.parametrize("second", ["23", "18"])
def test_a_clip_spans_a_join_and_is_reencoded_if_the_files_differ(command, tmp_path, second):
    files = [
        write_with_sound(tmp_path / "a1.mp4", "aac", range(65), crf="23", **H264),
        write_with_sound(tmp_path / "a2.mp4", "aac", range(65, 200), crf=second, **H264),
    ]
    result = command("separate", *files, "--join", "--export", "clips", "--no-video")
    source = np.concatenate([read_video(file)[1] for file in files])
    check_clips("outputs/a1-to-a2", source, exact=second == "23")
    assert ("1 of the 2 clips could not be copied" in result.err) == (second != "23")


@pytest.mark.parametrize("kind", ["raw", "images"])
def test_a_source_without_timestamps_is_encoded_across_segments(command, tmp_path, kind):
    if kind == "raw":
        frames = read_video(source := write_video(tmp_path / "a.h264", CLIP.frames, **H264))[1]
    else:
        frames, source = CLIP.frames[..., None], write_images(tmp_path / "a", CLIP.frames)
    result = command(
        "separate", source, "--export", "clips", "--no-video", "--segment", 70, "--json"
    )
    assert check_clips("outputs/a", frames, exact=False, sound=False) == [60 - 37, 170 - 37]
    assert len(json.loads(result.out)["warnings"]) == (kind == "raw")


def test_a_second_run_leaves_no_old_clip(command, walk):
    command("separate", walk, "--export", "clips", "--no-video")
    assert any(Path("outputs/walk/clips").iterdir())
    command("separate", walk, "--export", "clips", "--no-video", "--min-event", "9s")
    assert not any(Path("outputs/walk/clips").iterdir())


def copy_with_display_geometry(path, source, aspect=None, degrees=0):
    """Write a copy of a video whose container alone gives it this aspect and rotation."""
    with av.open(source) as plain, av.open(path, "w") as container:
        stream = container.add_stream_from_template(plain.streams[0], opaque=True)
        stream.codec_context.sample_aspect_ratio = aspect or Fraction(1)
        stream.set_display_rotation(degrees)
        for packet in (packet for packet in plain.demux() if packet.size):
            packet.stream = stream
            container.mux(packet)
    return path


@pytest.mark.parametrize("codec", ["libx264", "libx265", "mjpeg"])
def test_the_clips_of_both_commands_keep_the_sources_aspect_and_rotation(command, tmp_path, codec):
    options = {"x265-params": "log-level=none"} if codec == "libx265" else {}
    pixels = "yuvj420p" if codec == "mjpeg" else "yuv420p"
    plain = write_video(tmp_path / "plain.mov", CLIP.frames[:130], codec, pixels, **options)
    video = copy_with_display_geometry(tmp_path / "a.mov", plain, Fraction(4, 3), 90)
    assert "re-encoded" not in command("separate", video, "--no-video", "--export", "clips").err
    command("watch", video, "-o", "outputs/live", "--export", "clips")
    clips = list(Path("outputs").glob("*/clips/*"))
    assert len(clips) == 2
    for clip in clips:
        with av.open(clip) as file:
            stream = file.streams.video[0]
            assert stream.sample_aspect_ratio == Fraction(4, 3)
            assert next(file.decode(stream)).rotation == 90
            assert (stream.codec_context.codec_tag == "hvc1") == (codec == "libx265")


def test_a_clip_across_files_with_different_rotations_stays_upright(command, tmp_path):
    for name, frames, degrees in (
        ("1", CLIP.frames[:70], 0),
        ("2", CLIP.frames[70:, ::-1, ::-1], 180),
    ):
        plain = write_video(tmp_path / "plain.mp4", frames, **H264)
        copy_with_display_geometry(tmp_path / f"{name}.mp4", plain, degrees=degrees)
    command("separate", "1.mp4", "2.mp4", "--join", "--no-video", "--export", "clips")
    _, frames = read_video("outputs/1-to-2/clips/000060.mp4")
    assert np.abs(frames[-1, ..., 1] - CLIP.scene).mean() < 4


def test_zeros_that_pad_a_header_do_not_stop_a_copy():
    def stream(header):
        codec = SimpleNamespace(codec=av.Codec("h264"), extradata=header, width=64, height=48)
        return SimpleNamespace(codec_context=codec)

    header = b"\0\0\0\1\x67\x64\x0a\0\0\0\1\x68\xeb"
    assert (
        codec_parameters(stream(header))
        == codec_parameters(stream(header + b"\0"))
        == codec_parameters(stream(header[1:]))
    )
    assert codec_parameters(stream(header)) != codec_parameters(stream(header + b"\1"))


@pytest.mark.parametrize(("margin", "frames"), [("0", 20), ("0.4s", 40), ("2s", 120)])
def test_a_clip_has_the_margin_that_was_asked_for(command, tmp_path, margin, frames):
    video = write_video(tmp_path / "a.mp4", CLIP.frames, **H264)
    command("separate", video, "--no-video", "--export", "clips", "--clip-margin", margin)
    assert abs(len(read_video("outputs/a/clips/000060.mp4")[0]) - frames) <= 3  # B-frames add some.
    assert (
        "needs a unit"
        in command("separate", video, "--export", "clips", "--clip-margin", 3, code=2).err
    )


def test_with_a_clock_clips_are_named_and_dated_by_it(command):
    video = write_video(Path("a.mp4").absolute(), CLIP.frames, **H264)
    start = datetime.fromisoformat("2026-03-01T23:59:55+02:00")
    command("separate", video, "--no-video", "--export", "clips", "--clock", start.isoformat())
    clips = sorted(Path("outputs/a/clips").iterdir())
    assert [clip.stem for clip in clips] == ["20260301T235957-000060", "20260302T000001-000170"]
    dates = [clip.stat().st_mtime - start.timestamp() for clip in clips]
    assert dates == pytest.approx([60 / 25, 170 / 25], abs=0.01)
