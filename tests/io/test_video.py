"""Video files as people save them."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import av
import numpy as np
import pytest

import fgbg
from fgbg.io.clock import with_rising_times
from tests.footage import add_sound, f_measure, part, planted, write_video
from tests.io.reading import frames_of, separate

CLIP = planted()
X265 = {"x265-params": "log-level=none:pools=none"}


@pytest.fixture(scope="module")
def reference_background():
    return part(fgbg.separate(CLIP.frames), "background")


@pytest.mark.parametrize(
    ("name", "codec", "pix_fmt", "options"),
    [
        ("a.avi", "ffv1", "gray", {}),
        ("a.mkv", "ffv1", "bgr0", {}),
        ("a.mp4", "libx264", "yuvj420p", {"qp": "0"}),
        ("a.h264", "libx264", "yuvj420p", {"qp": "0"}),
        ("a.ts", "libx264", "yuvj444p", {"qp": "0"}),
        ("a.mov", "libx265", "gray", {"x265-params": X265["x265-params"] + ":lossless=1"}),
        ("a.gif", "gif", "gray", {}),
    ],
)
@pytest.mark.slow
def test_a_lossless_file_gives_the_clean_backgrounds(
    tmp_path, reference_background, name, codec, pix_fmt, options
):
    result = fgbg.separate(write_video(tmp_path / name, CLIP.frames, codec, pix_fmt, **options))
    assert np.abs(part(result, "background") - reference_background).max() <= 1
    assert result.warnings == []
    np.testing.assert_allclose(part(result, "time"), np.arange(30) / 25, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "codec", "pix_fmt", "options"),
    [
        ("a.avi", "mjpeg", "yuvj422p", {"qmax": "3"}),
        ("a.avi", "mpeg4", "yuv420p", {"bf": "2", "qmax": "3"}),
        ("a.avi", "libx264", "yuv420p", {"crf": "12"}),
        ("a.webm", "libvpx-vp9", "yuv420p", {"crf": "10", "cpu-used": "5"}),
        ("a.mkv", "libx265", "yuv420p", {"crf": "10", **X265}),
        ("a.mp4", "libx264", "yuv420p10le", {"crf": "12"}),
    ],
)
@pytest.mark.slow
def test_a_lossy_file_gives_the_planted_masks(tmp_path, name, codec, pix_fmt, options):
    result = fgbg.separate(write_video(tmp_path / name, CLIP.frames, codec, pix_fmt, **options))
    assert f_measure(part(result, "mask"), CLIP.masks) > 0.9
    assert result.warnings == []
    np.testing.assert_allclose(part(result, "time"), np.arange(30) / 25, atol=1e-6)


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts"])
def test_longer_sound_is_ignored(tmp_path, name):
    path = write_video(
        tmp_path / name, CLIP.frames, "libx264", "yuvj420p", qp="0",
        prepare=lambda container, _: add_sound(container),
    )  # fmt: skip
    result = fgbg.separate(path)
    assert (len(result), result.warnings) == (30, [])


def test_a_title_that_is_not_utf_8_does_no_harm(tmp_path):
    path = write_video(
        tmp_path / "a.avi", CLIP.frames, prepare=lambda file, _: file.metadata.update(title="cafe")
    )
    path.write_bytes(path.read_bytes().replace(b"cafe", b"caf\xe9", 1))
    np.testing.assert_array_equal(frames_of(path), CLIP.frames)


def test_a_cover_picture_in_front_is_skipped(tmp_path):
    with av.open(tmp_path / "a.mp4", "w") as container:
        cover = container.add_stream("png", width=90, height=90, pix_fmt="rgb24")
        cover.disposition = av.stream.Disposition.attached_pic
        film = container.add_stream("png", 25, width=64, height=48, pix_fmt="gray")
        container.mux(cover.encode(av.VideoFrame(90, 90, "rgb24")) + cover.encode())
        for frame in CLIP.frames:
            container.mux(film.encode(av.VideoFrame.from_ndarray(frame, "gray")))
        container.mux(film.encode())
    np.testing.assert_array_equal(frames_of(tmp_path / "a.mp4"), CLIP.frames)


@pytest.mark.filterwarnings("ignore::fgbg.FgbgWarning")
@pytest.mark.parametrize("stated", [0, 12, 32, 900])
@pytest.mark.slow
def test_frames_are_counted_by_decoding(tmp_path, reference_background, stated):
    path = write_video(tmp_path / "a.avi", CLIP.frames)
    data = bytearray(path.read_bytes())
    for chunk, offset in ((b"avih", 24), (b"strh", 40)):
        position = data.index(chunk) + offset
        data[position : position + 4] = stated.to_bytes(4, "little")
    path.write_bytes(data)
    np.testing.assert_array_equal(part(fgbg.separate(path), "background"), reference_background)


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4", "a.ts"])
def test_a_variable_rate_is_kept_and_times_start_at_zero(tmp_path, name):
    millis = np.cumsum(np.tile([40, 120, 20], 10))
    path = write_video(tmp_path / name, CLIP.frames, "libx264", "yuv420p", millis=millis + 7000)
    result = fgbg.separate(path)
    np.testing.assert_allclose(result.model.timestamps, (millis - 40) / 1000, atol=1e-4)
    assert result.warnings == []


@pytest.mark.parametrize("degrees", [90, 180, -90])
def test_a_rotation_tag_is_obeyed(tmp_path, degrees):
    stored = np.rot90(CLIP.frames, -degrees // 90, axes=(1, 2))
    path = write_video(
        tmp_path / "a.mov", stored, "png", prepare=lambda _, s: s.set_display_rotation(degrees)
    )
    np.testing.assert_array_equal(frames_of(path), CLIP.frames)


@pytest.mark.parametrize("color_range", [1, 2])
def test_limited_and_full_range_give_the_same_levels(tmp_path, color_range):
    ramp = np.tile(np.arange(256, dtype=np.uint8), (2, 5, 1))[..., :255]
    path = write_video(
        tmp_path / "a.mkv", ramp, "ffv1", "yuv420p",
        prepare=lambda _, stream: setattr(stream.codec_context, "color_range", color_range),
    )  # fmt: skip
    assert np.abs(frames_of(path).astype(int) - ramp).max() <= 1


def test_non_square_pixels_set_the_pixel_aspect(command, tmp_path):
    def set_aspect(_, stream):
        stream.codec_context.sample_aspect_ratio = Fraction(2)

    path = write_video(tmp_path / "a.mp4", CLIP.frames, "libx264", "yuv420p", prepare=set_aspect)
    assert json.loads(command("info", path, "--json").out)["pixel_aspect"] == 2


def test_interlaced_video_loses_its_combing_and_keeps_its_still_detail(tmp_path):
    fields = planted(40, noise=0, place=lambda field: 5 * (field % 10))
    woven = fields.frames[::2].copy()
    woven[:, 1::2] = fields.frames[1::2, 1::2]
    options = {"qp": "1", "x264-params": "bff=1"}
    read = frames_of(write_video(tmp_path / "a.mp4", woven, "libx264", "yuvj420p", **options))
    read = read.astype(float)
    truth = fields.frames[1::2].astype(float)
    assert np.abs(read - truth).mean() < 0.4 * np.abs(woven - truth).mean()
    assert np.abs(read - truth)[:, :10].max() <= 2


@pytest.mark.parametrize(("pix_fmt", "bits"), [("gray10le", 10), ("gray16le", 16)])
def test_deep_video_keeps_every_bit(tmp_path, pix_fmt, bits):
    frames = np.random.default_rng(0).integers(0, 2**bits, (3, 8, 8), np.uint16)
    path = write_video(tmp_path / "a.mkv", frames, "ffv1", pix_fmt)
    np.testing.assert_array_equal(frames_of(path), frames)


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a.mp4", "libx264", {"bf": "3", "g": "250"}),
        ("a.mkv", "libx264", {"bf": "3", "x264-params": "keyint=9:open-gop=1"}),
        ("a.mp4", "libx264", {"x264-params": "keyint=9:intra-refresh=1"}),
        ("a.ts", "libx264", {"bf": "2", "x264-params": "keyint=11:tff=1"}),
        ("a.h264", "libx264", {"bf": "2", "g": "11"}),
        ("a.avi", "libx264", {"bf": "2", "g": "11"}),
        ("a.mkv", "libx265", {"x265-params": X265["x265-params"] + ":keyint=9"}),
        ("a.mov", "mpeg4", {"bf": "2", "g": "11"}),
    ],
)
@pytest.mark.slow
def test_segments_read_every_frame_exactly_once(tmp_path, name, codec, options):
    millis = None if name.endswith(("avi", "h264")) else np.cumsum(np.tile([40, 90, 20], 25))
    path = write_video(
        tmp_path / name, planted(75).frames, codec, "yuv420p", millis=millis, **options
    )
    result = fgbg.separate(path, 2, start=3, segment=13, color=True)
    assert [segment.first_frame for segment in result.model.segments] == list(range(3, 75, 13))
    np.testing.assert_array_equal(part(result, "original"), part(separate(path), "original")[3:])


@pytest.mark.parametrize("harm", ["cut", "hole"])
@pytest.mark.parametrize(
    ("name", "codec"), [("a.avi", "mpeg4"), ("a.mkv", "libx264"), ("a.ts", "libx264")]
)
@pytest.mark.slow
def test_a_damaged_recording_is_read_as_far_as_it_goes_with_a_warning(tmp_path, name, codec, harm):
    frames = planted(60, noise=6).frames
    path = write_video(tmp_path / name, frames, codec, "yuv420p", g="10", qmax="10", b="2M")
    data = path.read_bytes()
    middle = len(data) * 6 // 10
    rest = b"" if harm == "cut" else bytes(3000) + data[middle + 3000 :]
    path.write_bytes(data[:middle] + rest)
    with pytest.warns(fgbg.FgbgWarning, match="cut short"):
        result = fgbg.separate(path, segment=20)
    assert (25 if harm == "cut" else 45) < len(part(result, "background")) == len(result) <= 60


@pytest.mark.parametrize(
    "name", ["a b.mkv", "12:30:00.mkv", "100%d.mkv", "[cam 1].mkv", "видео-動画.mkv", "pipe:0"]
)
def test_a_name_with_special_characters_is_read_as_a_file(tmp_path, monkeypatch, walk, name):
    monkeypatch.chdir(tmp_path)
    walk.rename(name)
    np.testing.assert_array_equal(frames_of(name), CLIP.frames)


def test_neither_a_name_nor_a_playlist_opens_an_address(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        address = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        playlists = {
            "a.m3u8": f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{address}\n#EXT-X-ENDLIST\n",
            "b.mp4": f"ffconcat version 1.0\nfile '{address}'\n",
        }
        for name, text in playlists.items():
            (tmp_path / name).write_text(text)
        for given in (address, *(tmp_path / name for name in playlists)):
            with pytest.raises(fgbg.InputError):
                fgbg.separate(given)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize(
    ("stamps", "times"),
    [
        ([5, 6, 900, 8, 9], [0, 1, 2, 3, 4]),
        ([5, 6, -900, 8, 9], [0, 1, 2, 3, 4]),
        ([5, 6, 900, 901], [0, 1, 895, 896]),
        ([50, 51, 0, 5, 10], [0, 1, 2, 7, 12]),
        ([None, 7, None, 10, 10], [0, 1, 2, 4, 5]),
    ],
)
def test_times_rise_through_spikes_gaps_and_resets(stamps, times):
    assert [time for _, time in with_rising_times(enumerate(stamps), step=1)] == times


def test_a_mirrored_video_is_mirrored_back(tmp_path):
    path = write_video(
        tmp_path / "a.mov", CLIP.frames[..., ::-1], "png",
        prepare=lambda _, stream: stream.set_display_rotation(0, hflip=True),
    )  # fmt: skip
    np.testing.assert_array_equal(frames_of(path), CLIP.frames)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fgbg.FgbgWarning")
def test_damage_in_another_threads_file_gives_no_warning(tmp_path, walk):
    (tmp_path / "cut.mkv").write_bytes(walk.read_bytes()[:9000])

    with ThreadPoolExecutor(2) as threads:
        results = threads.map(separate, [walk, tmp_path / "cut.mkv"] * 10)
        assert [len(result.warnings) for result in results] == [0, 1] * 10


@pytest.mark.parametrize("name", ["a.ts", "a.m2ts"])
def test_a_transport_stream_that_breaks_off_between_frames_is_cut_short(tmp_path, name):
    path = write_video(tmp_path / name, planted(30).frames, "libx264", "yuv420p", bf="0")
    assert len(fgbg.separate(path).model) == 30
    with av.open(path) as container:
        offset = [packet.pos for packet in container.demux() if packet.size][20]
    path.write_bytes(path.read_bytes()[: offset + 2])
    with pytest.warns(fgbg.FgbgWarning, match="cut short"):
        assert len(fgbg.separate(path).model) == 20
