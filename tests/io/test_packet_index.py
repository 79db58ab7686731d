"""Long videos are counted from their packets. The frames must be those that decoding gives."""

import json
from pathlib import Path

import av
import numpy as np
import pytest

import fgbg
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.images import resize_to
from fgbg.core.options import Options
from fgbg.io import packet_index
from fgbg.io.choice import StreamChoice
from fgbg.io.video import VideoSource
from fgbg.pipeline.reader import Reader
from fgbg.pipeline.segments import divide_into_segments, scan_recording
from tests.footage import part, planted, read_images, write_video

pytestmark = pytest.mark.slow

SHAPE = (60, 80)


@pytest.fixture(autouse=True)
def index_every_video(monkeypatch):
    monkeypatch.setattr(packet_index, "MIN_FRAMES", 2)
    monkeypatch.setattr(packet_index, "MIN_PIXELS", 0)


def scanned(path, indexing, **selection):
    reader = Reader(path, Options.parse(selection), Diagnostics())
    scan_recording(reader, indexing)
    return reader


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a.mp4", "libx264", {"bf": "3", "g": "17"}),
        ("a.mkv", "libx264", {"bf": "3", "x264-params": "keyint=9:open-gop=1"}),
        ("a.mp4", "libx265", {"x265-params": "log-level=none:pools=none:keyint=9"}),
    ],
)
def test_numbers_times_cuts_and_frames_are_those_of_decoding(tmp_path, name, codec, options):
    frames = np.concatenate([planted(count, SHAPE, seed=count).frames for count in (147, 66)])
    millis = np.cumsum(np.tile([40, 90, 20], 71))
    path = write_video(tmp_path / name, frames, codec, "yuv420p", millis=millis, **options)
    indexed, decoded = (
        scanned(path, indexing, start=3, end=210, segment=50) for indexing in ("trusted", "never")
    )
    assert indexed.packets and not decoded.packets
    frames = []
    for reader in (indexed, decoded):
        segments = [segment.frames for segment in divide_into_segments(reader)]
        assert [segment.start for segment in segments] == [3, 53, 103, 147, 197]
        frames.append([picture.full for segment in segments for picture in reader.read(segment)])
    np.testing.assert_array_equal(indexed.times, decoded.times)
    np.testing.assert_array_equal(*frames)


def write_long_video():
    frames = planted(400, SHAPE, noise=5).frames
    options = {"g": "20", "sc_threshold": "0", "crf": "12"}
    return write_video(Path("long.mp4").absolute(), frames, "libx264", "yuv420p", **options)


def test_the_command_and_the_library_give_the_same_masks(command):
    video = write_long_video()
    command("separate", video, "--no-video", "--export", "masks", "--rank", "4")
    np.testing.assert_array_equal(
        read_images(Path("outputs/long/masks")) > 0, part(fgbg.separate(video, rank=4), "mask")
    )


def test_damage_that_only_decoding_reveals_makes_the_command_decode_everything(command):
    video = write_long_video()
    with av.open(video) as container:
        offset = [packet.pos for packet in container.demux(video=0)][213]
    data = bytearray(video.read_bytes())
    data[offset : offset + 4] = b"\x7f\xff\xff\xff"
    video.write_bytes(data)
    assert scanned(video, "trusted").packets
    summary = json.loads(command("separate", video, "--no-video", "--rank", "4", "--json").out)
    with pytest.warns(fgbg.FgbgWarning, match="damaged"):
        result = fgbg.separate(video, rank=4)
    assert summary["frames"] == len(result) == 399
    assert summary["warnings"] == result.warnings


@pytest.mark.parametrize(("pix_fmt", "space"), [("yuv420p", 1), ("yuv420p", 6), ("yuvj420p", 6)])
def test_shortcuts_from_the_planes_give_the_colours_of_the_whole_frame(tmp_path, pix_fmt, space):
    def tag(_, stream):
        stream.codec_context.colorspace = space

    frames = planted(2, (96, 128), colour=True, noise=0).frames + np.uint8([50, 0, 10])
    path = write_video(tmp_path / "a.mp4", frames, "libx264", pix_fmt, prepare=tag, qp="0")
    picture = next(VideoSource(path, StreamChoice(), Diagnostics()).pictures())
    full = picture.pixels().astype(np.float32)
    box = np.s_[5:40, 9:70]
    for quick, slow in (
        (picture.planar.crop(box), full[box]),
        (picture.planar.shrink((48, 64)), resize_to(full, (48, 64))),
    ):
        assert np.abs(quick - slow).max() <= 3 and abs(np.mean(quick - slow)) < 0.5
