"""`fgbg watch` on real servers, which listen on the loopback address."""

import base64
import os
import signal
import subprocess
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote

import cv2
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgbg.errors import without_passwords
from tests.footage import contents, read_video, wait_for, write_video
from tests.live.watching import Watching, assert_all_opens, crossings, lines_of, rows_in

SERVER = ["/usr/bin/python3", str(Path(__file__).with_name("rtsp_server.py"))]
PASSWORD = "s3cret/p@ss#word"


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    """The box crosses again and again."""
    path, frames = tmp_path_factory.mktemp("camera") / "a.mp4", crossings(300, *range(20, 300, 40))
    return write_video(path, frames, "libx264", "yuv420p", g="25", bf="0", preset="ultrafast")


@pytest.fixture
def camera(video):
    """Starts an RTSP server, on a given port or any. It plays from the top for each connection."""
    there = Path(SERVER[0]).exists()
    if not there or subprocess.run([*SERVER, "--check"], capture_output=True).returncode:
        assert not os.environ.get("FGBG_REQUIRE_RTSP")
        pytest.skip("GStreamer's RTSP server is not installed; .ci/run names its packages")
    servers = []

    def start(port=0):
        words = [*SERVER, video, str(port), "viewer", PASSWORD]
        servers.append(subprocess.Popen(words, stdout=subprocess.PIPE))
        return servers[-1], int(servers[-1].stdout.readline())

    yield start
    for server in servers:
        server.kill()
        server.communicate()


def test_it_outlives_a_server_that_is_killed_and_one_that_stalls(camera, tmp_path):
    (server, port), folder = camera(), tmp_path / "porch"
    there = {**os.environ, "FGBG_SOURCE": f"rtsp://viewer:{PASSWORD}@127.0.0.1:{port}/camera"}
    setup = "import fgbg.media.connection as c; c.STALL = 2"
    with Watching("-o", folder, "--export", "clips", setup=setup, env=there) as watch:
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
        said = watch.ended()
    assert "no frame came for 2 s" in said and "is back" in said
    times = [line["first_time"] for line in watch.lines if line["type"] == "start"]
    assert times == sorted(times) and times[2] - times[1] > 2
    assert_all_opens(folder)
    assert len(rows_in(folder)) == len(list(folder.glob("clips/*"))) == 2
    assert (folder / "background.npz").exists()
    assert "s3cret" not in f"{said}{watch.lines}{contents(folder)}"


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
        ran = command("watch", address, code=1)
        assert cause in ran.err and "s3cret" not in ran.err and not ran.out
    assert "s3cret" not in command("watch", "one", right, code=2).err
    ran = command("separate", right, code=1)
    assert "opens no network address" in ran.err and "s3cret" not in ran.err


@given(st.text(st.characters(exclude_characters="\n"), min_size=1))
def test_any_password_is_hidden(password):
    said = without_passwords(f"Cannot read rtsp://me:{password}@127.0.0.1:554/a?password=b&c=1")
    assert said == "Cannot read rtsp://me:***@127.0.0.1:554/a?password=***&c=1"


@contextmanager
def serving(answer):
    """`answer` takes the request's handler. The server asks for me:s3cret."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if self.headers["Authorization"] == "Basic " + base64.b64encode(b"me:s3cret").decode():
                self.send_response(200)
                with suppress(ConnectionError):
                    answer(self)
            else:
                self.send_response(401)
                self.send_header("WWW-Authenticate", 'Basic realm="camera"')
                self.end_headers()

        def log_message(self, *words):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://me:s3cret@127.0.0.1:{server.server_port}/video"
        server.shutdown()


@pytest.mark.parametrize("slow", ["fgbg.separation.stream.Stream.batch", "c.Converter.picture"])
def test_frames_that_come_too_fast_to_separate_or_to_decode_are_skipped_and_counted(slow):
    jpegs = [cv2.imencode(".jpg", frame)[1].tobytes() for frame in crossings(400)]
    done = threading.Event()

    def motion_jpeg(handler):
        handler.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
        handler.end_headers()
        for jpeg in () if done.is_set() else jpegs:
            head = f"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n\r\n"
            handler.wfile.write(head.encode() + jpeg + b"\r\n")
        done.set()

    setup = (
        "import time, fgbg.separation.stream, fgbg.media.connection as c; c.BUSY_SECONDS = 0.3\n"
        f"work = {slow}; {slow} = lambda *given: time.sleep(0.1) or work(*given)"
    )
    with serving(motion_jpeg) as address, Watching(address, setup=setup) as watch:
        wait_for(lambda: "lost" in watch.types, watch)
        watch.terminate()
        said = watch.ended()
    skipped = sum(line["frames"] for line in watch.lines if line["type"] == "skipped")
    assert skipped > 200 and [one["frame"] for one in watch.lines if "reason" in one] == [400]
    assert f"in {400 - skipped} frames. {skipped} more were skipped" in said


def test_a_recording_on_a_web_server_is_read_once_and_whole(command, tmp_path):
    frames = crossings(60, 10)
    body = write_video(tmp_path / "a.mkv", frames, "libx264", "yuv420p").read_bytes()

    def whole(handler):
        handler.send_header("Content-Length", str(len(body)))
        handler.end_headers()
        handler.wfile.write(body)

    with serving(whole) as address:
        ran = command("watch", address, "-o", "out", "--export", "clips")
        assert "password is wrong" in command("watch", address.replace("s3", ""), code=1).err
        body = b"<html>Welcome to your camera</html>"
        assert "is not video" in command("watch", address, code=1).err
        body = cv2.imencode(".jpg", frames[0])[1].tobytes()
        assert "one picture" in command("watch", f"{address}.jpg", code=1).err
    _, end = lines_of(ran.out)
    assert "1 event in 60 frames" in ran.err and len(read_video(end["clip"])[0]) == 60
