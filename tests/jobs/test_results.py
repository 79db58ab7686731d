"""Results appear all at once, replace only earlier results, and survive a kill."""

import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import fgbg
from fgbg.core.diagnostics import Diagnostics
from fgbg.core.options import Destination
from fgbg.io.identity import Origin
from fgbg.outputs.folder import writing_results
from tests.footage import contents, planted, start, wait_for, write_images, write_video

pytestmark = pytest.mark.slow

OUT = Path("outputs")


def test_a_second_run_leaves_none_of_the_old_results_and_all_of_the_users_files(command, walk):
    command("separate", walk, "--export", "masks,events", "--segment", "15")
    (OUT / "walk/notes.txt").write_text("mine")
    (OUT / "walk/masks/best.png").write_text("mine too")
    command("separate", walk, "--no-video", "--rank", "3")
    assert sorted(contents(OUT)) == [
        f"walk/{name}"
        for name in (".fgbg.json", "background.npz", "masks/best.png", "notes.txt",
                     "report.html", "report.json")
    ]  # fmt: skip
    assert fgbg.load(OUT / "walk").rank == 3


def test_another_inputs_results_and_foreign_files_need_overwrite(command, walk):
    (OUT / "walk").mkdir(parents=True)
    (OUT / "walk/report.html").write_text("mine")
    assert "did not write" in command("separate", walk, code=1).err
    assert contents(OUT) == {"walk/report.html": b"mine"}
    command("separate", walk, "--overwrite")
    before, other = contents(OUT), write_video(walk, planted(9, seed=4).frames)
    assert "another input" in command("separate", other, code=1).err
    assert contents(OUT) == before
    command("separate", other, "--overwrite")
    assert len(fgbg.load(OUT / "walk")) == 9


def test_the_input_is_never_replaced(command, walk):
    folder = write_images(OUT / "masks/masks", planted(5).frames, "{:06}.png")
    before = contents(OUT)
    result = command("separate", folder, "--export", "masks", "--overwrite", code=1)
    assert "would replace the input" in result.err
    assert "among the frames" in command("separate", folder, "-o", folder.parent, code=1).err
    assert contents(OUT) == before


def test_an_unwritable_folder_fails_before_the_fit(command, walk, monkeypatch):
    monkeypatch.setattr("fgbg.pipeline.fitting.fit_background", None)
    Path("file").touch()
    assert "Cannot write" in command("separate", walk, "-o", "file/inside", code=1).err


def staging(folder):
    return writing_results(Destination(folder), Origin("here", "it", 0), [], "ab", Diagnostics())


def publish(folder, text):
    with staging(folder) as results:
        for name in "ab":
            (results.ready / name).write_text(text)
        results.publish()


def test_two_runs_into_one_folder_do_not_mix(tmp_path):
    with (
        staging(tmp_path / "x"),
        pytest.raises(fgbg.OutputError, match="Another run"),
    ):
        publish(tmp_path / "x", "second")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("has_user_file", [False, True])
def test_a_kill_at_any_rename_is_recovered_to_all_old_or_all_new(
    tmp_path, monkeypatch, has_user_file
):
    live, rename, snapshots = tmp_path / "live", Path.rename, []
    publish(live / "x", "old")
    if has_user_file:
        (live / "x/mine").write_text("mine")

    def snapshot_then_rename(path, target):
        snapshots.append(shutil.copytree(live, tmp_path / str(len(snapshots))))
        return rename(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", snapshot_then_rename)
        publish(live / "x", "new")
    assert len(snapshots) >= 2
    for snapshot in snapshots:
        assert len({file.read_text() for file in snapshot.glob("x/[ab]")}) <= 1
        with staging(snapshot / "x"):
            files = contents(snapshot / "x")
        assert files["a"] == files["b"]
        assert ("mine" in files) == has_user_file


def test_a_full_disk_keeps_the_old_results(command, walk):
    command("separate", walk)
    before = contents(OUT)
    process = start("separate", walk, "--rank", "5", max_file_bytes=9000)
    error = process.communicate()[1].decode()
    assert process.returncode == 1
    assert error.startswith("Error: Cannot write") and error.count("\n") == 1
    assert contents(OUT) == before


def load_models(folder):
    return {file.name: dict(np.load(file)) for file in folder.glob("background*.npz")}


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_run_publishes_nothing_and_resumes_to_the_same_models(command, stop, code):
    video = write_video(
        Path("long.mp4").absolute(), planted(200).frames, "libx264", "yuv420p", g="15"
    )
    arguments = ("separate", video, "--segment", "20", "--rank", "4", "--export", "tracks")
    process = start(*arguments)
    wait_for(lambda: list(OUT.glob(".*/work/*/chunk-20")), process)
    process.send_signal(stop)
    assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == code
    assert not (OUT / "long").exists()
    for name in ("settings", "input"):
        shutil.copytree(OUT, name)

    assert "resumed" in command(*arguments).out
    assert [entry.name for entry in OUT.iterdir()] == ["long"]
    if stop == signal.SIGKILL:
        assert "resumed" not in command(*arguments, "--sensitivity", "2", "-o", "settings").out
        np.testing.assert_equal(load_models(OUT / "long"), load_models(Path("settings/long")))
        rows = (OUT / "long/tracks.csv").read_text().splitlines()[1:]
        tracks = fgbg.separate(video, 4, segment=20).tracks
        assert [tuple(map(float, row.split(","))) for row in rows] == tracks.tolist()
    else:
        write_video(video, planted(200, seed=1).frames, "libx264", "yuv420p")
        assert "resumed" not in command(*arguments, "-o", "input").out
