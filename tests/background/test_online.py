"""How a camera's scene is learnt: what is left out of it, and what is let in."""

import numpy as np
import pytest

import fgbg
from fgbg.background.noise import decode_noise, encode_noise
from fgbg.background.online.history import History
from fgbg.background.online.resting import Resting
from tests.footage import planted, scenery

SHAPE, PATCH = (72, 96), np.s_[20:50, 30:60]
NOTHING = np.zeros(SHAPE, np.uint8)


def flat(level, patch=None, at=PATCH):
    image = np.full(SHAPE, level, np.uint8)
    image[at] = level if patch is None else patch
    return image


def hidden_in(history, frame, scene, marked=NOTHING):
    residual = encode_noise(np.abs(frame.astype(np.float32) - scene))
    return history.add(frame, scene, marked, (residual, NOTHING))


def noise_of(history):
    steps = history.measure()
    while True:
        try:
            next(steps)
        except StopIteration as done:
            return decode_noise(done.value)


def test_a_solid_thing_is_left_out_even_if_the_mask_missed_it():
    assert hidden_in(History(flat(100)), flat(100, 160), flat(100))[PATCH].all()


def test_so_is_a_wide_faint_thing_in_the_mask_but_not_a_glint():
    frame, marked = flat(100, 108), flat(0, 1)
    frame[5:7, 5:20], marked[5:7, 5:20] = 108, 1
    hidden = hidden_in(History(flat(100)), frame, flat(100), marked)
    assert hidden[PATCH].all() and not hidden[5:7, 5:20].any()


def test_whoever_walks_by_in_the_first_samples_is_not_taken_for_leaves():
    history, marked = History(flat(100)), flat(0, 1, np.s_[20:50, 30:34])
    for level in (122, 78, 122, 78):
        hidden_in(history, flat(100, level, marked > 0), flat(100), marked)
    assert noise_of(history)[35, 32, 1] < 1


def test_the_noise_forgets_a_ghost_that_has_been_cleared():
    history = History(flat(100))
    for _ in range(12):
        hidden_in(history, flat(100), flat(100, 112))
    history.forget(flat(0, 1))
    assert noise_of(history)[35, 45, 1] < 1


def test_the_noise_of_a_few_samples_is_widened():
    def high_after(samples):
        history = History(flat(100))
        for _ in range(samples):
            hidden_in(history, flat(104), flat(100))
        return noise_of(history)[..., 1].mean()

    assert high_after(2) > 1.5 * high_after(32) >= 1.5 * 4


def frames_until_it_joins(scene, frame, seen=0, around=None, marked=NOTHING):
    """The scene is first `seen` for so many frames. `around` gives each frame's other objects."""
    resting = Resting(scene, rest=1e9, proven=False)
    for _ in range(seen):
        resting.add(scene, scene, NOTHING, 1, 0.04)
    for count in range(100):
        now = around(frame, count) if around else frame
        resting.add(now, scene, marked, 1, 0.04)
        if (joining := resting.joining(now, scene)) is not None and joining[35, 45]:
            return count
    return None


def test_what_outlasts_the_scene_replaces_it_though_its_outline_proves_nothing():
    scene, frame = flat(100, 60), flat(100, 120)
    frame[20:35, 30:60] = 230  # Half of the outline gains what the other half loses.
    assert frames_until_it_joins(scene, frame, seen=10) == pytest.approx(20, abs=4)
    assert frames_until_it_joins(scene, frame, seen=100) is None


def test_a_still_part_of_something_that_moves_is_no_ghost():
    def around(frame, count):
        image = flat(100, 200 + 40 * (count % 2), np.s_[10:60, 20:70])
        image[PATCH], image[10:20, 38:50] = frame[PATCH], 100
        return image

    assert frames_until_it_joins(flat(100, 30), flat(100)) < 10
    assert frames_until_it_joins(flat(100, 30), flat(100), around=around) is None


def test_a_ghost_whose_outline_is_less_plain_clears_after_a_second():
    frame = flat(100, 125)
    frame[20:35, 30:60] = 175  # The outline loses nearly four times what it gains.
    assert 25 <= frames_until_it_joins(flat(100, 60), frame, seen=60) < 70


def test_a_faint_thing_with_hardly_an_outline_is_no_ghost():
    assert frames_until_it_joins(flat(100, 102), flat(100, 99), marked=flat(0, 1)) is None


def test_what_the_mask_missed_hardly_pulls_at_the_scene():
    scene, subtractor = scenery(SHAPE).astype(np.uint8), fgbg.Subtractor(fps=1, min_area=500)
    stained = scene.copy()
    stained[30:34, 40:44] = 0
    frames = map(subtractor.apply, (scene, stained, scene, scene, scene, scene))
    assert max(np.abs(frame.background - scene).max() for frame in frames) < 8


def test_a_young_view_hurries_to_learn_while_its_masks_are_not_empty():
    def renewals(place):
        frames, subtractor = planted(20, SHAPE, place=place).frames, fgbg.Subtractor()
        return len({subtractor.model.detail.tobytes() for _ in map(subtractor.apply, frames)})

    assert renewals(lambda frame: 3 * frame if frame else None) > renewals(lambda _: None)
