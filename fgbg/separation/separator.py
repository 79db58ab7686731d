"""A scene, ready to take frames apart."""

from collections.abc import Callable

import numpy as np

from fgbg.background.light import BLACK
from fgbg.background.outline import Outline
from fgbg.background.scene import Scene, State
from fgbg.foreground.doubts import Doubts
from fgbg.foreground.masks import Detector
from fgbg.options import Options
from fgbg.pixels import Pixels
from fgbg.threads import cached

OTHER_SCENE = "The model seems to be of another scene, or the camera has moved. Fit a new one."
# A frame is in other units if it spans this many times the model's range, or lies that far outside
# it, or if it shows a picture in under this share of it.
WIDER, NARROWER = 4, 1 / 60


class Separator:
    """What only masks need is worked out when the first is asked for."""

    def __init__(
        self,
        scene: Scene,
        spread: Callable[[], np.ndarray],
        options: Options,
        region: np.ndarray | None,
        states: list[State] | None = None,
    ) -> None:
        self.scene, self.options, self._region = scene, options, region
        self._find_spread = spread
        self.states = states
        """Every frame's, once they are known."""
        watched = scene.basis.detail.size if region is None else int(region.sum())
        self.doubts = Doubts(options.masks, watched)

    @cached
    def spread(self) -> np.ndarray:
        found = self._find_spread()
        self._find_spread = lambda: found  # The first one holds the fit's samples.
        return found

    @cached
    def detector(self) -> Detector:
        return Detector(self.scene, self.spread, self.options.masks, self._region)


def mismatch(scene: Scene, frame: Pixels) -> float:
    """How unlike the scene a frame is, in grey levels; infinite if it shows another view."""
    if Outline.of(frame.small).differs_from(scene.outline):
        return np.inf
    scene = scene.detailed
    state = scene.follow([frame])[0]
    if (gain := scene.conditions(state).gain) < BLACK:
        return 255.0
    background = scene.image(state, 255, frame.luma.shape)
    return float(np.abs(scene.levels.unit(frame.luma, 255) - background).mean()) / gain


def other_units(scene: Scene, pixels: np.ndarray) -> str | None:
    """A warning, if the frame's values are plainly not on the model's scale."""
    if pixels.dtype == np.uint8 and scene.pixel_type == "uint8":
        return None
    step, levels = max(1, min(pixels.shape[:2]) // 24), scene.levels
    low, high = np.quantile(pixels[::step, ::step], (0.01, 0.99))
    span, away = (high - low) / levels.scale, abs(low - levels.offset) / levels.scale
    faint = 0 < span < NARROWER and np.ptp(scene.picture) > 64 and Outline.of(pixels).telling
    if not (faint or span > WIDER or (span and away > WIDER)):
        return None
    return (
        f"The frame's values run from {low:.4g} to {high:.4g}, but the model's from "
        f"{levels.offset:.4g} to {levels.offset + levels.scale:.4g}. Give frames in the units of "
        "the footage that it was fitted to."
    )
