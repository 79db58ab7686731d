"""Clips, in real codecs and containers, with a click in the sound to show that it keeps step."""

import json
from pathlib import Path

import av
import numpy as np
import pytest

from tests.footage import planted, read_video, write_images, write_video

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
    """Returns each clip's first frame, which is found among the source's by its pixels."""
    clips, firsts = sorted(Path(folder, "clips").iterdir()), []
    assert [clip.stem for clip in clips] == ["000060", "000170"]
    for clip, click in zip(clips, CLICKS, strict=True):
        times, frames = read_video(clip)
        errors = [
            np.abs(source[k : k + len(frames), 24] - frames[:, 24].astype(int)).mean()
            for k in range(len(source) - len(frames) + 1)
        ]
        firsts.append(first := int(np.argmin(errors)))
        assert min(errors) <= (0 if exact else 2.5)
        assert first <= click - 10 - 25 and min(click + 10 + 25, 200) <= first + len(frames)
        assert first + len(frames) <= click + 10 + 50
        np.testing.assert_allclose(np.diff(times), 0.04, atol=1e-3)
        if sound:
            assert click_time(clip) == pytest.approx(times[click - first], abs=0.01)
    return firsts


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
    ran = command("separate", source, "--export", "clips", "--no-video", "--start", 3)
    firsts = check_clips("outputs/a", read_video(source)[1])
    assert {clip.suffix for clip in Path("outputs/a/clips").iterdir()} == {suffix} and not ran.err
    assert suffix == ".mkv" or firsts == [60 - 37, 170 - 37]


@pytest.mark.parametrize("second", ["23", "18"])
def test_a_clip_runs_over_a_join_and_is_coded_again_if_the_files_differ(command, tmp_path, second):
    files = [
        write_with_sound(tmp_path / "a1.mp4", "aac", range(65), crf="23", **H264),
        write_with_sound(tmp_path / "a2.mp4", "aac", range(65, 200), crf=second, **H264),
    ]
    ran = command("separate", *files, "--join", "--export", "clips", "--no-video")
    source = np.concatenate([read_video(file)[1] for file in files])
    check_clips("outputs/a1-to-a2", source, exact=second == "23")
    assert ("1 of the 2 clips could not be copied" in ran.err) == (second != "23")


@pytest.mark.parametrize("kind", ["raw", "images"])
def test_what_has_no_stamps_is_coded_across_segments(command, tmp_path, kind):
    if kind == "raw":
        frames = read_video(source := write_video(tmp_path / "a.h264", CLIP.frames, **H264))[1]
    else:
        frames, source = CLIP.frames[..., None], write_images(tmp_path / "a", CLIP.frames)
    ran = command("separate", source, "--export", "clips", "--no-video", "--segment", 70, "--json")
    assert check_clips("outputs/a", frames, exact=False, sound=False) == [60 - 37, 170 - 37]
    assert len(json.loads(ran.out)["warnings"]) == (kind == "raw")


def test_a_second_run_leaves_no_old_clip(command, walk):
    command("separate", walk, "--export", "clips", "--no-video")
    assert any(Path("outputs/walk/clips").iterdir())
    command("separate", walk, "--export", "clips", "--no-video", "--min-event", "9s")
    assert not any(Path("outputs/walk/clips").iterdir())
