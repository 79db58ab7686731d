"""Make the README's pictures, by running its commands: make demo && python data/make_pictures.py

This script needs the `test` extra, and Chromium on PATH.
"""

import io
import re
import shlex
import shutil
import subprocess
import sys
from itertools import islice
from pathlib import Path

import av
from PIL import Image
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[1]
OUTPUTS = ROOT / "outputs"
PICTURES = ROOT / "docs/pictures"


def read_frames(folder: str, first: int, count: int = 1) -> list[Image.Image]:
    """Return frames of the side-by-side video in a results folder."""
    with av.open(OUTPUTS / folder / "side_by_side.mp4") as container:
        frames = islice(container.decode(video=0), first, first + count)
        return [frame.to_image() for frame in frames]


def save_webp(name: str, images: list[Image.Image], width: int) -> None:
    """Write images at a given width as a WebP file, which is animated if there are several."""
    size = width, width * images[0].height // images[0].width
    first, *rest = (image.resize(size, Image.Resampling.LANCZOS) for image in images)
    path = PICTURES / f"{name}.webp"
    if rest:
        first.save(path, quality=55, save_all=True, append_images=rest, duration=100)
    else:
        first.save(path, quality=80)


def screenshot_report(folder: str, height: int, selector: str = "body") -> Image.Image:
    """Return a picture of a report, from the top of the element that `selector` names."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(offline=True, viewport={"width": 900, "height": height})
        page.goto((OUTPUTS / folder / "report.html").as_uri())
        page.locator(selector).evaluate("element => element.scrollIntoView()")
        page.wait_for_load_state("networkidle")
        return Image.open(io.BytesIO(page.screenshot()))


def main() -> None:
    for command in re.findall(
        r"^fgbg (\w+ \w+/.*)", (ROOT / "README.md").read_text(), re.MULTILINE
    ):
        subprocess.run([sys.executable, "-m", "fgbg", *shlex.split(command)], cwd=ROOT, check=True)
    save_webp("demo", read_frames("campus", 20, 60), 1200)
    save_webp("separate", read_frames("small/campus", 150), 900)
    save_webp("scan", [screenshot_report("night/campus", 680)], 720)
    save_webp("count", [screenshot_report("count/campus", 916, "#review")], 720)
    save_webp("animal", [Image.open(OUTPUTS / "animals/arena/plots/paths.png")], 420)
    save_webp("watch", [Image.open(min(OUTPUTS.glob("gate/pictures/*.jpg")))], 480)


if __name__ == "__main__":
    main()
