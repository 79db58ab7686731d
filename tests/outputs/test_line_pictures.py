"""The slit-scans and the pictures of crossings, and the counts in the index."""

import re
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgbg.outputs.review import time_knots
from tests.footage import planted, read_video, write_video

CLIP = planted(30, (96, 128), colour=True, place=lambda frame: 3 * frame)
LINES = Path("outputs/a/lines")


def read_rgb(path):
    return cv2.imread(str(path))[..., ::-1].astype(int)


@pytest.mark.parametrize("codec", [("ffv1",), ("libx264", "yuv420p")])
@pytest.mark.slow
def test_a_slit_scan_holds_the_lines_pixels_in_every_frame_across_segments(command, codec):
    video = write_video(Path("a.mkv").absolute(), CLIP.frames, *codec)
    command("separate", video, "--line", "gate=60,90,60,6", "--segment", 15, "--no-video")
    expected = read_video(video)[1][:, 6:91, 60].transpose(1, 0, 2)
    assert np.abs(read_rgb(LINES / "60_6_60_90-page-0001.jpg") - expected).mean() < 4
    (picture,) = map(read_rgb, LINES.glob("*-track-*"))
    middle = picture[len(picture) // 2 - 8 :][:16, picture.shape[1] // 2 - 5 :][:, :10]
    assert middle.mean() < 40 and picture[0].mean() > 100  # The dark box, within the scene.


@pytest.mark.slow
def test_a_recount_reads_the_video_only_for_a_new_line(command):
    video = write_video(Path("a.mkv").absolute(), CLIP.frames)
    old, new = ("--line", "old=60,6,60,90"), ("--line", "new=40,6,50,90")
    command("separate", video, *old, *new, "--no-video", "-o", "direct")
    command("separate", video, *old, "--no-video")
    command("recount", "outputs/a", *old, *new)
    names = sorted(path.name for path in Path("direct/a/lines").iterdir())
    assert sorted(path.name for path in LINES.iterdir()) == names and len(names) == 4
    page = "40_6_50_90-page-0001.jpg"
    assert (LINES / page).read_bytes() == Path("direct/a/lines", page).read_bytes()

    video.unlink()
    assert "no new pictures" in command("recount", "outputs/a", *old, "--line", "x=9,6,9,90").err
    assert sorted(path.name for path in LINES.iterdir()) == names[2:]


def test_the_index_gives_each_inputs_counts_and_keeps_names_as_text(command, walk):
    other = write_video(Path("back.mkv"), planted(25).frames[::-1])
    command("separate", walk, other, "--line", "<b>=30,4,30,44", "--no-video")
    page = Path("outputs/index.html").read_text()
    text = re.sub(r"<[^>]*>", "", page)
    assert "&lt;b&gt;: 1 left, 0 right" in text and "&lt;b&gt;: 0 left, 1 right" in text


@given(seed=st.integers(0, 99), count=st.integers(2, 2000), gap=st.sampled_from([0, 1, 86400]))
def test_the_pages_knots_give_every_frames_time_to_half_a_frame(seed, count, gap):
    rng = np.random.default_rng(seed)
    steps = 0.04 + rng.uniform(-0.01, 0.01, count) + gap * (rng.random(count) < 0.01)
    times = steps.cumsum()
    indices, knot_times = np.transpose(time_knots(times))
    frames = np.arange(count)
    assert np.abs(np.interp(frames, indices, knot_times) - times).max() < np.median(steps[1:]) / 2
    assert np.abs(np.interp(times, knot_times, indices) - frames).max() < 0.5
