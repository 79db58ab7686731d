"""Notices when a segment's masks are probably wrong, so that the user is told."""

import math

from fgbg.core.options import MaskOptions
from fgbg.segmentation.detector import Foreground

# Masks are nearly empty if under this share of the frames has a detection.
NEARLY_EMPTY = 0.05
# Something moved if the place that differs most went on for this many frames, by steps of under
# this share of the frame's side, and came this far. In noise that place jumps about.
RUN, STEP, TRAVEL = 8, 0.04, 0.03
# Too much is flagged if it is this share of what is watched, for this many frames on end.
MOST, LONG = 0.7, 100


class Diagnostics:
    def __init__(self, options: MaskOptions, watched: int) -> None:
        """`watched` is the number of pixels in which objects are looked for."""
        self._options, self._watched = options, watched
        self._frames = self._with_detections = self._flooded = 0
        self._latest: int | None = None
        self._run: list[tuple[float, float]] = []
        self._missed_at: int | None = None
        self._flooded_at: int | None = None

    def add(self, number: int, found: Foreground) -> None:
        """It also stands for any frames since the last that was added."""
        frames, self._latest = 1 if self._latest is None else number - self._latest, number
        self._frames += frames
        self._with_detections += frames * bool(found.detections)
        flooded = sum(detection.area for detection in found.detections) > MOST * self._watched
        self._flooded = (self._flooded + frames) * flooded
        if self._flooded >= LONG and self._flooded_at is None:
            self._flooded_at = number + 1 - self._flooded
        place = found.strongest
        if place is None or (self._run and math.dist(place, self._run[-1]) > STEP):
            self._run = []
        if place is not None:
            self._run = [*self._run[-4 * RUN :], place]
            if len(self._run) >= RUN and math.dist(place, self._run[0]) > TRAVEL:
                self._missed_at = self._missed_at or number

    def warnings(self, in_segments: bool = True) -> list[str]:
        said = []
        if self._missed_at and self._with_detections < NEARLY_EMPTY * self._frames:
            smaller = " or a smaller --min-area" * bool(self._options.min_area)
            smaller += " or a larger --max-area" * bool(self._options.max_area)
            said.append(
                f"The masks are {'nearly ' * bool(self._with_detections)}empty, but something "
                f"faint or small moves near frame {self._missed_at}. Try --sensitivity "
                f"{max(2 * self._options.sensitivity, 1):g}{smaller}."
            )
        if self._flooded_at is not None:
            shorter = "a shorter --segment or " * in_segments
            said.append(
                f"Most of the frame is marked as objects from frame {self._flooded_at} on. If the "
                f"view or the light changed there, try {shorter}a lower --sensitivity."
            )
        return said
