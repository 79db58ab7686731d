"""A camera's latest samples, from which its noise model is measured.

Images here are uint8 at half the working size, aligned with the scene.
"""

from collections.abc import Generator

import cv2
import numpy as np

from fgbg.background.cover import Cover, usual_change
from fgbg.background.noise import CODES_PER_OCTAVE, PLANES, encode_noise, noise_planes
from fgbg.background.settings import LEARNING, NOISE
from fgbg.core.images import channel_distance, kernel_size, square_kernel, temporal_quantile


def initial_noise(shape: tuple[int, int]) -> np.ndarray:
    """Return the noise model that is assumed before a camera has given any samples."""
    return np.full((*shape, len(PLANES)), encode_noise(np.array(NOISE.initial_levels, np.float32)))


class History:
    """A ring buffer of a camera's latest samples."""

    def __init__(self, scene: np.ndarray) -> None:
        shape = scene.shape[:2]
        self._stacks = np.zeros((6, NOISE.samples, *shape), np.uint8)
        self._last = scene
        self.count = 0
        self.cover = Cover(np.zeros(shape, np.uint8))
        self._solid_side = kernel_size(shape, LEARNING.solid_side_share)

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
        share = cv2.blur(
            (distance > LEARNING.solid_levels) * np.uint8(255), (self._solid_side,) * 2
        )
        solid = cv2.dilate(
            (share > 255 * LEARNING.solid_share).view(np.uint8), square_kernel(self._solid_side)
        )
        self._stacks[:, self.count % NOISE.samples] = *residuals, marked, solid, distance, change
        self._last = frame
        self.count += 1
        return self._find_objects(marked, solid, distance)

    def forget(self, region: np.ndarray) -> None:
        """Replace the samples' values in a region where the scene was wrong by their medians."""
        stacks = self._stacks[:, : self.count]
        typical = np.sort(stacks[:, :, ::16, ::16].reshape(*stacks.shape[:2], -1))
        stacks[:, :, region > 0] = typical[..., [typical.shape[2] // 2]]

    def measure(self) -> Generator[None, None, np.ndarray]:
        """Return the noise model. The generator yields between short steps.

        Samples may be added between the steps.
        """
        lumas, chromas, marked, solid, distance, changes = self._stacks[:, : self.count]
        if len(changes) < LEARNING.min_per_pixel_samples:
            level = min(np.median(changes[:, ::4, ::4]), LEARNING.max_shared_change_levels)
            usual = np.full_like(distance[0], level)
        else:
            from_scene = temporal_quantile(distance, NOISE.low_quantile, solid.view(bool))
            yield
            usual = usual_change(temporal_quantile(changes), from_scene, everywhere=True)
            yield
        self.cover = Cover(usual)
        hidden = np.array(list(map(self._find_objects, marked, solid, distance))).view(bool)
        planes = []
        widening = np.uint8(CODES_PER_OCTAVE * np.log2(1 + NOISE.widening_samples / len(lumas)))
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
        covered = marked & self.cover.core(distance, LEARNING.agreeing_share)
        wide = cv2.morphologyEx(
            marked, cv2.MORPH_OPEN, square_kernel(LEARNING.min_faint_object_cells)
        )
        return (
            self.cover.widened(covered | wide & (self.cover.limit < LEARNING.solid_levels)) | solid
        )
