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
    colour_seconds: float = 2.0
    # A larger change of shape at once is a flaw of the mask, until it lasts.
    sudden_ratio: float = 1.3
    # But for this long, a new object at the edge of the view may still be coming into it.
    entering_seconds: float = 1.0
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
    # With less clutter than this, a tentative track may miss that many frames of under that length.
    blinking_clutter_a_frame: float = 0.5
    blink_frames: int = 2
    blink_seconds: float = 0.25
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
    # It cannot be all of a detection with so many times its area if it flits by, at that many sizes
    # a second, as a flake does before a walker.
    dwarfed_ratio: float = 8
    flitting_sizes: float = 12
    # A piece has at most this many times the area of the detection that the track took.
    piece_ratio: float = 2
    # A detection with more than that, and with colours this far from a known track's, holds
    # something else as well: a bag that was dropped, or someone who had no track yet.
    met_variances: float = 7
    # An object is hidden if less of it shows than this, or if it has less than this share of the
    # area of the detection's largest.
    hidden_share: float = 0.25
    # A detection is a limb of an object, and starts no track, if it has under this share of the
    # object's area and lies this near to it.
    limb_share: float = 0.25
    limb_sizes: float = 0.8
    # In splitting, a point in a track's box is worth 1 if it is filled and in no other box. It is
    # worth this if it is empty, that if another box holds it, and more for the track's own colour.
    empty_worth: float = -0.25
    shared_worth: float = 0.25
    colour_worth: float = 0.75
    # A box grows into the mask that no box holds, within this share of its height above and below.
    overflow_share: float = 0.4
    # A standing figure is between these times as tall as it is wide, and no car or dog is. Two of
    # them show a dip between their heads of this share of their height, in a mask of so many points
    # across. They must show it for that long, since a raised arm makes a dip too.
    upright_ratios: tuple[float, float] = (1.6, 4.5)
    dip_share: float = 0.06
    pair_points: int = 10
    pair_seconds: float = 0.25
    # A shallower dip is the jitter of a mask.
    least_dip_pixels: float = 3
    # Two pieces with a gap of this width between them are two objects too.
    parted_sizes: float = 0.7
    # In a wider crowd, each figure is at least this share of the height across.
    figure_share: float = 0.3

    # A track that begins this near to another's detection has come out of it. It is followed back
    # into it once it is that old, so long as the detection has room for this share of it as well.
    emerging_sizes: float = 0.3
    emerged_seconds: float = 0.4
    room_share: float = 0.3

    # In a file, a track carries on another that ended at most this long before it. Between them it
    # may have strayed this far in a second, beside its way.
    joining_seconds: float = 5.0
    straying_sizes: float = 0.5
    joining_variances: float = 10.0
    # A track that never moved and has fewer detections than this is forgotten when it ends.
    min_joined_detections: int = 50

    # In an arena, a detection with an animal's weight is worth this much in log odds to the first
    # track that takes it, and that much to each further one that it has the weight for.
    occupied_odds: float = 8.0
    sharing_odds: float = 4.0
    # Under this share of an animal's weight it is a speck. From that share on, it is an animal.
    speck_share: float = 0.1
    animal_share: float = 0.5
    # A turn by a right angle from one frame to the next costs this much, for a slim animal.
    turning_odds: float = 2.0
    # The arena holds more than was said if a further animal shows in this share of the frames, and
    # fewer if all are seen apart in under that share.
    surplus_share: float = 0.3
    apart_share: float = 0.02
    # A piece of an animal has at least this share of its contrast.
    piece_contrast_share: float = 0.33
    # A track starts in, or jumps to, only a detection between these multiples of an animal's
    # weight. The upper limit is for each declared animal, and excludes the keeper's hand.
    min_animal_weight: float = 0.2
    max_animal_weight: float = 2.0
    # A step of more than this many sizes is a jump.
    jump_sizes: float = 2.0
    # An animal's weight is estimated over this many frames. In a file, the first of them are read
    # before tracking begins.
    weight_frames: int = 3000

    # A frame repeats a picture if its typical detection has moved less than this share of the leap
    # to that picture, kept within these limits. A codec makes the masks of repeats jitter.
    repeat_share: float = 0.1
    repeat_sizes: tuple[float, float] = (0.02, 0.07)
    # A frame shows a new picture if any detection has moved this far.
    leap_sizes: float = 0.1
    # A picture that lasts longer than this shows objects at rest, and is not a repeat.
    max_repeat_seconds: float = 2.1

    # In `tracks.csv`, a box's size is averaged over this time to each side, which is about how long
    # a walker is behind a post, and over at most so many frames.
    smoothing_seconds: float = 0.3
    smoothing_frames: int = 10


TRACKER = TrackerSettings()
