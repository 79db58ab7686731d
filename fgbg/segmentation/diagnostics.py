"""Warn when a segment's masks are probably wrong: nearly empty, or covering most of the frame."""

import math

from fgbg.core.errors import option
from fgbg.core.options import MaskOptions

# The masks are nearly empty if less than this share of the frames has a detection.
NEARLY_EMPTY_SHARE = 0.05
# An undetected object is suspected if the position of the frame's largest difference from the
# background moves smoothly for this many frames. With mere noise, that position jumps about.
MIN_PATH_FRAMES = 8
# The longest step, as a share of the frame's side, by which the position of the largest difference
# from the background still counts as moving smoothly.
MAX_STEP_SHARE = 0.04
# The distance, as a share of the frame's side, that the position of the largest difference from the
# background must travel to suggest an undetected object.
MIN_TRAVEL_SHARE = 0.03
# A frame is flooded if its detections cover more than this share of the searched area.
FLOODED_SHARE = 0.7
# A warning is given once detections have covered most of the view for this many consecutive frames.
MIN_FLOODED_FRAMES = 100


class MaskCheck:
    """Collects evidence, frame by frame, that the masks miss an object or mark too much."""

    def __init__(self, options: MaskOptions, searched_area: int) -> None:
        """`searched_area` is the number of pixels that are searched for objects."""
        self._options = options
        self._searched_area = searched_area
        self._frames = 0
        self._frames_with_detections = 0
        self._flooded_frames = 0
        self._last_number: int | None = None
        self._peak_path: list[tuple[float, float]] = []
        self._missed_at: int | None = None
        self._flooded_at: int | None = None

    def add(self, number: int, area: float, peak: tuple[float, float] | None) -> None:
        """Record an analysed frame, which also represents any frames skipped before it.

        `area` is that of the frame's detections, and `peak` the position of its largest residual.
        """
        frames = 1 if self._last_number is None else number - self._last_number
        self._last_number = number
        self._frames += frames
        if area:
            self._frames_with_detections += frames
        if area > FLOODED_SHARE * self._searched_area:
            self._flooded_frames += frames
        else:
            self._flooded_frames = 0
        if self._flooded_frames >= MIN_FLOODED_FRAMES and self._flooded_at is None:
            self._flooded_at = number + 1 - self._flooded_frames
        self._follow_peak(number, None if area else peak)

    def _follow_peak(self, number: int, peak: tuple[float, float] | None) -> None:
        """Extend the path of the peak difference, and note when it first moves like an object."""
        if peak is None:
            self._peak_path = []
            return
        path = self._peak_path[-4 * MIN_PATH_FRAMES :]
        if path and math.dist(peak, path[-1]) > MAX_STEP_SHARE:
            path = []
        path.append(peak)
        self._peak_path = path
        if len(path) >= MIN_PATH_FRAMES and math.dist(peak, path[0]) > MIN_TRAVEL_SHARE:
            self._missed_at = self._missed_at or number

    def warnings(self, in_segments: bool = True) -> list[str]:
        """Return the warnings so far. `in_segments` says whether --segment can be suggested."""
        messages = []
        if self._missed_at and self._frames_with_detections < NEARLY_EMPTY_SHARE * self._frames:
            state = "nearly empty" if self._frames_with_detections else "empty"
            advice = option("--sensitivity", f"{max(2 * self._options.sensitivity, 1):g}")
            if self._options.min_area:
                advice += f" or a smaller {option('--min-area')}"
            if self._options.max_area:
                advice += f" or a larger {option('--max-area')}"
            messages.append(
                f"The masks are {state}, but something faint or small moves near frame "
                f"{self._missed_at}. Try {advice}."
            )
        if self._flooded_at is not None:
            advice = f"a lower {option('--sensitivity')}"
            if in_segments:
                advice = f"a shorter {option('--segment')} or {advice}"
            messages.append(
                f"Most of the frame is marked as objects from frame {self._flooded_at} on. If the "
                f"view or the light changed there, try {advice}."
            )
        return messages
