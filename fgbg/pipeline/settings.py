"""The thresholds by which a quick scan chooses its frames. A name ends in its unit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SamplingSettings:
    # With anything in view, looks are at most this far apart, which the tracker can bridge. An
    # empty scene gets one that often, to follow its light.
    busy_seconds: float = 0.2
    busy_frames: int = 8
    empty_seconds: float = 0.5
    # An event plainly goes on in a crowd: its objects have moved within these seconds, and that
    # was so at most those seconds ago. Whether one or two objects rest or creep is a close call,
    # which other looks would make differently.
    together_seconds: float = 3
    crowd_seconds: float = 10
    # Once one has moved, any other counts that covers this share of what is watched.
    large_share: float = 0.004
    # Something must also have moved within this time, which must be less than an event's gap.
    moving_seconds: float = 1
    # A held frame is let go once something moves this much later, in seconds or in frames.
    later_seconds: float = 0.4
    later_frames: int = 12
    # No more is held than this, in frames or in their pixels.
    held_frames: int = 48
    held_pixels: int = 2**27


SAMPLING = SamplingSettings()
