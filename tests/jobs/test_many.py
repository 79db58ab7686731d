"""Many inputs, on processes and on a real Dask cluster."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client

from fgbg.jobs import workers
from fgbg.jobs.many import folder_names
from tests.footage import contents, planted, start, wait_for, write_video
from tests.jobs.test_results import load_models

pytestmark = pytest.mark.slow


def test_one_bad_file_stops_no_other(command):
    for seed, name in enumerate(["north/cam.mkv", "south/cam.mkv", "south/gate.avi"]):
        Path(name).parent.mkdir(exist_ok=True)
        write_video(Path(name).absolute(), planted(10 + seed, seed=seed).frames)
    Path("south/bad.mp4").write_text("not a video")
    result = command("separate", "north", "south", "--jobs", "2", "--no-video", "--json", code=3)
    records = json.loads(result.out)
    assert [record.get("frames") for record in records] == [10, None, 11, 12]
    assert "bad.mp4" in records[1]["error"] and "bad.mp4" in result.err
    page = Path("outputs/index.html").read_text()
    for name in ("north-cam", "south-cam", "gate"):
        assert f'href="{name}/report.html"' in page
        assert Path("outputs", name, "report.html").exists()
    assert "bad.mp4" in page


def test_an_index_page_that_fgbg_did_not_write_is_kept(command, walk):
    Path("index.html").write_text("mine")
    assert "did not write" in command("separate", walk, "b.avi", "-o", ".", code=1).err
    assert Path("index.html").read_text() == "mine"


def test_inputs_that_share_a_name_get_separate_folders():
    clips = [Path(name) for name in ("a/x.avi", "a/x.mp4", "b/X.avi", "c/a/x.avi", "y.avi")]
    assert folder_names(clips) == ["a-x-avi", "a-x-mp4", "b-X", "a-x-avi-2", "y"]


def test_a_cluster_matches_a_local_run_even_when_a_worker_is_killed(command):
    video = write_video(
        Path("long.mp4").absolute(), planted(240).frames, "libx264", "yuv420p", g="15"
    )
    arguments = ("separate", video, "--segment", "20", "--rank", "4", "--export", "masks")
    arguments += ("--export", "events,tracks,clips,cutout")
    with ExitStack() as stack:

        def dask(*dask_arguments):
            local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
            process = subprocess.Popen(
                [
                    sys.executable,
                    "-m",
                    "dask",
                    *dask_arguments,
                    *local,
                    "--scheduler-file",
                    "dask.json",
                ],
                stderr=subprocess.DEVNULL,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", "0")
        processes = [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        command(*arguments, "-o", "local")
        with Client(scheduler_file="dask.json", timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        run = start(*arguments, "--scheduler", address, "-o", "cluster")
        stack.callback(run.kill)
        wait_for(lambda: len(list(Path("cluster").glob(".*/work/*/draft-*"))) == 2, run)
        processes[0].kill()
        error = run.communicate()[1]
        assert run.returncode == 0, error
    assert len(list(Path("local/long").glob("background-*.npz"))) == 12
    np.testing.assert_equal(load_models(Path("cluster/long")), load_models(Path("local/long")))
    assert contents(Path("cluster/long/masks")) == contents(Path("local/long/masks"))
    cluster, local = (contents(Path(where, "long")) for where in ("cluster", "local"))
    for name in ("events.csv", "tracks.csv", "clips/000000.mp4", "cutout.mov"):
        assert cluster[name] == local[name]


def test_a_missing_scheduler_and_missing_dask_each_give_a_clear_error(command, walk, monkeypatch):
    monkeypatch.setattr(workers, "SCHEDULER_TIMEOUT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "No Dask scheduler" in command("separate", walk, "--scheduler", address, code=1).err
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[cluster]" in command("separate", walk, "--scheduler", address, code=1).err
    assert not Path("outputs").exists()


def test_an_input_is_finished_after_a_local_worker_is_killed(tmp_path):
    video = write_video(tmp_path / "long.mkv", planted(90).frames)
    run = start("separate", video, "--segment", "15", "--jobs", "2", "--no-video", "-o", tmp_path)
    wait_for(lambda: list(tmp_path.glob(".*/work/*/chunk-*")), run)
    children = psutil.Process(run.pid).children()
    next(child for child in children if "spawn_main" in " ".join(child.cmdline())).kill()
    error = run.communicate()[1]
    assert run.returncode == 0, error
    assert len(load_models(tmp_path / "long")) == 6
