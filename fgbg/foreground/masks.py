"""From a frame to the mask of what is not the scene. No frame depends on another."""

import cv2
import numpy as np

from fgbg.background.scene import Scene, Tolerance
from fgbg.background.shake import to_frame
from fgbg.foreground.difference import Difference, to_planes
from fgbg.images import disc, resized, window
from fgbg.options import MaskOptions

# Evidence is a difference in fortieths of its pixel's threshold, so that it fits in a byte.
THRESHOLD = 40
# Evidence is capped at twice the threshold before smoothing, which keeps an edge where it is.
CAP = 2 * THRESHOLD
# A blob is an object only if some patch of it averages this much evidence.
CONVINCING = 100
# Widths of the smoothing, that patch and the gaps closed, as shares of the frame's mean side.
SMOOTHING, PATCH, GAPS = 0.012, 0.018, 0.02
# The least object, in pixels at the working size, unless the user gives one.
LEAST_AREA = 12
# A hole under this share of its object is filled, whatever shows through it.
SMALL_HOLE = 0.15
# Below this gain, noise no longer shrinks with the light, and thresholds are raised to match.
DIM = 0.4


class Detector:
    def __init__(
        self,
        scene: Scene,
        tolerance: Tolerance,
        shape: tuple[int, int],
        options: MaskOptions,
        region: np.ndarray | None,
    ) -> None:
        self._scene, self._shape, self._region = scene, shape, region
        self._threshold, self._sensitivity = np.maximum(tolerance.threshold, 1), options.sensitivity
        self._difference = Difference(scene.image, tolerance.restless, tolerance.variants)
        small = scene.image.shape
        self._least_area: float = LEAST_AREA
        widest = max(small)
        if options.min_area is not None:  # Smoothing must not wipe out what was asked for.
            self._least_area = options.min_area * small[0] * small[1] / (shape[0] * shape[1])
            widest = int(self._least_area**0.5) | 1
        self._smoothing = (min(widest, window(small, SMOOTHING)),) * 2
        self._patch = (min(widest, window(small, PATCH)),) * 2
        self._gaps = disc(window(small, GAPS))

    def mask(self, frame: np.ndarray) -> np.ndarray:
        """Boolean, at full size. `frame` is uint8 at the size of the scene's image."""
        staged = self._scene.stage(self._scene.conformed(frame))
        planes = to_planes(staged.image)
        if frame.ndim < self._scene.image.ndim:  # A camera that turns grey at night.
            planes = planes[:1]
        scale = THRESHOLD * self._sensitivity * min(1, staged.gain / DIM)
        evidence = cv2.divide(self._difference(planes), self._threshold, scale=scale)
        objects = self._objects(evidence)
        if objects is None:
            return np.zeros(self._shape, bool)
        objects = cv2.morphologyEx(objects, cv2.MORPH_CLOSE, self._gaps)
        self._fill_holes(objects, self._difference.plain(planes), scale)
        mask = self._enlarged(to_frame(objects, staged.motion))
        return mask if self._region is None else mask & self._region

    def _enlarged(self, objects: np.ndarray) -> np.ndarray:
        """At full size with smooth edges. Only the objects' box is interpolated, if it can be."""
        factor, (rows, columns) = self._shape[0] // len(objects), objects.shape
        if factor == 1 or (rows * factor, columns * factor) != self._shape:
            return resized(objects, self._shape) > 127
        x, y, width, height = cv2.boundingRect(objects)
        x, y = max(x - 1, 0), max(y - 1, 0)
        box, mask = objects[y : y + height + 2, x : x + width + 2], np.zeros(self._shape, bool)
        large = resized(box, (box.shape[0] * factor, box.shape[1] * factor))
        mask[y * factor :, x * factor :][: large.shape[0], : large.shape[1]] = large > 127
        return mask

    def _objects(self, evidence: np.ndarray) -> np.ndarray | None:
        """The blobs that are large enough and somewhere convincing, as 0 or 255."""
        patches = cv2.blur(_capped(evidence, 2 * CONVINCING), self._patch)
        seeds = np.flatnonzero(patches > CONVINCING)
        if not len(seeds):
            return None
        blobs = (cv2.blur(_capped(evidence, CAP), self._smoothing) > THRESHOLD).view(np.uint8)
        count, labels = cv2.connectedComponents(blobs)
        inside = np.flatnonzero(blobs.view(bool))
        owners = labels.take(inside)
        keep = np.zeros(count, bool)
        keep[labels.take(seeds)] = True
        keep &= np.bincount(owners, minlength=count) >= self._least_area
        objects = np.zeros_like(blobs)
        objects.put(inside[keep[owners]], 255)
        return objects

    def _fill_holes(self, objects: np.ndarray, plain: np.ndarray, scale: float) -> None:
        """A flat, dark object passes for a shadow everywhere but at its edge."""
        outlines, tree = cv2.findContours(objects, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
        for index, outline in enumerate(outlines):
            if (parent := tree[0, index, 3]) < 0:
                continue
            x, y, width, height = cv2.boundingRect(outline)
            box = np.s_[y : y + height, x : x + width]
            small = cv2.contourArea(outline) < SMALL_HOLE * cv2.contourArea(outlines[parent])
            evidence = cv2.divide(plain[box], self._threshold[box], scale=scale)
            if small or cv2.mean(evidence, ~objects[box])[0] > THRESHOLD:
                cv2.drawContours(objects, [outline], 0, 255, cv2.FILLED)


def _capped(image: np.ndarray, cap: int) -> np.ndarray:
    return cv2.threshold(image, cap, 0, cv2.THRESH_TRUNC)[1]
