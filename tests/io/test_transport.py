"""Transport streams that go on under another packet identifier (PID)."""

import csv
import io
import itertools
import signal
import subprocess
import sys

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fgbg
from fgbg.io.transport import StablePids
from tests.footage import part, read_video, wait_for
from tests.io.reading import assert_reads, separate
from tests.live.watching import SHAPE, WatchProcess, crossing_frames
from tests.live.web_server import send_body, serve

pytestmark = pytest.mark.slow


def encode_part(pid, *videos, first=0, sound=False, **muxing):
    """Return a transport stream whose timestamps begin at frame `first`."""
    options = {"mpegts_start_pid": str(pid), **muxing}
    with av.open(file := io.BytesIO(), "w", "mpegts", container_options=options) as container:
        streams = [container.add_stream("libx264", 25, {"g": "10"}) for _ in videos]
        for stream in streams:
            stream.codec_context.height, stream.codec_context.width = SHAPE
        if sound:
            microphone = container.add_stream("aac", 8000, layout="mono")
            silence = np.zeros((1, 320 * len(videos[0])), np.float32)
            samples = av.AudioFrame.from_ndarray(silence, "fltp", "mono")
            samples.sample_rate, samples.pts = 8000, 320 * first
            container.mux(microphone.encode(samples))
        for number, images in enumerate(zip(*videos, strict=True), first):
            for stream, image in zip(streams, images, strict=True):
                frame = av.VideoFrame.from_ndarray(image, "rgb24")
                frame.pts = number
                container.mux(stream.encode(frame))
        for stream in streams:
            container.mux(stream.encode())
    return file.getvalue()


def decode_each(parts, index=0):
    """Decode the parts one by one with PyAV alone."""
    frames = []
    for data in parts:
        with av.open(io.BytesIO(data)) as container:
            frames += [frame.to_ndarray(format="rgb24") for frame in container.decode(video=index)]
    return frames


@pytest.mark.parametrize("pids", [(256, 300), (256, 300, 256), (300, 256, 400)])
@pytest.mark.parametrize("count", [24, 400])
@pytest.mark.parametrize("new_service", [False, True])
def test_every_frame_is_read(tmp_path, pids, count, new_service):
    parts = [
        encode_part(
            pid,
            crossing_frames(count, index),
            first=10 + index * count,
            mpegts_service_id=str(pid if new_service else 1),
        )
        for index, pid in enumerate(pids)
    ]
    (tmp_path / "a.ts").write_bytes(b"".join(parts))
    assert_reads(tmp_path / "a.ts", decode_each(parts))


def test_two_cameras_that_change_together_stay_apart(tmp_path):
    videos = crossing_frames(30, 0), ~crossing_frames(30, 5)
    parts = [encode_part(256, *videos, first=10), encode_part(300, *videos, first=40)]
    (tmp_path / "a.ts").write_bytes(b"".join(parts))
    for series in range(2):
        assert_reads(tmp_path / "a.ts", decode_each(parts, series), series=series)


@pytest.mark.parametrize("counts", [(100, 100), (400, 250)])
def test_a_seek_finds_its_own_part_when_the_timestamps_begin_again(tmp_path, counts):
    parts = [
        encode_part(256, crossing_frames(counts[0], 20)),
        encode_part(300, ~crossing_frames(counts[1], 5)),
    ]
    (tmp_path / "a.ts").write_bytes(b"".join(parts))
    expected = decode_each(parts)
    for start in range(8, len(expected) - 2, 63):
        frames = part(separate(tmp_path / "a.ts", start=start, end=start + 2), "original")
        np.testing.assert_array_equal(frames, expected[start : start + 2])


@given(st.binary(max_size=600), st.integers(0, 3000), st.integers(1, 5000))
def test_a_damaged_stream_keeps_its_length(junk, offset, size):
    packets = b"".join(b"\x47\x41%c\x10\0\0\1\xe0" % (n // 9) + bytes(180) for n in range(30))
    data = packets[: 2048 + offset] + junk + packets[2048 + offset :]
    file = StablePids(io.BytesIO(data))
    assert sum(map(len, iter(lambda: file.read(size), b""))) == len(data)


@pytest.fixture(params=[110, 0], ids=["timestamps go on", "timestamps begin again"])
def two_walks(tmp_path, request):
    video, path = crossing_frames(100, 30), tmp_path / "both.ts"
    path.write_bytes(
        encode_part(256, video, first=10) + encode_part(300, video, first=request.param)
    )
    return path


def test_separate_has_the_events_and_clips_of_both_parts(command, tmp_path, two_walks):
    command("separate", two_walks, "--no-video", "--segment", 70, "--export", "events,clips")
    with (tmp_path / "outputs/both/events.csv").open() as table:
        assert [int(row["first_frame"]) for row in csv.DictReader(table)] == [30, 130]
    clips = list(tmp_path.glob("outputs/both/clips/*"))
    assert len(clips) == 2 and all(len(read_video(clip)[0]) > 27 for clip in clips)


def test_the_clip_from_the_second_part_has_its_sound(command, tmp_path):
    video = crossing_frames(100, 30)
    parts = (
        encode_part(256, video, first=10, sound=True),
        encode_part(300, video, first=110, sound=True),
    )
    (tmp_path / "a.ts").write_bytes(b"".join(parts))
    assert "Warning" not in command("separate", "a.ts", "--no-video", "--export", "clips").err
    with av.open(max(tmp_path.glob("outputs/a/clips/*"))) as clip:
        assert sum(frame.samples for frame in clip.decode(audio=0)) > 2 * 8000


def test_watch_has_the_events_of_both_parts(command, two_walks):
    assert "2 events in 200 frames." in command("watch", two_walks).err
    arguments = sys.executable, "-m", "fgbg", "watch", "-"
    piped = subprocess.run(arguments, input=two_walks.read_bytes(), capture_output=True)
    assert b"2 events in 200 frames." in piped.stderr
    with serve(send_body(two_walks.read_bytes())) as address:
        stderr = command("watch", address).err
    assert "2 events in 200 frames." in stderr and "Warning" not in stderr


def test_a_camera_is_followed_to_its_new_pid(two_walks):
    respond = send_body(two_walks.read_bytes(), length=False)
    with serve(respond) as address, WatchProcess(address) as watch:
        wait_for(lambda: "lost" in watch.types, watch)
    assert next(line["frame"] for line in watch.lines if line["type"] == "lost") == 200


@pytest.mark.parametrize("call", [1, 3, 8, 20, 40])
@pytest.mark.parametrize("method", ["read", "seek"])
def test_ctrl_c_is_not_lost_while_ffmpeg_reads(tmp_path, monkeypatch, method, call):
    """PyAV discards a KeyboardInterrupt that a file's method raises, and takes it for the end."""
    (path := tmp_path / "a.ts").write_bytes(encode_part(256, crossing_frames(120, 10)))
    original, calls = getattr(StablePids, method), itertools.count(1)

    def interrupted(*arguments):
        if next(calls) == call:
            signal.raise_signal(signal.SIGINT)
        return original(*arguments)

    monkeypatch.setattr(StablePids, method, interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            result = fgbg.separate(path, threads=1)
            for index in range(110, 0, -10):
                assert result[index].original.any()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
