"""Scenes of independent frames, whose background and noise are measured as a real scene's are."""

from collections.abc import Iterator

import cv2
import numpy as np

from fgbg.background.noise import decode_noise, encode_noise, measure_noise
from fgbg.core.images import channel_max, halve, square_kernel, to_chroma, to_grey, to_rgb
from fgbg.segmentation.encoding import Crop
from fgbg.segmentation.residual import estimate_noise_level
from training.effects import LENS, WEATHER, combine, sensor
from training.labels import Example, Labels, planes_of
from training.randomness import SIDE, Random
from training.sprites import ANIMALS, Painter

# The number of frames from which a scene's background and noise model are estimated.
SAMPLES = 10
# The number of examples that are made from one scene.
EXAMPLES = 5


def random_ground(rng: Random) -> np.ndarray:
    """Return an empty scene."""
    ground = rng.photograph() if rng.chance(0.65) else rng.texture()
    if rng.chance(0.08):  # Distant ground, seen at a low angle.
        streaks = rng.fractal_noise(rng.log_uniform(2, 8), rng.log_uniform(4, 20))
        ground = rng.uniform(60, 180) + rng.log_uniform(4, 30) * to_rgb(streaks)
    if rng.chance(0.3):  # A horizon, or a kerb.
        ground += rng.region(0)[..., None] * (rng.texture() - ground)
    if rng.chance(0.25):  # Fog, night, or a thermal camera.
        ground = (ground - ground.mean()) * rng.log_uniform(0.1, 0.7) + rng.uniform(15, 220)
    exposure = rng.log_uniform(0.7, 1.3) if rng.chance(0.9) else rng.log_uniform(1.3, 2.2)
    return (ground * exposure).clip(0, 255).astype(np.float32)


def bare_ground(rng: Random) -> np.ndarray:
    """Return the almost uniform floor of an arena, or a wall or a microscope's slide."""
    grain = to_rgb(rng.fractal_noise(rng.log_uniform(1.5, 20)))
    return rng.colour().clip(15, 220) + rng.log_uniform(0.3, 8) * grain


def still_examples(rng: Random) -> Iterator[Example]:
    """Yield examples of assorted objects in any weather."""
    ground, is_grey = random_ground(rng), rng.chance(0.3)
    weather, lens, camera = combine(rng, WEATHER), combine(rng, LENS), sensor(rng)

    def film(image: np.ndarray) -> np.ndarray:
        image = camera(lens(image))
        return to_rgb(to_grey(image)) if is_grey else image

    empty = [weather(ground) for _ in range(SAMPLES)]
    samples = np.stack([film(image) for image in empty])
    background = np.sort(samples, axis=0)[4:-4].mean(axis=0)
    residuals = [np.abs(halve(to_grey(sample - background))) for sample in samples[:4]]
    min_difference = float(1.3 * np.quantile(residuals, 0.75) + 0.4)
    painter, traffic = Painter(rng, min_difference), rng.chance(0.35) * rng.uniform(0.2, 0.7)
    for index in range(SAMPLES):
        if rng.chance(traffic):
            painter.paint(frame := empty[index].copy())
            samples[index] = film(frame)
    noise = noise_model(rng, samples - background)
    for _ in range(EXAMPLES):
        frame, scene = weather(ground).copy(), background
        labels = painter.paint(frame, 0 if rng.chance(0.2) else None)
        if rng.chance(0.05):  # A ghost: an object that has left is still in the background.
            Painter(rng, 5).paint(scene := background.copy(), 1)
        yield make_example(film(frame), scene, noise, labels, min_difference)


def herd_examples(rng: Random) -> Iterator[Example]:
    """Yield examples of identical animals that touch and overlap, seen from above."""
    ground, camera = bare_ground(rng) if rng.chance(0.7) else random_ground(rng), sensor(rng)
    samples = np.stack([camera(ground) for _ in range(SAMPLES)])
    background = samples.mean(axis=0)
    noise = noise_model(rng, samples - background)
    min_difference = 2 * float(np.median(noise[..., 1])) + 1
    painter = Painter(rng, min_difference, 60, 0.05, 0.15, (rng.choice(ANIMALS),))
    for _ in range(EXAMPLES):
        frame, labels, sprite = ground.copy(), Labels(SIDE), painter.sprite(ground, centred=True)
        position, heading = rng.numpy.normal(0, 15, 2), rng.uniform(0, 360)
        for _ in range(rng.integer(1, 4 if painter.size > 25 else 12)):
            heading += rng.normal(rng.choice((15, 180)))
            sprite.moved(*position, heading).paint(frame, labels)
            angle, distance = rng.uniform(0, 7), painter.size * rng.uniform(0.5, 1.5)
            position = position + distance * np.array([np.cos(angle), np.sin(angle)])
        yield make_example(camera(frame), background, noise, labels, min_difference)


def noise_model(rng: Random, residuals: np.ndarray, hidden: np.ndarray | None = None) -> np.ndarray:
    """Return the noise model of RGB residuals, in grey levels.

    `hidden` marks the cells that objects cover. By default, unusually large residuals count.
    """
    differences = [halve(residual) for residual in residuals]
    lumas = np.stack([np.abs(to_grey(difference)) for difference in differences])
    chromas = np.stack([cv2.max(*cv2.split(np.abs(to_chroma(each)))) for each in differences])
    if hidden is None:
        hidden = np.zeros(lumas.shape, bool)
        limit = np.hypot(16, rng.uniform(3, 8) * cv2.blur(np.sort(lumas, axis=0)[2], (3, 3)))
        for index, luma in enumerate(np.maximum(lumas, 1.5 * chromas)):
            blobs = cv2.blur((luma > limit).astype(np.float32), (3, 3)) > 0.5
            hidden[index] = cv2.dilate(blobs.view(np.uint8), square_kernel(5))
    return decode_noise(measure_noise(encode_noise(lumas), encode_noise(chromas), hidden))


def make_example(
    frame: np.ndarray,
    background: np.ndarray,
    noise: np.ndarray,
    labels: Labels,
    min_difference: float,
) -> Example:
    """Make an example from RGB images. Objects fainter than `min_difference` are ignored."""
    labels.ignore_invisible(channel_max(np.abs(frame - background)) / min_difference)
    return labels.example(_planes(frame, background, noise))


def _planes(
    frame: np.ndarray, background: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    lumas = to_grey(frame), to_grey(background)
    chromas = halve(to_chroma(frame)), halve(to_chroma(background))
    noise_level = estimate_noise_level(halve(lumas[0] - lumas[1]))
    # Objects seldom cover as much of a real frame as of a scene, so the noise level is capped.
    noise_level = min(noise_level, float(np.median(noise[..., 0])))
    return planes_of(Crop(*lumas, *chromas, noise, noise_level + 0.01))
