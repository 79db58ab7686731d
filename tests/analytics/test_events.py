"""Events are movement, and what is not is accounted for."""

import pickle

import cv2
import numpy as np
import pytest

from fgbg.analytics.analyzer import Analyzer, AnalyzerOptions
from fgbg.core.options import Position
from tests.drawn import BLACK, SHAPE, Analysed, detected, drawn, spans
from tests.footage import scenery


def kinds(found):
    return {one.kind for one in found.set_aside}


def test_an_event_ends_when_its_object_comes_to_rest_and_another_begins_when_it_leaves():
    path = np.r_[20:100:2, [100] * 100, 100:160:2]
    found = Analysed([BLACK] * 10 + [drawn((x, 60)) for x in path])
    np.testing.assert_allclose(spans(found), [(10, 50), (150, 179)], atol=2)
    assert not found.set_aside and not found.warnings


@pytest.mark.parametrize("speed", [1, 3, 6, 12])
@pytest.mark.parametrize("jitter", [0, 0.5])
@pytest.mark.parametrize("arrives", [False, True])
@pytest.mark.slow
def test_a_rest_is_no_part_of_the_dash_that_ends_it(speed, jitter, arrives):
    before = np.r_[10 : 10 + 50 * arrives : 2, [60] * 250]
    path = np.r_[before, 60 + speed : 160 : speed]
    shakes = np.random.default_rng(0).normal(0, jitter, (len(path), 2))
    found = Analysed([drawn((x + dx, 60 + dy)) for x, (dx, dy) in zip(path, shakes, strict=True)])
    expected = [(0, 25)] * arrives + [(len(before), len(path) - 1)]
    np.testing.assert_allclose(spans(found), expected, atol=12)


@pytest.mark.parametrize("repeats", [4, 8])
def test_frames_that_a_recorder_repeats_do_not_hide_a_fast_object(repeats):
    path = np.repeat(np.arange(60, 190, 25), repeats)
    found = Analysed([BLACK] * 10 + [drawn((x, 60), radius=30) for x in path] + [BLACK] * 10)
    np.testing.assert_allclose(spans(found), [(10, 9 + len(path))], atol=12)


def test_an_event_counts_its_objects_and_a_speck_does_not_chunk_its_box():
    images = [drawn((40 + 2 * k, 30), (40 + 2 * k, 60) if k >= 10 else None) for k in range(30)]
    images[15][110:114, 230:234] = 255
    (event,) = Analysed(images).events
    assert (event.x, event.y, event.width, event.height) == (31, 24, 77, 43)
    assert (event.objects, event.peak_frame) == (2, 10)
    assert event.peak_area == np.count_nonzero(images[10])


@pytest.mark.parametrize(("pause", "count"), [(30, 1), (45, 2)])
def test_a_short_pause_does_not_end_an_event(pause, count):
    one, other = ([drawn((x, y)) for x in range(20, 80, 3)] for y in (20, 100))
    assert len(Analysed(one + [BLACK] * pause + other).events) == count


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_rain_makes_no_event_and_hides_none(seed):
    rng = np.random.default_rng(seed)
    images = [drawn((4 * k - 380, 60) if 100 <= k < 150 else None, radius=12) for k in range(250)]
    for image in images:
        for x, y in rng.integers(0, SHAPE[::-1], (rng.poisson(3), 2)).tolist():
            cv2.line(image, (x, y), (x + 3, y + int(rng.integers(12, 30))), 190, 2)
    found = Analysed(images)
    np.testing.assert_allclose(spans(found), [(100, 149)], atol=3)
    assert "specks" in kinds(found) and "specks" in found.warnings[0]


@pytest.mark.parametrize("closing", [1, 3, 7])
@pytest.mark.slow
def test_a_clock_makes_no_event_and_is_told_of(closing):
    faces = [BLACK.copy() for _ in range(300)]
    for k, face in enumerate(faces):
        cv2.putText(face, f"14:{k // 25:02}.{k % 25 * 4:02}", (8, 20), 0, 0.55, 255)
    usual, kernel = np.median(faces[::7], axis=0), np.ones((closing, closing), np.uint8)
    changes = ((np.abs(face - usual) > 60) * np.uint8(255) for face in faces)
    found = Analysed(cv2.morphologyEx(change, cv2.MORPH_CLOSE, kernel) for change in changes)
    assert not found.events and not len(found.rows)
    assert "in place" in kinds(found) and found.warnings[0].startswith("No event was found")
    assert all(one.box.bottom < 25 and one.box.right < 100 for one in found.set_aside)


@pytest.mark.parametrize(("cover", "moves"), [(lambda scene: 0.6 * scene, 0), (np.flipud, 1)])
def test_a_passing_shadow_is_light_and_a_passing_object_is_not(cover, moves):
    scene, rng = scenery(SHAPE), np.random.default_rng(0)
    pipeline, notices = Analyzer(AnalyzerOptions(SHAPE)), []
    for frame in range(30):
        mask = drawn((50 + 4 * frame, 60), radius=30) > 0
        image = (np.where(mask, cover(scene), scene) + rng.normal(0, 0.7, SHAPE)).astype(np.uint8)
        notices += pipeline.update(
            detected(image, scene.astype(np.uint8), mask), frame / 25, frame
        ).notices
    assert [kind for kind, _ in notices + pipeline.finish().notices] == ["start", "end"] * moves
    assert [one.kind for one in pipeline.set_aside.entries()] == ["light"] * (1 - moves)


@pytest.mark.slow
def test_a_snail_and_something_that_only_comes_nearer_each_make_one_event():
    (snail,) = Analysed((drawn((50 + k / 10, 60)) for k in range(400)), fps=5).events
    assert snail.first_frame < 20 and snail.last_frame > 380
    (nearing,) = Analysed(drawn((120, 60), radius=8 + k // 2) for k in range(80)).events
    assert nearing.first_frame < 10 and nearing.last_frame > 70


def test_in_a_time_lapse_one_frame_is_an_event_and_otherwise_the_user_is_warned():
    places = {0: (200, 20), 5: (30, 30), 12: (100, 90), 13: (200, 40)}
    images = [drawn(places.get(frame)) for frame in range(20)]
    assert spans(Analysed(images, fps=1 / 60)) == [(0, 0), (5, 5), (12, 13)]
    found = Analysed(images)
    assert not found.events and "--fps" in found.warnings[0]


@pytest.mark.parametrize(("least", "kept"), [("20", 2), ("21", 1), ("0.8s", 2), ("1.7s", 0)])
def test_short_events_are_dropped_on_request(least, kept):
    short, long = ([drawn((20 + 3 * k, 60)) for k in range(count)] for count in (20, 40))
    found = Analysed(short + [BLACK] * 80 + long, min_event=Position.parse("", least))
    assert len(found.events) == kept
    assert sum(one.count for one in found.set_aside if one.kind == "short") == 2 - kept


@pytest.mark.slow
def test_a_start_is_told_within_a_second_and_an_endless_event_takes_no_more_memory():
    passing = [detected(drawn((8 * k - 12, 60), (230, 10))) for k in range(34)]
    pipeline, notices, sizes = Analyzer(AnalyzerOptions(SHAPE)), [], []
    for frame in range(6 * 1020):
        notices += [
            (frame, *one) for one in pipeline.update(passing[frame % 34], frame / 10, frame).notices
        ]
        if frame % 1020 == 1019:
            sizes.append(len(pickle.dumps(pipeline)))
    ((frame, kind, event),) = notices
    assert kind == "start" and frame - event.first_frame <= 10
    assert sizes[-1] < 1.2 * max(sizes[:2])
    assert pipeline.finish().notices[0][1].objects == 6 * 30


@pytest.mark.parametrize(("speed", "seconds"), [(1, 3), (5, 2.5), (50, 2.5)])
@pytest.mark.parametrize("radius", [9, 30])
@pytest.mark.slow
def test_an_end_is_known_soon_after_a_stop_at_any_pace(speed, seconds, radius):
    """`speed` is in pixels a second."""
    path = np.arange(60, 110, speed / 25)
    images = [drawn((x, 60), radius=radius) for x in np.r_[path, [110] * 150]]
    ((told, event),) = Analysed(images).ends
    assert event.first_frame <= 13 and abs(event.last_frame - len(path)) <= 13
    assert told - len(path) <= seconds * 25 + 1


@pytest.mark.parametrize("seed", range(3))
def test_frames_may_be_looked_at_unevenly(seed):
    paths = [(20 + 2 * k, 30) for k in range(100)], [(220 - 2 * k, 34, 90) for k in range(100)]
    frames = {*range(15), *np.random.default_rng(seed).integers(1, 8, 40).cumsum().tolist(), 99}
    found = Analysed(map(drawn, *paths), frames=frames)
    assert spans(found) == [(0, 99)] and set(found.rows["track"]) == {1, 2}
    for track, path in enumerate(paths, 1):
        rows = found.rows[found.rows["track"] == track]
        np.testing.assert_allclose(rows["centroid_x"], np.array(path)[rows["frame"], 0], atol=6)


def test_each_fast_car_through_a_region_no_longer_than_itself_is_an_event():
    """Its mask grows and shrinks by leaps, and every car leaves a false start behind."""
    images, rng = [BLACK.copy() for _ in range(1000)], np.random.default_rng(0)
    for first in range(20, 1000, 80):
        for step in range(12):
            front, left = 4 + 17 * step + rng.integers(-5, 6), 150 + step**2 // 2
            images[first + step][max(front - 90, 0) : max(front, 1), left + rng.integers(25) :] = (
                200
            )
    starts = [first for first, _ in spans(Analysed(images))]
    assert starts == pytest.approx(range(20, 1000, 80), abs=3)


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("width", [4, 10, 20])
@pytest.mark.slow
def test_what_crosses_a_narrow_strip_is_an_event_unless_it_parks_there(width, turned):
    """The second car stands on the strip from frame 215 to 400."""
    fronts = np.r_[[0] * 20, 0:180:3, [0] * 100, 0:90:3, [90] * 190, 90:180:3, [0] * 20]
    images, region = np.zeros((len(fronts), *SHAPE), np.uint8), np.zeros(SHAPE, bool)
    (region[:120, :120].T if turned else region)[60 : 60 + width] = True
    for image, front in zip(images, fronts, strict=True):
        (image.T if turned else image)[max(front - 60, 0) : front, 40:90] = 200
    seen = np.flatnonzero((images * region).any(axis=(1, 2)))
    passing, parking, leaving = spans(Analysed(images, region=region))
    assert passing == pytest.approx((seen[0], seen[seen < 150][-1]), abs=2)
    assert parking[0] == pytest.approx(seen[seen > 150][0], abs=2) and parking[1] < 225
    assert leaving[0] > 390 and leaving[1] == pytest.approx(seen[-1], abs=2)


def test_in_a_time_lapse_a_large_object_is_one_event_from_its_first_frame_to_its_last():
    images = np.zeros((30, *SHAPE), np.uint8)
    for image, (top, bottom) in zip(
        images[10:], [(0, 25), (0, 60), (15, 110), (55, 120), (90, 120)], strict=False
    ):
        image[top:bottom, 80:160] = 200
    assert spans(Analysed(images, fps=2)) == [(10, 14)]


def test_cells_that_flash_one_after_another_are_not_one_thing_that_moves():
    images = [drawn((40 + 7 * (k // 12), 60) if k % 12 < 8 else None) for k in range(100)]
    assert Analysed(images).events == []


def test_an_object_that_has_moved_is_believed_again_among_clutter():
    rng, path = np.random.default_rng(0), np.r_[20:120:2, [120] * 100, 120:140:2, [140] * 80]
    images = [drawn((x, 60)) for x in path]
    for image in images[60:140:4]:
        cv2.circle(image, (120 + int(rng.integers(-8, 9)), 80), 6, 90, -1)
    np.testing.assert_allclose(spans(Analysed(images)), [(0, 50), (150, 160)], atol=3)


@pytest.mark.parametrize("has_traffic", [False, True])
def test_false_starts_hide_a_short_walk_only_where_no_traffic_passes(has_traffic):
    """The false starts on a busy street come from its traffic, and must not stop the count."""
    flickers = [image for x in (110, 130, 120) for image in [drawn((x, 60))] + [BLACK] * 5] * 2
    passage = [drawn((x, 60) if has_traffic else None) for x in range(0, 240, 3)]
    short_walk = [drawn((x, 60)) for x in range(110, 131, 3)]
    images = (flickers + passage) * 8 + [BLACK] * 75 + short_walk + [BLACK] * 10
    found = Analysed(images, line={"gate": (120, 0, 120, 119)})
    assert len(found.file.crossings) == (9 if has_traffic else 0)


def test_a_gap_in_frames_is_counted_in_frames_whatever_their_times():
    pipeline, notices = Analyzer(AnalyzerOptions(SHAPE, event_gap=Position(250, "frames"))), []
    for frame in range(200):
        there = 50 <= frame < 80 or 155 <= frame < 185
        time = frame / 25 - 0.038 * min(max(frame - 119, 0), 9)
        notices += pipeline.update(
            detected(drawn((frame, 60))) if there else detected(BLACK), time, frame
        ).notices
    ends = [event for kind, event in notices + pipeline.finish().notices if kind == "end"]
    assert [(event.first_frame, event.last_frame) for event in ends] == [(50, 184)]


@pytest.mark.parametrize(("specks", "flickers"), [(2, False), (0, True)], ids=["specks", "flicker"])
def test_particles_that_barely_drift_are_believed_among(specks, flickers):
    rng, images = np.random.default_rng(0), []
    for frame in range(250):
        image = BLACK.copy()
        for x in (30, 110, 190):
            left, height = x + frame // 35, 4 + 2 * (flickers and frame % 10 == 3)
            image[60 - height // 2 : 60 + height // 2, left : left + 4] = 200
            for dx, dy in rng.integers(-14, 15, (specks, 2)) if frame % 10 == 0 else ():
                if abs(dy) > 7:
                    image[60 + dy : 63 + dy, x + dx : x + dx + 3] = 90
        images.append(image)
    assert len(set(Analysed(images).rows["track"])) == 3


def test_a_large_patch_whose_ends_flicker_seldom_makes_an_event():
    events = 0
    for seed in range(12):
        images = np.zeros((60, *SHAPE), np.uint8)
        ends = np.random.default_rng(seed).integers(-25, 26, (60, 2)) + np.array([80, 160])
        for image, (left, right) in zip(images, ends, strict=True):
            image[40:80, left:right] = 200
        events += len(Analysed(images).file.events)
    assert events <= 1


def test_brief_flights_do_not_add_up_to_the_shortest_event():
    flight = [drawn((30 + 20 * k, 60)) for k in range(8)] + [BLACK] * 20
    walk = [drawn((20 + 3 * k, 60)) for k in range(13)]
    images = flight * 3 + [BLACK] * 60 + walk
    assert len(Analysed(images).events) == 2
    assert spans(Analysed(images, min_event=Position.parse("", "0.5s"))) == [(144, 156)]


def test_a_walker_who_heads_for_the_place_of_an_earlier_speck_is_an_event():
    images = [drawn((100, 60)), BLACK] + [drawn((x, 60)) for x in range(170, 90, -3)]
    ((first, last),) = spans(Analysed([BLACK] * 5 + images))
    assert (first, last) == pytest.approx((7, 33), abs=2)
