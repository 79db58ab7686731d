"""The report's main tasks in Firefox, which Marionette drives."""

import csv
import json
import os
import shlex
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from marionette_driver import By, Wait
from marionette_driver.marionette import Marionette

from tests.footage import planted, wait_for, write_video

FIREFOX = next(filter(None, map(shutil.which, ("firefox-esr", "firefox"))), None)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (FIREFOX or os.environ.get("FGBG_REQUIRE_BROWSER")),
        reason="Firefox is not on PATH, so the report was not tested in it",
    ),
]


@pytest.fixture
def firefox(tmp_path):
    """Yield a headless Firefox without a network, which saves downloads in `tmp_path`."""
    preferences = {
        "browser.download.dir": str(tmp_path),
        "browser.download.folderList": 2,
        "browser.download.alwaysOpenPanel": False,
        "marionette.port": 0,
        "network.dns.disabled": True,
    }
    (profile := tmp_path / "profile").mkdir()
    lines = (f'user_pref("{name}", {json.dumps(value)});' for name, value in preferences.items())
    (profile / "user.js").write_text("\n".join(lines))
    # Marionette's own launcher uses `preexec_fn`, which can deadlock in a process with threads.
    arguments = [FIREFOX, "--headless", "--marionette", "--no-remote", "--profile", profile]
    with subprocess.Popen(arguments, start_new_session=True) as process:
        try:
            port_file = profile / "MarionetteActivePort"
            wait_for(lambda: port_file.exists() and port_file.read_text())
            browser = Marionette(port=int(port_file.read_text()), socket_timeout=120)
            browser.start_session()
            browser.set_window_rect(width=1280, height=900)
            yield browser
            browser.delete_session()
        finally:
            os.killpg(process.pid, signal.SIGKILL)


def test_a_count_is_played_corrected_and_redrawn_in_firefox(command, firefox):
    clip = planted(110, place=lambda frame: 3 * (frame % 60) if frame % 60 < 15 else None)
    command("separate", write_video(Path("a b.mkv"), clip.frames), "--line", "gate=21,4,21,44")
    firefox.navigate(Path("outputs/a b/report.html").absolute().as_uri())

    def find(selector):
        found = firefox.find_element(By.CSS_SELECTOR, selector)
        firefox.execute_script("arguments[0].scrollIntoView({block: 'end'})", [found])
        return found

    def wait_until(condition):
        script = f"const video = document.querySelector('video'); return {condition}"
        Wait(firefox, timeout=60).until(lambda _: firefox.execute_script(script))

    find("#lines [data-direction=right]").click()
    wait_until("document.querySelector('#slit img').naturalWidth == 110")
    find(".crossing:last-child .play").click()
    wait_until("video.played.length && Math.abs(video.played.start(0) - 1.64) < 0.1")
    find("#position").send_keys("p")
    wait_until("document.querySelector('.event.current') && video.paused")

    find(".crossing .strike").click()
    find("[name=action][value='0']").click()
    find("#slit").click()
    find("[value=zone]").click()
    find("#round input").click()
    board = find("#board")
    radius = round(board.rect["width"] * 10 / 64)
    mouse = firefox.actions.sequence("pointer", "mouse", {"pointerType": "mouse"})
    mouse.pointer_move(0, 0, origin=board).pointer_down()
    mouse.pointer_move(radius, 0, origin=board).pointer_up().perform()
    firefox.get_active_element().send_keys("it's")

    firefox.refresh()
    assert shlex.split(find("#flags").get_property("value")) == ["--zone", "it's=32,24,10"]
    assert "corrected from 2 automatic" in find("#lines").text
    find("#save").click()
    saved = Path("corrections.csv")
    wait_for(lambda: saved.exists() and saved.read_bytes().count(b"\n") == 3)
    command(*shlex.split(find("#apply input").get_property("value"))[1:])
    rows = list(csv.DictReader(Path("outputs/a b/crossings.csv").read_text().splitlines()))
    assert [row["direction"] for row in rows] == ["left", "right"]
    assert [int(row["frame"]) for row in rows] == pytest.approx([55, 66], abs=1)
