"""Make the README's pictures, by running its commands: make demo && python data/make_pictures.py

It needs the tests' extra, and Chromium on PATH.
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
OUTPUTS, PICTURES = ROOT / "outputs", ROOT / "docs/pictures"


def frames(folder: str, first: int, count: int = 1) -> list[Image.Image]:
    with av.open(OUTPUTS / folder / "side_by_side.mp4") as container:
        return [one.to_image() for one in islice(container.decode(video=0), first, first + count)]


def save(name: str, images: list[Image.Image], width: int) -> None:
    size = width, width * images[0].height // images[0].width
    first, *rest = (image.resize(size, Image.Resampling.LANCZOS) for image in images)
    moving = {"save_all": True, "append_images": rest, "duration": 100} if rest else {}
    first.save(PICTURES / f"{name}.webp", quality=55 if rest else 80, **moving)


def top_of_report(folder: str, height: int) -> Image.Image:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(offline=True, viewport={"width": 900, "height": height})
        page.goto((OUTPUTS / folder / "report.html").as_uri())
        return Image.open(io.BytesIO(page.screenshot()))


def main() -> None:
    for command in re.findall(r"```sh\nfgbg (.*)", (ROOT / "README.md").read_text()):
        subprocess.run([sys.executable, "-m", "fgbg", *shlex.split(command)], cwd=ROOT, check=True)
    save("demo", frames("campus", 20, 60), 1200)
    save("separate", frames("paper/campus", 150), 900)
    save("scan", [top_of_report("night/campus", 600)], 720)
    (counted,) = frames("count/campus", 150)
    save("count", [counted.crop((0, 0, counted.width // 3, counted.height))], 480)
    save("animal", [Image.open(OUTPUTS / "animal/arena/plots/paths.png")], 420)
    save("watch", [Image.open(min(OUTPUTS.glob("gate/pictures/*.jpg")))], 480)


if __name__ == "__main__":
    main()
