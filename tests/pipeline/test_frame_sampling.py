"""A quick scan analyses fewer frames, and finds the same events as a full one."""

from pathlib import Path

import cv2
import numpy as np
import pytest

from fgbg.pipeline.engine import Batch
from tests.footage import scenery
from tests.live.watching import read_rows

pytestmark = pytest.mark.slow

SHAPE = (96, 192)


def filmed(count, *paths, side=12, colour=(20, 20, 20)):
    """Each path gives a box's left edge by frame, or None. Each has a lane of its own."""
    frames = np.repeat(scenery(SHAPE, colour=True)[None], count, 0)
    for frame, image in enumerate(frames):
        for lane, path in enumerate(paths):
            if (left := path(frame)) is not None:
                cv2.rectangle(image, (int(left), 6 + 22 * lane, side, side), colour, -1)
    frames += np.random.default_rng(0).normal(0, 0.5, (count, *SHAPE, 1))
    return np.rint(frames).astype(np.uint8)


def crossing(first, last, speed=2):
    return lambda frame: 5 + speed * (frame - first) if first <= frame <= last else None


@pytest.fixture
def scanned(command, monkeypatch):
    """Return a function that gives the ends of the events and the share of frames analysed."""
    calls, detect = [], Batch.detect
    monkeypatch.setattr(Batch, "detect", lambda *arguments: calls.append(1) or detect(*arguments))

    def scan(frames, *flags, quick):
        np.save("clip.npy", frames)
        calls.clear()
        exports = "events" if quick else "events,tracks"
        flags += ("--fps", 25, "--no-video", "--threads", 1, "--export", exports)
        command("separate", "clip.npy", *flags)
        events = read_rows(Path("outputs/clip"))
        ends = [(int(event["first_frame"]), int(event["last_frame"])) for event in events]
        return ends, len(calls) / len(frames)

    return scan


@pytest.mark.parametrize("last", [170, 172, 174])
def test_a_crowd_is_analysed_seldom_and_its_event_ends_on_its_own_frame(scanned, last):
    frames = filmed(260, *(crossing(20 + k, last - 9 * k, 1) for k in range(4)))
    ends, share = scanned(frames, quick=True)
    assert ends == [(20, last)] and share < 0.35


@pytest.mark.parametrize("first", range(101, 106))
def test_an_event_of_four_frames_is_found_between_any_two_analysed_frames(scanned, first):
    ends, share = scanned(filmed(160, crossing(first, first + 3, 8)), quick=True)
    assert ends == [(first, first + 3)] and share < 0.25


def test_a_change_of_colour_alone_is_analysed(scanned):
    frames = filmed(160)
    for frame in range(101, 107):
        patch = frames[frame, 40:56, 8 * frame - 790 :][:, :16]
        patch[:] = patch + np.array([50, -25, 0]).astype(np.int16)
    assert scanned(frames, quick=True)[0] == [(101, 106)]


def test_what_is_parked_is_analysed_seldom_and_leaves_on_time(scanned):
    def parks(frame):
        return None if frame < 200 else 2 * (frame - 200 - min(max(frame - 230, 0), 123))

    frames = filmed(400, parks)
    (ends, share), dense = scanned(frames, quick=True), scanned(frames, quick=False)
    assert len(ends) == 2 and (ends, 1) == dense and share < 0.45


def test_what_moves_outside_the_region_is_not_analysed(scanned):
    frames = filmed(160, lambda frame: 2 * frame % 170, lambda _: None, crossing(100, 130))
    ends, share = scanned(frames, "--roi", "0,44,192,52", quick=True)
    assert ends == [(100, 130)] and share < 0.35
