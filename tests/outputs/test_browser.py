"""The report in Chromium. `test_firefox.py` repeats the main tasks in Firefox."""

import csv
import os
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from tests.classify.fake_detector import STREET, install_fake_detector
from tests.footage import planted, read_images, write_images, write_video

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (BROWSER or os.environ.get("FGBG_REQUIRE_BROWSER")),
        reason="Chromium is not on PATH, so the report was not tested in a browser",
    ),
]
CLIP = planted(110, place=lambda frame: 3 * (frame % 60) if frame % 60 < 15 else None)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=BROWSER, args=["--disable-background-networking"]
        )


@pytest.fixture
def open_report(browser):
    """Yield a function that opens a report. No script may fail or use the network."""
    page, requests, errors = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))

    def load(folder):
        page.goto(Path(folder, "report.html").absolute().as_uri())
        return page

    yield load
    page.close()
    assert not errors and all(url.startswith("file:") for url in requests)


def drag(page, tool, start, end, label=""):
    """Drag on the scene of 64×48 pixels, and type a label into the field that gets the focus."""
    page.check(f"[name=flag][value={tool}]")
    page.locator("#board").scroll_into_view_if_needed()
    box = page.locator("#board").bounding_box()
    for (x, y), act in ((start, page.mouse.down), (end, page.mouse.up)):
        page.mouse.move(box["x"] + box["width"] * x / 64, box["y"] + box["height"] * y / 48)
        act()
    page.keyboard.type(label)


def read_rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


def test_an_event_plays_and_all_times_are_in_the_sources_clock(command, open_report):
    command("separate", write_images(Path("a #1?"), CLIP.frames), "--start", "5", "--segment", "55")
    page = open_report("outputs/a #1?")
    assert min(page.evaluate("[...document.images].map(image => image.naturalWidth)")) > 250
    assert (
        "2 events and 2 tracks from 0:00.2 to 0:04.4" in page.locator(".answer").first.inner_text()
    )
    assert "Only the background is compressed, not the video" in page.inner_text("body")
    assert page.locator("#compression").bounding_box()["y"] < 200
    assert page.locator("#ways polyline").count() == 2
    for link in page.locator("td a").all():
        assert Path("outputs/a #1?", link.get_attribute("href")).exists()

    page.wait_for_function("video.readyState > 0")
    assert page.evaluate("video.duration") == pytest.approx(105 / 25, abs=0.01)
    page.get_by_role("button", name="Event 2 · 0:02.4").click()
    page.wait_for_function("video.played.length && video.paused")
    assert page.evaluate("video.played.start(0)") == pytest.approx((60 - 5) / 25, abs=0.01)
    assert page.evaluate("video.currentTime") >= (74 - 5) / 25

    tick = page.locator("#activity .x", has_text="0:02")
    page.locator("#activity").scroll_into_view_if_needed()
    page.mouse.click(tick.bounding_box()["x"], tick.bounding_box()["y"] - 9)
    assert page.inner_text("#now") == "0:02.0"
    assert page.evaluate("video.currentTime") == pytest.approx(1.8, abs=0.02)


def test_regions_drawn_on_the_scene_give_flags_that_work(command, walk, open_report):
    command("separate", walk, "--scale", 2, "--no-video")
    page = open_report("outputs/walk")
    page.locator("#board").scroll_into_view_if_needed()
    box = page.locator("#board").bounding_box()

    def at(x, y):
        return box["x"] + box["width"] * x / 64, box["y"] + box["height"] * y / 48

    page.mouse.move(*at(30, 40))
    page.mouse.down()
    page.mouse.move(*at(20, 10))
    page.mouse.up()
    page.evaluate("document.querySelector('[value=roi]').click()")
    for corner in (2, 2), (50, 2), (50, 45), (2, 45), (2, 2):
        page.mouse.click(*at(*corner))
    flags = page.input_value("#flags")
    assert flags == "--ignore 20,10,10,30 --roi 2,2,50,2,50,45,2,45"
    page.click("#copy")
    page.get_by_text("Copied").wait_for()
    command("separate", walk, *flags.split(), "--export", "masks", "--no-video")
    columns = read_images(Path("outputs/walk/masks")).any(axis=(0, 1))
    assert np.flatnonzero(columns).tolist() == [*range(2, 20), *range(30, 51)]


def test_many_events_are_shown_a_page_at_a_time(command, open_report):
    positions = np.random.default_rng(0).integers(0, 54, 390)
    np.save("trap.npy", planted(390, place=lambda k: positions[k] if k % 3 == 1 else None).frames)
    command("separate", "trap.npy", "--fps", 1 / 600, "--no-video")
    page = open_report("outputs/trap")
    assert page.locator(".event").count() == 60
    for _ in range(3):
        page.click("#later")
    assert page.locator(".event").count() == 10
    assert "Event 130 · 64:40:00.0" in page.locator(".event").last.inner_text()
    page.select_option("#page", index=0)
    assert "Event 1 · 10:00.0" in page.locator(".event").first.inner_text()
    page.locator("#next").focus()
    for _ in range(61):
        page.keyboard.press("n")
    assert "Event 61 " in page.inner_text(".event.current")
    page.click("#previous")
    assert "Event 60 " in page.inner_text(".event.current")


@pytest.mark.parametrize(
    ("export", "played", "at"), [("events", "b.mp4", 0.4), ("clips", "000060.mp4", 1.48)]
)
def test_without_the_video_an_event_plays_from_its_clip_or_its_file(
    command, open_report, export, played, at
):
    for name, frames in (("a #.mp4", CLIP.frames[:50]), ("b.mp4", CLIP.frames[50:])):
        write_video(Path(name).absolute(), frames, "libx264", "yuv420p")
    command("separate", "a #.mp4", "b.mp4", "--join", "--no-video", "--export", export)
    page = open_report("outputs/a #-to-b")
    page.get_by_role("button", name="Event 2").click()
    page.wait_for_function("video.played.length && video.currentTime > video.played.start(0)")
    assert page.evaluate("video.currentSrc").endswith(played)
    assert page.evaluate("video.played.start(0)") == pytest.approx(at, abs=0.02)


def test_drawn_lines_zones_and_a_ruler_put_their_analytics_at_the_top_of_the_report(
    command, walk, open_report
):
    command("separate", walk, "--no-video")
    page = open_report("outputs/walk")
    assert not page.locator("#answers").count()

    name = "<b>it's</b>"
    drag(page, "line", (30, 4), (30, 44), name)
    drag(page, "zone", (40, 10), (50, 40), "door")
    drag(page, "ruler", (2, 2), (62, 2))
    assert "needs its real length" in page.inner_text("#problem")
    assert page.is_disabled("#copy") and not page.input_value("#flags")
    page.keyboard.type("3m")
    flags = shlex.split(page.input_value("#flags"))
    assert flags[1::2] == [f"{name}=30,4,30,44", "door=40,10,10,30", "2,2,62,2=3m"]
    command("separate", walk, *flags, "--no-video")
    page = open_report("outputs/walk")
    assert page.locator("#answers").bounding_box()["y"] < 200 and not page.locator("b").count()
    totals = "0 left 1 right mean 2.5 m/s 85th percentile 2.5 1"
    assert page.inner_text("#lines tbody").split() == [name, *totals.split()]
    assert page.inner_text("#zones tbody").split()[:2] == ["door", "1"]
    assert "Distance (m)" in page.inner_text("#travels")
    page.locator(".crossing img").scroll_into_view_if_needed()
    page.wait_for_function("[...document.images].every(image => image.naturalWidth)")
    assert page.locator("#compression").bounding_box()["y"] > 1000

    # The run's own shapes are listed, but only a new one has to be added to the command.
    assert page.locator(".shape").count() == 3 and not page.input_value("#flags")
    drag(page, "line", (20, 4), (20, 44), "door")
    assert "has the name of another" in page.inner_text("#problem") and page.is_disabled("#copy")
    page.keyboard.type("way; $(x)")
    added = shlex.split(page.input_value("#flags"))
    assert added == ["--line", "doorway; $(x)=20,4,20,44"]
    recount = shlex.split(page.input_value("#recount input"))
    command("separate", walk, *flags, *added, "--no-video", "-o", "again")
    command(*recount[1:])
    assert read_rows("outputs/walk/crossings.csv") == read_rows("again/walk/crossings.csv")
    page = open_report("outputs/walk")
    page.select_option("#review-line", index=1)
    page.wait_for_function("document.querySelector('#slit img').naturalWidth == 30")
    assert page.locator(".crossing img").count() == 1 and not page.input_value("#flags")


def test_the_report_can_be_filtered_by_class(command, open_report, monkeypatch):
    install_fake_detector(monkeypatch)
    flags = "--classify", "--line", "gate=80,0,80,96", "--export", "summary", "--no-video"
    command("separate", write_video(Path("street.mkv"), STREET), *flags)
    page = open_report("outputs/street")

    def visible_texts(selector):
        return [
            " ".join(text.split()) for text in page.locator(f"{selector}:visible").all_inner_texts()
        ]

    assert visible_texts(".event .classes") == ["person", "car", "car, person, unknown"]
    assert visible_texts("#lines tbody tr")[0] == "gate 0 left 5 right 5"
    page.select_option("#class", "person")
    assert visible_texts(".event .classes") == ["person", "car, person, unknown"]
    assert visible_texts("#lines tbody tr") == ["gate: person 0 left 2 right 2"]
    displays = "all => all.map(path => getComputedStyle(path).display)"
    assert page.eval_on_selector_all("#ways g", displays).count("none") == 3
    assert len(visible_texts("#travels tbody tr")) == 2
    assert len(visible_texts(".crossing")) == 2
    page.select_option("#class", "")
    assert len(visible_texts(".event")) == 3 and len(visible_texts("#lines tbody tr")) == 4


def test_any_shape_can_be_edited_and_survives_a_reload(command, walk, open_report):
    command("separate", walk, "--no-video", "--line", "gate=30,4,30,44")
    page = open_report("outputs/walk")
    page.check("#round input")
    drag(page, "zone", (10, 24), (10, 30), "pond")
    drag(page, "line", (50, 4), (50, 44), "exit")
    page.locator(".shape .label").nth(1).fill("pool")
    drag(page, "move", (16, 24), (18, 24))  # The handle on the circle's edge.
    drag(page, "move", (50, 20), (54, 21))
    expected = "--zone pool=10,24,8 --line exit=54,5,54,45"
    assert page.input_value("#flags") == expected
    page.reload()
    assert page.input_value("#flags") == expected

    page.locator(".shape .place").first.fill("30,4,30,99")
    assert "outside the frame" in page.inner_text("#problem") and page.is_disabled("#copy")
    page.locator(".shape .place").first.fill("32,4,32,44")
    assert "Remove every --line" in page.inner_text("#advice")
    assert page.input_value("#flags") == f"--line gate=32,4,32,44 {expected}"
    page.check("[value=ignore]")
    page.uncheck("#round input")
    drag(page, "ignore", (46, 0), (63, 47))
    assert "exit lies where nothing is watched" in page.inner_text("#problem")
    page.click("#undo")
    command("separate", walk, "--no-video", *page.input_value("#flags").split())
    assert {row["line"] for row in read_rows("outputs/walk/crossings.csv")} >= {"gate"}


@pytest.mark.parametrize("is_round", [False, True])
def test_a_grid_of_arenas_gives_flags_that_work(command, walk, open_report, is_round):
    command("separate", walk, "--no-video")
    page = open_report("outputs/walk")
    page.check("[value=arena]")
    page.set_checked("#round input", is_round)
    page.fill("#rows", "2")
    page.fill("#columns", "3")
    drag(page, "arena", (2, 4), (62, 44))
    flags = page.input_value("#flags").split()
    first, last = ("A1=12,14,9", "B3=52,34,9") if is_round else ("A1=2,4,20,20", "B3=42,24,20,20")
    assert (len(flags), flags[1], flags[-1]) == (12, first, last)
    command("separate", walk, "--no-video", *flags)
    page.locator(".shape .place").first.fill("20,14,9")
    assert "A2 overlaps A1" in page.inner_text("#problem")


def test_a_count_is_checked_corrected_and_counted_again(command, open_report):
    # The box's middle passes x = 20 in frames 5 and 65, going right. The slit-scan has two pages.
    clip = planted(800, place=lambda k: 3 * (k % 60) if k < 120 and k % 60 < 15 else None)
    name = '=<i>"a", b'
    video = write_video(Path("it's é.mkv").absolute(), clip.frames)
    command("separate", video, "--line", f"{name}=21,4,21,44", "--ruler", "0,0,10,0=1m")
    page = open_report("outputs/it's é")
    page.get_by_role("button", name="0 left").click()
    assert page.inner_text("#crossings") == "No crossings."
    page.get_by_role("button", name="2 right").click()
    card = page.locator(".crossing").nth(1)
    assert "0:02.6" in card.inner_text() and "right, 7.5 m/s" in card.inner_text()
    page.wait_for_function("document.querySelector('.crossing img').naturalWidth > 0")
    card.locator(".play").click()
    page.wait_for_function("video.played.length && video.currentTime > video.played.start(0)")
    assert page.evaluate("video.played.start(0)") == pytest.approx(66 / 25 - 1, abs=0.05)
    slit, mark = (page.locator(query).bounding_box() for query in ("#slit", ".marker.current"))
    assert (mark["x"] + mark["width"] / 2 - slit["x"]) / slit["width"] * 750 == pytest.approx(
        66.5, abs=1.1
    )

    page.check("[name=action][value=strike]")
    page.locator(".marker").first.click()
    page.click("#slit-pages button:last-child")
    page.get_by_label("adds a crossing left").check()
    page.locator("#slit").click()  # The middle of the last page is frame 775.
    page.reload()
    totals = "1 left corrected from 0 automatic 1 right corrected from 2 automatic"
    assert totals in " ".join(page.inner_text("#lines").split())
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as("corrections.csv")
    video.unlink()
    assert not command(*shlex.split(page.input_value("#apply input"))[1:]).err
    rows = read_rows("outputs/it's é/crossings.csv")
    assert [row["direction"] for row in rows] == ["right", "left"]
    assert [int(row["frame"]) for row in rows] == pytest.approx([66, 775], abs=1)

    page = open_report("outputs/it's é")
    assert totals in " ".join(page.inner_text("#lines").split()) and not page.locator("i").count()
    assert page.inner_text("#edits") == "1 struck out and 1 added."
    assert page.locator(".crossing img").count() == 2
    page.get_by_role("button", name="Restore").click()
    assert page.inner_text("#edits") == "0 struck out and 1 added, not yet applied."


def test_edits_that_were_not_saved_outlast_a_recount_with_other_corrections(command, open_report):
    command("separate", write_video(Path("a.mkv"), CLIP.frames), "--line", "gate=21,4,21,44")
    page = open_report("outputs/a")
    page.get_by_role("button", name="Strike out").first.click()
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as("corrections.csv")
    page.get_by_role("button", name="Strike out").click()
    with Path("corrections.csv").open("a") as file:
        file.write("add,gate,left,1.2,\n")
    command("recount", "outputs/a", "--corrections", "corrections.csv")
    for _ in range(2):
        page.reload()
        assert page.inner_text("#edits") == "2 struck out and 1 added, not yet applied."
    page.get_by_role("button", name="Restore").last.click()
    assert page.inner_text("#edits") == "1 struck out and 1 added."


def test_the_keyboard_plays_seeks_and_steps_through_events_in_time_of_day(command, open_report):
    command("separate", write_video(Path("cam_20260301_235958.mkv"), CLIP.frames))
    page = open_report("outputs/cam_20260301_235958")
    assert page.locator("#activity .x").all_inner_texts()[1:3] == ["23:59:59", "00:00:00"]
    page.wait_for_function("video.readyState > 0")
    page.focus("#position")
    for key in ["ArrowRight"] * 10 + ["j"] * 5 + ["."] * 3 + [","]:
        page.keyboard.press(key)
    expected = 5 * 109 / 25 / 20 + 2 / 25  # A seek is a twentieth of the recording.
    assert page.evaluate("video.currentTime") == pytest.approx(expected, abs=0.01)
    assert page.inner_text("#now") == "2026-03-01 23:59:59.2"
    page.keyboard.press("n")
    page.wait_for_function("video.played.length && video.paused")
    assert page.evaluate("video.played.start(0)") == pytest.approx(60 / 25, abs=0.01)
    assert "Event 2 · 00:00:00" in page.inner_text(".event.current")
    page.keyboard.press("p")
    assert "Event 1 · 23:59:58" in page.inner_text(".event.current")
    page.wait_for_function("video.played.start(0) < 0.1 && video.paused")
    page.keyboard.press(" ")
    page.wait_for_function("video.currentTime > 2")
