"""Make arena.mp4, a synthetic mouse in a round arena: python data/make_arena.py"""

from collections.abc import Iterator
from pathlib import Path

import av
import cv2
import numpy as np

SHAPE, CENTRE, RADIUS, FRAMES, FPS = (360, 400), 200 + 180j, 160, 500, 25


def walk(rng: np.random.Generator) -> Iterator[tuple[complex, float]]:
    """Its place and heading. It pauses now and then, and turns away from the wall."""
    place, heading, turn = CENTRE - 60, 0.0, 0.0
    for frame in range(FRAMES):
        turn = 0.9 * turn + rng.normal(0, 0.025)
        pace = float(np.clip(0.9 + np.sin(frame / 22), 0, 1))
        outwards = np.angle((place - CENTRE) / np.exp(1j * heading))
        near_wall = abs(place - CENTRE) > RADIUS - 60 and abs(outwards) < 1.7
        heading += pace * (-0.16 * np.sign(outwards) if near_wall else turn)
        place += 4.5 * pace * np.exp(1j * heading)
        yield place, heading


def pixel(place: complex) -> tuple[int, int]:
    return round(place.real), round(place.imag)


def main() -> None:
    rng = np.random.default_rng(2)
    arena = cv2.circle(np.full(SHAPE, 70, np.uint8), pixel(CENTRE), RADIUS, 200, -1, cv2.LINE_AA)
    floor = arena + cv2.GaussianBlur(rng.normal(0, 25, SHAPE), (0, 0), 1.5)
    floor = floor.clip(0, 255).astype(np.uint8)
    with av.open(Path(__file__).with_name("arena.mp4"), "w") as container:
        stream = container.add_stream("libx264", FPS, {"crf": "25"})
        stream.height, stream.width = SHAPE
        for place, heading in walk(rng):
            image, ahead = floor.copy(), np.exp(1j * heading)
            cv2.line(image, pixel(place), pixel(place - 42 * ahead), 110, 2, cv2.LINE_AA)
            for offset, axes in ((0, (17, 10)), (15, (9, 6))):
                at = pixel(place + offset * ahead)
                cv2.ellipse(image, at, axes, np.degrees(heading), 0, 360, 45, -1, cv2.LINE_AA)
            noisy = (image + rng.normal(0, 1.5, SHAPE)).clip(0, 255).astype(np.uint8)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(noisy, "gray")))
        container.mux(stream.encode())


if __name__ == "__main__":
    main()
