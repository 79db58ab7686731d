"""How a camera's scene is learnt: what is left out of it, and what joins it."""

import numpy as np

import fgbg
from fgbg.background.noise import decode_noise, encode_noise
from fgbg.background.online.history import History
from fgbg.background.online.resting import Resting
from tests.footage import planted, scenery

SHAPE = (72, 96)
PATCH = np.s_[20:50, 30:60]
EMPTY_MASK = np.zeros(SHAPE, np.uint8)


def flat(level, patch=None, at=PATCH):
    """Return a uniform image, with the region `at` set to the level `patch` if that is given."""
    image = np.full(SHAPE, level, np.uint8)
    image[at] = level if patch is None else patch
    return image


def add_sample(history, frame, scene, marked=EMPTY_MASK):
    """Add a frame to the history, and return the mask of what is left out of learning."""
    residual = encode_noise(np.abs(frame.astype(np.float32) - scene))
    return history.add(frame, scene, marked, (residual, EMPTY_MASK))


def measure_noise(history):
    """Run the history's measurement to its end, and return the noise in grey levels."""
    steps = history.measure_noise_model()
    while True:
        try:
            next(steps)
        except StopIteration as done:
            return decode_noise(done.value)


def test_a_solid_object_is_left_out_even_if_the_mask_missed_it():
    assert add_sample(History(flat(100)), flat(100, 160), flat(100))[PATCH].all()


def test_a_wide_faint_object_in_the_mask_is_left_out_but_a_glint_is_not():
    frame, marked = flat(100, 108), flat(0, 1)
    frame[5:7, 5:20], marked[5:7, 5:20] = 108, 1
    hidden = add_sample(History(flat(100)), frame, flat(100), marked)
    assert hidden[PATCH].all() and not hidden[5:7, 5:20].any()


def test_a_passer_by_in_the_first_samples_is_not_taken_for_noise():
    history, marked = History(flat(100)), flat(0, 1, np.s_[20:50, 30:34])
    for level in (122, 78, 122, 78):
        add_sample(history, flat(100, level, marked > 0), flat(100), marked)
    assert measure_noise(history)[35, 32, 1] < 1


def test_the_noise_forgets_a_ghost_that_has_been_cleared():
    history = History(flat(100))
    for _ in range(12):
        add_sample(history, flat(100), flat(100, 112))
    history.forget(flat(0, 1))
    assert measure_noise(history)[35, 45, 1] < 1


def test_the_noise_of_a_few_samples_is_widened():
    def high_after(samples):
        history = History(flat(100))
        for _ in range(samples):
            add_sample(history, flat(104), flat(100))
        return measure_noise(history)[..., 1].mean()

    assert high_after(2) > 1.5 * high_after(32) >= 1.5 * 4


def frames_until_absorbed(scene, frame, seen=0, around=None, marked=EMPTY_MASK):
    """Return after how many frames the patch joins the scene, or None if not within 100.

    The scene is first shown for `seen` frames. `around` adds other objects to each frame.
    """
    resting = Resting(scene, rest=1e9, trusted=False)
    for _ in range(seen):
        resting.add(scene, scene, EMPTY_MASK, 1, 0.04)
    for count in range(100):
        now = around(frame, count) if around else frame
        resting.add(now, scene, marked, 1, 0.04)
        if (region := resting.region_to_absorb(now, scene)) is not None and region[35, 45]:
            return count
    return None


def test_a_patch_with_an_ambiguous_outline_replaces_only_a_scene_that_it_has_outlasted():
    scene, frame = flat(100, 60), flat(100, 120)
    frame[20:35, 30:60] = 230  # Half of the outline gains what the other half loses.
    assert 10 < frames_until_absorbed(scene, frame, seen=10) < 75
    assert frames_until_absorbed(scene, frame, seen=100) is None


def test_a_still_part_of_something_that_moves_is_no_ghost():
    def around(frame, count):
        image = flat(100, 200 + 40 * (count % 2), np.s_[10:60, 20:70])
        image[PATCH], image[10:20, 38:50] = frame[PATCH], 100
        return image

    assert frames_until_absorbed(flat(100, 30), flat(100)) < 10
    assert frames_until_absorbed(flat(100, 30), flat(100), around=around) is None


def test_a_ghost_clears_sooner_the_plainer_its_outline_is():
    doubtful = flat(100, 125)
    doubtful[20:35, 30:60] = 175
    plain_wait = frames_until_absorbed(flat(100, 60), flat(100), seen=400)
    assert plain_wait < 25 and plain_wait < frames_until_absorbed(flat(100, 60), doubtful, seen=400)


def test_a_faint_object_with_hardly_an_outline_is_not_a_ghost():
    assert frames_until_absorbed(flat(100, 102), flat(100, 99), marked=flat(0, 1)) is None


def test_an_object_that_the_mask_missed_hardly_changes_the_scene():
    scene, subtractor = scenery(SHAPE).astype(np.uint8), fgbg.Subtractor(fps=1, min_area=500)
    stained = scene.copy()
    stained[30:34, 40:44] = 0
    frames = map(subtractor.apply, (scene, stained, scene, scene, scene, scene))
    assert max(np.abs(frame.background - scene).max() for frame in frames) < 8


def test_a_young_view_learns_faster_while_its_masks_are_not_empty():
    def renewals(place):
        frames, subtractor = planted(20, SHAPE, place=place).frames, fgbg.Subtractor()
        return len({subtractor.model.detail.tobytes() for _ in map(subtractor.apply, frames)})

    assert renewals(lambda frame: 3 * frame if frame else None) > renewals(lambda _: None)
