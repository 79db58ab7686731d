"""Photos' own times, breaks in a recording, and the time of day."""

import csv
import io
import json
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import fgbg
from fgbg.events.pipeline import Watched, find_events
from fgbg.tracking.table import TrackTable
from tests.drawn import SHAPE, detected, drawn
from tests.footage import planted, write_video
from tests.live.watching import lines_of

DAWN = datetime(2026, 3, 1, 6)
VISITS = (0, 3, 4, 9)
CARD = planted(36, place=lambda k: 20 + 5 * (k % 3) if k // 3 in VISITS else None).frames


def card(folder, seconds, zone=None):
    """`seconds` after dawn for each photo, or None for one without a time."""
    folder.mkdir()
    for number, (frame, second) in enumerate(zip(CARD, seconds, strict=True)):
        exif = Image.Exif()
        if second is not None:
            moment, tags = DAWN + timedelta(seconds=second), exif.get_ifd(0x8769)
            tags[0x9003] = f"{moment:%Y:%m:%d %H:%M:%S}"
            tags.update({0x9291: f"{moment:%f}"[:2]} if moment.microsecond else {})
            tags.update({0x9011: zone} if zone else {})
            exif[0x8769] = tags  # Older Pillows save no directory that the main one does not name.
        Image.fromarray(frame).save(folder / f"IMG_{number:04}.JPG", quality=95, exif=exif)
    return folder


def bursts(step):
    return [1800 * (k // 3) + step * (k % 3) for k in range(36)]


def table(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(("step", "found"), [(1, 1), (0.25, 0.25), (0, 1 / 3)])
def test_each_visit_on_a_card_is_an_event_at_its_own_time(tmp_path, step, found):
    result = fgbg.separate(card(tmp_path / "card", bursts(step)))
    np.testing.assert_allclose(result.model.timestamps, bursts(found), atol=1e-5)
    assert [(e.first_frame, e.last_frame) for e in result.events] == [
        (3 * k, 3 * k + 2) for k in VISITS
    ]
    assert [e.clock[11:16] for e in result.events] == ["06:00", "07:30", "08:00", "10:30"]
    assert result.tracks["track"].tolist() == [1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4]


def test_a_long_event_gap_joins_visits_but_not_their_tracks(tmp_path):
    result = fgbg.separate(card(tmp_path / "card", bursts(1)), event_gap="1h")
    assert [(e.first_frame, e.objects) for e in result.events] == [(0, 1), (9, 2), (27, 1)]


def test_the_tables_and_the_report_say_when_and_how_that_is_known(command, tmp_path):
    folder = card(tmp_path / "card", bursts(1), "+02:00")
    command("separate", folder, "--no-video", "--export", "events,tracks")
    events, tracks = (table(f"outputs/card/{name}.csv") for name in ("events", "tracks"))
    assert list(events[1].items())[-1] == ("clock", "2026-03-01T07:30:00.000+02:00")
    assert list(tracks[4].items())[-2] == ("clock", "2026-03-01T07:30:01.000+02:00")
    page = Path("outputs/card/report.html").read_text()
    assert "2026-03-01 07:30:00 UTC+02:00" in page and "EXIF" in page


@pytest.mark.parametrize(
    ("second", "reason"), [(None, "IMG_0007.JPG has none"), (5, "backwards at IMG_0007.JPG")]
)
def test_times_that_cannot_be_used_are_said_and_a_given_rate_wins(tmp_path, second, reason):
    seconds = bursts(1)
    whole, seconds[7] = card(tmp_path / "whole", seconds), second
    with pytest.warns(fgbg.FgbgWarning, match=reason):
        result = fgbg.separate(flawed := card(tmp_path / "flawed", seconds))
    assert result.model.timestamps[-1] == 35 / 25
    for folder in (whole, flawed):
        result = fgbg.separate(folder, fps=0.5)
        assert result.model.timestamps[-1] == 70 and result.events[0].clock is None


def tagged(path, time):
    def prepare(container, _):
        container.metadata.update({"creation_time": time} if time else {})

    return write_video(path, planted().frames, "libx264", "yuv420p", prepare=prepare)


@pytest.mark.parametrize(
    ("tag", "given", "first"),
    [
        ("2026-03-01T22:00:05Z", None, "2026-03-01T22:00:05.000+00:00"),
        ("2026-03-01T22:00:05Z", "2025-12-31T23:59", "2025-12-31T23:59:00.000"),
        ("1970-01-01T00:10:00Z", None, None),
        (None, None, None),
    ],
)
def test_a_video_has_its_containers_time_or_the_users_or_none(command, tmp_path, tag, given, first):
    video, more = tagged(tmp_path / "a.mp4", tag), ("--clock", given) if given else ()
    summary = json.loads(command("separate", video, "--export", "events", "--json", *more).out)
    assert table("outputs/a/events.csv")[0].get("clock") == first
    assert (summary["clock"] or {}).get("first") == first


def test_joined_files_each_keep_their_own_time(tmp_path):
    files = [tagged(tmp_path / f"{k}.mp4", f"2026-03-01T0{k}:00:00Z") for k in (1, 5)]
    rows = fgbg.separate(files, join=True).tracks
    assert rows["clock"][rows["frame"] == 35][0] == "2026-03-01T05:00:00.200+00:00"
    tagged(files[1], None)
    assert "clock" not in fgbg.separate(files, join=True).tracks.dtype.names


def test_a_watch_of_a_recording_takes_its_time_and_a_wrong_one_is_refused(command, walk):
    line = lines_of(command("watch", walk, "--clock", "2026-03-01T22:00Z").out)[-1]
    since = datetime.fromisoformat(line["clock"]) - datetime.fromisoformat("2026-03-01T22:00Z")
    assert since.total_seconds() == pytest.approx(line["last_time"], abs=0.002)
    for wrong in ("2026-03-01", "22:00", "2026-02-30T10:00"):
        assert "no date and time" in command("separate", walk, "--clock", wrong, code=2).err


@pytest.mark.parametrize(("unsure", "events"), [(True, 0), (False, 1)])
def test_what_stands_still_through_a_burst_is_an_event_unless_it_is_unsure(unsure, events):
    times = np.array(bursts(1), float)
    (mark,) = detected(drawn((100, 60)))
    frames = [
        ([replace(mark, unsure=unsure)] * (k // 3 == 4), times[k], k, False) for k in range(36)
    ]
    found, *_ = find_events(frames, Watched(SHAPE), TrackTable(SHAPE, io.BytesIO()), times)
    assert len(found) == events
