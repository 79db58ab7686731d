"""The report in a real browser."""

import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from tests.footage import planted, write_images

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)


@pytest.mark.skipif(
    not (BROWSER or os.environ.get("FGBG_REQUIRE_BROWSER")),
    reason="Chromium is not on PATH, so the report was not tested in a browser",
)
def test_pictures_show_the_video_plays_and_an_event_moves_it(command):
    clip = planted(90, place=lambda frame: 3 * (frame % 60) if frame % 60 < 15 else None)
    command("separate", write_images(Path("a #1?"), clip.frames), "--start", "5", "--segment", "45")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=BROWSER, args=["--disable-background-networking"]
        )
        page, requests, errors = browser.new_page(offline=True), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(Path("outputs/a #1?/report.html").absolute().as_uri())
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == 6 and min(widths) > 300
        assert "Only the background is compressed, not the video" in page.inner_text("body")
        page.wait_for_function("video.readyState > 0")
        page.get_by_role("button", name="Event 2").click()
        assert page.evaluate("video.currentTime") == pytest.approx((60 - 5) / 25, abs=0.01)
        page.evaluate("video.play()")
        page.wait_for_function(
            "video.ended && video.getVideoPlaybackQuality().totalVideoFrames > 9"
        )
        assert page.evaluate("video.duration") == pytest.approx(85 / 25, abs=0.01)
    assert not errors
    assert {url.rsplit("/")[-1] for url in requests} == {"report.html", "side_by_side.mp4"}
