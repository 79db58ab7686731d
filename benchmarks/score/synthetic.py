"""Synthetic cases with known answers, so that the scoreboard runs without any data set.

Each case is a function that draws one frame on a `Canvas`. Its docstring says what is hard.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from benchmarks.labelled import LabelledFrames
from benchmarks.score.answers import Answer

HEIGHT, WIDTH, FPS = 180, 240, 25
MIN_F_MEASURE = 0.8


class Canvas:
    """One frame of a textured yard, with the true mask of the objects that are drawn on it."""

    def __init__(self, scene: np.ndarray) -> None:
        self.image = scene.copy()
        self.mask = np.zeros((HEIGHT, WIDTH), np.uint8)

    def ellipse(self, x: float, y: float, width: int, height: int, level: float) -> None:
        """Draw an object that belongs in the mask."""
        for image, ink in ((self.image, level), (self.mask, 255)):
            cv2.ellipse(image, (round(x), round(y)), (width // 2, height // 2), 0, 0, 360, ink, -1)

    def person(self, x: float, y: float = 100, level: float = 35) -> None:
        self.ellipse(x, y + 5, 16, 34, level)
        self.ellipse(x, y - 16, 10, 11, level + 15)

    def walker(self, frame: int, start: int, y: float = 100, level: float = 35) -> None:
        """Draw a person who is in view for the 85 frames from `start`."""
        self.person(3 * (frame - start) - 7, y, level)


@dataclass(frozen=True)
class Case:
    draw: Callable[[Canvas, int], None]
    frames: int
    answer: Answer
    repeats: int = 1
    """The number of frames that show each picture."""

    def render(self, seed: int) -> LabelledFrames:
        rng = np.random.default_rng(seed)
        layers = (rng.normal(0, 9, (HEIGHT // cell, WIDTH // cell)) for cell in (30, 10, 3))
        scene = 140 + sum(cv2.resize(layer, (WIDTH, HEIGHT)) for layer in layers)
        frames, labels = [], {}
        for frame in range(0, self.frames, self.repeats):
            self.draw(canvas := Canvas(scene), frame)
            image = cv2.GaussianBlur(canvas.image, (0, 0), 0.6) + rng.normal(0, 1.5, scene.shape)
            frames += [image.clip(0, 255).astype(np.uint8)] * self.repeats
            labels |= dict.fromkeys(range(frame, frame + self.repeats), canvas.mask)
        return LabelledFrames(np.array(frames), labels)


CASES: dict[str, Case] = {}


def case(
    frames: int,
    events: list[list[int]],
    tracks: int,
    *,
    repeats: int = 1,
    masks: float | None = MIN_F_MEASURE,
    **options: Any,
) -> Callable[[Callable[[Canvas, int], None]], None]:
    """Register a case with its right answer and the options that a user would give."""

    def register(draw: Callable[[Canvas, int], None]) -> None:
        answer = Answer(events, tracks, masks, {"fps": FPS} | options)
        CASES[draw.__name__] = Case(draw, frames, answer, repeats)

    return register


@case(300, [[0, 299]], 2)
def resident_and_visitor(canvas: Canvas, frame: int) -> None:
    """One person paces throughout, which must not make the room look like a closed arena."""
    canvas.person(70 + 45 * math.sin(frame / 15), 45)
    canvas.walker(frame, 190, 135)


@case(170, [[30, 126]], 2)
def pale_companion(canvas: Canvas, frame: int) -> None:
    """A pale person follows a dark one closely."""
    canvas.walker(frame, 30)
    canvas.walker(frame, 42, level=95)


@case(160, [[30, 114]], 2)
def crossing_walkers(canvas: Canvas, frame: int) -> None:
    """Two people pass one another, and for a moment make one blob."""
    canvas.walker(frame, 30, 95)
    canvas.person(WIDTH + 7 - 3 * (frame - 30), 105, 215)


@case(400, [[40, 80]], 1, segment=100)
def sitter(canvas: Canvas, frame: int) -> None:
    """Someone comes in, and sits through three segments."""
    canvas.walker(min(frame, 80), 40)


@case(300, [[180, 264]], 1)
def light_switch(canvas: Canvas, frame: int) -> None:
    """A lamp goes off, and later a person walks by in the dark."""
    canvas.walker(frame, 180)
    if frame >= 90:
        canvas.image *= np.linspace(0.35, 0.7, WIDTH)


@case(300, [[150, 234]], 1, masks=None)
def flashing_beacon(canvas: Canvas, frame: int) -> None:
    """A beacon flashes in place throughout."""
    if frame % 20 < 8:
        cv2.circle(canvas.image, (200, 30), 7, 255, -1)
    canvas.walker(frame, 150)


@case(300, [[150, 234]], 1, masks=None)
def swaying_branch(canvas: Canvas, frame: int) -> None:
    """Leaves sway in gusts above the path."""
    gust = math.sin(frame / 6) * (3 + 3 * math.sin(frame / 41))
    for x, y in np.random.default_rng(0).uniform((120, 5), (235, 50), (45, 2)):
        centre = round(x + gust * (WIDTH - x) / 80), round(y + gust / 3)
        cv2.ellipse(canvas.image, centre, (6, 3), 9 * x, 0, 360, 40 + y, -1)
    canvas.walker(frame, 150)


@case(300, [[150, 234]], 1, masks=None)
def falling_snow(canvas: Canvas, frame: int) -> None:
    """Flakes fall all over the view, and one person walks through them."""
    canvas.walker(frame, 150)
    for start, x, speed in np.random.default_rng(0).uniform((-40, -20, 5), (300, 240, 9), (170, 3)):
        cv2.circle(
            canvas.image, (round(x + frame - start), round((frame - start) * speed)), 2, 250, -1
        )


@case(192, [[48, 132]], 1, repeats=12)
def repeated_pictures(canvas: Canvas, frame: int) -> None:
    """The recorder has two new pictures a second, and repeats each."""
    canvas.walker(frame, 45)


@case(40, [[7, 7], [19, 20], [33, 33]], 3, fps=None)
def untimed_photos(canvas: Canvas, frame: int) -> None:
    """A time-lapse has no times, and each visitor is in one or two photos."""
    if point := {7: (60, 70), 19: (180, 50), 20: (150, 80), 33: (130, 110)}.get(frame):
        canvas.person(*point)


@case(250, [[0, 249]], 1, objects=1, masks=None)
def keepers_hand(canvas: Canvas, frame: int) -> None:
    """A hand withdraws from an arena while its one animal explores."""
    canvas.ellipse(140 + 70 * math.cos(frame / 30), 80 + 55 * math.sin(frame / 23), 22, 13, 30)
    canvas.ellipse(30 - 4 * frame, 150, 90, 45, 225)
