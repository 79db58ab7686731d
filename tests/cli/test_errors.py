"""Error messages name the real cause, and unusual environments do not stop a run."""

import pickle
import subprocess
from pathlib import Path

import pytest
from distributed import LocalCluster

import fgbg
from fgbg.jobs import workers
from tests.footage import planted, start, write_images


@pytest.mark.parametrize(
    ("name", "value"),
    [("rank", 300), ("fit_frames", 0), ("min_area", -1), ("segment", 1), ("start", "soon")],
)
def test_the_library_names_the_argument_and_the_command_the_flag(command, walk, name, value):
    with pytest.raises(fgbg.OptionError, match=f"^{name}") as caught:
        fgbg.separate(walk, **{name: value})
    assert "--" not in str(caught.value)
    flag = "--" + name.replace("_", "-")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    assert command("separate", walk, flag, value, code=2).err.startswith(f"Error: {flag}")


def test_a_switch_is_named_as_an_argument_with_its_value(command, walk):
    with pytest.raises(fgbg.OptionError, match="which detail=False leaves out"):
        fgbg.separate(walk, rest=5, detail=False)
    error = command("separate", walk, "--rest", 5, "--no-detail", code=2).err
    assert "which --no-detail leaves out" in error


@pytest.mark.parametrize("arguments", [["separate", "--no-video"], ["watch"]])
def test_a_summary_names_an_option_by_its_flag_alone(command, walk, arguments):
    result = command(*arguments, walk, "--min-event", "9s")
    summary = (result.out + result.err).partition("Set aside as no event:")[2].splitlines()[0]
    assert "1 event under --min-event" in summary


def test_exports_without_their_comma_are_caught_before_the_work(command, walk):
    result = command("separate", walk, "--export", "masks", "events", code=2)
    assert "--export masks,events" in result.err
    assert not Path("outputs").exists()


def test_an_end_beyond_the_last_frame_gives_a_warning(command, walk):
    result = command("separate", walk, "--end", "31", "--no-video")
    assert "--end 31 is past the end" in result.err and "30 frames" in result.err
    with pytest.warns(fgbg.FgbgWarning, match="^end=2s is past the end.*1.20 s"):
        fgbg.separate(walk, end="2s")
    assert fgbg.separate(walk, end=30).warnings == fgbg.separate(walk, end="1.2s").warnings == []


@pytest.mark.parametrize("closed", ["descriptor", "pipe"])
@pytest.mark.slow
def test_a_closed_standard_output_does_not_stop_the_run(tmp_path, walk, closed):
    setup = "os.close(1)" if closed == "descriptor" else ""
    run = start("separate", walk, "-o", tmp_path, "--no-video", setup=setup, stdout=subprocess.PIPE)
    run.stdout.close()
    assert (run.stderr.read(), run.wait()) == (b"", 0)
    assert (tmp_path / "walk/report.html").exists()


def test_click_does_not_expand_patterns_on_windows(command, monkeypatch):
    received = {}
    monkeypatch.setattr("fgbg.cli.fgbg", lambda **settings: received.update(settings))
    command("separate", "*.png")
    assert received["windows_expand_args"] is False


@pytest.mark.slow
def test_a_lost_scheduler_gives_a_clear_error(monkeypatch):
    monkeypatch.setattr(workers, "SCHEDULER_TIMEOUT_SECONDS", 1)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        LocalCluster(n_workers=1, processes=False, **local) as cluster,
        workers.start_workers(1, cluster.scheduler_address, None) as disconnected,
    ):
        cluster.close()
        # The first call is made while the client tries to reconnect, the second after it gives up.
        for _ in range(2):
            with pytest.raises(fgbg.FgbgError, match="scheduler is gone"):
                disconnected.run(print)


@pytest.mark.parametrize(
    ("name", "cause"), [("none.onnx", "not a file"), ("walk.mkv", "not an ONNX")]
)
def test_weights_that_cannot_be_used_are_named(command, walk, monkeypatch, name, cause):
    monkeypatch.setenv("FGBG_NETWORK", name)
    for subcommand in ("separate", "watch"):
        error = command(subcommand, walk, code=1).err
        assert f"FGBG_NETWORK={name}" in error and cause in error


def test_a_temporal_roi_in_utf_16_is_refused_with_advice(command):
    for folder in ("clip/input", "clip/groundtruth"):
        write_images(Path(folder), planted(3).frames)
    Path("clip/temporalROI.txt").write_text("1 2", "utf-16")
    error = command("evaluate", "clip/groundtruth", "clip", code=1).err
    assert "temporalROI.txt is not text in UTF-8. Save it as UTF-8." in error
