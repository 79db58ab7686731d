"""The tracker's thresholds. A name ends in its unit, and a size is the root of an object's area."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrackerSettings:
    # The standard deviation of a measured place. Association allows a wider one, in the box's own
    # sides, because a detection may be a part of its object or hold more than it.
    measurement_sizes: float = 0.15
    association_sides: float = 0.3
    # In one second, a velocity changes by about this many sizes a second plus that share of itself.
    # A longer step adds no more doubt, or anything in a time-lapse could be anything else.
    acceleration_sizes: float = 0.7
    acceleration_share: float = 0.5
    longest_step_seconds: float = 1.0
    # The standard deviation of a first step. Distant birds fly five sizes a frame.
    first_step_sizes: float = 2.0
    # Width, height and area are averaged over about a stride, and colours over about a turn.
    shape_seconds: float = 0.3
    colour_seconds: float = 1.0
    # A larger change of shape at once is a flaw of the mask, until it lasts.
    sudden_ratio: float = 1.3
    # Whether a track is only light goes by this many of its latest detections.
    light_detections: int = 5

    # One object's area varies by this, as a natural logarithm, and a new one's by that. Its colours
    # vary by that Hellinger distance.
    area_log: float = 0.5
    tentative_area_log: float = 0.7
    colour_distance: float = 0.2
    # A pair whose squared errors, each in its standard deviations, add up to more is no pair.
    gate_variances: float = 20.0
    # A confirmed track takes a detection only at these log odds against clutter, or better.
    association_odds: float = 2.0
    # A track is confirmed at these log odds, which clutter reaches once in 100,000 tries, and no
    # sooner than with so many detections.
    confirmed_odds: float = 11.5
    confirmed_detections: int = 3
    # The rate of clutter is averaged over this time, and is never taken to be less than that.
    clutter_seconds: float = 2.0
    least_clutter_a_frame: float = 0.01
    # An object that is out of sight is expected for this time, and for at least so many frames.
    lost_seconds: float = 2.0
    lost_frames: int = 2
    # So many that vanished at rest are remembered for good, as they may have joined the background.
    resting_tracks: int = 64
    # A new track may be a lost one if it begins about this near, plus that share of the way that
    # either would have gone meanwhile.
    return_sizes: float = 0.5
    return_way_share: float = 0.3

    # A track has merged with a detection that covers this share of its box, if it was seen that
    # lately. A detection is a piece of a track whose box covers the same share of it.
    inside_share: float = 0.5
    merging_seconds: float = 0.5
    # An object is hidden if less of it shows than this, or if it has less than this share of the
    # area of the detection's largest.
    hidden_share: float = 0.25
    # A detection is a limb of an object if it has under this share of its area, and lies that near.
    limb_share: float = 0.25
    limb_sizes: float = 0.8
    # In splitting, a point in a track's box is worth 1 if it is filled and in no other box. It is
    # worth this if it is empty, that if another box holds it, and more for the track's own colour.
    empty_worth: float = -0.25
    shared_worth: float = 0.25
    colour_worth: float = 0.75
    # A standing figure is between these times as tall as it is wide, and no car or dog is. Two of
    # them show a dip between their heads of this share of their height, in a mask of so many points
    # across. They must show it for that long, since a raised arm makes a dip too.
    upright_ratios: tuple[float, float] = (1.6, 4.5)
    dip_share: float = 0.06
    pair_points: int = 10
    pair_seconds: float = 0.5

    # In `tracks.csv`, a box's size is averaged over this time to each side, which is about how long
    # a walker is behind a post, and over at most so many frames.
    smoothing_seconds: float = 0.3
    smoothing_frames: int = 10


TRACKER = TrackerSettings()
