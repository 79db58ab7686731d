"""Flat objects with shadows: people, cars, animals, worms, cells and abstract shapes."""

from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from training.labels import FOREGROUND, IGNORED, Labels
from training.randomness import SIDE, Random

# A sprite's label for an object's pixel that lies within the object's box.
_BODY = 3
# Outlines are drawn with this many fractional bits.
_SUBPIXEL_BITS = 3


class Shape(NamedTuple):
    parts: list[np.ndarray]
    """Masks from 0 to 1, in the order in which they are painted."""
    body: np.ndarray
    """The mask that defines the object's box. It leaves out a tail, and is empty for foliage."""
    size: float
    foot: float
    """The row in which the object meets the ground."""


class Sprite(NamedTuple):
    """An object with its shadow, which turns a frame into `frame * gain + offset`."""

    gain: np.ndarray
    offset: np.ndarray
    labels: np.ndarray

    def moved(self, x: float, y: float, degrees: float = 0) -> "Sprite":
        matrix = cv2.getRotationMatrix2D((SIDE / 2, SIDE / 2), degrees, 1)
        matrix[:, 2] += x, y
        return Sprite(
            cv2.warpAffine(self.gain, matrix, (SIDE, SIDE), borderValue=(1, 1, 1)),
            cv2.warpAffine(self.offset, matrix, (SIDE, SIDE)),
            cv2.warpAffine(self.labels, matrix, (SIDE, SIDE), flags=cv2.INTER_NEAREST),
        )

    def paint(self, frame: np.ndarray, labels: Labels) -> None:
        frame *= self.gain
        frame += self.offset
        body = self.labels == _BODY
        labels.ignore(self.labels == IGNORED)
        labels.add(body | (self.labels == FOREGROUND), body)


class _Pen:
    """Draws in units of the object's size, about the object's centre."""

    def __init__(self, centre: np.ndarray, size: float, angle: float) -> None:
        cos, sin = size * np.cos(angle), size * np.sin(angle)
        self._centre, self._rotation, self.pixel = (
            centre,
            np.array([[cos, sin], [-sin, cos]]),
            1 / size,
        )

    def part(self, *outlines: np.ndarray) -> np.ndarray:
        canvas = np.zeros((SIDE, SIDE), np.uint8)
        for outline in outlines:
            points = np.rint((outline @ self._rotation + self._centre) * 2**_SUBPIXEL_BITS).astype(
                np.int32
            )
            cv2.fillPoly(canvas, [points], 255, cv2.LINE_8, _SUBPIXEL_BITS)
        return canvas / np.float32(255)


def _oval(
    x: float, y: float, x_radius: float, y_radius: float, squareness: float = 1
) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, 20, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.sign(circle) * np.abs(circle) ** (1 / squareness) * (x_radius, y_radius) + (x, y)


def _limb(x: float, y: float, to_x: float, to_y: float, width: float) -> np.ndarray:
    along = np.array([to_x - x, to_y - y])
    normal = along[::-1] * (1, -1) * width / (2 * np.hypot(*along) + 1e-6)
    ends = np.array([(x, y), (x, y), (to_x, to_y), (to_x, to_y)])
    return ends + np.outer([1, -1, -0.7, 0.7], normal)


def _person(rng: Random, pen: _Pen) -> list[np.ndarray]:
    girth, stride = rng.uniform(0.09, 0.17), rng.uniform(0, 0.2)
    legs = [_limb(side * 0.04, 0, side * stride + rng.normal(0.02), 0.5, girth) for side in (-1, 1)]
    arms = [
        _limb(side * girth * 0.8, -0.3, side * (girth + rng.uniform(0, 0.1)), 0.05, 0.07)
        for side in (-1, 1)
    ]
    parts = [
        pen.part(*legs),
        pen.part(_oval(0, -0.14, girth, 0.22, 2), *arms),
        pen.part(_oval(0, -0.42, 0.06, 0.08)),
    ]
    return parts + [pen.part(_oval(rng.normal(0.1), -0.08, 0.07, 0.1, 2))] * rng.chance(0.3)


def _car(rng: Random, pen: _Pen) -> list[np.ndarray]:
    tall = rng.uniform(0.17, 0.45)
    wheels = [_oval(side * 0.3, tall * 0.85, 0.09, 0.09) for side in (-1, 1)]
    body = (
        _oval(0, tall * 0.3, 0.5, tall * 0.65, 3),
        _oval(rng.normal(0.06), -tall * 0.4, 0.36, tall * 0.6, 3),
    )
    return [
        pen.part(*wheels),
        pen.part(*body),
        pen.part(_oval(0, -tall * 0.4, 0.29, tall * 0.28, 3)),
    ]


def _animal(rng: Random, pen: _Pen) -> list[np.ndarray]:
    limbs = [
        _limb(rng.normal(0.15), 0, rng.normal(0.4), rng.normal(0.35), rng.uniform(0.02, 0.08))
        for _ in range(rng.integer(0, 6))
    ]
    return [
        pen.part(
            _oval(0, 0, 0.4, rng.uniform(0.12, 0.3)),
            _oval(0.4, rng.normal(0.08), 0.14, 0.11),
            *limbs,
        )
    ]


def _lump(rng: Random, pen: _Pen) -> list[np.ndarray]:
    return [
        pen.part(
            _oval(
                rng.normal(0.15),
                rng.normal(0.15),
                rng.uniform(0.15, 0.5),
                rng.uniform(0.15, 0.5),
                rng.log_uniform(0.6, 4),
            )
        )
        for _ in range(rng.integer(1, 4))
    ]


def _ellipse_or_box(rng: Random, pen: _Pen) -> list[np.ndarray]:
    return [pen.part(_oval(0, 0, 0.5, rng.uniform(0.2, 0.5), 1 if rng.chance(0.5) else 30))]


def _leaves(rng: Random, pen: _Pen) -> list[np.ndarray]:
    return [
        pen.part(
            *(
                _oval(
                    rng.normal(0.3),
                    rng.normal(0.3),
                    rng.uniform(0.04, 0.2),
                    rng.uniform(0.04, 0.2),
                    0.8,
                )
                for _ in range(12)
            )
        )
    ]


def _thin_curve(rng: Random, pen: _Pen, width: float, step: float) -> np.ndarray:
    """Return a random curve of nine steps that starts near the origin."""
    angles = np.cumsum(rng.numpy.normal(0, rng.log_uniform(0.03, 0.4), 10))
    spine = step * np.cumsum(np.column_stack([np.cos(angles), np.sin(angles)]), axis=0)
    width = max(width, 1.2 * pen.pixel)
    return pen.part(*(_limb(*start, *end, width) for start, end in pairwise(spine - spine[1])))


def _worm(rng: Random, pen: _Pen) -> list[np.ndarray]:
    return [_thin_curve(rng, pen, rng.log_uniform(0.03, 0.2), rng.uniform(0.1, 0.3))]


def _rodent(rng: Random, pen: _Pen) -> list[np.ndarray]:
    """Return a tail or a cable, and then the body."""
    head = _oval(-0.6, rng.normal(0.06), 0.2, 0.13)
    body = pen.part(_oval(-0.15, 0, 0.4, rng.uniform(0.15, 0.3)), head)
    return [_thin_curve(rng, pen, rng.log_uniform(0.02, 0.07), rng.log_uniform(0.08, 0.3)), body]


_KINDS = (*[_person] * 3, *[_car, _lump, _ellipse_or_box] * 2, _animal, _leaves, _worm, _rodent)
ANIMALS = (_animal, _animal, _rodent, _rodent, _worm, _ellipse_or_box)


def random_shape(rng: Random, size: float, centred: bool = False, kinds: tuple = _KINDS) -> Shape:
    kind = rng.choice(kinds)
    centre = rng.numpy.uniform(-0.3 * size + 2, SIDE + 0.3 * size - 2, 2)
    if centred:
        centre = np.full(2, SIDE / 2)
    upright = kind in (_person, _car) or rng.chance(0.3)
    angle = rng.normal(0.15) * rng.chance(0.7) if upright else rng.uniform(0, 7)
    parts = kind(rng, _Pen(centre, size, angle))
    body = parts[-1] if kind is _rodent else np.max(parts, axis=0) * (kind is not _leaves)
    return Shape(parts, body, size, centre[1] + size * (0.45 if kind is _person else 0.2))


class Painter:
    """Paints the objects of one scene, which share a size, a sun and a contrast."""

    def __init__(
        self,
        rng: Random,
        noise: float,
        max_size: float = 220,
        faint_probability: float = 0.4,
        sun_probability: float = 0.65,
        kinds: tuple = _KINDS,
    ) -> None:
        """`noise` is the smallest visible difference, in grey levels."""
        self._rng, self._noise, self._kinds = rng, noise, kinds
        self.size = rng.log_uniform(3, 24) if rng.chance(0.33) else rng.log_uniform(12, max_size)
        # A change that is both large and faint is far more often light than an object.
        self._faint = rng.chance(faint_probability) and self.size < 44
        self._glowing = rng.chance(0.06)
        self._reflectance = rng.chance(0.15) * rng.uniform(0.05, 0.35)
        self._sun = (rng.normal(0.9), rng.normal(0.5)) if rng.chance(sun_probability) else None
        self._shade = shadow_gain(rng)
        self._penumbra, self._blur = rng.log_uniform(0.4, 4), rng.log_uniform(0.35, 1.3)

    def paint(self, frame: np.ndarray, count: int | None = None) -> Labels:
        """Paint objects onto a frame, and return its labels."""
        rng, labels = self._rng, Labels(SIDE)
        if count is None:
            count = rng.integer(1, 2 if self.size > 50 else 6)
        for _ in range(count):
            self.sprite(frame).paint(frame, labels)
        if self._sun and rng.chance(0.25):  # The shadow of something that is out of view.
            self._cast_shadow(frame, random_shape(rng, rng.uniform(70, 250)), min_penumbra=1)
        return labels

    def sprite(self, ground: np.ndarray, centred: bool = False) -> Sprite:
        rng, blank = self._rng, np.zeros_like(ground)
        sprite = Sprite(blank + 1, blank, np.zeros((SIDE, SIDE), np.uint8))
        if self._glowing:
            self._paint_glow(sprite, centred)
            return sprite
        size = max(2.5, self.size * rng.log_uniform(0.6, 1.6))
        shape = random_shape(rng, size, centred, self._kinds)
        if not self._faint and size > 8:
            self._cast_shadow(sprite.gain, shape)
        self._paint_shape(sprite, ground * sprite.gain, shape)
        return sprite

    def _cast_shadow(self, frame: np.ndarray, shape: Shape, min_penumbra: float = 0) -> None:
        rng, silhouette = self._rng, np.max(shape.parts, axis=0)
        if self._sun:
            (lean, reach), y = self._sun, shape.foot
            if rng.chance(0.5):  # The shadow lies on the ground, and starts at the foot.
                matrix = [[1, lean, -lean * y], [0, reach, y * (1 - reach)]]
            else:  # The shadow is seen from above, or falls on a wall.
                matrix = [[1, 0, 0.3 * lean * shape.size], [0, 1, 0.3 * reach * shape.size]]
            shadow = cv2.warpAffine(silhouette, np.float32(matrix), (SIDE, SIDE))
            shadow = cv2.GaussianBlur(shadow, (0, 0), max(self._penumbra, min_penumbra))
            frame *= 1 - shadow[..., None] * (1 - self._shade)
        if rng.chance(0.5):  # Ambient occlusion, or light that the object reflects.
            width = min(41, int(shape.size / 3)) | 1
            halo = cv2.blur(np.roll(silhouette, rng.integer(0, 8), 0), (width, width))
            frame *= (1 - rng.uniform(-0.1, 0.45) * halo)[..., None]

    def _paint_shape(self, sprite: Sprite, frame: np.ndarray, shape: Shape) -> None:
        rng, surface, fill = self._rng, frame.copy(), self._rng.texture()
        silhouette = np.max(shape.parts, axis=0)
        inside = silhouette > 0.5
        if not inside.any():
            return
        ground = np.float32(cv2.mean(frame, inside.view(np.uint8))[:3])
        for part in shape.parts:
            if rng.chance(0.75):
                fill = rng.texture()
                if rng.chance(0.15):  # Camouflage: the colour of the ground, or of a shadow on it.
                    darkness = 1 if rng.chance(0.5) else rng.uniform(0.2, 0.8)
                    fill += ground * darkness - fill.mean(axis=(0, 1))
            np.copyto(surface, fill, where=cv2.dilate(part, np.ones((3, 3)))[..., None] > 0)
        alpha = cv2.GaussianBlur(silhouette, (0, 0), min(self._blur, shape.size / 7))[..., None]
        if self._faint:
            surface += rng.chance(0.5) * rng.sign() * rng.uniform(10, 80)
            contrast = np.abs(surface - frame)[inside].mean() + 1e-3
            alpha *= min(1, self._noise * rng.log_uniform(1.3, 12) / contrast)
        change = (surface - frame) * alpha
        sprite.gain[:] *= 1 - alpha
        sprite.offset[:] = surface * alpha
        if self._reflectance and shape.size > 10:  # A polished floor, or still water.
            flip = np.float32([[1, 0, 0], [0, -1, 2 * shape.foot]])
            reflection = cv2.blur(cv2.warpAffine(change, flip, (SIDE, SIDE)), (3, 7))
            sprite.offset[:] += self._reflectance * reflection * ~inside[..., None]
        if np.abs(change[inside]).mean() < self._noise * (1 if inside.sum() > 30 else 2):
            sprite.labels[inside] = IGNORED
            return
        if self._faint and shape.size > 6:  # The ground truth of faint objects includes their blur.
            inside = cv2.dilate(silhouette, np.ones((3, 3))) > 0.5
        sprite.labels[inside] = FOREGROUND
        sprite.labels[shape.body > 0.5] = _BODY

    def _paint_glow(self, sprite: Sprite, centred: bool) -> None:
        """Paint a Gaussian spot, such as a cell or a particle."""
        rng = self._rng
        width = rng.log_uniform(1, 6)
        height = self._noise * rng.log_uniform(3, 40) * (1 if rng.chance(0.7) else -1)
        x, y = (SIDE / 2 if centred else rng.uniform(0, SIDE) for _ in "xy")
        glow = np.exp(-((rng.x - x) ** 2 + (rng.y - y) ** 2) / (2 * width**2))
        sprite.offset[:] = (np.clip(height, -60, 120) * glow)[..., None]
        sprite.labels[glow > 0.2], sprite.labels[glow > 0.42] = IGNORED, _BODY


def shadow_gain(rng: Random) -> np.ndarray:
    """Return the RGB gain of a shadow, which the sky tints slightly blue."""
    tint = 1 + np.float32([1, 0, -1.5]) * rng.uniform(-0.04, 0.14)
    return np.float32(rng.uniform(0.22, 0.85)) ** tint
