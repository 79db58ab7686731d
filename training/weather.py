"""What changes a picture and is no object: wind, water, light, rain, the lens and the codec.

Each function draws what a scene keeps, and gives a function that draws one frame's share.
"""

from collections.abc import Callable

import cv2
import numpy as np

from training.chance import SIDE, Chance, Drift

Effect = Callable[[np.ndarray], np.ndarray]

_Y, _X = np.mgrid[:SIDE, :SIDE].astype(np.float32)


def _pushed(image: np.ndarray, c: Chance, grain: float, reach: np.ndarray | float) -> np.ndarray:
    x, y = _X + reach * c.field(grain), _Y + 0.6 * reach * c.field(grain)
    return cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)


def sway(c: Chance) -> Effect:
    reach, grain, gusty = c.region() * c.scale(0.3, 3), c.scale(5, 50), c.between(0, 0.8)
    return lambda image: _pushed(image, c, grain, reach * np.float32(np.exp(c.normal(gusty))))


def leaves(c: Chance) -> Effect:
    clumps = c.odds(0.6) * c.field(c.scale(8, 25))
    density = c.fractal(c.scale(2, 9)) + clumps + 3 * c.region(0.3) - c.between(2.6, 4.2)
    colour = c.colour() * np.exp(c.between(0.1, 0.5) * c.fractal(4))[..., None]
    layer = np.dstack([colour.clip(0, 255), (c.scale(1.5, 6) * density).clip(0, 1)])
    reach, grain, gusty = c.scale(0.7, 10), c.scale(20, 150), c.between(0, 0.8)
    sky = (
        c.odds(0.5) * c.region(0.6)[..., None],
        c.between(190, 260) + c.normal(8) * c.white()[0, 0],
    )

    def effect(image: np.ndarray) -> np.ndarray:
        moved = _pushed(layer, c, grain, float(reach * np.exp(c.normal(gusty))))
        image = image + sky[0] * (sky[1] - image)
        return image + moved[..., 3:] * (moved[..., :3] - image)

    return effect


def branches(c: Chance) -> Effect:
    """Sprays of single leaves on twigs, which swing far in a gust, and flutter as they do."""
    canvas, size = np.zeros((SIDE, SIDE, 4), np.uint8), c.scale(0.8, 3)
    colour, dappled = c.colour().clip(15, 170), c.between(0.15, 0.6)
    centre, spread = c.rng.uniform(0, SIDE, 2), c.scale(15, 70)
    for _ in range(c.whole(2, 40)):
        tip, width = centre + c.rng.normal(0, spread, 2), c.scale(2, 9)
        root = tip + c.between(0, 0.7) * (centre - tip)
        cv2.line(canvas, *np.rint([root, tip]).astype(int).tolist(), (30, 25, 20, 255))
        for _ in range(int(c.between(1, 4) * (width / size) ** 2) + 1):
            at = np.rint(tip + c.rng.normal(0, width, 2)).astype(int).tolist()
            axes = int(size * c.between(0.7, 1.6)), int(size * c.between(0.3, 1))
            tone = (colour * np.exp(c.normal(dappled) + 0.1 * c.rng.standard_normal(3))).tolist()
            cv2.ellipse(canvas, at, axes, c.between(0, 180), 0, 360, (*tone, 255), -1)
    layer = cv2.GaussianBlur(canvas.astype(np.float32), (0, 0), c.between(0.4, 0.8))
    reach, grain, gusty = c.scale(1.5, 9), c.scale(40, 200), c.between(0.2, 0.8)
    sky, tone = c.odds(0.5) * c.region(0.4)[..., None], c.between(180, 255) + 8 * c.white()[0, 0]

    def effect(image: np.ndarray) -> np.ndarray:
        moved = _pushed(layer, c, grain, float(reach * np.exp(c.normal(gusty))))
        moved = _pushed(moved, c, 5, 0.15 * reach)
        return (image + sky * (tone - image)) * (1 - moved[..., 3:] / 255) + moved[..., :3]

    return effect


def sea(c: Chance) -> Effect:
    """Open water, which hides the ground. Its waves grow towards the camera."""
    level, tint = c.between(50, 190), np.exp(c.scale(0.01, 0.15) * np.float32([-1, 0, 1]))
    nearer = np.linspace(c.between(0.3, 1), 1, SIDE, dtype=np.float32)[:, None]
    grain, chunk, strength = c.scale(1.2, 5), c.scale(2, 8), c.scale(2, 16)
    glints, slope = c.odds(0.6) * c.scale(40, 300), c.normal(25)

    def effect(_: np.ndarray) -> np.ndarray:
        waves = c.fractal(grain, chunk)
        crests = (c.field(1.3, 2) + waves / 2 - 2.6).clip(0, 0.6)
        troughs = (-1 - waves).clip(0)
        grey = level + nearer * (slope + strength * (waves - troughs) + glints * crests)
        return grey[..., None] * tint

    return effect


def water(c: Chance) -> Effect:
    where, grain, chunk = c.region(), c.scale(1.2, 7), c.scale(1.5, 8)
    strength, glints, foam = c.scale(2, 25), c.odds(0.5) * c.scale(30, 300), c.odds(0.3)

    def effect(image: np.ndarray) -> np.ndarray:
        waves = c.fractal(grain, chunk)
        crests = (c.fractal(10, 6) - 1.2 if foam else c.field(1.5, 2) - 2.2).clip(0, 0.6)
        return image + (where * (strength * waves + glints * crests))[..., None]

    return effect


def drift(c: Chance) -> Effect:
    """Clouds, smoke or surf: pale, soft and somewhere else in every frame."""
    where, grain, chunk = c.region(0.2), c.scale(8, 35), c.scale(1, 5)
    tone, cover, soft = c.between(150, 260), c.between(0.2, 1.3), c.scale(0.3, 1.5)

    def effect(image: np.ndarray) -> np.ndarray:
        veil = where * (soft * (c.fractal(grain, chunk) - cover)).clip(0, 0.8)
        return image + veil[..., None] * (tone - image)

    return effect


def shimmer(c: Chance) -> Effect:
    reach, grain = c.scale(0.1, 0.7), c.scale(2, 12)
    return lambda image: _pushed(image, c, grain, reach)


def jolt(c: Chance) -> Effect:
    """What is left of a shake once it has been followed."""
    reach, blur = c.scale(0.1, 1), c.scale(0.3, 1.2)

    def effect(image: np.ndarray) -> np.ndarray:
        image = _pushed(image, c, 200, reach * (3 if c.odds(0.1) else 1))
        return cv2.GaussianBlur(image, (0, 0), blur * c.scale(0.4, 1.6)) if c.odds(0.5) else image

    return effect


def glow(c: Chance) -> Effect:
    """Smooth light that the model has not followed, a cast of colour, and haze."""
    strength, cast, haze = c.scale(0.01, 0.15), c.scale(0.003, 0.05), c.scale(0.3, 6)

    def effect(image: np.ndarray) -> np.ndarray:
        light = np.exp(strength * c.field(c.between(25, 100)))[..., None]
        return image * light * np.exp(cast * c.white()[0, 0]) + np.float32(c.normal(haze))

    return effect


def sun(c: Chance) -> Effect:
    """Sun and cloud over fixed shadows, or the shadow of something out of view."""
    fixed, hard, depth = c.odds(0.6), c.scale(1.5, 15), c.between(0.1, 0.6)
    pattern, rare = c.fractal(c.scale(10, 60), c.scale(0.5, 3)), c.odds(0.4)
    tint = 1 + np.float32([1, 0, -1.5]) * c.between(0, 0.15)

    def effect(image: np.ndarray) -> np.ndarray:
        if rare and c.odds(0.7):
            return image
        shade = pattern if fixed else c.fractal(c.scale(30, 80), c.scale(0.5, 2)) - 0.5
        # Hard shade on bare ground cannot be told from an object, so there it is soft.
        edge = hard if image[..., 1].std() > 8 else min(hard, 2)
        return image * np.exp((0.5 + edge * shade).clip(0, 1)[..., None] * c.normal(depth) * tint)

    return effect


def cloud(c: Chance) -> Effect:
    """The scene's own shadows and bright faces, which fade when a cloud comes and return."""
    blur, depth, often = c.scale(0.5, 3), c.between(0.2, 0.9), c.between(0.15, 0.5)
    edge, level, where = c.scale(1, 6), c.normal(0.6), c.region(0.5)
    tint = 1 + np.float32([1, 0, -1.5]) * c.between(0, 0.2)

    def effect(image: np.ndarray) -> np.ndarray:
        if not c.odds(often):
            return image
        logs = np.log(cv2.GaussianBlur(image[..., 1], (0, 0), blur).clip(0) + 8)
        faces = np.tanh(edge * ((logs - logs.mean()) / (logs.std() + 0.1) - level))
        change = -depth * c.between(0.4, 1) * where * faces * min(logs.std() + 0.1, 0.6)
        return image * np.exp(
            (change + c.normal(0.1))[..., None] * tint * (1 if c.odds(0.7) else -1)
        )

    return effect


def exposure(c: Chance) -> Effect:
    """A camera that stretches its contrast anew in each frame, as thermal ones do."""
    strength = c.scale(0.01, 0.2)

    def effect(image: np.ndarray) -> np.ndarray:
        chunk = c.normal(strength * (3 if c.odds(0.15) else 1))
        return image + np.float32(chunk) * (image - np.float32(c.between(60, 220)))

    return effect


def rain(c: Chance) -> Effect:
    lean, strength, drops = c.normal(0.25), c.scale(5, 70), c.scale(1, 25)

    def effect(image: np.ndarray) -> np.ndarray:
        streaks = np.zeros((SIDE, SIDE), np.uint8)
        for _ in range(c.rng.poisson(drops)):
            x, y, length = c.whole(0, SIDE), c.whole(-20, SIDE), c.whole(8, 45)
            ends = (x, y), (int(x + lean * length), y + length)
            cv2.line(streaks, *ends, c.whole(60, 255), 1, cv2.LINE_AA)
        return image + (streaks * np.float32(strength / 255))[..., None]

    return effect


def focus(c: Chance) -> Effect:
    """A lens that hunts, and breathes as it does."""
    most, calm, breath = c.scale(1, 5), c.between(-0.3, 0.9), c.normal(0.008)
    centre = c.normal(100), c.normal(100)

    def effect(image: np.ndarray) -> np.ndarray:
        if (blur := min(c.normal() - calm, 1)) <= 0.05:
            return image
        zoom = cv2.getRotationMatrix2D(centre, 0, 1 + breath * blur)
        image = cv2.warpAffine(image, zoom, (SIDE, SIDE), borderMode=cv2.BORDER_REFLECT)
        return cv2.GaussianBlur(image, (0, 0), most * blur)

    return effect


def dapple(c: Chance) -> Effect:
    """The shadow of a tree, which sways in gusts."""
    pattern = (c.fractal(c.scale(8, 30), c.scale(0.6, 2)) > c.normal(0.4)).astype(np.float32)
    pattern, where = cv2.GaussianBlur(pattern, (0, 0), c.scale(0.6, 3)), c.region(0.6)
    depth = c.between(0.2, 0.65) * (1 + np.float32([1, 0, -1.5]) * c.odds(0.6) * c.between(0, 0.1))
    reach, grain, gusty = c.scale(1, 9), c.scale(40, 250), c.between(0.3, 1.2)

    def effect(image: np.ndarray) -> np.ndarray:
        shade = where * _pushed(pattern, c, grain, float(reach * np.exp(c.normal(gusty))))
        return image * (1 - shade[..., None] * depth)

    return effect


def creep(c: Chance) -> Effect:
    """The straight shadow of a roof or a pole, which crosses the ground as clouds come and go."""
    turn, width, soft = c.between(0, 7), c.scale(8, 150), c.scale(1, 8)
    along = np.float32(np.cos(turn)) * (_X - SIDE / 2) + np.float32(np.sin(turn)) * (_Y - SIDE / 2)
    where, deepest, cloudy = c.region(0.6), c.between(0.25, 0.7), c.odds(0.6)
    tint = 1 + np.float32([1, 0, -1.5]) * c.odds(0.6) * c.between(0, 0.1)

    def effect(image: np.ndarray) -> np.ndarray:
        grain = np.abs(cv2.Laplacian(image[..., 1], -1)).mean()
        edge = soft if grain > 1.5 else max(soft, 6)  # On bare ground it would be an object.
        shade = where * ((width / 2 - np.abs(along - c.normal(40 + width / 3))) / edge).clip(0, 1)
        return image * (1 - shade[..., None] * (deepest * (c.uniform() if cloudy else 1) * tint))

    return effect


def roof(c: Chance) -> Effect:
    """The hard shadow of a building, with its corners, wherever the sun has put it."""
    soft, deepest = c.scale(0.4, 2), c.between(0.3, 0.7)
    tint = 1 + np.float32([1, 0, -1.5]) * c.odds(0.5) * c.between(0, 0.1)

    def effect(image: np.ndarray) -> np.ndarray:
        turn = c.between(0, 7) + np.array([0, c.between(0.6, 2.5)])
        one, other = np.column_stack([np.cos(turn), np.sin(turn)]) * [[c.scale(45, 250)], [250]]
        corners = c.rng.uniform(0, SIDE, 2) + np.array([0 * one, one, one + other, other])
        shade = cv2.fillConvexPoly(np.zeros_like(_X), np.rint(corners).astype(np.int32), 1)
        shade = cv2.GaussianBlur(shade, (0, 0), soft)
        return image * (1 - shade[..., None] * (deepest * c.between(0.3, 1) * tint))

    return effect


def fog(c: Chance) -> Effect:
    tone, most, grain = c.between(140, 240), c.between(0.15, 0.8), c.scale(35, 200)

    def effect(image: np.ndarray) -> np.ndarray:
        veil = (most * (0.5 + 0.35 * c.field(grain))).clip(0, 0.85)
        return image + veil[..., None] * (tone - image)

    return effect


def web(c: Chance) -> Effect:
    """Threads just before the lens, out of focus and lit by the camera's lamp."""
    threads = np.zeros((SIDE, SIDE), np.uint8)
    for _ in range(c.whole(1, 4)):
        ends = np.rint(SIDE / 2 + c.rng.normal(0, 25, 2) + c.rng.normal(0, 200, 2) * [[1], [-1]])
        cv2.line(threads, *ends.astype(int).tolist(), c.whole(100, 255), c.whole(1, 5))
    veil = cv2.GaussianBlur(threads / np.float32(255), (0, 0), c.scale(1.5, 5))
    veil, reach = veil * (c.between(0.15, 0.75) / (veil.max() + 1e-3)), c.scale(1, 12)

    def effect(image: np.ndarray) -> np.ndarray:
        glow = _pushed(veil, c, 150, reach * float(np.exp(c.normal(0.5))))
        glow *= min(float(np.exp(c.normal(0.3))), 1.3)
        return image + glow[..., None] * (245 - image)

    return effect


# In the order in which they act. Each has the share of scenes with it, and the most frames for
# which it stays alike in a video. The weather acts on the ground, and the rest on objects too.
Kinds = tuple[tuple[Callable[[Chance], Effect], float, float], ...]
WEATHER: Kinds = (
    (sea, 0.04, 12),
    (sway, 0.12, 8),
    (leaves, 0.12, 8),
    (branches, 0.1, 8),
    (drift, 0.07, 30),
    (water, 0.12, 12),
    (sun, 0.1, 30),
    (cloud, 0.14, 30),
    (creep, 0.12, 30),
    (glow, 0.45, 200),
    (rain, 0.03, 1),
)
LENS: Kinds = (
    (dapple, 0.14, 8),
    (fog, 0.05, 40),
    (web, 0.04, 8),
    (shimmer, 0.2, 4),
    (jolt, 0.25, 8),
    (focus, 0.09, 10),
    (exposure, 0.15, 30),
)


# What most often passes for an object.
HARD = (*(dapple, creep, branches, sea) * 2, creep, web, fog, focus, leaves, water, drift, cloud)


def effects(c: Chance, kinds: Kinds, video: bool = False, only: object = None) -> Effect:
    """With `only`, that kind acts if it is one of these, and the others seldom do."""
    chosen = []
    for kind, share, frames in kinds:
        if kind is only or c.odds(share / (4 if only else 1)):
            own = Drift(c, c.scale(frames / 20, frames) if video else 0.01)
            chosen.append((own, kind(own)))

    def effect(image: np.ndarray) -> np.ndarray:
        for own, one in chosen:
            own.next_frame()
            image = one(image).astype(np.float32, copy=False)
        return image

    return effect


def sensor(c: Chance, video: bool = False) -> Effect:
    """Noise, and then perhaps JPEG at a quality that jumps, unless a video's codec follows."""
    noise, colour, grain = c.scale(0.15, 7), c.scale(0.05, 1), c.scale(0.2, 0.9)
    quality = c.whole(25, 95) if c.odds(0.15 if video else 0.55) else 0
    deep = not quality and c.odds(0.3)

    def effect(image: np.ndarray) -> np.ndarray:
        white = cv2.GaussianBlur(c.white(), (3, 3), grain)
        white = white[..., :1] + colour * (white - white[..., :1]) * 0.7
        image = (image + np.float32(noise * c.scale(0.85, 1.2)) * white).clip(0, 255)
        if deep:
            return image
        image = np.rint(image).astype(np.uint8)
        if quality:
            settings = [cv2.IMWRITE_JPEG_QUALITY, quality + c.whole(-8, 4)]
            image = cv2.imdecode(cv2.imencode(".jpg", image, settings)[1], cv2.IMREAD_COLOR)
        return image.astype(np.float32)

    return effect
