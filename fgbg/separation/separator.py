"""A view of a scene, ready to take frames apart."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fgbg.background.model import View
from fgbg.background.outline import Outline
from fgbg.background.scene import Tolerance
from fgbg.background.stage import BLACK
from fgbg.foreground.masks import Detector
from fgbg.images import resized
from fgbg.options import MaskOptions

OTHER_SCENE = "The model seems to be of another scene, or the camera has moved. Fit a new one."


@dataclass(frozen=True, eq=False)
class Look:
    """How frames are to be taken apart, whatever their scene."""

    masks: MaskOptions
    region: np.ndarray | None
    color: bool


class Separator:
    """What only masks need is worked out when the first is asked for."""

    def __init__(
        self,
        view: View,
        tolerance: Callable[[], Tolerance],
        look: Look,
        D: np.ndarray | None = None,
    ) -> None:
        self.view, self.look, self._find_tolerance = view, look, tolerance
        self.solved_rows = D
        """Every frame's row of D, if the solver has already found them."""

    @cached_property
    def tolerance(self) -> Tolerance:
        return self._find_tolerance()

    @cached_property
    def detector(self) -> Detector:
        view, look = self.view, self.look
        return Detector(view.scene, self.tolerance, view.basis.shape, look.masks, look.region)


def working_frame(view: View, pixels: np.ndarray) -> np.ndarray:
    """uint8, at the size of the scene's image."""
    return view.basis.levels.as_bytes(resized(pixels, view.scene.image.shape))


def mismatch(view: View, pixels: np.ndarray) -> float:
    """How unlike the scene a frame is, in grey levels; infinite if it shows another view."""
    frame = working_frame(view, pixels)
    if Outline.of(pixels).differs_from(Outline.of(view.scene.image)):
        return np.inf
    staged = view.scene.stage(view.scene.conformed(frame))
    if staged.gain < BLACK:
        return 255.0
    return float(np.abs(staged.image.astype(np.int16) - view.scene.image).mean())
