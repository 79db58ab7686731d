"""The thresholds by which a quick scan samples frames. A name ends in its unit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SamplingSettings:
    # With anything in view, analysed frames are at most this far apart, in time or in frames. The
    # tracker can bridge that interval.
    busy_seconds: float = 0.2
    busy_frames: int = 8
    # An empty scene is analysed at this interval, to follow its light.
    empty_seconds: float = 0.5
    # This many objects form a crowd if they have all moved within this time. Frames are skipped
    # only in a crowd, because with fewer the difference between rest and creep is a close call.
    crowd_objects: int = 3
    together_seconds: float = 3
    # Frames may be skipped for this long after a crowd was last seen.
    crowd_seconds: float = 10
    # Once one object has moved, any other joins the crowd if it covers this share of the view.
    large_share: float = 0.004
    # Frames are skipped only if something has moved within this time, which must be less than the
    # gap that ends an event.
    moving_seconds: float = 1
    # A skipped frame is released once something moves this much later, in time or in frames.
    later_seconds: float = 0.4
    later_frames: int = 12
    # At most this many skipped frames, and this many pixels, are held for later analysis.
    held_frames: int = 48
    held_pixels: int = 2**27


SAMPLING = SamplingSettings()
