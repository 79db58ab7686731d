"""A closed terminal stops a command as Ctrl-C does."""

import os
import signal
import subprocess
import sys

import pytest

from tests.footage import wait_for
from tests.live.watching import WatchProcess, read_rows
from tests.live.web_server import write_crossings_video

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def default_sighup():
    """A child inherits an ignored signal, as it would if the tests ran under nohup."""
    handler = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGHUP, handler)


def test_sighup_ends_the_open_event_although_the_terminal_is_gone(tmp_path):
    screen, terminal = os.openpty()
    arguments = sys.executable, "-m", "fgbg", "watch", "-", "-o", tmp_path / "out"
    with subprocess.Popen(
        arguments, stdin=subprocess.PIPE, stdout=terminal, stderr=terminal
    ) as watch:
        os.close(terminal)
        watch.stdin.write(write_crossings_video(tmp_path / "a.ts"))
        watch.stdin.flush()
        with os.fdopen(screen, "rb") as lines:
            next(line for line in lines if b'"start"' in line)
        watch.send_signal(signal.SIGHUP)
        assert watch.wait(120) == 130
    assert len(read_rows(tmp_path / "out")) == 1


def test_sighup_stays_ignored_under_nohup(tmp_path):
    setup = "import signal; signal.signal(signal.SIGHUP, signal.SIG_IGN)"
    with WatchProcess("-", setup=setup, stdin=subprocess.PIPE) as watch:
        watch.stdin.write(write_crossings_video(tmp_path / "a.ts"))
        watch.stdin.flush()
        watch.until("start")
        watch.send_signal(signal.SIGHUP)
        watch.stdin.close()
        assert "in 60 frames" in watch.ended() and watch.returncode == 0


def test_sighup_stops_separate_as_ctrl_c_does(tmp_path):
    write_crossings_video(tmp_path / "a.ts", 1000)
    arguments = sys.executable, "-m", "fgbg", "separate", tmp_path / "a.ts", "-o", tmp_path / "out"
    with subprocess.Popen(arguments, stderr=subprocess.PIPE) as separate:
        wait_for((tmp_path / "out").exists, separate)
        separate.send_signal(signal.SIGHUP)
        assert b"Stopped." in separate.communicate()[1] and separate.returncode == 130
