"""The thresholds of movement. A name ends in its unit, and a size is the root of an area."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MovementSettings:
    # An event's end is reported this long after its gap, because a new movement takes time to be
    # recognised. An object that moves this shortly before it vanishes never counts as stopped.
    margin_seconds: float = 1.0
    # With frames farther apart than this, a passer-by may be in only one of them.
    lapse_seconds: float = 0.45
    # A recording has a break where an interval exceeds both `break_seconds` and `break_ratio` times
    # the shortest of the `recent_intervals`.
    break_seconds: float = 5
    break_ratio: float = 4
    recent_intervals: int = 8
    # This many frames after a break count as a time-lapse, since a trail camera takes only a few.
    burst_frames: int = 3

    # An object at rest has moved once it has travelled `min_travel_sizes`, to which one step adds
    # at most `max_step_sizes`. A flickering mask goes far in one step, or nowhere in many.
    min_travel_sizes: float = 0.5
    max_step_sizes: float = 0.24
    # Travel is measured afresh once an object has come back this far towards where it rested.
    backtrack_sizes: float = 1.0
    # A step across missed frames counts only within these limits, as that of a spot which blinks.
    max_blink_frames: int = 2
    max_blink_sizes: float = 0.75
    # With --min-event in seconds, an object must be in view for that long, up to this limit.
    # Otherwise moths that flit by one after another would add up to a long event.
    max_flit_seconds: float = 0.5
    # A step in which the area changes by this factor does not count, unless the object is entering.
    jump_area_ratio: float = 1.5
    # The limits of an object's size as a unit of travel. A mask's edge jitters by about a pixel,
    # and an object above `max_size_share` of the watched area's side has no room to go far.
    min_size_pixels: float = 6
    max_size_share: float = 0.2
    # A side of a box that lies this near to the edge of the watched area may be cut off by it.
    edge_pixels: int = 2

    # An object is moving while it keeps making strides. A stride is `stride_sizes`, to exceed the
    # jitter of a mask, but at most the travel in `stride_seconds`, so that a slow object's stop is
    # soon seen.
    stride_sizes: float = 0.1
    stride_seconds: float = 0.5
    min_stride_pixels: float = 0.7
    # A stride must lead away from an anchor point. The anchor follows the object at this distance,
    # so that the object can turn.
    turn_sizes: float = 0.25
    # An object has stopped if its next stride takes well over the longest of its `recent_strides`,
    # longer than it needs for `patience_pixels`, and longer than `min_patience_seconds`.
    recent_strides: int = 6
    patience_pixels: float = 3
    min_patience_seconds: float = 0.4
    # An object that gains no distance in this time is at rest, and its travel is reset.
    slowest_seconds: float = 30.0

    # The clutter map has `clutter_cells` cells along the frame's mean side, and its counts decay
    # with a half-life of `clutter_half_life_seconds`.
    clutter_cells: int = 24
    clutter_half_life_seconds: float = 30.0
    # Each false start near an object adds `clutter_sizes` to the travel that the object needs, up
    # to `max_travel_sizes` in all.
    clutter_sizes: float = 0.5
    max_travel_sizes: float = 8.0
    # False starts count less for an object of over this many times their area, such as a boat among
    # waves, or their age, such as a particle among specks of noise.
    clutter_ratio: float = 2.0
