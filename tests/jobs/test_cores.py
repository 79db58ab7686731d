"""One long file is shared among processes. No result depends on that, and none is left behind."""

import multiprocessing
import resource
import signal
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

CLIP = planted(1400, place=lambda frame: frame % 200 - 150 if 150 <= frame % 200 < 199 else None)


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    """Its four stretches end in the middle of a walk, or between two."""
    path = tmp_path_factory.mktemp("long") / "walks.mp4"
    return write_video(path, CLIP.frames, "libx264", "yuv420p", g="30", crf="12")


def chunks(folder):
    return sorted(one.name for one in folder.glob(".*/work/*/segment-*"))


def started(video, folder, **options):
    """Once a stretch is finished: the run, and its other processes."""
    run = start("separate", video, "--export", "masks", "--threads", 2, "-o", folder, **options)
    wait_for(lambda: chunks(folder), run)
    return run, psutil.Process(run.pid).children(recursive=True)


def all_gone(processes):
    return not any(one.is_running() and one.status() != psutil.STATUS_ZOMBIE for one in processes)


@pytest.mark.parametrize("more", [(), ("--outline", "--export", "tracks")])
def test_every_file_is_the_same_on_any_number_of_cores(command, video, more):
    for cores in (1, 3):
        command("separate", video, "--export", "events", *more, "--threads", cores, "-o", cores)
    one, three = (contents(Path(f"{cores}/walks")) for cores in (1, 3))
    assert {name for name in one if name[0] != "." and one[name] != three[name]} == set()
    rows = [line.split(b",")[:2] for line in one["events.csv"].split()[1:]]
    assert np.array(rows, int).tolist() == [[k + 150, k + 198] for k in range(0, 1400, 200)]
    with av.open("3/walks/side_by_side.mp4") as file:
        times = [frame.time for frame in file.decode(video=0)]
    np.testing.assert_allclose(times, np.arange(1400) / 25)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_stop_leaves_no_process_and_keeps_the_finished_chunks(command, video, tmp_path, stop):
    run, others = started(
        video, tmp_path, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    run.send_signal(stop)
    assert b"Traceback" not in run.communicate()[1]
    assert len(others) >= 2
    wait_for(lambda: all_gone(others))
    assert "resumed" in command("separate", video, "--export", "masks", "-o", tmp_path).out
    assert len(list((tmp_path / "walks/masks").iterdir())) == 1400


def test_a_dead_worker_is_replaced(video, tmp_path):
    run, others = started(video, tmp_path)
    next(one for one in others if "spawn_main" in " ".join(one.cmdline())).kill()
    assert (run.communicate()[1], run.returncode) == (b"", 0)
    assert len(list((tmp_path / "walks/masks").iterdir())) == 1400


def test_a_disk_that_fills_up_loses_no_finished_chunk(command, video, tmp_path):
    """No file may be larger than this. A stretch's pieces are not, and the whole cutout is."""
    arguments = "separate", video, "--no-video", "--export", "cutout", "--threads", 2
    run = start(
        *arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2**17,) * 2)
    )
    assert b"too large" in run.communicate()[1] and run.returncode == 1
    assert "1,400 frames resumed" in command(*arguments).out


def test_without_a_pool_the_work_is_done_all_the_same(command, video, monkeypatch):
    def refuse(*given, **named):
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


def test_the_library_starts_no_process_and_has_a_quick_scans_model(command, video, monkeypatch):
    command("separate", video, "--no-video")
    monkeypatch.setattr(multiprocessing.process.BaseProcess, "start", None)
    np.testing.assert_array_equal(
        fgbg.separate(video, threads=2).model.D, fgbg.load("outputs/walks").D
    )
