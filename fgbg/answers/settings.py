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
    # Distances are measured along a path that is smoothed over this time to each side.
    smoothing_seconds: float = 0.12
    # A top speed is taken over this far and that long at least, so that jitter adds little. An
    # object that takes longer than the most to go so far has its speed taken over that time.
    sprint_sizes: float = 1.5
    least_sprint_seconds: float = 0.2
    most_sprint_seconds: float = 2.0


ANSWERS = AnswerSettings()
