"""A long run follows its objects in a second process. Nothing may depend on that."""

import multiprocessing
from pathlib import Path

import pytest

from fgbg.events.replay import Replayer
from fgbg.outputs import events
from tests.footage import planted, write_video

CLIP = planted(
    events.LONG + 20, place=lambda frame: 2 * (frame % 130 - 10) if 10 <= frame % 130 < 35 else None
)


def results(command, tmp_path, threads):
    video = write_video(tmp_path / "walk.mkv", CLIP.frames)
    options = ("--segment", 150, "--no-video", "--export", "tracks,events", "--threads", threads)
    command("separate", video, *options, "-o", threads)
    return [Path(f"{threads}/walk/{name}.csv").read_text() for name in ("events", "tracks")]


@pytest.mark.parametrize("killed", [False, True])
def test_the_results_are_those_of_one_process(command, tmp_path, monkeypatch, killed):
    told, result, before = [], Replayer.result, set(multiprocessing.active_children())

    def noted(replayer):
        for child in set(multiprocessing.active_children()) - before if killed else ():
            child.kill()
            child.join()
        told.append(result(replayer))
        return told[-1]

    monkeypatch.setattr(Replayer, "result", noted)
    alone = results(command, tmp_path, threads=1)
    assert [line.split(",")[0] for line in alone[0].split()[1:]] == ["10", "140", "270", "400"]
    assert results(command, tmp_path, threads=2) == alone
    assert [one is None for one in told] == [killed]
