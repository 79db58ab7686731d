"""Walking people, built from capsules around a skeleton.

A person's own coordinates are in metres: x forwards, y to their left, and z upwards.
"""

import numpy as np

from training.camera import Camera, Solid, place
from training.randomness import Random


def _random_cloth(rng: Random) -> np.ndarray:
    """Return a colour of clothes, most of which are dark and dull."""
    if rng.chance(0.4):
        return rng.colour()
    level = rng.log_uniform(10, 70) if rng.chance(0.75) else rng.uniform(90, 240)
    return level * np.exp(rng.normal(0.15) * np.array([1, 0, -1]) + rng.numpy.normal(0, 0.04, 3))


def _swing(length: float, angle: float) -> np.ndarray:
    """Return the vector of a limb that hangs down, and is swung forwards by an angle."""
    return length * np.array([np.sin(angle), 0, -np.cos(angle)])


class Person:
    length = 0.8
    """The space in metres that a person takes along their path."""

    def __init__(self, rng: Random) -> None:
        self._rng = rng
        self._scale = rng.uniform(0.88, 1.08) if rng.chance(0.93) else rng.uniform(0.55, 0.85)
        self._girth = rng.uniform(0.85, 1.35)
        self._stride = rng.uniform(0.2, 0.5) * rng.chance(0.85)
        self._skin = rng.uniform(0.3, 1.05) * np.array([215, 165, 140])
        self._hair = rng.log_uniform(12, 130) * np.array([1.1, 0.95, 0.8])
        self._coat, self._trousers, self._shoes, self._bag = (_random_cloth(rng) for _ in range(4))
        self._shirt = _random_cloth(rng) if rng.chance(0.4) else self._coat
        self._forearms = self._skin if rng.chance(0.3) else self._coat
        self._shins = self._skin if rng.chance(0.15) else self._trousers
        self._hem = rng.uniform(0.6, 0.85) if rng.chance(0.25) else rng.uniform(0.92, 1.1)
        self._hair_length = rng.chance(0.35) * rng.uniform(0.08, 0.25)
        self._load = rng.choice(("none",) * 5 + ("rucksack", "rucksack", "bag", "bag", "bicycle"))

    def solid(
        self, position: np.ndarray, heading: float, camera: Camera, light: np.ndarray
    ) -> Solid:
        """Return the person at a random moment of their stride."""
        rng, solid = self._rng, Solid()
        capsules = self._capsules(rng.uniform(0, 2 * np.pi))
        ends = np.array([capsule[:2] for capsule in capsules], float) * self._scale
        ends = place(ends, position, heading + rng.normal(0.15))
        # Depth is measured on the ground, so that a high camera still sees a limb before the body.
        towards = (camera.position - position) * (1, 1, 0.25)
        for index in np.argsort(ends.mean(axis=1) @ towards):
            _, _, radius, colour = capsules[index]
            radius, colour = radius * self._scale, colour * np.exp(rng.normal(0.07))
            shade = 1 + 0.5 * np.linalg.norm(light)
            solid.capsules += [
                (ends[index], radius, tuple((colour / shade**0.5).tolist())),
                (
                    ends[index] + 0.4 * radius * light,
                    0.6 * radius,
                    tuple((colour * shade**0.5).tolist()),
                ),
            ]
        corners = np.array([(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -0.3)])
        hull_points = (
            ends[:, :, None] + np.multiply.outer([each[2] for each in capsules], corners)[:, None]
        )
        # The first eight capsules are the legs, which cast separate shadows.
        solid.hulls = [part.reshape(-1, 3) for part in np.split(hull_points, [4, 8])]
        return solid

    def _capsules(self, phase: float) -> list[tuple]:
        """Return the start, end, radius and colour of each part of the body."""
        rng, girth, capsules = self._rng, self._girth, []
        for side in (-1, 1):
            swing = side * self._stride * np.sin(phase)
            bend = 1.6 * self._stride * max(side * np.cos(phase), 0) + 0.1
            hip = np.array([0, side * 0.09 * girth, 0.92])
            knee = hip + _swing(0.44, swing + 0.1)
            ankle = knee + _swing(0.42, swing - bend) + (0, side * rng.normal(0.02), 0)
            calf = (knee + ankle) / 2
            capsules += [
                (hip, knee, 0.085 * girth, self._trousers),
                (knee, calf, 0.068 * girth, self._shins),
                (calf, ankle, 0.055 * girth, self._shins),
                (ankle - (0.02, 0, 0.02), ankle + np.array([0.15, 0, -0.03]), 0.045, self._shoes),
            ]
        lean = rng.normal(0.03)
        for side in (-1, 1):
            shoulder = np.array([lean, side * 0.185 * girth, 1.4])
            swing = -side * 0.8 * self._stride * np.sin(phase)
            elbow = shoulder + _swing(0.29, swing) + (0, side * rng.uniform(0, 0.08), 0)
            hand = elbow + _swing(0.27, swing + rng.log_uniform(0.15, 1.7))
            y = side * 0.075 * girth
            capsules += [
                ((0, y, self._hem), (lean, y, 1.36), 0.115 * girth, self._coat),
                (shoulder, elbow, 0.052 * girth, self._coat),
                (elbow, hand, 0.042 * girth, self._forearms),
                (hand, hand + 0.2 * (hand - elbow), 0.04, self._skin),
            ]
        head = np.array([lean + 0.02, 0, 1.65])
        nape = head - (0.05, 0, self._hair_length)
        capsules += [
            ((0.08, 0, 1.05), (lean + 0.08, 0, 1.38), 0.06, self._shirt),
            ((lean, 0, 1.45), head, 0.05, self._skin),
            (
                head + np.array([0.015, 0, -0.035]),
                head + np.array([0.015, 0, 0]),
                0.085,
                self._skin,
            ),
            (nape, head + np.array([-0.015, 0, 0.035]), 0.088, self._hair),
        ]
        return capsules + self._load_capsules()

    def _load_capsules(self) -> list[tuple]:
        if self._load == "rucksack":
            return [((-0.2, 0, 1.1), (-0.19, 0, 1.32), 0.14, self._bag)]
        if self._load == "bag":
            return [
                ((-0.08, 0.28, self._hem - 0.2), (0.08, 0.28, self._hem - 0.2), 0.13, self._bag)
            ]
        if self._load == "bicycle":
            return [((x, 0, 0.25), (0.6 * x, 0, 0.6), 0.1, self._bag / 2) for x in (-0.6, 0.6)]
        return []
