"""The thresholds by which tracks become answers. A size is the root of an object's area."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AnswerSettings:
    # An object has crossed a line once it is this far beyond it, which is about when all of it is.
    # If its track ends sooner, that share of the way will do.
    crossed_sizes: float = 0.4
    ending_share: float = 0.25
    # An object's place jitters by less than this, and never by less than those pixels.
    jitter_sizes: float = 0.15
    least_jitter_pixels: float = 1.0
    # It has entered or left a zone once it is farther than its jitter from the edge, or has stayed
    # on that side for this long. It is still if it stays within its jitter for as long.
    settled_seconds: float = 1.0
    # A path is smoothed over this time to each side, and over at most this many frames. Without
    # the second limit, a high-speed camera's paths would have their corners cut.
    smoothing_seconds: float = 0.12
    max_smoothing_frames: int = 3
    # A top speed is measured over a sprint of this distance, so that jitter adds little.
    sprint_sizes: float = 1.5
    # A sprint lasts at least this time or this many frames, whichever is shorter.
    min_sprint_seconds: float = 0.2
    min_sprint_frames: int = 6
    # A slow object's sprint ends after this time, however far it has gone.
    max_sprint_seconds: float = 2.0


ANSWERS = AnswerSettings()
