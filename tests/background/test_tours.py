"""A camera that tours preset views."""

import json

import cv2
import numpy as np
import pytest

import fgbg
from tests.footage import planted, write_video
from tests.live.watching import lines_of

SHAPE, TURN = (72, 96), 4


def tour(stay, visits, walk):
    """Two views in turn. The box crosses for 20 frames from frame `walk`."""

    def place(frame):
        return 4 * (frame - walk) if 0 <= frame - walk < 20 else None

    views = [planted(stay * visits, SHAPE, seed=seed, place=place).frames for seed in (0, 5)]
    frames = []
    for r in range(stay * visits):
        old, new = views[1 - r // stay % 2][r], views[r // stay % 2][r]
        left = 96 * min(r % stay + 1, TURN + 1) // (TURN + 1) if r >= stay else 96
        view = np.hstack([old, new])[:, left : left + 96]
        frames.append(view if left == 96 else cv2.blur(view, (15, 1)))
    return np.array(frames)


@pytest.mark.parametrize("stay", [30, 60])
def test_each_visit_has_its_views_background_and_the_turns_are_told(command, stay):
    walk = 3 * stay + 8
    ran = command(
        "separate", write_video("tour.mkv", tour(stay, 6, walk)), "--json", "--export", "events"
    )
    summary, model = json.loads(ran.out), fgbg.load("outputs/tour")
    assert [one["first_frame"] for one in summary["segments"]] == list(range(0, 6 * stay, stay))
    assert summary["events"] == summary["tracks"] == 1
    (warning,) = summary["warnings"]
    assert f"between two views in {5 * TURN} frames" in warning
    details = [one.detail for one in model.segments]
    assert np.array_equal(details[1], details[5]) and not np.array_equal(details[0], details[1])


def test_a_watch_knows_a_view_at_once_when_it_comes_back(command):
    ran = command("watch", write_video("tour.mkv", tour(60, 6, 4 * 60 + 6)))
    ends = [one for one in lines_of(ran.out) if one["type"] == "end" and one["last_frame"] > 120]
    assert [(one["first_frame"], one["last_frame"]) for one in ends] == [(246, 265)]
    assert ran.err.count("is learnt again") == 1 and ran.err.count("is known") == 4
