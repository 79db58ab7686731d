"""Roads and crowds in perspective, where vehicles and people queue, touch and hide each other."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from fgbg.core.images import block_maximum, halve, square_kernel, to_grey, to_rgb, to_uint8
from training.camera import Camera, Canvas, place
from training.codec import through_codec
from training.effects import cloud, combine, creep, dapple, exposure, glow, jolt, rain, sensor, sway
from training.labels import BACKGROUND, FOREGROUND, Example, Labels
from training.people import Person
from training.randomness import TILE_SIDE, Random
from training.sprites import shadow_gain
from training.stills import bare_ground, make_example, noise_model, random_ground
from training.vehicles import Vehicle

# A scene begins with this many frames without objects, from which its background is estimated.
EMPTY_FRAMES = 4
# The number of frames with objects in a scene. Each of them becomes an example.
FRAMES = 6
# An object has no box target if less than this share of its box shows it.
MIN_VISIBLE_SHARE = 0.07
LANE_METRES = 3.4

_WEATHER = ((sway, 0.15, 8), (cloud, 0.06, 30), (creep, 0.04, 30), (glow, 0.5, 200))
_LENS = ((dapple, 0.06, 8), (rain, 0.02, 1), (jolt, 0.3, 8), (exposure, 0.2, 30))


class _Mover(NamedTuple):
    model: Vehicle | Person
    position: np.ndarray
    heading: float


def road_examples(rng: Random) -> Iterator[Example]:
    """Yield examples of traffic, from a few pixels a vehicle to over a hundred."""
    pixels_per_metre = rng.log_uniform(4.5, 28) if rng.chance(0.82) else rng.log_uniform(1.2, 4.5)
    elevation = rng.log_uniform(0.12, 0.8) if rng.chance(0.9) else rng.uniform(0.8, 1.57)
    distance = max(TILE_SIDE / pixels_per_metre * rng.log_uniform(1.2, 6), 20)
    camera = Camera(distance, elevation, pixels_per_metre)
    heading = rng.choice((np.pi / 2 + rng.normal(0.35),) * 2 + (rng.normal(0.2), rng.uniform(0, 7)))
    lane_count, oncoming = rng.integer(2, 8), rng.integer(0, 4)
    lanes = (np.arange(lane_count) - lane_count / 2 + rng.normal(0.7)) * LANE_METRES
    reach = min(0.6 * TILE_SIDE / pixels_per_metre / np.sin(elevation), 70) + 8
    ground = _paint_road(rng, random_ground(rng), camera, heading, lanes)
    models = [Vehicle(rng) for _ in range(12)] + [Person(rng) for _ in range(rng.choice((0, 0, 2)))]
    mean_gap = rng.log_uniform(2.5, 40)

    def traffic() -> Iterator[_Mover]:
        for index, lane in enumerate(lanes):
            x = -reach
            while x < reach:
                model = rng.choice(models)
                x += 1 + rng.numpy.exponential(mean_gap) + model.length / 2
                position = place(np.array([x, lane + rng.normal(0.3), 0]), np.zeros(3), heading)
                yield _Mover(
                    model, position, heading + np.pi * (index < oncoming) + rng.normal(0.02)
                )
                x += model.length / 2

    frames = [list(traffic()) for _ in range(FRAMES)]
    return _film(rng, ground, camera, frames, is_night=rng.chance(0.2))


def crowd_examples(rng: Random) -> Iterator[Example]:
    """Yield examples of people, alone and in groups, at eye level or from above."""
    pixels_per_metre = rng.log_uniform(20, 90) if rng.chance(0.85) else rng.log_uniform(5, 20)
    distance = max(TILE_SIDE / pixels_per_metre * rng.log_uniform(1.2, 4), 6)
    if rng.chance(0.5):
        elevation = np.arcsin(rng.uniform(0.8, 2.5) / distance)
    else:
        elevation = rng.log_uniform(0.2, 1.3)
    camera = Camera(distance, elevation, pixels_per_metre, centre_height=0.9)
    half_width = 0.55 * TILE_SIDE / pixels_per_metre
    depth = min(half_width / np.sin(elevation), 0.45 * distance)
    path_heading = rng.choice((0, rng.uniform(0, 7)))
    group_count = rng.log_uniform(1.5, 5) * (half_width / 2) ** (0.7 if elevation < 0.2 else 1)
    models = [Person(rng) for _ in range(20)]

    def crowd() -> Iterator[_Mover]:
        for _ in range(min(1 + rng.numpy.poisson(group_count), 18)):
            y = depth * rng.uniform(-1, 2 if elevation < 0.2 else 1)
            position = np.array([half_width * rng.uniform(-1, 1) * (1 + y / distance), y, 0])
            heading = path_heading + np.pi * rng.chance(0.5) + rng.normal(rng.choice((0.2, 2)))
            for _ in range(rng.choice((1, 1, 1, 2, 2, 3, 4))):
                yield _Mover(rng.choice(models), position, heading)
                beside = np.array([rng.normal(0.4), rng.uniform(0.5, 0.9), 0])
                position = place(beside, position, heading)

    ground = random_ground(rng) if rng.chance(0.85) else bare_ground(rng)
    return _film(rng, ground, camera, [list(crowd()) for _ in range(FRAMES)], is_night=False)


def _paint_road(
    rng: Random, ground: np.ndarray, camera: Camera, heading: float, lanes: np.ndarray
) -> np.ndarray:
    """Return the ground with asphalt and dashed lines under the lanes."""
    if rng.chance(0.2):
        return ground
    road, marks = np.zeros((2, TILE_SIDE, TILE_SIDE), np.uint8)

    def fill(image: np.ndarray, x: float, length: float, left: float, right: float) -> None:
        corners = np.array(
            [(x, left, 0), (x + length, left, 0), (x + length, right, 0), (x, right, 0)]
        )
        points = camera.project(place(corners, np.zeros(3), heading))[:, :2]
        cv2.fillConvexPoly(image, (8 * points).astype(np.int32), 255, cv2.LINE_AA, 3)

    edges = np.append(lanes, lanes[-1] + LANE_METRES) - LANE_METRES / 2
    dash = rng.uniform(2, 8)
    for x in range(-90, 90, 9):
        fill(road, x, 9.2, edges[0] - 1, edges[-1] + 1)
        for edge in edges:
            fill(marks, x, dash, edge - 0.06, edge + 0.06)
    asphalt = rng.uniform(35, 170) * np.exp(rng.numpy.normal(0, 0.05, 3)).astype(np.float32)
    asphalt = asphalt + rng.log_uniform(0.02, 0.4) * (ground - 128)
    ground = ground + road[..., None] / np.float32(255) * (asphalt - ground)
    return ground + marks[..., None] * np.float32(rng.uniform(0.1, 0.9) / 255) * (235 - ground)


class _Renderer:
    """Composites the objects of one scene over its ground, under that scene's light."""

    def __init__(self, rng: Random, camera: Camera, ground: np.ndarray, is_night: bool) -> None:
        self._rng, self._camera, self._is_night = rng, camera, is_night
        azimuth, sunny = rng.uniform(0, 7), rng.chance(0.6)
        self._sun_slope = rng.log_uniform(0.3, 8) * np.array([np.cos(azimuth), np.sin(azimuth)])
        light = np.append(-self._sun_slope, 1)
        self._light = light / np.linalg.norm(light) * (0.7 if sunny else 0.3)
        self._shade = shadow_gain(rng) ** (1.2 if sunny else 0.15)
        # Where the ground is already in shade, objects cast no shadow.
        self._shade = 1 - rng.region(0.55)[..., None] * (1 - self._shade)
        self._penumbra = rng.log_uniform(0.4, 1.5) if sunny else rng.log_uniform(1.5, 5)
        self._occlusion = rng.uniform(0.1, 0.8), rng.log_uniform(0.7, 3)
        self._exposure = rng.log_uniform(0.1, 0.45) if is_night else rng.log_uniform(0.7, 1.25)
        self._haze = rng.log_uniform(1, 45) * np.exp(rng.numpy.normal(0, 0.15, 3)).astype(
            np.float32
        )
        self._haze *= self._exposure
        self._opacity = rng.log_uniform(0.07, 0.5) if rng.chance(0.08) else 1
        self._texture = rng.log_uniform(0.04, 0.25), rng.log_uniform(2, 12)
        self._beams = rng.log_uniform(20, 220), rng.log_uniform(1, 4), rng.chance(0.4)
        self._reflectance = rng.chance(0.15) * rng.uniform(0.08, 0.35) * rng.region(0)
        self._reflection_shift = rng.integer(-80, 80)
        self._floor_gloss = rng.chance(0.5) * rng.uniform(0.1, 0.5), rng.log_uniform(0.6, 3)
        self._poles = np.zeros((TILE_SIDE, TILE_SIDE), np.uint8)
        for _ in range(rng.choice((0, 0, 0, 1, 2))):
            x, y = rng.numpy.integers(0, TILE_SIDE, 2).tolist()
            end = (
                (x + rng.integer(-20, 20), 0) if rng.chance(0.7) else (0, y + rng.integer(-20, 20))
            )
            cv2.line(self._poles, (x, y), end, 1, rng.integer(1, 7))
        self.ground = np.where(self._poles[..., None], rng.colour(), ground)
        if is_night:
            self.ground *= np.float32(self._exposure)

    def render(self, ground: np.ndarray, movers: list[_Mover]) -> tuple[np.ndarray, Labels]:
        rng, camera = self._rng, self._camera
        canvas, labels, box_areas = Canvas(camera, self._sun_slope), Labels(TILE_SIDE), {}
        mirror = Canvas(camera, self._sun_slope)
        beams = np.zeros((TILE_SIDE, TILE_SIDE), np.uint8)
        movers = [
            mover for mover in movers if camera.sees(mover.position, mover.model.length / 2 + 2)
        ]
        movers.sort(key=lambda mover: -np.linalg.norm(mover.position - camera.position))
        for model, position, heading in movers[-70:]:
            solid = model.solid(position, heading, camera, self._light)
            if self._floor_gloss[0]:
                mirror.draw(solid.mirrored(), 255)
            box = canvas.box(solid)
            canvas.draw(solid, object_id := labels.new_id(box))
            box_areas[object_id] = np.prod(np.ptp(box.clip(0, TILE_SIDE).reshape(2, 2), axis=0))
            if self._is_night and solid.lamps:
                pool = np.array([(1, -0.9, 0), (9, -1.8, 0), (9, 1.8, 0), (1, 0.9, 0)])
                pool[:, 0] += model.length / 2
                points = camera.project(place(pool, position, heading))[:, :2].astype(np.int32)
                cv2.fillConvexPoly(beams, points, rng.integer(80, 255))

        ids = np.ascontiguousarray(canvas.pixels[..., 3])
        alpha = halve((ids > 0).astype(np.float32)) * (1 - self._poles)
        labels.ids[:] = block_maximum(ids, 2) * (alpha >= 0.5)
        visible_areas = np.bincount(labels.ids.ravel(), minlength=256)
        for object_id, area in box_areas.items():
            if 0 < visible_areas[object_id] < MIN_VISIBLE_SHARE * area:
                labels.ids[labels.ids == object_id] = FOREGROUND

        strength, grain = self._texture
        gain = self._exposure * np.exp(strength * rng.fractal_noise(grain)) * (1 - self._poles)
        objects = halve(canvas.pixels)[..., :3] * gain[..., None] + alpha[..., None] * self._haze
        floor = self._reflect(self._light_ground(ground, canvas, beams), mirror)
        frame = floor * (1 - alpha[..., None]) + objects
        if self._is_night:
            frame += self._glare(canvas.lamps.astype(np.float32))
        reflection = np.roll((frame - ground) * alpha[..., None], self._reflection_shift, axis=1)
        frame += reflection * (self._reflectance * (1 - alpha))[..., None]
        return ground + self._opacity * (frame.clip(0, 255) - ground), labels

    def _light_ground(self, ground: np.ndarray, canvas: Canvas, beams: np.ndarray) -> np.ndarray:
        """Return the ground with the objects' shadows, and at night with their beams."""

        def soften(mask: np.ndarray, sigma: float) -> np.ndarray:
            return cv2.GaussianBlur(mask, (0, 0), sigma)[..., None] / np.float32(255)

        darkness, spread = self._occlusion
        ground = ground * (1 - soften(canvas.shadows, self._penumbra) * (1 - self._shade))
        ground *= 1 - darkness * soften(canvas.footprints, spread)
        if self._is_night:
            brightness, softness, _ = self._beams
            ground += (
                brightness * soften(beams, 2 * softness) * (0.5 + ground / (2 * ground.mean() + 1))
            )
        return ground

    def _reflect(self, ground: np.ndarray, mirror: Canvas) -> np.ndarray:
        """Return the ground with the objects' mirror images, if it is polished or wet."""
        gloss, blur = self._floor_gloss
        image = cv2.GaussianBlur(halve(mirror.pixels), (0, 0), blur, sigmaY=2 * blur)
        alpha = image[..., 3:] / np.float32(255)
        return ground + np.float32(gloss) * (
            np.float32(self._exposure) * image[..., :3] - alpha * ground
        )

    def _glare(self, lamps: np.ndarray) -> np.ndarray:
        """Return the lamps with their bloom, and with their streaks if the road is wet."""
        _, softness, is_wet = self._beams
        glare = 1.5 * cv2.GaussianBlur(lamps, (0, 0), 0.7) + 4 * cv2.GaussianBlur(
            lamps, (0, 0), 1.3 * softness
        )
        if is_wet:
            length = round(12 * softness)
            glare += 3 * np.roll(cv2.blur(lamps, (3, length)), 2 * length // 3, axis=0)
        return glare


def _film(
    rng: Random, ground: np.ndarray, camera: Camera, frames: list[list[_Mover]], is_night: bool
) -> Iterator[Example]:
    renderer = _Renderer(rng, camera, ground, is_night)
    weather, lens = combine(rng, _WEATHER, video=True), combine(rng, _LENS, video=True)
    add_noise, blur, is_grey = sensor(rng, video=True), rng.log_uniform(0.3, 1), rng.chance(0.2)
    rendered = [renderer.render(weather(renderer.ground), movers) for movers in frames]
    images = [weather(renderer.ground) for _ in range(EMPTY_FRAMES)] + [
        image for image, _ in rendered
    ]
    video = [to_uint8(add_noise(lens(cv2.GaussianBlur(image, (0, 0), blur)))) for image in images]
    video = np.array([to_rgb(to_grey(image)) for image in video] if is_grey else video)
    video = through_codec(rng, video, max_crf=30).astype(np.float32)

    background = video[:EMPTY_FRAMES].mean(axis=0)
    if rng.chance(0.25):  # Dense traffic leaves stains in the background.
        stains = rng.region(0.2)[..., None] * rng.uniform(0.05, 0.5)
        background += stains * (video[EMPTY_FRAMES:].mean(axis=0) - background)
    hidden = np.zeros((len(video), TILE_SIDE // 2, TILE_SIDE // 2), bool)
    # In some scenes, the fit has missed the objects in a region, and counts them as noise.
    is_found = halve(rng.region(0.3)) < 0.5 if rng.chance(0.4) else True
    for mask, (_, labels) in zip(hidden[EMPTY_FRAMES:], rendered, strict=True):
        objects = (labels.ids[::2, ::2] != BACKGROUND).view(np.uint8)
        mask[:] = (cv2.dilate(objects, square_kernel(5)) > 0) & is_found
    noise = noise_model(rng, video - background, hidden)
    min_difference = 1 + float(np.quantile(np.abs(to_grey(video[0] - video[1])), 0.6))
    for frame, (_, labels) in zip(video[EMPTY_FRAMES:], rendered, strict=True):
        yield make_example(frame, background, noise, labels, min_difference)
