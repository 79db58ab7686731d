"""A camera that tours preset views."""

import json

import cv2
import numpy as np
import pytest

import fgbg
from tests.footage import planted, write_video
from tests.live.watching import parse_json_lines

pytestmark = pytest.mark.slow

SHAPE = (72, 96)
# The number of frames in which the camera turns from one view to the other.
TURN = 4


def tour(stay, visits, walk):
    """Return `visits` alternating visits to two views, each `stay` frames long.

    A box crosses the view for 20 frames from frame `walk`.
    """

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
def test_each_visit_gets_its_views_background_and_the_turns_are_reported(command, stay):
    walk = 3 * stay + 8
    ran = command(
        "separate", write_video("tour.mkv", tour(stay, 6, walk)), "--json", "--export", "events"
    )
    summary, model = json.loads(ran.out), fgbg.load("outputs/tour")
    starts = [segment["first_frame"] for segment in summary["segments"]]
    assert starts == list(range(0, 6 * stay, stay))
    assert summary["events"] == summary["tracks"] == 1
    (warning,) = summary["warnings"]
    assert f"between two views in {5 * TURN} frames" in warning
    details = [segment.detail for segment in model.segments]
    assert np.array_equal(details[1], details[5]) and not np.array_equal(details[0], details[1])


def test_watch_recognises_a_view_as_soon_as_it_comes_back(command):
    ran = command("watch", write_video("tour.mkv", tour(60, 6, 4 * 60 + 6)))
    ends = [
        line
        for line in parse_json_lines(ran.out)
        if line["type"] == "end" and line["last_frame"] > 120
    ]
    assert [(line["first_frame"], line["last_frame"]) for line in ends] == [(246, 265)]
    assert ran.err.count("is learnt again") == 1 and ran.err.count("is known") == 4
