"""Make the README's picture from the demo's video: make demo && python data/make_picture.py"""

from itertools import islice
from pathlib import Path

import av
from PIL import Image

ROOT = Path(__file__).parents[1]
FIRST, COUNT, WIDTH, MILLISECONDS = 20, 60, 1200, 100


def main() -> None:
    with av.open(ROOT / "outputs/campus/side_by_side.mp4") as container:
        images = [one.to_image() for one in islice(container.decode(video=0), FIRST, FIRST + COUNT)]
    size = WIDTH, WIDTH * images[0].height // images[0].width
    first, *rest = (image.resize(size, Image.Resampling.LANCZOS) for image in images)
    path = ROOT / "docs/demo.webp"
    first.save(path, save_all=True, append_images=rest, duration=MILLISECONDS, quality=55)


if __name__ == "__main__":
    main()
