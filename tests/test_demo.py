"""Masks, tracks and events of the real demo footage, against model-labelled people.

The labels were read off the frames themselves, without fgbg. They are good to a few pixels.
"""

from pathlib import Path

import cv2
import numpy as np
import pytest

import fgbg
from tests.footage import read_video
from tests.live.watching import parse_json_lines

pytestmark = pytest.mark.slow

DATA = Path(__file__).parents[1] / "data"
# By frame, everyone in view: the x of their middle, and the y of their head and of their feet.
PEOPLE = {
    10: {
        "jeans": (387, 176, 254), "red": (539, 138, 207), "woman": (561, 144, 209),
        "grey": (632, 140, 217), "behind the sign": (442, 205, 284), "far": (199, 66, 100),
    },
    90: {
        "jeans": (573, 243, 340), "red": (692, 100, 153), "woman": (716, 104, 154),
        "grey": (554, 136, 210), "stripes": (294, 205, 286), "blue": (152, 157, 221),
        "suit": (672, 230, 325),
    },
    130: {
        "jeans": (526, 271, 385), "red": (658, 112, 173), "woman": (682, 119, 175),
        "grey": (308, 160, 238), "stripes": (60, 179, 245), "black": (688, 217, 301),
        "paper": (746, 290, 402),
    },
    150: {
        "jeans": (400, 230, 326), "red": (645, 121, 185), "woman": (668, 127, 184),
        "grey": (207, 153, 225), "stripes": (51, 175, 244), "black": (561, 189, 266),
        "paper": (618, 255, 354),
    },
}  # fmt: skip
# These may lack a track of their own: two who have not been apart yet, and two who are half hidden.
UNSURE = {(10, "red"), (10, "woman"), (10, "behind the sign"), (130, "paper")}
# People are on this part of the path in frames 90, 110 and 150, and nobody is up to frame 70.
PATH = (120, 170, 110, 100)


def assert_shows_the_people(mask, people, max_stray_share=0.05):
    outside = mask.copy()
    for name, (x, head, feet) in people.items():
        height = feet - head
        chest = slice(head + height // 5, feet - height // 2)
        legs = slice(feet - height // 2, feet - height // 5)
        body = mask[legs if name == "behind the sign" else chest]
        body = body[:, x - height // 16 : x + height // 16]
        assert body.mean() > (0.5 if name == "far" else 0.9), name
        outside[head - 6 : feet + 8, x - height * 2 // 5 : x + height * 2 // 5] = False
    # The labels leave out shadows, mirror images and a fluttering tape.
    assert outside.sum() < max_stray_share * mask.sum()
    assert 0.15 < mask.sum() / sum((feet - head) ** 2 for _, head, feet in people.values()) < 0.33


@pytest.mark.parametrize("name", ["campus.mp4", "campus-made-light.mp4"])
def test_everyone_is_in_the_masks_and_keeps_one_track(name):
    result, numbers = fgbg.separate(DATA / name, end=160), {}
    for frame in result:
        if frame.index in PEOPLE:
            assert_shows_the_people(frame.mask, PEOPLE[frame.index])
    for frame, people in PEOPLE.items():
        rows = result.tracks[result.tracks["frame"] == frame]
        assert len(rows) <= len(people) + 1  # A window's glass mirrors a passer-by.
        for person, (x, head, feet) in people.items():
            if (frame, person) in UNSURE:
                continue
            off = np.abs(rows["x"] + rows["width"] / 2 - x) + np.abs(rows["y"] - head)
            assert off.min() < 0.3 * (feet - head), (frame, person)
            numbers.setdefault(person, set()).add(rows["track"][off.argmin()])
    assert {person: found for person, found in numbers.items() if len(found) > 1} == {}
    assert [(event.first_frame, event.last_frame) for event in result.events] == [(0, 159)]


def test_everyone_is_in_the_masks_from_past_frames_alone():
    subtractor = fgbg.Subtractor(fps=10)
    *_, frame = map(subtractor.apply, read_video(DATA / "campus.mp4")[1][100:151])
    # After five seconds, a ghost remains where two people stood in the first frame.
    assert_shows_the_people(frame.mask, PEOPLE[150], max_stray_share=0.06)


def test_a_file_and_a_watch_find_the_same_events_on_a_part_of_the_path(command):
    events = fgbg.separate(DATA / "campus.mp4", roi=PATH).events
    spans = [(event.first_frame, event.last_frame) for event in events]
    inside = {frame for first, last in spans for frame in range(first, last + 1)}
    assert {90, 110, 150} <= inside and min(inside) > 70
    region = ",".join(map(str, PATH))
    ends = parse_json_lines(
        command("watch", DATA / "campus.mp4", "--roi", region, "-o", "out").out
    )[1::2]
    np.testing.assert_allclose(
        [(end["first_frame"], end["last_frame"]) for end in ends], spans, atol=2
    )
    assert cv2.imread(ends[0]["picture"]).shape == (576, 768, 3)
