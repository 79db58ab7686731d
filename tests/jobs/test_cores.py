"""Dividing one long file among processes changes no result, and leaves no process behind."""

import multiprocessing
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import psutil
import pytest

import fgbg
from fgbg.jobs import workers
from tests.footage import contents, planted, start, wait_for, write_video

pytestmark = pytest.mark.slow

CLIP = planted(1400, place=lambda frame: frame % 200 - 150 if 150 <= frame % 200 < 199 else None)


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    """A video whose four chunks end in the middle of a walk, or between two walks."""
    path = tmp_path_factory.mktemp("long") / "walks.mp4"
    return write_video(path, CLIP.frames, "libx264", "yuv420p", g="30", crf="12")


def finished_chunks(folder):
    return sorted(path.name for path in folder.glob(".*/work/*/chunk-*"))


def start_and_wait_for_a_chunk(video, folder):
    """Start a run and wait for its first finished chunk. Return it and its child processes."""
    run = start("separate", video, "--export", "masks", "--threads", 2, "-o", folder)
    wait_for(lambda: finished_chunks(folder), run)
    return run, psutil.Process(run.pid).children(recursive=True)


def all_exited(processes):
    return not any(
        process.is_running() and process.status() != psutil.STATUS_ZOMBIE for process in processes
    )


@pytest.mark.parametrize("flags", [(), ("--outline", "--export", "tracks")])
def test_every_file_is_the_same_on_any_number_of_cores(command, video, flags):
    for cores in (1, 3):
        command("separate", video, "--export", "events", *flags, "--threads", cores, "-o", cores)
    serial, parallel = (contents(Path(f"{cores}/walks")) for cores in (1, 3))
    assert {name for name in serial if name[0] != "." and serial[name] != parallel[name]} == set()
    rows = [line.split(b",")[:2] for line in serial["events.csv"].split()[1:]]
    assert np.array(rows, int).tolist() == [[k + 150, k + 198] for k in range(0, 1400, 200)]
    with av.open("3/walks/side_by_side.mp4") as file:
        times = [frame.time for frame in file.decode(video=0)]
    np.testing.assert_allclose(times, np.arange(1400) / 25)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_stop_leaves_no_process_and_keeps_the_finished_chunks(command, video, tmp_path, stop):
    run, children = start_and_wait_for_a_chunk(video, tmp_path)
    run.send_signal(stop)
    assert b"Traceback" not in run.communicate()[1]
    assert len(children) >= 2
    wait_for(lambda: all_exited(children))
    assert "resumed" in command("separate", video, "--export", "masks", "-o", tmp_path).out
    assert len(list((tmp_path / "walks/masks").iterdir())) == 1400


def test_a_dead_worker_is_replaced(video, tmp_path):
    run, children = start_and_wait_for_a_chunk(video, tmp_path)
    next(child for child in children if "spawn_main" in " ".join(child.cmdline())).kill()
    assert (run.communicate()[1], run.returncode) == (b"", 0)
    assert len(list((tmp_path / "walks/masks").iterdir())) == 1400


def test_a_disk_that_fills_up_loses_no_finished_chunk(command, video, tmp_path):
    """The limit on file size lets each chunk's partial results through, but not the cutout."""
    arguments = "separate", video, "--no-video", "--export", "cutout", "--threads", 2
    run = start(*arguments, max_file_bytes=400_000)
    assert b"too large" in run.communicate()[1] and run.returncode == 1
    assert "1,400 frames resumed" in command(*arguments).out


def test_the_work_is_done_in_one_process_if_no_pool_can_start(command, video, monkeypatch):
    def refuse(*args, **kwargs):
        raise OSError(38, "Function not implemented")

    monkeypatch.setattr(workers, "ProcessPoolExecutor", refuse)
    assert "7 events" in command("separate", video, "--no-video", "--threads", 2).out


def test_windows_gets_no_more_workers_than_it_allows(command, walk, monkeypatch):
    sizes = []

    def small_pool(size, *arguments):
        sizes.append(size)
        return ProcessPoolExecutor(1, *arguments)

    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(workers, "ProcessPoolExecutor", small_pool)
    command("separate", walk, "--no-video", "--jobs", 64)
    assert sizes == [61]


def test_the_library_starts_no_process_and_fits_the_same_model_as_the_command(
    command, video, monkeypatch
):
    command("separate", video, "--no-video")
    monkeypatch.setattr(multiprocessing.process.BaseProcess, "start", None)
    np.testing.assert_array_equal(
        fgbg.separate(video, threads=2).model.D, fgbg.load("outputs/walks").D
    )


def test_ctrl_c_while_a_helper_thread_starts_lets_python_exit():
    code = """
import signal, threading, fgbg, numpy
signal.signal(signal.SIGINT, signal.default_int_handler)
start = threading.Thread.start
def interrupted_start(thread):
    start(thread)
    if thread.name == "fgbg_0":
        signal.raise_signal(signal.SIGINT)
threading.Thread.start = interrupted_start
try:
    fgbg.separate(numpy.random.default_rng(0).random((40, 48, 64)), threads=2).events
except KeyboardInterrupt:
    print("stopped")
"""
    assert subprocess.check_output([sys.executable, "-c", code], timeout=60) == b"stopped\n"
