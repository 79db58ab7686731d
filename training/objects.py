"""Made objects, with their shadows: people, cars, animals, worms, cells and specks."""

from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from training.chance import SIDE, Chance

# Labels. What the inputs cannot explain is not counted.
STILL, MOVING, UNKNOWN = 0, 1, 2
# Shapes are drawn with this many bits below the pixel.
_BITS = 3


class Shape(NamedTuple):
    parts: list[np.ndarray]
    """Each is a mask from 0 to 1, in the order in which they are painted."""
    size: float
    foot: float
    """The row in which it meets the ground."""


class Sprite(NamedTuple):
    """An object with its shadow. It turns a frame into `frame * times + plus`."""

    times: np.ndarray
    plus: np.ndarray
    labels: np.ndarray

    def moved(self, x: float, y: float, turn: float = 0) -> "Sprite":
        move = cv2.getRotationMatrix2D((SIDE / 2, SIDE / 2), turn, 1)
        move[:, 2] += x, y
        return Sprite(
            cv2.warpAffine(self.times, move, (SIDE, SIDE), borderValue=(1, 1, 1)),
            cv2.warpAffine(self.plus, move, (SIDE, SIDE)),
            cv2.warpAffine(self.labels, move, (SIDE, SIDE), flags=cv2.INTER_NEAREST),
        )

    def paint(self, frame: np.ndarray, labels: np.ndarray) -> None:
        frame *= self.times
        frame += self.plus
        np.copyto(labels, self.labels, where=self.labels != STILL)


class _Pen:
    """Draws in units of the object's size, about its middle."""

    def __init__(self, centre: np.ndarray, size: float, angle: float) -> None:
        cos, sin = size * np.cos(angle), size * np.sin(angle)
        self._centre, self._turn, self.pixel = centre, np.array([[cos, sin], [-sin, cos]]), 1 / size

    def part(self, *outlines: np.ndarray) -> np.ndarray:
        canvas = np.zeros((SIDE, SIDE), np.uint8)
        for outline in outlines:
            points = np.rint((outline @ self._turn + self._centre) * 2**_BITS).astype(np.int32)
            cv2.fillPoly(canvas, [points], 255, cv2.LINE_8, _BITS)
        return canvas / np.float32(255)


def _oval(x: float, y: float, across: float, down: float, squareness: float = 1) -> np.ndarray:
    turn = np.linspace(0, 2 * np.pi, 20, endpoint=False)
    circle = np.column_stack([np.cos(turn), np.sin(turn)])
    return np.sign(circle) * np.abs(circle) ** (1 / squareness) * (across, down) + (x, y)


def _limb(x: float, y: float, to_x: float, to_y: float, width: float) -> np.ndarray:
    along = np.array([to_x - x, to_y - y])
    side = along[::-1] * (1, -1) * width / (2 * np.hypot(*along) + 1e-6)
    ends = np.array([(x, y), (x, y), (to_x, to_y), (to_x, to_y)])
    return ends + np.outer([1, -1, -0.7, 0.7], side)


def _person(c: Chance, pen: _Pen) -> list[np.ndarray]:
    girth, stride = c.between(0.09, 0.17), c.between(0, 0.2)
    legs = [_limb(way * 0.04, 0, way * stride + c.normal(0.02), 0.5, girth) for way in (-1, 1)]
    arms = [
        _limb(way * girth * 0.8, -0.3, way * (girth + c.between(0, 0.1)), 0.05, 0.07)
        for way in (-1, 1)
    ]
    parts = [
        pen.part(*legs),
        pen.part(_oval(0, -0.14, girth, 0.22, 2), *arms),
        pen.part(_oval(0, -0.42, 0.06, 0.08)),
    ]
    return parts + [pen.part(_oval(c.normal(0.1), -0.08, 0.07, 0.1, 2))] * c.odds(0.3)


def _car(c: Chance, pen: _Pen) -> list[np.ndarray]:
    tall = c.between(0.17, 0.45)
    wheels = [_oval(way * 0.3, tall * 0.85, 0.09, 0.09) for way in (-1, 1)]
    body = (
        _oval(0, tall * 0.3, 0.5, tall * 0.65, 3),
        _oval(c.normal(0.06), -tall * 0.4, 0.36, tall * 0.6, 3),
    )
    return [
        pen.part(*wheels),
        pen.part(*body),
        pen.part(_oval(0, -tall * 0.4, 0.29, tall * 0.28, 3)),
    ]


def _animal(c: Chance, pen: _Pen) -> list[np.ndarray]:
    limbs = [
        _limb(c.normal(0.15), 0, c.normal(0.4), c.normal(0.35), c.between(0.02, 0.08))
        for _ in range(c.whole(0, 6))
    ]
    return [
        pen.part(
            _oval(0, 0, 0.4, c.between(0.12, 0.3)), _oval(0.4, c.normal(0.08), 0.14, 0.11), *limbs
        )
    ]


def _lump(c: Chance, pen: _Pen) -> list[np.ndarray]:
    return [
        pen.part(
            _oval(
                c.normal(0.15),
                c.normal(0.15),
                c.between(0.15, 0.5),
                c.between(0.15, 0.5),
                c.scale(0.6, 4),
            )
        )
        for _ in range(c.whole(1, 4))
    ]


def _plain(c: Chance, pen: _Pen) -> list[np.ndarray]:
    return [pen.part(_oval(0, 0, 0.5, c.between(0.2, 0.5), 1 if c.odds(0.5) else 30))]


def _leaves(c: Chance, pen: _Pen) -> list[np.ndarray]:
    return [
        pen.part(
            *(
                _oval(c.normal(0.3), c.normal(0.3), c.between(0.04, 0.2), c.between(0.04, 0.2), 0.8)
                for _ in range(12)
            )
        )
    ]


def _worm(c: Chance, pen: _Pen) -> list[np.ndarray]:
    """Long and thin: a worm, a fish, or an animal with a tail or on a cable."""
    turns = np.cumsum(c.rng.normal(0, c.scale(0.03, 0.4), 10))
    spine = np.cumsum(np.column_stack([np.cos(turns), np.sin(turns)]), axis=0) * c.between(0.1, 0.3)
    spine, width = spine - spine[2], max(c.scale(0.03, 0.2), 1.2 * pen.pixel)
    body = [_limb(*one, *other, width) for one, other in pairwise(spine)]
    return [pen.part(*body, *[_oval(*spine[0], 0.3, 0.16)] * c.odds(0.5))]


_KINDS = (*[_person] * 3, *[_car, _lump, _plain] * 2, _animal, _leaves, _worm)


def shape(c: Chance, size: float, centred: bool = False) -> Shape:
    kind = _KINDS[c.whole(0, len(_KINDS) - 1)]
    centre = c.rng.uniform(-0.3 * size + 2, SIDE + 0.3 * size - 2, 2)
    centre = np.full(2, SIDE / 2) if centred else centre
    upright = kind in (_person, _car) or c.odds(0.3)
    pen = _Pen(centre, size, c.normal(0.15) * c.odds(0.7) if upright else c.between(0, 7))
    return Shape(kind(c, pen), size, centre[1] + size * (0.45 if kind is _person else 0.2))


class Painter:
    """Adds the objects of one scene to its frames. They share a size, a sun and a contrast."""

    def __init__(
        self, c: Chance, noise: float, largest: float = 300, faint: float = 0.4, sunny: float = 0.65
    ) -> None:
        """`noise` is the least difference, in grey levels, that could be seen. The last two are
        the odds of faint objects and of hard shadows."""
        self._c, self._noise = c, noise
        self.size = c.scale(3, 24) if c.odds(0.33) else c.scale(12, largest)
        # What is both large and faint is far more often light than an object.
        self._faint, self._cells = c.odds(faint) and self.size < 36, c.odds(0.06)
        self._mirror = c.odds(0.15) * c.between(0.05, 0.35)
        self._sun = (c.normal(0.9), c.normal(0.5)) if c.odds(sunny) else None
        self._shade = np.float32(c.between(0.22, 0.85)) ** (
            1 + np.float32([1, 0, -1.5]) * c.between(-0.04, 0.14)
        )
        self._penumbra, self._blur = c.scale(0.4, 4), c.scale(0.35, 1.3)

    def paint(self, frame: np.ndarray, count: int | None = None) -> np.ndarray:
        """Changes the frame, and gives its labels."""
        c, labels = self._c, np.zeros((SIDE, SIDE), np.uint8)
        if count is None:
            count = c.whole(1, 2) if self.size > 50 else c.whole(1, 6)
        for _ in range(count):
            self.sprite(frame).paint(frame, labels)
        if self._sun and c.odds(0.25):  # Of something out of view, so it comes in from the side.
            self._cast(frame, shape(c, c.between(70, 250)), alone=True)
        return labels

    def sprite(self, ground: np.ndarray, centred: bool = False) -> Sprite:
        c, blank = self._c, np.zeros_like(ground)
        sprite = Sprite(blank + 1, blank, np.zeros((SIDE, SIDE), np.uint8))
        if self._cells:
            self._flash(sprite, centred)
            return sprite
        one = shape(c, max(2.5, self.size * c.scale(0.6, 1.6)), centred)
        if not self._faint:
            self._cast(sprite.times, one)
        self._paste(sprite, ground * sprite.times, one)
        return sprite

    def _cast(self, frame: np.ndarray, one: Shape, alone: bool = False) -> None:
        c, whole = self._c, np.max(one.parts, axis=0)
        if self._sun and one.size > 8:
            (lean, reach), y = self._sun, one.foot
            if c.odds(0.5):  # Along the ground from its foot.
                slant = [[1, lean, -lean * y], [0, reach, y * (1 - reach)]]
            else:  # Beside it, as from above or on a wall.
                slant = [[1, 0, 0.3 * lean * one.size], [0, 1, 0.3 * reach * one.size]]
            cast = cv2.warpAffine(whole, np.float32(slant), (SIDE, SIDE))
            cast = cv2.GaussianBlur(cast, (0, 0), max(self._penumbra, 1.0 * alone))[..., None]
            frame *= 1 - cast * (1 - self._shade)
        if c.odds(0.5) and one.size > 8:  # The light that it keeps from the floor, or reflects.
            halo = cv2.blur(np.roll(whole, c.whole(0, 8), 0), (min(41, int(one.size / 3)) | 1,) * 2)
            frame *= (1 - c.between(-0.1, 0.45) * halo)[..., None]

    def _paste(self, sprite: Sprite, frame: np.ndarray, one: Shape) -> None:
        c, look, fill = self._c, frame.copy(), self._c.texture()
        whole = np.max(one.parts, axis=0)
        inside = whole > 0.5
        if not inside.any():
            return
        ground = np.float32(cv2.mean(frame, inside.view(np.uint8))[:3])
        for part in one.parts:
            if c.odds(0.75):
                fill = c.texture()
                if c.odds(0.15):  # Much like the ground, or like a shadow on it.
                    fill += ground * (1 if c.odds(0.5) else c.between(0.2, 0.8)) - fill.mean(
                        axis=(0, 1)
                    )
            np.copyto(look, fill, where=cv2.dilate(part, np.ones((3, 3)))[..., None] > 0)
        cover = cv2.GaussianBlur(whole, (0, 0), min(self._blur, one.size / 7))[..., None]
        if self._faint:
            look += c.odds(0.5) * np.sign(c.normal()) * c.between(10, 80)
            contrast = np.abs(look - frame)[inside].mean() + 1e-3
            cover *= min(1, self._noise * c.scale(1.3, 12) / contrast)
        change = (look - frame) * cover
        sprite.times[:] *= 1 - cover
        sprite.plus[:] = look * cover
        if self._mirror and one.size > 10:  # A polished floor, or still water.
            below = cv2.warpAffine(
                change, np.float32([[1, 0, 0], [0, -1, 2 * one.foot]]), (SIDE, SIDE)
            )
            sprite.plus[:] += self._mirror * cv2.blur(below, (3, 7)) * ~inside[..., None]
        seen = np.abs(change[inside]).mean() > self._noise * (1 if inside.sum() > 30 else 2)
        if 6 < one.size < (36 if self._faint else 20):  # People who label these take the blur in.
            inside = cv2.dilate(whole, np.ones((3, 3))) > 0.5
        sprite.labels[inside] = MOVING if seen else UNKNOWN

    def _flash(self, sprite: Sprite, centred: bool) -> None:
        """A cell or a particle, which has no edge."""
        c, (y, x) = self._c, np.mgrid[:SIDE, :SIDE].astype(np.float32)
        width, height = c.scale(1, 6), self._noise * c.scale(3, 40) * (1 if c.odds(0.7) else -1)
        across, down = (SIDE / 2 if centred else c.between(0, SIDE) for _ in "xy")
        glow = np.exp(-((x - across) ** 2 + (y - down) ** 2) / (2 * width**2))
        sprite.plus[:] = (np.clip(height, -60, 120) * glow)[..., None]
        sprite.labels[glow > 0.2], sprite.labels[glow > 0.42] = UNKNOWN, MOVING
