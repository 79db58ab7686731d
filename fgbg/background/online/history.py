"""A camera's latest samples, from which its noise model is measured.

Images here are uint8 at half the working size, aligned with the scene.
"""

from collections.abc import Generator

import cv2
import numpy as np

from fgbg.background.cover import Cover, usual_change
from fgbg.background.noise import (
    CODES_PER_OCTAVE,
    LOW_QUANTILE,
    NOISE_SAMPLES,
    PLANES,
    encode_noise,
    noise_planes,
)
from fgbg.core.images import channel_distance, kernel_size, square_kernel, temporal_quantile

# The planes of the noise model, in grey levels, that are assumed before a camera has given any
# samples. They describe a poor camera on a calm day.
INITIAL_NOISE_LEVELS = 1, 4, 4, 3
# Noise quantiles over n samples are multiplied by 1 + WIDENING_SAMPLES / n, because a few samples
# rarely show the worst noise.
WIDENING_SAMPLES = 2
# With fewer samples than this, leaves cannot be distinguished from someone who walks by, so all
# pixels share one estimate of their usual change. The estimate is capped, because a larger change
# would be a crowd and not noise.
MIN_PER_PIXEL_SAMPLES = 8
MAX_SHARED_CHANGE_LEVELS = 6
# A masked pixel is an object if more than this share of its neighbourhood differs from the scene.
AGREEING_SHARE = 0.4
# A faint patch of the mask is an object if it is this many cells wide. A glint is narrower.
MIN_FAINT_OBJECT_CELLS = 5
# A solid object is left out of learning whatever the usual change is. Unlike leaves and waves, it
# has no gaps: in a square of `SOLID_SIDE_SHARE` of the frame's side, more than `SOLID_SHARE` of the
# pixels differ from the scene by more than `SOLID_LEVELS`.
SOLID_SIDE_SHARE = 0.1
SOLID_SHARE = 0.75
SOLID_LEVELS = 24


def initial_noise(shape: tuple[int, int]) -> np.ndarray:
    """Return the noise model that is assumed before a camera has given any samples."""
    return np.full((*shape, len(PLANES)), encode_noise(np.array(INITIAL_NOISE_LEVELS, np.float32)))


class History:
    """A ring buffer of a camera's latest samples."""

    def __init__(self, scene: np.ndarray) -> None:
        shape = scene.shape[:2]
        self._stacks = np.zeros((6, NOISE_SAMPLES, *shape), np.uint8)
        self._last = scene
        self.count = 0
        self.cover = Cover(np.zeros(shape, np.uint8))
        self._solid_side = kernel_size(shape, SOLID_SIDE_SHARE)

    def add(
        self,
        frame: np.ndarray,
        scene: np.ndarray,
        marked: np.ndarray,
        residuals: tuple[np.ndarray, np.ndarray],
    ) -> np.ndarray:
        """Add a sample, and return a mask of where objects hide the scene in it.

        `marked` is the sample's foreground mask, and `residuals` are its encoded residuals in
        brightness and chroma.
        """
        distance = channel_distance(frame, scene)
        change = channel_distance(frame, self._last)
        share = cv2.blur((distance > SOLID_LEVELS) * np.uint8(255), (self._solid_side,) * 2)
        solid = cv2.dilate(
            (share > 255 * SOLID_SHARE).view(np.uint8), square_kernel(self._solid_side)
        )
        self._stacks[:, self.count % NOISE_SAMPLES] = *residuals, marked, solid, distance, change
        self._last = frame
        self.count += 1
        return self._find_objects(marked, solid, distance)

    def forget(self, region: np.ndarray) -> None:
        """Replace the samples' values in a region where the scene was wrong by their medians."""
        stacks = self._stacks[:, : self.count]
        typical = np.sort(stacks[:, :, ::16, ::16].reshape(*stacks.shape[:2], -1))
        stacks[:, :, region > 0] = typical[..., [typical.shape[2] // 2]]

    def measure_noise_model(self) -> Generator[None, None, np.ndarray]:
        """Return the noise model. The generator yields between short steps.

        Samples may be added between the steps.
        """
        lumas, chromas, marked, solid, distance, changes = self._stacks[:, : self.count]
        if len(changes) < MIN_PER_PIXEL_SAMPLES:
            level = min(np.median(changes[:, ::4, ::4]), MAX_SHARED_CHANGE_LEVELS)
            usual = np.full_like(distance[0], level)
        else:
            from_scene = temporal_quantile(distance, LOW_QUANTILE, solid.view(bool))
            yield
            usual = usual_change(temporal_quantile(changes), from_scene, everywhere=True)
            yield
        self.cover = Cover(usual)
        hidden = np.array(list(map(self._find_objects, marked, solid, distance))).view(bool)
        planes = []
        widening = np.uint8(CODES_PER_OCTAVE * np.log2(1 + WIDENING_SAMPLES / len(lumas)))
        for plane in noise_planes(lumas, chromas, hidden):
            planes.append(plane + widening)
            yield
        return np.dstack(planes)

    def _find_objects(
        self, marked: np.ndarray, solid: np.ndarray, distance: np.ndarray
    ) -> np.ndarray:
        """Return a mask of the objects in a sample.

        The foreground mask alone would not do, because it includes leaves until their noise is
        known.
        """
        if not cv2.countNonZero(marked):
            return solid
        covered = marked & self.cover.mask_without_margin(distance, AGREEING_SHARE)
        wide = cv2.morphologyEx(marked, cv2.MORPH_OPEN, square_kernel(MIN_FAINT_OBJECT_CELLS))
        return self.cover.add_margin(covered | wide & (self.cover.limit < SOLID_LEVELS)) | solid
