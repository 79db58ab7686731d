"""Notices when a stream's scene no longer serves: a cut, infrared, a knock, a lamp in the dark."""

from typing import Literal

import cv2
import numpy as np

from fgbg.background.conditions import Conditions
from fgbg.background.light import BLACK
from fgbg.background.outline import GRID, Outline
from fgbg.background.resting import Resting
from fgbg.background.scene import Scene
from fgbg.images import resized
from fgbg.pixels import Pixels

# One frame in this many is looked at. While nearly all shows the scene, only one in that many of
# those is compared with it.
EVERY, SELDOM = 4, 16
# Another view counts once it has been steady for these seconds and looks. A lorry never is.
STEADY_SECONDS, STEADY_LOOKS = 1.0, 3
# The scene is wrong all over if, in this share of the frame's blocks, that share of the pixels is
# still and unlike it. Objects at rest are not spread so evenly.
ALL_OVER, SOME = 0.75, 0.04
# The camera has a new aim if it is this far off, and stays within that, in pixels of the working
# size. A smaller shift costs less than learning anew does.
OFF_AIM, SAME_AIM = 1.5, 0.5

Upset = Literal["view", "aim"]


class Upsets:
    def __init__(self) -> None:
        self._frames = self._looks = 0
        self._since = 0.0
        self._view: Outline | None = None
        self._corners: np.ndarray | None = None

    def add(
        self, time: float, pixels: Pixels, scene: Scene, conditions: Conditions, resting: Resting
    ) -> Upset | None:
        self._frames += 1
        if self._frames % EVERY:
            return None
        view, corners = None, _corners(conditions.shift, scene)
        dark, covered = conditions.gain < BLACK, cv2.mean(resting.covered)[0]
        if dark or covered > SOME or self._view or self._frames % (EVERY * SELDOM) == 0:
            outline = Outline.of(pixels.small)
            if (
                (corners is None and outline.needs_another_model(scene.outline))
                or (dark and outline.telling)
                or (not dark and _all_over(resting.settled))
            ):
                view, corners = outline, None
        if view is not None and self._view is not None:
            steady = not view.needs_another_model(self._view)
        elif corners is not None and self._corners is not None:
            steady = np.abs(corners - self._corners).max() < SAME_AIM
        else:
            steady = False
        if not steady:
            self._view, self._corners, self._since, self._looks = view, corners, time, 0
        self._looks += 1
        if self._looks < STEADY_LOOKS or time - self._since < STEADY_SECONDS:
            return None
        return "aim" if view is None else "view"


def _all_over(settled: np.ndarray) -> bool:
    blocks = resized(settled.astype(np.float32), GRID)
    return bool(np.mean(blocks > SOME) >= ALL_OVER)


def _corners(shift: np.ndarray | None, scene: Scene) -> np.ndarray | None:
    """How far two corners have moved at the working size, if the camera is off its aim."""
    if shift is None:
        return None
    corners = np.array([(0, 0, 1), (*scene.shape[::-1], 1)])
    moved = (corners @ shift.T - corners[:, :2]) * len(scene.guessed) / scene.shape[0]
    return moved if np.abs(moved).max() > OFF_AIM else None
