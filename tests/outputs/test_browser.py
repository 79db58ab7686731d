"""The report in a real browser."""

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


def test_an_event_plays_and_all_times_are_in_the_sources_clock(command, open_report):
    command("separate", write_images(Path("a #1?"), CLIP.frames), "--start", "5", "--segment", "55")
    page = open_report("outputs/a #1?")
    assert min(page.evaluate("[...document.images].map(image => image.naturalWidth)")) > 250
    assert "2 events and 2 tracks from 0:00.2 to 0:04.4" in page.inner_text(".answer")
    assert "Only the background is compressed, not the video" in page.inner_text("body")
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
    page.evaluate("scrollTo(0, 0)")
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

    def drag(flag, start, end, label):
        page.check(f"[value={flag}]")
        page.locator("#board").scroll_into_view_if_needed()
        box = page.locator("#board").bounding_box()
        for (x, y), act in ((start, page.mouse.down), (end, page.mouse.up)):
            page.mouse.move(box["x"] + box["width"] * x / 64, box["y"] + box["height"] * y / 48)
            act()
        page.fill("#name", label)

    name = "<b>it's</b>"
    drag("line", (30, 4), (30, 44), name)
    drag("zone", (40, 10), (50, 40), "door")
    drag("ruler", (2, 2), (62, 2), "3m")
    flags = shlex.split(page.input_value("#flags"))
    assert flags[1::2] == [f"{name}=30,4,30,44", "door=40,10,10,30", "2,2,62,2=3m"]
    command("separate", walk, *flags, "--no-video")
    page = open_report("outputs/walk")
    assert page.locator("#answers").bounding_box()["y"] < 200 and not page.locator("b").count()
    assert page.inner_text("#lines tbody").split() == [name, "0", "left", "1", "right", "1"]
    assert page.inner_text("#zones tbody").split()[:2] == ["door", "1"]
    assert "Distance (m)" in page.inner_text("#travels")
    assert min(page.evaluate("[...document.images].map(image => image.naturalWidth)")) > 250
    assert shlex.split(page.input_value("#flags")) == flags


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
    page.select_option("#class", "")
    assert len(visible_texts(".event")) == 3 and len(visible_texts("#lines tbody tr")) == 4
