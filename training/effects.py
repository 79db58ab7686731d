"""Changes of a picture that are not objects: wind, water, light, rain, the lens and the sensor.

Each function draws the parameters that are fixed for a scene, and returns an `Effect`, which draws
the rest anew for each frame.
"""

from collections.abc import Callable

import cv2
import numpy as np

from training.randomness import CorrelatedRandom, Random

Effect = Callable[[np.ndarray], np.ndarray]


def _displace(
    image: np.ndarray, rng: Random, grain: float, reach: np.ndarray | float
) -> np.ndarray:
    """Move each pixel by about `reach` pixels, along a smooth random field."""
    x, y = rng.x + reach * rng.smooth_noise(grain), rng.y + 0.6 * reach * rng.smooth_noise(grain)
    return cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)


def sway(rng: Random) -> Effect:
    reach, grain, gusty = (
        rng.region() * rng.log_uniform(0.3, 3),
        rng.log_uniform(5, 50),
        rng.uniform(0, 0.8),
    )
    return lambda image: _displace(image, rng, grain, reach * np.float32(np.exp(rng.normal(gusty))))


def leaves(rng: Random) -> Effect:
    clumps = rng.chance(0.6) * rng.smooth_noise(rng.log_uniform(8, 25))
    density = (
        rng.fractal_noise(rng.log_uniform(2, 9))
        + clumps
        + 3 * rng.region(0.3)
        - rng.uniform(2.6, 4.2)
    )
    colour = rng.colour() * np.exp(rng.uniform(0.1, 0.5) * rng.fractal_noise(4))[..., None]
    layer = np.dstack([colour.clip(0, 255), (rng.log_uniform(1.5, 6) * density).clip(0, 1)])
    reach, grain, gusty = rng.log_uniform(0.7, 10), rng.log_uniform(20, 150), rng.uniform(0, 0.8)
    sky = (
        rng.chance(0.5) * rng.region(0.6)[..., None],
        rng.uniform(190, 260) + rng.normal(8) * rng.white_noise()[0, 0],
    )

    def effect(image: np.ndarray) -> np.ndarray:
        moved = _displace(layer, rng, grain, float(reach * np.exp(rng.normal(gusty))))
        image = image + sky[0] * (sky[1] - image)
        return image + moved[..., 3:] * (moved[..., :3] - image)

    return effect


def branches(rng: Random) -> Effect:
    """Sprays of single leaves on twigs, which swing far in a gust, and flutter as they do."""
    canvas, size = np.zeros((rng.side, rng.side, 4), np.uint8), rng.log_uniform(0.8, 3)
    colour, dappled = rng.colour().clip(15, 170), rng.uniform(0.15, 0.6)
    centre, spread = rng.numpy.uniform(0, rng.side, 2), rng.log_uniform(15, 70)
    for _ in range(rng.integer(2, 40)):
        tip, width = centre + rng.numpy.normal(0, spread, 2), rng.log_uniform(2, 9)
        root = tip + rng.uniform(0, 0.7) * (centre - tip)
        cv2.line(canvas, *np.rint([root, tip]).astype(int).tolist(), (30, 25, 20, 255))
        for _ in range(int(rng.uniform(1, 4) * (width / size) ** 2) + 1):
            at = np.rint(tip + rng.numpy.normal(0, width, 2)).astype(int).tolist()
            axes = int(size * rng.uniform(0.7, 1.6)), int(size * rng.uniform(0.3, 1))
            tone = (
                colour * np.exp(rng.normal(dappled) + 0.1 * rng.numpy.standard_normal(3))
            ).tolist()
            cv2.ellipse(canvas, at, axes, rng.uniform(0, 180), 0, 360, (*tone, 255), -1)
    layer = cv2.GaussianBlur(canvas.astype(np.float32), (0, 0), rng.uniform(0.4, 0.8))
    reach, grain, gusty = rng.log_uniform(1.5, 9), rng.log_uniform(40, 200), rng.uniform(0.2, 0.8)
    sky, tone = (
        rng.chance(0.5) * rng.region(0.4)[..., None],
        rng.uniform(180, 255) + 8 * rng.white_noise()[0, 0],
    )

    def effect(image: np.ndarray) -> np.ndarray:
        moved = _displace(layer, rng, grain, float(reach * np.exp(rng.normal(gusty))))
        moved = _displace(moved, rng, 5, 0.15 * reach)
        return (image + sky * (tone - image)) * (1 - moved[..., 3:] / 255) + moved[..., :3]

    return effect


def sea(rng: Random) -> Effect:
    """Open water, which hides the ground. Its waves grow towards the camera."""
    level, tint = rng.uniform(50, 190), np.exp(rng.log_uniform(0.01, 0.15) * np.float32([-1, 0, 1]))
    nearer = np.linspace(rng.uniform(0.3, 1), 1, rng.side, dtype=np.float32)[:, None]
    grain, aspect, strength = rng.log_uniform(1.2, 5), rng.log_uniform(2, 8), rng.log_uniform(2, 16)
    glints, slope = rng.chance(0.6) * rng.log_uniform(40, 300), rng.normal(25)

    def effect(_: np.ndarray) -> np.ndarray:
        waves = rng.fractal_noise(grain, aspect)
        crests = (rng.smooth_noise(1.3, 2) + waves / 2 - 2.6).clip(0, 0.6)
        troughs = (-1 - waves).clip(0)
        grey = level + nearer * (slope + strength * (waves - troughs) + glints * crests)
        return grey[..., None] * tint

    return effect


def surf(rng: Random) -> Effect:
    """Waves that break along a shore, in long strips of foam above dark troughs."""
    shore = rng.y - rng.uniform(0, rng.side) - rng.normal(0.12) * rng.x
    band = np.exp(-((shore / rng.log_uniform(4, 25)) ** 2))
    grain, aspect, foam = rng.log_uniform(3, 10), rng.log_uniform(4, 14), rng.uniform(0.3, 0.9)

    def effect(image: np.ndarray) -> np.ndarray:
        waves = rng.fractal_noise(grain, aspect) + 0.3 * rng.smooth_noise(1.5, 2)
        crests = (band * 2 * (waves - 0.7)).clip(0, 1)[..., None]
        shaded = image * (1 - 0.5 * np.roll(crests, round(grain / 2), axis=0))
        return shaded + foam * crests * (245 - shaded) + (6 * band * waves)[..., None]

    return effect


def water(rng: Random) -> Effect:
    where, grain, aspect = rng.region(), rng.log_uniform(1.2, 7), rng.log_uniform(1.5, 8)
    strength, glints, foam = (
        rng.log_uniform(2, 25),
        rng.chance(0.5) * rng.log_uniform(30, 300),
        rng.chance(0.3),
    )

    def effect(image: np.ndarray) -> np.ndarray:
        waves = rng.fractal_noise(grain, aspect)
        crests = (rng.fractal_noise(10, 6) - 1.2 if foam else rng.smooth_noise(1.5, 2) - 2.2).clip(
            0, 0.6
        )
        return image + (where * (strength * waves + glints * crests))[..., None]

    return effect


def drift(rng: Random) -> Effect:
    """Clouds, smoke or surf: pale, soft and somewhere else in every frame."""
    where, grain, aspect = rng.region(0.2), rng.log_uniform(8, 35), rng.log_uniform(1, 5)
    tone, cover, soft = rng.uniform(150, 260), rng.uniform(0.2, 1.3), rng.log_uniform(0.3, 1.5)

    def effect(image: np.ndarray) -> np.ndarray:
        veil = where * (soft * (rng.fractal_noise(grain, aspect) - cover)).clip(0, 0.8)
        return image + veil[..., None] * (tone - image)

    return effect


def shimmer(rng: Random) -> Effect:
    reach, grain = rng.log_uniform(0.1, 0.7), rng.log_uniform(2, 12)
    return lambda image: _displace(image, rng, grain, reach)


def jolt(rng: Random) -> Effect:
    """The shift and blur that remain after camera shake has been compensated."""
    reach, blur = rng.log_uniform(0.1, 1), rng.log_uniform(0.3, 1.2)

    def effect(image: np.ndarray) -> np.ndarray:
        image = _displace(image, rng, 200, reach * (3 if rng.chance(0.1) else 1))
        return (
            cv2.GaussianBlur(image, (0, 0), blur * rng.log_uniform(0.4, 1.6))
            if rng.chance(0.5)
            else image
        )

    return effect


def glow(rng: Random) -> Effect:
    """A smooth change of light that the background model missed, a colour cast, and haze."""
    strength, cast, haze = (
        rng.log_uniform(0.01, 0.15),
        rng.log_uniform(0.003, 0.05),
        rng.log_uniform(0.3, 6),
    )

    def effect(image: np.ndarray) -> np.ndarray:
        light = np.exp(strength * rng.smooth_noise(rng.uniform(25, 100)))[..., None]
        return image * light * np.exp(cast * rng.white_noise()[0, 0]) + np.float32(rng.normal(haze))

    return effect


def sun(rng: Random) -> Effect:
    """Sun and cloud over fixed shadows, or the shadow of something out of view."""
    fixed, hard, depth = rng.chance(0.6), rng.log_uniform(1.5, 15), rng.uniform(0.1, 0.6)
    pattern, rare = (
        rng.fractal_noise(rng.log_uniform(10, 60), rng.log_uniform(0.5, 3)),
        rng.chance(0.4),
    )
    tint = 1 + np.float32([1, 0, -1.5]) * rng.uniform(0, 0.15)

    def effect(image: np.ndarray) -> np.ndarray:
        if rare and rng.chance(0.7):
            return image
        shade = (
            pattern
            if fixed
            else rng.fractal_noise(rng.log_uniform(30, 80), rng.log_uniform(0.5, 2)) - 0.5
        )
        # Hard shade on bare ground cannot be told from an object, so it is softened.
        edge = hard if image[..., 1].std() > 8 else min(hard, 2)
        return image * np.exp((0.5 + edge * shade).clip(0, 1)[..., None] * rng.normal(depth) * tint)

    return effect


def cloud(rng: Random) -> Effect:
    """The scene's own shadows and bright faces, which fade when a cloud comes and return."""
    blur, depth, often = rng.log_uniform(0.5, 3), rng.uniform(0.2, 0.9), rng.uniform(0.15, 0.5)
    edge, level, where = rng.log_uniform(1, 6), rng.normal(0.6), rng.region(0.5)
    tint = 1 + np.float32([1, 0, -1.5]) * rng.uniform(0, 0.2)

    def effect(image: np.ndarray) -> np.ndarray:
        if not rng.chance(often):
            return image
        logs = np.log(cv2.GaussianBlur(image[..., 1], (0, 0), blur).clip(0) + 8)
        faces = np.tanh(edge * ((logs - logs.mean()) / (logs.std() + 0.1) - level))
        change = -depth * rng.uniform(0.4, 1) * where * faces * min(logs.std() + 0.1, 0.6)
        return image * np.exp(
            (change + rng.normal(0.1))[..., None] * tint * (1 if rng.chance(0.7) else -1)
        )

    return effect


def exposure(rng: Random) -> Effect:
    """A camera that stretches its contrast anew in each frame, as thermal ones do."""
    strength = rng.log_uniform(0.01, 0.2)

    def effect(image: np.ndarray) -> np.ndarray:
        stretch = rng.normal(strength * (3 if rng.chance(0.15) else 1))
        return image + np.float32(stretch) * (image - np.float32(rng.uniform(60, 220)))

    return effect


def rain(rng: Random) -> Effect:
    lean, strength, drops = rng.normal(0.25), rng.log_uniform(5, 70), rng.log_uniform(1, 25)

    def effect(image: np.ndarray) -> np.ndarray:
        streaks = np.zeros((rng.side, rng.side), np.uint8)
        for _ in range(rng.numpy.poisson(drops)):
            x, y, length = rng.integer(0, rng.side), rng.integer(-20, rng.side), rng.integer(8, 45)
            ends = (x, y), (int(x + lean * length), y + length)
            cv2.line(streaks, *ends, rng.integer(60, 255), 1, cv2.LINE_AA)
        return image + (streaks * np.float32(strength / 255))[..., None]

    return effect


def focus(rng: Random) -> Effect:
    """An autofocus that hunts, which also changes the magnification slightly."""
    strength, calm, breath = rng.log_uniform(1, 5), rng.uniform(-0.3, 0.9), rng.normal(0.008)
    centre = rng.normal(100), rng.normal(100)

    def effect(image: np.ndarray) -> np.ndarray:
        if (blur := min(rng.normal() - calm, 1)) <= 0.05:
            return image
        zoom = cv2.getRotationMatrix2D(centre, 0, 1 + breath * blur)
        image = cv2.warpAffine(image, zoom, (rng.side, rng.side), borderMode=cv2.BORDER_REFLECT)
        return cv2.GaussianBlur(image, (0, 0), strength * blur)

    return effect


def dapple(rng: Random) -> Effect:
    """The shadow of a tree, which sways in gusts."""
    pattern = (
        rng.fractal_noise(rng.log_uniform(8, 30), rng.log_uniform(0.6, 2)) > rng.normal(0.4)
    ).astype(np.float32)
    pattern, where = cv2.GaussianBlur(pattern, (0, 0), rng.log_uniform(0.6, 3)), rng.region(0.6)
    depth = rng.uniform(0.2, 0.65) * (
        1 + np.float32([1, 0, -1.5]) * rng.chance(0.6) * rng.uniform(0, 0.1)
    )
    reach, grain, gusty = rng.log_uniform(1, 9), rng.log_uniform(40, 250), rng.uniform(0.3, 1.2)

    def effect(image: np.ndarray) -> np.ndarray:
        shade = where * _displace(pattern, rng, grain, float(reach * np.exp(rng.normal(gusty))))
        return image * (1 - shade[..., None] * depth)

    return effect


def creep(rng: Random) -> Effect:
    """The straight shadow of a roof or a pole, which crosses the ground as clouds come and go."""
    turn, width, soft = rng.uniform(0, 7), rng.log_uniform(8, 150), rng.log_uniform(1, 8)
    along = np.float32(np.cos(turn)) * (rng.x - rng.side / 2) + np.float32(np.sin(turn)) * (
        rng.y - rng.side / 2
    )
    where, max_depth, cloudy = rng.region(0.6), rng.uniform(0.25, 0.7), rng.chance(0.6)
    tint = 1 + np.float32([1, 0, -1.5]) * rng.chance(0.6) * rng.uniform(0, 0.1)

    def effect(image: np.ndarray) -> np.ndarray:
        grain = np.abs(cv2.Laplacian(image[..., 1], -1)).mean()
        edge = soft if grain > 1.5 else max(soft, 6)  # A hard edge needs textured ground.
        shade = where * ((width / 2 - np.abs(along - rng.normal(40 + width / 3))) / edge).clip(0, 1)
        return image * (
            1 - shade[..., None] * (max_depth * (rng.uniform() if cloudy else 1) * tint)
        )

    return effect


def roof(rng: Random) -> Effect:
    """The hard shadow of a building, with its corners, wherever the sun has put it."""
    soft, max_depth = rng.log_uniform(0.4, 2), rng.uniform(0.3, 0.7)
    tint = 1 + np.float32([1, 0, -1.5]) * rng.chance(0.5) * rng.uniform(0, 0.1)

    def effect(image: np.ndarray) -> np.ndarray:
        turn = rng.uniform(0, 7) + np.array([0, rng.uniform(0.6, 2.5)])
        first, second = np.column_stack([np.cos(turn), np.sin(turn)]) * [
            [rng.log_uniform(45, 250)],
            [250],
        ]
        corners = rng.numpy.uniform(0, rng.side, 2) + np.array(
            [0 * first, first, first + second, second]
        )
        shade = cv2.fillConvexPoly(np.zeros_like(rng.x), np.rint(corners).astype(np.int32), 1)
        shade = cv2.GaussianBlur(shade, (0, 0), soft)
        return image * (1 - shade[..., None] * (max_depth * rng.uniform(0.3, 1) * tint))

    return effect


def fog(rng: Random) -> Effect:
    tone, strength, grain = rng.uniform(140, 240), rng.uniform(0.15, 0.8), rng.log_uniform(35, 200)

    def effect(image: np.ndarray) -> np.ndarray:
        veil = (strength * (0.5 + 0.35 * rng.smooth_noise(grain))).clip(0, 0.85)
        return image + veil[..., None] * (tone - image)

    return effect


def web(rng: Random) -> Effect:
    """Threads just before the lens, out of focus and lit by the camera's lamp."""
    threads = np.zeros((rng.side, rng.side), np.uint8)
    for _ in range(rng.integer(1, 4)):
        ends = np.rint(
            rng.side / 2 + rng.numpy.normal(0, 25, 2) + rng.numpy.normal(0, 200, 2) * [[1], [-1]]
        )
        cv2.line(threads, *ends.astype(int).tolist(), rng.integer(100, 255), rng.integer(1, 5))
    veil = cv2.GaussianBlur(threads / np.float32(255), (0, 0), rng.log_uniform(1.5, 5))
    veil, reach = veil * (rng.uniform(0.15, 0.75) / (veil.max() + 1e-3)), rng.log_uniform(1, 12)

    def effect(image: np.ndarray) -> np.ndarray:
        glow = _displace(veil, rng, 150, reach * float(np.exp(rng.normal(0.5))))
        glow *= min(float(np.exp(rng.normal(0.3))), 1.3)
        return image + glow[..., None] * (245 - image)

    return effect


# Effects in the order in which they act, each with its share of the scenes and its longest
# correlation time in frames.
EffectTable = tuple[tuple[Callable[[Random], Effect], float, float], ...]
# These effects act on the ground alone.
WEATHER: EffectTable = (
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
# These effects act on the objects too.
LENS: EffectTable = (
    (dapple, 0.14, 8),
    (fog, 0.05, 40),
    (web, 0.04, 8),
    (shimmer, 0.2, 4),
    (jolt, 0.25, 8),
    (focus, 0.09, 10),
    (exposure, 0.15, 30),
)


# The effects that are most often mistaken for objects. The worst are listed more than once.
HARD = (*(dapple, creep, branches, sea) * 2, creep, web, fog, focus, leaves, water, drift, cloud)


def combine(rng: Random, table: EffectTable, video: bool = False, main: object = None) -> Effect:
    """Chain a random selection of effects. With a `main` effect, the others become rarer."""
    steps = []
    for kind, share, frames in table:
        if kind is main or rng.chance(share / (4 if main else 1)):
            correlated = CorrelatedRandom(
                rng, rng.log_uniform(frames / 20, frames) if video else 0.01
            )
            steps.append((correlated, kind(correlated)))

    def effect(image: np.ndarray) -> np.ndarray:
        for correlated, step in steps:
            correlated.next_frame()
            image = step(image).astype(np.float32, copy=False)
        return image

    return effect


def sensor(rng: Random, video: bool = False) -> Effect:
    """Sensor noise, and in some scenes JPEG coding at a quality that varies between frames."""
    noise, colour, grain = (
        rng.log_uniform(0.15, 7),
        rng.log_uniform(0.05, 1),
        rng.log_uniform(0.2, 0.9),
    )
    quality = rng.integer(25, 95) if rng.chance(0.15 if video else 0.55) else 0
    high_bit_depth = not quality and rng.chance(0.3)

    def effect(image: np.ndarray) -> np.ndarray:
        white = cv2.GaussianBlur(rng.white_noise(), (3, 3), grain)
        white = white[..., :1] + colour * (white - white[..., :1]) * 0.7
        image = (image + np.float32(noise * rng.log_uniform(0.85, 1.2)) * white).clip(0, 255)
        if high_bit_depth:
            return image
        image = np.rint(image).astype(np.uint8)
        if quality:
            settings = [cv2.IMWRITE_JPEG_QUALITY, quality + rng.integer(-8, 4)]
            image = cv2.imdecode(cv2.imencode(".jpg", image, settings)[1], cv2.IMREAD_COLOR)
        return image.astype(np.float32)

    return effect
