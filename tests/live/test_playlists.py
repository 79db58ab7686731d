"""`fgbg watch` on HLS playlists."""

import pytest

from tests.footage import wait_for
from tests.live.watching import WatchProcess
from tests.live.web_server import (
    redirect_to,
    send_body,
    send_files,
    serve,
    write_certificate,
    write_crossings_video,
)

pytestmark = pytest.mark.slow

PLAYLIST_OPTIONS = {
    "plain": {},
    "fragmented MP4": {"hls_segment_type": "fmp4"},
    "byte ranges": {"hls_flags": "single_file"},
    "encrypted": {"hls_enc": "1", "hls_enc_key": "0123456789abcdef"},
}


def write_playlist(folder, count=160, **options):
    return write_crossings_video(
        folder / "a.m3u8", count, hls_time="2", hls_list_size="0", **options
    ).decode()


@pytest.mark.parametrize("form", PLAYLIST_OPTIONS)
def test_a_finished_playlist_is_read_once_and_whole(command, tmp_path, form):
    write_playlist(tmp_path, **PLAYLIST_OPTIONS[form])
    with serve(send_files(tmp_path)) as address:
        stderr = command("watch", f"{address}/a.m3u8", "-o", "out", "--export", "clips").err
    assert "2 events in 160 frames." in stderr and "Warning" not in stderr
    assert len(list(tmp_path.glob("out/clips/*.mp4"))) == 2


def test_the_largest_variant_is_found_behind_a_redirect(command, tmp_path, monkeypatch):
    write_playlist(tmp_path)
    (tmp_path / "all.m3u8").write_text(
        "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=9,RESOLUTION=48x36\nmissing.m3u8\n"
        "#EXT-X-STREAM-INF:BANDWIDTH=8,RESOLUTION=96x72\na.m3u8\n"
    )
    monkeypatch.setenv("SSL_CERT_FILE", str(trusted := write_certificate(tmp_path / "a.pem")))
    with (
        serve(send_files(tmp_path), None, trusted) as target,
        serve(redirect_to(f"{target}/all.m3u8")) as address,
    ):
        assert "2 events in 160 frames." in command("watch", address).err


@pytest.mark.parametrize("part", ["segment", "key", "variant"])
def test_the_certificate_of_every_part_is_verified(command, tmp_path, part):
    trusted, other = (write_certificate(tmp_path / f"{name}.pem") for name in "ab")
    text, requests = write_playlist(tmp_path, 60, **PLAYLIST_OPTIONS["encrypted"]), []
    with (
        serve(send_files(tmp_path), None, other, requests) as elsewhere,
        serve(send_files(tmp_path), certificate=trusted) as address,
    ):
        texts = {
            "segment": text.replace("a0.ts", f"{elsewhere}/a0.ts"),
            "key": text.replace('URI="', f'URI="{elsewhere}/'),
            "variant": f"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n{elsewhere}/a.m3u8\n",
        }
        (tmp_path / "b.m3u8").write_text(texts[part])
        stderr = command("watch", f"{address}/b.m3u8", "--ca-file", trusted, code=1).err
        assert "not signed" in stderr and "--insecure" in stderr and not requests
        assert "1 event in 60 frames" in command("watch", f"{address}/b.m3u8", "--insecure").err
    assert not any(headers["Authorization"] for headers in requests)


def test_a_playlist_cannot_name_a_local_file(command, tmp_path):
    text = write_playlist(tmp_path, 40).replace("a0.ts", (tmp_path / "a0.ts").as_uri())
    with serve(send_body(text.encode())) as address:
        assert "cannot be downloaded" in command("watch", f"{address}.m3u8", code=1).err


@pytest.mark.parametrize("ending", ["", "#EXT-X-ENDLIST\n"])
def test_a_stalled_or_ended_playlist_is_not_replayed_but_a_new_one_is_read(tmp_path, ending):
    for name, first_crossing in (("old", 10), ("new", 50)):
        (tmp_path / name).mkdir()
        options = {"hls_flags": "omit_endlist", "first_crossing": first_crossing}
        write_playlist(tmp_path / name, 100, **options)
    folder, downloads = tmp_path / "old", []

    def respond(handler):
        downloads.append(name := handler.path.rpartition("/")[2])
        closing = ending if name == "a.m3u8" and "a1.ts" in downloads else ""
        send_body((folder / name).read_bytes() + closing.encode())(handler)

    setup = "import fgbg.io.hls as hls; hls.STALL_FACTOR = 0.1"
    with serve(respond) as address, WatchProcess(f"{address}/a.m3u8", setup=setup) as watch:
        wait_for(lambda: downloads.count("a1.ts") >= 3, watch)
        watch.until("start end lost")
        assert watch.types == "start end lost"
        folder = tmp_path / "new"
        watch.until("start end lost regained start")
    assert [line["first_frame"] for line in watch.lines if line["type"] == "start"] == [10, 150]


def test_a_growing_playlist_is_followed(tmp_path):
    head, *entries = write_playlist(tmp_path, 250, hls_flags="omit_endlist").split("#EXTINF")
    segments = []

    def respond(handler):
        if handler.path.endswith(".ts"):
            segments.append(handler.path)
            return send_files(tmp_path)(handler)
        first = max(len(segments) - 1, 0)
        header = head.replace("SEQUENCE:0", f"SEQUENCE:{first}")
        send_body("#EXTINF".join([header, *entries[first : first + 2]]).encode())(handler)

    with serve(respond) as address, WatchProcess(f"{address}/a.m3u8") as watch:
        watch.until("start end start end start")
    assert segments == [f"/video/a{number}.ts" for number in range(5)]
