"""Make arena.mp4, a synthetic mouse in a round arena: python data/make_arena.py"""

from collections.abc import Iterator
from pathlib import Path

import av
import cv2
import numpy as np

SHAPE = (360, 400)
# The arena's centre in pixels. Positions are complex numbers, x + iy.
CENTRE = 200 + 180j
# The arena's radius in pixels.
RADIUS = 160
FRAMES = 500
FPS = 25


def walk(rng: np.random.Generator) -> Iterator[tuple[complex, float]]:
    """Yield the mouse's position and heading. The mouse pauses at times, and avoids the wall."""
    position = CENTRE - 60
    heading = turn = 0.0
    for frame in range(FRAMES):
        turn = 0.9 * turn + rng.normal(0, 0.025)
        pace = float(np.clip(0.9 + np.sin(frame / 22), 0, 1))
        outwards = np.angle((position - CENTRE) / np.exp(1j * heading))
        near_wall = abs(position - CENTRE) > RADIUS - 60 and abs(outwards) < 1.7
        heading += pace * (-0.16 * np.sign(outwards) if near_wall else turn)
        position += 4.5 * pace * np.exp(1j * heading)
        yield position, heading


def to_pixel(position: complex) -> tuple[int, int]:
    return round(position.real), round(position.imag)


def main() -> None:
    rng = np.random.default_rng(2)
    arena = cv2.circle(np.full(SHAPE, 70, np.uint8), to_pixel(CENTRE), RADIUS, 200, -1, cv2.LINE_AA)
    floor = arena + cv2.GaussianBlur(rng.normal(0, 25, SHAPE), (0, 0), 1.5)
    floor = floor.clip(0, 255).astype(np.uint8)
    with av.open(Path(__file__).with_name("arena.mp4"), "w") as container:
        stream = container.add_stream("libx264", FPS, {"crf": "25"})
        stream.height, stream.width = SHAPE
        for position, heading in walk(rng):
            image = floor.copy()
            ahead = np.exp(1j * heading)
            # Draw the tail as a line, and the body and the head as ellipses.
            cv2.line(
                image, to_pixel(position), to_pixel(position - 42 * ahead), 110, 2, cv2.LINE_AA
            )
            for offset, axes in ((0, (17, 10)), (15, (9, 6))):
                centre = to_pixel(position + offset * ahead)
                cv2.ellipse(image, centre, axes, np.degrees(heading), 0, 360, 45, -1, cv2.LINE_AA)
            noisy = (image + rng.normal(0, 1.5, SHAPE)).clip(0, 255).astype(np.uint8)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(noisy, "gray")))
        container.mux(stream.encode())


if __name__ == "__main__":
    main()
