"""What the report's player shows at each time of the source."""

from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from fgbg.media.encoding import playback_times
from fgbg.outputs.video import VIDEO_FILE
from fgbg.outputs.writer import Context, Pieces


class Reel(NamedTuple):
    """From `start` to `end` by the source's clock, the video at `address` plays from `at`."""

    address: str
    start: float
    end: float
    at: float


def reels(context: Context, pieces: Pieces) -> list[Reel]:
    return _side_by_side(pieces.times) if context.outputs.video else []


def _side_by_side(times: np.ndarray) -> list[Reel]:
    """One reel, and another after each gap that the video shortens."""
    played = playback_times(times)
    firsts = [0, *np.flatnonzero(np.diff(times - played) > 1) + 1]
    lasts = [*(first - 1 for first in firsts[1:]), len(times) - 1]
    return [
        Reel(quote(VIDEO_FILE), float(times[first]), float(times[last]), float(played[first]))
        for first, last in zip(firsts, lasts, strict=True)
    ]
