"""Thresholds for events, crossings, visits and speeds. A size is the square root of an area."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EventSettings:
    # An event's end is held back for this much after its gap, since a new movement is not known at
    # once. An object that moves this soon before it vanishes never stopped.
    margin_seconds: float = 1.0
    # With frames farther apart than this, a passer-by may be in only one of them.
    lapse_seconds: float = 0.45
    # In a time-lapse without times, the objects in brief visits have at least this share of the
    # area of those in long ones. Smaller ones are noise.
    min_visitor_area_share: float = 0.25
    # The recording has a break where a frame comes this long after the last, and that many times as
    # long as the shortest of the latest intervals. The next frames count as a time-lapse, since a
    # trail camera takes only a few.
    break_seconds: float = 5
    break_ratio: float = 4
    recent_intervals: int = 8
    burst_frames: int = 3
    # Without times, a longer run of detections that cannot be followed is rain or noise.
    max_lapse_visit_frames: int = 10

    # An object at rest has moved once it has gone this far, of which one step counts for at most
    # that much. The flicker of a mask goes far in one step, or nowhere in many.
    reach_sizes: float = 0.5
    most_step_sizes: float = 0.24
    # A step across missed frames counts only up to this length, as that of a spot which blinks.
    blinking_sizes: float = 0.75
    # A step in which the area changes by this factor does not count, unless it is coming into view.
    jump_area_ratio: float = 1.5
    # A mask's edge jitters by a pixel or so, and so no object counts as smaller than this. None
    # counts as larger than that share of the watched area's side, since it has no room to go far.
    # One that is larger may be a crowd, in an event that has had so many objects.
    least_size_pixels: float = 6
    most_size_share: float = 0.2
    crowd_objects: int = 3
    # In such an event, tracks are often cut short. One that has moved before needs only this reach.
    crowd_reach_sizes: float = 0.25
    # A side of a box that lies this near to the edge of what is watched may be cut off by it.
    edge_pixels: int = 2

    # An object is under way while it keeps making strides. A stride is above the jitter of a mask,
    # but a slow object's is no longer than it goes in those seconds, so that its stop is soon seen.
    stride_sizes: float = 0.1
    stride_seconds: float = 0.5
    least_stride_pixels: float = 0.7
    # A stride must take it farther from its anchor. The anchor follows it at this distance, so that
    # it can turn.
    turn_sizes: float = 0.25
    # The next stride may take somewhat longer than the last few did, or as long as the object needs
    # for these pixels, or those seconds.
    recent_strides: int = 6
    patience_pixels: float = 3
    least_patience_seconds: float = 0.4
    # Whatever makes no stride in this time is not on its way anywhere.
    slowest_seconds: float = 30.0

    # Clutter is counted on a grid with this many cells along the frame's mean side, and half of it
    # is forgotten in that time.
    clutter_cells: int = 24
    clutter_half_life_seconds: float = 30.0
    # Each false start near an object adds this to its reach, up to that in all.
    clutter_sizes: float = 0.5
    most_reach_sizes: float = 8.0
    # They count less for an object of over this many times their area, such as a boat among waves,
    # or their age, such as a particle among specks of noise.
    clutter_ratio: float = 2.0

    # A view is dense if most frames have this many detections.
    dense_detections: int = 20

    # A thing falls if its size is under this share of the frame's side, it goes that many sizes a
    # second, and its way is at least so steep. Traffic seen from above is slower.
    flake_share: float = 0.06
    falling_sizes: float = 12
    falling_slope: float = 0.6
    # It snows once so many have fallen within these seconds, in most of that many columns of the
    # frame. A thing that falls is believed only after that wait, in case others follow it.
    snow_flakes: int = 6
    snow_seconds: float = 3.0
    snow_columns: int = 6
    falling_seconds: float = 1.0
    kept_flakes: int = 64
    # While it snows, whatever has up to this many times a large flake's area may be a few of them.
    clump_ratio: float = 3.0


EVENTS = EventSettings()


@dataclass(frozen=True)
class MeasurementSettings:
    # An object has crossed a line once it is this far beyond it, which is about when all of it is.
    crossed_sizes: float = 0.4
    # If a track ends just beyond a line, this share of `crossed_sizes` is enough.
    ending_share: float = 0.25
    # A still object's position jitters by less than this.
    jitter_sizes: float = 0.15
    # The jitter of a small object is taken to be at least this.
    min_jitter_pixels: float = 1.0
    # An object has entered or left a zone after this long on one side of the edge. It is still
    # after this long within its jitter.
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


MEASUREMENT = MeasurementSettings()
