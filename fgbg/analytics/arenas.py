"""Several closed arenas or wells in one view."""

from collections.abc import Sequence

import cv2
import numpy as np

from fgbg.analytics.zones import outlines_of


class Arenas:
    """Named regions that do not overlap.

    `labels` has the source's size, and holds each pixel's arena from 1, or 0 outside them all.
    `shape` is the size of the frames after `--scale`.
    """

    def __init__(self, names: Sequence[str], labels: np.ndarray, shape: tuple[int, ...]) -> None:
        # SciPy is slow to import, and most runs do not need it.
        from scipy.ndimage import distance_transform_edt

        self.names, self.labels = list(names), labels
        # Assign every pixel to its nearest arena, since the centroid of an animal at a corner of a
        # maze can lie outside the arena.
        nearest = distance_transform_edt(labels == 0, return_distances=False, return_indices=True)
        indices = labels[tuple(nearest)] - 1
        self.nearest = cv2.resize(indices, shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
        """The index of the nearest arena for each pixel of the scaled frames."""

    def name_of(self, rows: np.ndarray) -> str:
        """Return the name of the arena in which a track lies."""
        y = rows["centroid_y"].astype(int).clip(0, self.nearest.shape[0] - 1)
        x = rows["centroid_x"].astype(int).clip(0, self.nearest.shape[1] - 1)
        return self.names[np.bincount(self.nearest[y, x]).argmax()]

    def names_under(self, mask: np.ndarray) -> set[str]:
        """Return the names of the arenas that a mask of the source's size overlaps."""
        return {self.names[label - 1] for label in np.unique(self.labels[mask]).tolist() if label}

    def outlines(self, name: str) -> list[np.ndarray]:
        """Return an arena's outlines, each as an array of shape (corners, 2)."""
        return outlines_of(self.labels == self.names.index(name) + 1)
