"""Cars, vans, buses, lorries and trailers, built from tapered boxes with decals.

A vehicle's own coordinates are in metres: x forwards from its centre, y to its left, and z upwards.
"""

from typing import NamedTuple

import numpy as np

from training.camera import Camera, Solid, place
from training.randomness import Random

# The corners of a block's faces, as indices into its eight corners: top, front, rear, left, right.
# The first two corners of an upright face are its lower ones.
_FACES = np.array([(4, 5, 6, 7), (1, 2, 6, 5), (3, 0, 4, 7), (2, 3, 7, 6), (0, 1, 5, 4)])
TOP, FRONT, REAR, LEFT, RIGHT = range(5)
_SIDES = LEFT, RIGHT
_HEADLAMP, _TAIL_LAMP = np.array([255.0, 250, 235]), np.array([190.0, 30, 25])
_OCTAGON = np.column_stack([f((np.arange(8) + 0.5) * np.pi / 4) for f in (np.cos, np.sin)])


class Block:
    """A box that may narrow towards its top, with flat decals on its faces."""

    def __init__(
        self,
        x_range: tuple[float, float],
        z_range: tuple[float, float],
        width: float,
        colour: np.ndarray,
        insets: tuple[float, float, float] = (0, 0, 0),
    ) -> None:
        """The top is smaller than the base by `insets` at the rear, the front and each side."""
        (rear, front), half = x_range, width / 2
        levels = (
            (rear, front, half, z_range[0]),
            (rear + insets[0], front - insets[1], half - insets[2], z_range[1]),
        )
        self.corners = np.array(
            [
                corner
                for x0, x1, y, z in levels
                for corner in ((x0, -y, z), (x1, -y, z), (x1, y, z), (x0, y, z))
            ]
        )
        self.faces = [[(self.corners[face], colour)] for face in _FACES]
        """The polygons of each face: the face itself, and then its decals."""
        self.lamps: list[tuple[int, np.ndarray, np.ndarray]] = []
        """The face, position and colour of each lamp."""

    def add_decal(self, faces: tuple[int, ...], box: tuple[float, ...], colour: np.ndarray) -> None:
        """Paint a rectangle, given as left, bottom, right and top in shares of each face."""
        left, bottom, right, top = box
        u, v = np.array([(left, right, right, left), (bottom, bottom, top, top)])
        weights = np.column_stack([(1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v])
        for face in faces:
            self.faces[face].append((weights @ self.corners[_FACES[face]], colour))

    def add_lamps(self, face: int, height: float, colour: np.ndarray) -> None:
        for left in (0.04, 0.76):
            self.add_decal((face,), (left, height, left + 0.2, height + 0.22), 0.8 * colour)
            self.lamps.append((face, self.faces[face][-1][0].mean(axis=0), colour))

    def add_wheels(self, positions: list[float], radius: float, hub_colour: np.ndarray) -> None:
        for face in _SIDES:
            y = self.corners[_FACES[face][0], 1]
            for x in positions:
                for share, colour in ((1, np.full(3, 18.0)), (0.55, hub_colour)):
                    outline = (x, radius) + share * radius * _OCTAGON
                    self.faces[face].append((np.insert(outline, 1, y, axis=1), colour))


# The blocks that are stacked on one part of a vehicle's length, from the bottom up.
Section = list[Block]


class _Style(NamedTuple):
    paint: np.ndarray
    glass: np.ndarray
    trim: np.ndarray
    hubs: np.ndarray


def _random_paint(rng: Random) -> np.ndarray:
    """Return a colour with about the odds of real cars, most of which are white, grey or black."""
    if rng.chance(0.25):
        return rng.colour()
    low, high = rng.choice(((200, 255), (110, 200), (50, 110), (12, 50)))
    return rng.uniform(low, high) * np.exp(rng.numpy.normal(0, 0.04, 3))


def _base(rng: Random, x_range: tuple, top: float, width: float, style: _Style) -> Section:
    """Return a dark underside and the lower body, with its wheels, lamps, grille and plates."""
    rear, front = x_range
    radius, clearance = 0.17 * width + 0.1 * (width > 2.2), rng.uniform(0.15, 0.35)
    underside = Block((rear + 0.35, front - 0.35), (0, clearance), width - 0.1, style.trim / 2)
    insets = rng.uniform(0, 0.15), rng.uniform(0, 0.35), rng.uniform(0, 0.1)
    body = Block(x_range, (clearance, top), width, style.paint, insets)
    body.add_decal((FRONT, REAR, *_SIDES), (0, 0, 1, rng.uniform(0.05, 0.4)), style.trim)
    body.add_decal((FRONT,), (0.28, 0.45, 0.72, rng.uniform(0.55, 0.9)), style.trim)
    plate = np.array([230, 215, rng.choice((60, 220))])
    body.add_decal((FRONT, REAR), (0.36, 0.25, 0.64, 0.42), plate)
    body.add_lamps(FRONT, rng.uniform(0.5, 0.75), _HEADLAMP)
    body.add_lamps(REAR, rng.uniform(0.5, 0.75), _TAIL_LAMP)
    overhang = min(0.19 * (front - rear), 2)
    body.add_wheels([rear + overhang, front - overhang], radius, style.hubs)
    return [underside, body]


def _add_windows(rng: Random, block: Block, count: int, span: tuple, glass: np.ndarray) -> None:
    """Add a windscreen, a rear window and `count` side windows, within a `span` of the height."""
    block.add_decal((FRONT, REAR), (0.06, span[0], 0.94, span[1]), glass)
    for index in range(count):
        box = (index + 0.07) / count, span[0], (index + 0.95) / count, span[1]
        block.add_decal(_SIDES, box, glass * rng.uniform(0.6, 1))


def _add_lettering(rng: Random, block: Block) -> None:
    for _ in range(rng.integer(0, 5)):
        left, bottom = rng.uniform(0, 0.7), rng.uniform(0, 0.7)
        box = left, bottom, rng.uniform(left, 1), bottom + rng.uniform(0.03, 0.3)
        block.add_decal(rng.choice((_SIDES, _SIDES, (REAR,), (TOP,))), box, rng.colour())


def _car(rng: Random, style: _Style) -> list[Section]:
    half, width, waist = rng.uniform(1.7, 2.5), rng.uniform(1.6, 1.9), rng.uniform(0.8, 1.1)
    boot = rng.choice((0.1, 0.1, rng.uniform(0.4, 1.5)))
    insets = rng.uniform(0.15, 0.7), rng.uniform(0.45, 0.8), rng.uniform(0.1, 0.25)
    x_range = boot - half, max(half - rng.uniform(0.8, 1.3), boot - half + 2)
    roof = style.paint if rng.chance(0.85) else _random_paint(rng)
    cabin = Block(x_range, (waist, waist + rng.uniform(0.45, 0.7)), width - 0.12, roof, insets)
    _add_windows(rng, cabin, rng.integer(2, 3), (0.05, 0.92), style.glass)
    if rng.chance(0.2):  # A sunroof.
        cabin.add_decal((TOP,), (0.45, 0.2, 0.85, 0.8), style.glass)
    return [[*_base(rng, (-half, half), waist, width, style), cabin]]


def _van(rng: Random, style: _Style) -> list[Section]:
    half, width, waist = rng.uniform(2.1, 3.4), rng.uniform(1.8, 2.1), rng.uniform(1, 1.3)
    z_range, insets = (waist, rng.uniform(1.8, 2.7)), (0.1, rng.uniform(0.5, 1), 0.12)
    body = Block(
        (0.05 - half, half - rng.uniform(0.4, 1)), z_range, width - 0.1, style.paint, insets
    )
    _add_lettering(rng, body)
    top = rng.uniform(0.55, 0.9)
    body.add_decal(
        (FRONT, REAR) if rng.chance(0.5) else (FRONT,), (0.06, 0.05, 0.94, top), style.glass
    )
    body.add_decal((RIGHT,), (0.75, 0.05, 0.97, top), style.glass)
    body.add_decal((LEFT,), (0.03, 0.05, 0.25, top), style.glass)
    return [[*_base(rng, (-half, half), waist, width, style), body]]


def _bus(rng: Random, style: _Style) -> list[Section]:
    half = rng.uniform(4, 6.5)
    section = _base(rng, (-half, half), 1.3, 2.5, style)
    for deck in range(rng.choice((1, 1, 2))):
        colour = style.paint if rng.chance(0.6) else _random_paint(rng)
        z_range = 1.3 + 1.5 * deck, 2.8 + 1.5 * deck
        section.append(Block((-half, half - 0.1), z_range, 2.45, colour, (0.05, 0.1, 0.05)))
        _add_windows(rng, section[-1], rng.integer(4, 8), (0.1, 0.75), style.glass)
        section[-1].add_decal((TOP,), (0.2, 0.2, rng.uniform(0.3, 0.6), 0.8), _random_paint(rng))
    return [section]


def _trailer(
    rng: Random, front: float, length: float, width: float, style: _Style
) -> list[Section]:
    """Return a drawbar and, behind it, a cargo body that starts near x = `front`."""
    is_large = width > 2.2
    gap, floor = rng.uniform(0.1, 1.3), 1.1 if is_large else 0.55
    drawbar = Block((front - gap, front), (floor - 0.3, floor - 0.15), width / 3, style.trim)
    x_range = front - gap - length, front - gap
    chassis = Block(x_range, (0.2, floor), width - 0.1, style.trim)
    axles = [x_range[0] + length * share for share in ((0.15, 0.3, 0.85) if is_large else (0.5,))]
    chassis.add_wheels(axles, 0.45 * floor + 0.05, style.hubs)
    chassis.add_lamps(REAR, 0.5, _TAIL_LAMP)
    height = rng.uniform(1.8, 3) if is_large and rng.chance(0.8) else rng.uniform(0.3, 1.9)
    cargo = Block(x_range, (floor, floor + height), width, _random_paint(rng))
    cargo.add_decal((TOP,), (0.01, 0.03, 0.99, 0.97), _random_paint(rng))
    _add_lettering(rng, cargo)
    return [[drawbar], [chassis, cargo]]


def _lorry(rng: Random, style: _Style) -> list[Section]:
    cab = Block((0, 2.1), (1.5, rng.uniform(2.6, 3.7)), 2.4, style.paint, (0, 0.3, 0.08))
    _add_windows(rng, cab, 1, (0.15, rng.uniform(0.5, 0.8)), style.glass)
    length = rng.uniform(4, 13)
    sections = [
        [*_base(rng, (0, 2.2), 1.5, 2.45, style), cab],
        *_trailer(rng, 0, length, 2.5, style),
    ]
    if length < 8 and rng.chance(0.35):
        sections += _trailer(rng, sections[-1][0].corners[0, 0], rng.uniform(4, 7), 2.5, style)
    return sections


def _car_with_trailer(rng: Random, style: _Style) -> list[Section]:
    car = _car(rng, style)
    return car + _trailer(rng, car[0][1].corners[0, 0], rng.uniform(1.8, 4.5), 1.8, style)


_KINDS = (*[_car] * 13, *[_van] * 4, _bus, _lorry, _lorry, _lorry, _car_with_trailer)


class Vehicle:
    def __init__(self, rng: Random) -> None:
        paint = _random_paint(rng)
        sky = np.array([0.85, 1, 1.15]) * rng.log_uniform(12, 130)
        trim = paint * 0.7 if rng.chance(0.3) else np.full(3, rng.uniform(12, 60))
        style = _Style(paint, sky, trim, np.full(3, rng.uniform(30, 190)))
        self._sections: list[Section] = rng.choice(_KINDS)(rng, style)
        x = np.concatenate([block.corners[:, 0] for part in self._sections for block in part])
        self._centre = np.array([(x.min() + x.max()) / 2, 0, 0])
        self.length = float(np.ptp(x))
        self._gloss = rng.log_uniform(2, 70)

    def solid(
        self, position: np.ndarray, heading: float, camera: Camera, light: np.ndarray
    ) -> Solid:
        """Return the faces that the camera sees, shaded by a `light` vector that points to it."""
        solid = Solid()
        origin = place(-self._centre, position, heading)
        eye = place(camera.position - origin, np.zeros(3), -heading)
        light = place(light, np.zeros(3), -heading)

        def distance(section: Section) -> float:
            return abs(section[0].corners[:, 0].mean() - eye[0])

        for section in sorted(self._sections, key=distance, reverse=True):
            for block in section:
                solid.hulls.append(place(block.corners, origin, heading))
                quads = block.corners[_FACES]
                normals = np.cross(quads[:, 1] - quads[:, 0], quads[:, 3] - quads[:, 0])
                normals /= np.linalg.norm(normals, axis=1, keepdims=True)
                is_visible = ((eye - quads[:, 0]) * normals).sum(axis=1) > 0
                for face in np.flatnonzero(is_visible):
                    shade = 0.6 + max(normals[face] @ light, 0)
                    sky = self._gloss * max(normals[face, 2], 0) * np.array([0.85, 1, 1.15])
                    for corners, colour in block.faces[face]:
                        shaded = tuple((colour * shade + sky).tolist())
                        solid.polygons.append((place(corners, origin, heading), shaded))
                for face, lamp, colour in block.lamps:
                    if is_visible[face]:
                        solid.lamps.append((place(lamp, origin, heading), tuple(colour.tolist())))
        return solid
