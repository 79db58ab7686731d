"""`fgbg watch` on real servers, which listen on the loopback address."""

import os
import signal
import subprocess
import threading
from pathlib import Path
from urllib.parse import quote

import av
import cv2
import numpy as np
import pytest

from fgbg.core.diagnostics import Diagnostics
from fgbg.io import connection
from fgbg.io.address import Address
from fgbg.io.hls import SegmentHistory
from tests.footage import contents, read_video, wait_for, write_video
from tests.live.watching import (
    WatchProcess,
    assert_all_files_open,
    crossing_frames,
    parse_json_lines,
    read_rows,
)
from tests.live.web_server import (
    redirect_to,
    send_body,
    serve,
    write_certificate,
    write_crossings_video,
)

pytestmark = pytest.mark.slow

SERVER = ["/usr/bin/python3", str(Path(__file__).with_name("rtsp_server.py"))]
PASSWORD = "s3cret/p@ss#word"
# Setup code for a watch in which time can pass without a wait: `skipped.seconds` is added to the
# clock. Each thread has its own value, unless the test sets that of the class.
FAST_CLOCK = """
import threading, time
import fgbg.io.connection as c, fgbg.pipeline.stream as s
class Skipped(threading.local):
    seconds = 0.0
skipped, real_clock = Skipped(), time.monotonic
time.monotonic = lambda: real_clock() + skipped.seconds
def take(seconds, result):
    skipped.seconds += seconds
    return result
"""
SEPARATE = "s.OnlineBackground.batch"


def slowed(function, seconds):
    """Return setup code in which each call of a function appears to take this long."""
    return f"{FAST_CLOCK}work = {function}; {function} = lambda *a: take({seconds}, work(*a))"


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    """Write a video in which the box crosses every 40 frames."""
    path, frames = (
        tmp_path_factory.mktemp("camera") / "a.mp4",
        crossing_frames(300, *range(20, 300, 40)),
    )
    return write_video(path, frames, "libx264", "yuv420p", g="25", bf="0", preset="ultrafast")


@pytest.fixture
def camera(video):
    """Yield a function that starts an RTSP server. Each connection plays from the first frame."""
    has_python = Path(SERVER[0]).exists()
    if not has_python or subprocess.run([*SERVER, "--check"], capture_output=True).returncode:
        assert not os.environ.get("FGBG_REQUIRE_RTSP")
        pytest.skip("GStreamer's RTSP server is not installed; .ci/run names its packages")
    servers = []

    def start(port=0, *certificate):
        arguments = [*SERVER, video, str(port), "viewer", PASSWORD, *certificate]
        servers.append(subprocess.Popen(arguments, stdout=subprocess.PIPE))
        return servers[-1], int(servers[-1].stdout.readline())

    yield start
    for server in servers:
        server.kill()
        server.communicate()


def test_watch_reconnects_after_a_server_is_killed_or_stalls(camera, tmp_path):
    server, port = camera()
    folder = tmp_path / "porch"
    environment = {**os.environ, "FGBG_SOURCE": f"rtsp://viewer:{PASSWORD}@127.0.0.1:{port}/camera"}
    setup = "import fgbg.io.connection as c; c.STALL_SECONDS = 2"
    with WatchProcess("-o", folder, "--export", "clips", setup=setup, env=environment) as watch:
        watch.until("start")
        server.kill()
        watch.until("start end lost")
        server, _ = camera(port)
        watch.until("start end lost regained start")
        server.send_signal(signal.SIGSTOP)
        watch.until("start end lost regained start end lost")
        server.send_signal(signal.SIGCONT)
        watch.until("start end lost regained start end lost regained start")
        watch.kill()
        stderr = watch.ended()
    assert "no frame came for 2 s" in stderr and "is back" in stderr
    times = [line["first_time"] for line in watch.lines if line["type"] == "start"]
    assert times == sorted(times) and times[2] - times[1] > 2
    # The second outage includes the 2 s that it took to notice the stall, and the first pause.
    assert [line["seconds"] for line in watch.lines if line["type"] == "regained"][1] >= 2.5
    assert_all_files_open(folder)
    assert len(read_rows(folder)) == len(list(folder.glob("clips/[!.]*"))) == 2
    assert (folder / "background.npz").exists()
    assert "s3cret" not in f"{stderr}{watch.lines}{contents(folder)}"


def test_a_wrong_password_path_or_port_is_named_without_the_password(camera, command, monkeypatch):
    monkeypatch.setenv("FGBG_DEBUG", "1")
    server, port = camera()
    right = f"rtsp://viewer:{quote(PASSWORD, safe='')}@127.0.0.1:{port}"
    for address, cause in (
        (f"rtsp://viewer:s3cret@127.0.0.1:{port}/camera", "password is wrong"),
        (f"{right}/garden?pwd=s3cret", "no stream at that path"),
        (f"{right}/camera", "nothing listens"),
    ):
        if cause == "nothing listens":
            server.kill()
            server.wait()
        result = command("watch", address, code=1)
        assert cause in result.err and "s3cret" not in result.err and not result.out
    assert "s3cret" not in command("watch", "one", right, code=2).err
    result = command("separate", right, code=1)
    assert "opens no network address" in result.err and "s3cret" not in result.err


@pytest.mark.parametrize("slow", [SEPARATE, "c.Converter.picture"])
def test_frames_that_come_too_fast_to_separate_or_to_decode_are_skipped_and_counted(slow):
    jpegs = [cv2.imencode(".jpg", frame)[1].tobytes() for frame in crossing_frames(400)]
    done = threading.Event()

    def motion_jpeg(handler):
        handler.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
        handler.end_headers()
        if done.is_set():
            return
        for jpeg in jpegs:
            head = f"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n\r\n"
            handler.wfile.write(head.encode() + jpeg + b"\r\n")
        done.set()

    setup = slowed(slow, 0.1)
    with serve(motion_jpeg) as address, WatchProcess(address, setup=setup) as watch:
        wait_for(lambda: "lost" in watch.types, watch)
        watch.terminate()
        stderr = watch.ended()
    skipped = sum(line["frames"] for line in watch.lines if line["type"] == "skipped")
    assert skipped > 200 and [line["frame"] for line in watch.lines if "reason" in line] == [400]
    assert f"in {400 - skipped} frames. {skipped} more were skipped" in stderr


def test_a_recording_on_a_web_server_is_read_once_and_whole(command, tmp_path):
    frames = crossing_frames(60, 10)
    body = write_video(tmp_path / "a.mkv", frames, "libx264", "yuv420p").read_bytes()

    def respond(handler):
        send_body(body)(handler)  # The test changes `body` between requests.

    with serve(respond) as address:
        result = command("watch", address, "-o", "out", "--export", "clips")
        assert "password is wrong" in command("watch", address.replace("s3", ""), code=1).err
        body = b"<html>Welcome to your camera</html>"
        assert "is not video" in command("watch", address, code=1).err
        body = cv2.imencode(".jpg", frames[0])[1].tobytes()
        assert "one picture" in command("watch", f"{address}.jpg", code=1).err
    _, end = parse_json_lines(result.out)
    assert "1 event in 60 frames" in result.err and len(read_video(end["clip"])[0]) == 60


@pytest.mark.parametrize("name", ["a.ts", "a.h264", "a.webm", "a.mp4"])
def test_a_file_that_states_no_length_is_still_read_once_and_whole(command, tmp_path, name):
    muxing = {"a.webm": {"live": "1"}, "a.mp4": {"movflags": "frag_keyframe+empty_moov"}}
    codec = "libvpx" if name == "a.webm" else "libx264"
    with serve(
        send_body(write_crossings_video(tmp_path / name, 160, codec, **muxing.get(name, {})))
    ) as address:
        assert "2 events in 160 frames." in command("watch", address).err


@pytest.mark.parametrize("name", ["a.ts", "a.m3u8"])
def test_a_download_that_breaks_off_is_an_error(command, tmp_path, name):
    write_crossings_video(tmp_path / name, 300)

    def respond(handler):
        body = (tmp_path / handler.path.rpartition("/")[2]).read_bytes()
        handler.send_header("Content-Length", str(len(body)))
        handler.end_headers()
        handler.wfile.write(body[:-2000] if handler.path.endswith(("a.ts", "a3.ts")) else body)

    with serve(respond) as address:
        stderr = command("watch", f"{address}/{name}", code=1).err
    assert "broke off after" in stderr and "Traceback" not in stderr


def test_an_mp4_whose_server_cannot_send_its_index_first_is_explained(command, tmp_path):
    frames = np.random.default_rng(0).integers(0, 255, (90, 240, 320, 3), np.uint8)
    body = write_video(tmp_path / "a.mp4", frames, "libx264", "yuv420p").read_bytes()
    assert len(body) > 2**21  # FFmpeg can go back within a file that its buffer holds whole.
    with serve(send_body(body)) as address:
        assert "index comes last" in command("watch", address, code=1).err


@pytest.mark.parametrize("flags", ["frag_keyframe+empty_moov", "frag_keyframe", "dash"])
def test_a_camera_that_sends_fragmented_mp4_is_opened_again(tmp_path, flags):
    body = write_crossings_video(tmp_path / "a.mp4", movflags=flags)
    with serve(send_body(body, length=False)) as address, WatchProcess(address) as watch:
        wait_for(lambda: "regained" in watch.types, watch)


def test_a_playlists_bursts_lose_no_frame(tmp_path):
    """Three segments of 6 s arrive at once, which is many times the limit on queued frames."""
    playlist = write_crossings_video(
        tmp_path / "a.m3u8", 450, hls_time="6", hls_flags="omit_endlist"
    )

    def respond(handler):
        name = handler.path.rpartition("/")[2]
        send_body((tmp_path / name).read_bytes() if name.endswith(".ts") else playlist)(handler)

    # Processing takes longer than a frame may be late, but is still faster than real time.
    setup = slowed(SEPARATE, 0.004)
    # With an empty cache, Numba compiles as it does on the first run.
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    with serve(respond) as address, WatchProcess(f"{address}.m3u8", setup=setup, env=env) as watch:
        watch.until("start end " * 4 + "start")
    assert [line["first_frame"] for line in watch.lines[::2]] == [10, 110, 210, 310, 410]


@pytest.mark.parametrize("jump", [0, 3_600_000])
def test_processing_that_falls_behind_the_timestamps_skips_frames(tmp_path, jump):
    setup = slowed(SEPARATE, 0.3)
    millis = [40 * frame + jump * (frame > 1) for frame in range(75)]
    video = write_video(tmp_path / "a.ts", crossing_frames(75), "libx264", "yuv420p", millis=millis)
    respond = send_body(video.read_bytes(), length=False)
    with serve(respond) as address, WatchProcess(address, setup=setup) as watch:
        wait_for(lambda: "lost" in watch.types, watch)
    assert sum(line["frames"] for line in watch.lines if line["type"] == "skipped") > 50


def test_a_stall_is_noticed_by_the_first_read_that_times_out(camera, monkeypatch):
    """After a timeout FFmpeg returns a buffered packet, which must not count as new video."""
    monkeypatch.setattr(connection, "STALL_SECONDS", 1.5)
    server, port = camera()
    address = Address.of(f"rtsp://viewer:{PASSWORD}@127.0.0.1:{port}/camera")
    with connection.Connection(address, None, SegmentHistory(), Diagnostics()) as opened:
        clocks = []
        for arrival in opened.arrivals(None, False):
            clocks.append(arrival.clock)
            if arrival.number == 20:
                server.send_signal(signal.SIGSTOP)
        server.kill()
    assert opened.failure == "no frame came for 1.5 s"
    assert (np.diff(clocks[20:]) > 1.4).sum() <= 1  # The decoder's last frames come together.


@pytest.mark.parametrize("login", ["admin:2024#Cam", "admin:2024/Cam", "a b:20?4=@x", "me@home:1"])
def test_a_login_arrives_as_it_was_typed(command, tmp_path, login):
    with serve(send_body(write_crossings_video(tmp_path / "a.ts")), login) as address:
        result = command("watch", address)
    assert "1 event in 60 frames" in result.err and f"{login}@" not in result.err
    assert parse_json_lines(result.out)[1]["first_frame"] == 10


def test_an_https_camera_gets_no_request_until_its_certificate_is_trusted(
    command, tmp_path, monkeypatch
):
    trusted, other = (write_certificate(tmp_path / f"{name}.pem") for name in "ab")
    respond, requests = send_body(write_crossings_video(tmp_path / "a.ts")), []
    with serve(respond, certificate=trusted, requests=requests) as address:
        for flags in ([], ["--ca-file", other]):
            stderr = command("watch", address, *flags, code=1).err
            assert "not signed" in stderr and "--ca-file" in stderr and "--insecure" in stderr
        assert not requests
        assert "no certificate" in command("watch", address, "--ca-file", "a.ts", code=2).err
        assert "Cannot read" in command("watch", address, "--ca-file", "none", code=2).err
        assert (
            "only one" in command("watch", address, "--ca-file", trusted, "--insecure", code=2).err
        )
        assert "Warning" not in command("watch", address, "--ca-file", trusted).err
        monkeypatch.setenv("SSL_CERT_FILE", str(trusted))
        assert "1 event in 60 frames" in command("watch", address).err


def test_a_certificate_for_another_host_is_accepted_only_with_insecure(command, tmp_path):
    elsewhere = write_certificate(tmp_path / "a.pem", "DNS:elsewhere.invalid")
    (tmp_path / "camera.toml").write_text("insecure = true")
    with serve(
        send_body(write_crossings_video(tmp_path / "a.ts")), certificate=elsewhere
    ) as address:
        stderr = command("watch", address, "--ca-file", elsewhere, code=1).err
        assert "another host" in stderr and "--insecure" in stderr
        assert "1 event in 60 frames" in command("watch", address, "--config", "camera.toml").err


@pytest.mark.parametrize("secure_start", [False, True])
def test_the_certificate_behind_a_redirect_is_verified(command, tmp_path, secure_start):
    trusted, other = (write_certificate(tmp_path / f"{name}.pem") for name in "ab")
    respond, requests = send_body(write_crossings_video(tmp_path / "a.ts")), []
    with (
        serve(respond, certificate=other, requests=requests) as target,
        serve(redirect_to(target), certificate=trusted if secure_start else None) as address,
    ):
        assert "not signed" in command("watch", address, "--ca-file", trusted, code=1).err
        assert not requests
        assert "1 event in 60 frames" in command("watch", address, "--insecure").err


def test_the_certificate_of_an_rtsps_camera_is_verified(camera, command, tmp_path):
    trusted = write_certificate(tmp_path / "a.pem")
    elsewhere = write_certificate(tmp_path / "b.pem", "DNS:elsewhere.invalid")
    address, misnamed = (
        f"rtsps://viewer:{PASSWORD}@127.0.0.1:{camera(0, certificate)[1]}/camera"
        for certificate in (trusted, elsewhere)
    )
    assert "not signed" in command("watch", address, code=1).err
    assert "another host" in command("watch", misnamed, "--ca-file", elsewhere, code=1).err
    for arguments in ([address, "--ca-file", trusted], [misnamed, "--insecure"]):
        with WatchProcess(*arguments) as watch:
            watch.until("start")


@pytest.mark.parametrize(("name", "codec"), [("a.ts", "libx264"), ("a.mjpg", "mjpeg")])
def test_the_burst_after_a_pause_in_the_network_loses_no_frame(tmp_path, name, codec):
    body = write_crossings_video(
        tmp_path / name, 200, codec, kind="mpjpeg" if codec == "mjpeg" else None
    )
    # After 25 packets, the network is silent until the watch has been idle, and for 4 s in all.
    setup = f"""{FAST_CLOCK}
from fgbg.jobs.feed import Feed
receive, items, idle = c.Connection._receive_packets, Feed.items, threading.Event()
def receive_with_pause(connection):
    for number, packet in enumerate(receive(connection)):
        if number == 25:
            idle.clear(), idle.wait()
            Skipped.seconds += 4
        yield packet
c.Connection._receive_packets = receive_with_pause
Feed.items = lambda *arguments: (item or idle.set() for item in items(*arguments))
"""
    respond = send_body(body, length=False)
    with serve(respond) as address, WatchProcess(address, setup=setup) as watch:
        wait_for(lambda: "lost" in watch.types, watch)
    skipped = sum(line["frames"] for line in watch.lines if line["type"] == "skipped")
    assert skipped < 25  # Only the frames before the pause can be late, during start-up.


@pytest.mark.parametrize("max_wait", [300, 1])
def test_a_late_key_frame_is_awaited_up_to_a_limit(tmp_path, max_wait):
    body = write_crossings_video(tmp_path / "a.ts", 200, key_interval=100)
    with av.open(tmp_path / "a.ts") as container:
        starts = [packet.pos for packet in container.demux() if packet.size]
    # The camera is joined just after a key frame, and sends a packet every 0.04 s.
    respond = send_body(body[: starts[0]] + body[starts[1] :], length=False)
    setup = f"""{FAST_CLOCK}
c.STALL_SECONDS, c.MAX_KEY_FRAME_WAIT = 2, {max_wait}
receive = c.Connection._receive_packets
c.Connection._receive_packets = lambda self: (take(0.04, packet) for packet in receive(self))
"""
    with serve(respond) as address, WatchProcess(address, setup=setup) as watch:
        if max_wait == 1:
            assert "for 1 s without a key frame" in watch.ended()
        else:
            watch.until("start")


def test_a_cover_picture_is_not_taken_for_the_video(command, tmp_path):
    def add_cover(container, _):
        picture = cv2.imencode(".jpg", np.zeros((400, 400), np.uint8))[1].tobytes()
        container.add_attachment("cover.jpg", "image/jpeg", picture)

    video = write_video(tmp_path / "a.mkv", crossing_frames(60, 10), prepare=add_cover)
    with serve(send_body(video.read_bytes())) as address:
        assert "1 event in 60 frames" in command("watch", address).err
