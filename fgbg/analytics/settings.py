"""The thresholds of movement. A name ends in its unit, and a size is the root of an area."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MovementSettings:
    # An event's end is reported this many seconds after --event-gap has passed, because a new
    # movement takes time to be recognised. An object that moves within this time before it vanishes
    # never counts as stopped.
    margin_seconds: float = 1.0
    # Footage is a time-lapse if its frames are more than this many seconds apart. A passer-by may
    # then be in only one frame.
    lapse_seconds: float = 0.45
    # In a time-lapse, a single detection with this confidence makes an event.
    lapse_confidence: float = 0.8
    # A recording has a break where an interval exceeds both `break_seconds` and `break_ratio` times
    # the shortest of the `recent_intervals`.
    break_seconds: float = 5
    break_ratio: float = 4
    recent_intervals: int = 8
    # The number of frames after a break in the recording that are treated as a time-lapse, since a
    # trail camera takes only a few at a time.
    burst_frames: int = 3

    # An object at rest has moved once it has travelled `min_travel_sizes`, to which one step adds
    # at most `max_step_sizes`. A flickering mask goes far in one step, or nowhere in many.
    min_travel_sizes: float = 0.5
    max_step_sizes: float = 0.24
    # An object's travel is measured afresh once it has come back by this many times its size
    # towards where it rested.
    backtrack_sizes: float = 1.0
    # A step across frames in which an object was missed counts as travel only within these limits,
    # which allow for a small spot that blinks.
    max_blink_frames: int = 2
    max_blink_sizes: float = 0.75
    # With --min-event in seconds, an object must be in view for that long, but at most for this
    # many seconds. Otherwise moths that flit by one after another would add up to a long event.
    max_brief_seconds: float = 0.5
    # A step in which an object's area changes by this factor does not count as travel, unless the
    # object is entering.
    jump_area_ratio: float = 1.5
    # Travel is measured in units of the object's size, which is clipped to these limits. A mask's
    # edge jitters by about a pixel, and an object above `max_size_share` of the watched area's side
    # has no room to go far.
    min_size_pixels: float = 6
    max_size_share: float = 0.2
    # A side of a box that lies within this many pixels of the watched area's edge may be cut off by
    # that edge.
    edge_pixels: int = 2

    # An object is moving while it keeps advancing by a distance called a stride. A stride is
    # `stride_sizes` of the object's size, to exceed the jitter of a mask, but at most the travel in
    # `stride_seconds`, so that a slow object's stop is soon seen.
    stride_sizes: float = 0.1
    stride_seconds: float = 0.5
    min_stride_pixels: float = 0.7
    # An object's advance is measured away from an anchor point. The anchor follows the object at
    # this share of its size, so that the object can turn.
    turn_sizes: float = 0.25
    # An object has stopped if its next stride takes well over the longest of its `recent_strides`,
    # longer than it needs for `stop_pixels`, and longer than `min_stop_seconds`.
    recent_strides: int = 6
    stop_pixels: float = 3
    min_stop_seconds: float = 0.4
    # An object that gets no farther from its start for this many seconds is at rest, and its travel
    # is reset.
    slowest_seconds: float = 30.0

    # The clutter map has `clutter_cells` cells along the frame's mean side, and its counts decay
    # with a half-life of `clutter_half_life_seconds`.
    clutter_cells: int = 24
    clutter_half_life_seconds: float = 30.0
    # A false start (a track that never moved) counts in the clutter map's cells within this share
    # of its size, and at least in the adjacent cells. The centre of a large flickering patch, such
    # as a sliding door, jumps by several cells.
    clutter_reach_sizes: float = 0.35
    # Each false start (a track that never moved) near an object adds `clutter_sizes` to the travel
    # that the object needs, up to `max_travel_sizes` in all.
    clutter_sizes: float = 0.5
    max_travel_sizes: float = 8.0
    # Nearby false starts (tracks that never moved) count less against an object with over this many
    # times their area, such as a boat among waves, or over this many times their age, such as a
    # particle among specks of noise.
    clutter_ratio: float = 2.0
    # False starts count half as much in a cell that moving objects have covered for
    # `traffic_seconds`, a third as much after twice that time, and so on. This applies only to
    # tracks with a mean confidence of at least `min_traffic_confidence`, because the others are
    # often the traffic's shadows.
    traffic_seconds: float = 0.2
    min_traffic_confidence: float = 0.6
