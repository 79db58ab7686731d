"""The tracker's thresholds. A name ends in its unit, and a size is the root of an object's area."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrackerSettings:
    # The standard deviation of a measured position. Association allows a wider one, as a share of
    # the box's sides, because a detection may hold only part of its object, or more than it.
    measurement_sizes: float = 0.15
    association_sides: float = 0.3
    # Process noise: in one second, a velocity changes by about `acceleration_sizes` sizes a second
    # plus `acceleration_share` of itself. Steps beyond `max_step_seconds` add no more variance,
    # or every object in a time-lapse would match every other.
    acceleration_sizes: float = 0.7
    acceleration_share: float = 0.5
    max_step_seconds: float = 1.0
    # The standard deviation of a first step. Distant birds fly five sizes a frame.
    first_step_sizes: float = 2.0
    # Width, height and area are averaged over about a stride, and colours over about a turn.
    shape_seconds: float = 0.3
    colour_seconds: float = 2.0
    # Width, height and area move towards a value of at most this ratio, since a larger jump is
    # usually a mask error.
    sudden_ratio: float = 1.3
    # For this long, a new object at the edge of the view may grow beyond `sudden_ratio`.
    entering_seconds: float = 1.0
    # A track counts as a change of light by a vote over this many of its latest detections.
    light_detections: int = 5

    # The standard deviations of the log area of a confirmed and of a tentative track, and the usual
    # Hellinger distance between two colour histograms of one object.
    area_log: float = 0.5
    tentative_area_log: float = 0.7
    colour_distance: float = 0.2
    # The gate: the largest sum of squared errors, in variances, between a track and a detection.
    gate_variances: float = 20.0
    # A confirmed track takes a detection only at these log odds against clutter, or better.
    association_odds: float = 2.0
    # A track is confirmed at these log odds, which clutter reaches once in 100,000 tries, provided
    # that it has `confirmed_detections` detections.
    confirmed_odds: float = 11.5
    confirmed_detections: int = 3
    # The time over which the rate of clutter is averaged, and the floor of that rate.
    clutter_seconds: float = 2.0
    min_clutter_per_frame: float = 0.01
    # Below this rate of clutter, a tentative track may miss `blink_frames` frames, if each is
    # shorter than `blink_seconds`.
    blinking_clutter_per_frame: float = 0.5
    blink_frames: int = 2
    blink_seconds: float = 0.25
    # An unseen track ends after `lost_seconds` or `lost_frames`, whichever is longer.
    lost_seconds: float = 2.0
    lost_frames: int = 2
    # This many tracks that vanished at rest are kept for re-identification, because their objects
    # may have been absorbed into the background.
    resting_tracks: int = 64
    # Re-identification: the standard deviation of the distance from a lost track to a new one is
    # `return_sizes`, plus `return_way_share` of the distance that either would have travelled.
    return_sizes: float = 0.5
    return_way_share: float = 0.3

    # A track seen within `merging_seconds` has merged with a detection that covers `inside_share`
    # of its box. A detection is a piece of a track whose box covers the same share of the
    # detection.
    inside_share: float = 0.5
    merging_seconds: float = 0.5
    # A track faster than `flitting_sizes` sizes a second does not take over a detection of
    # `dwarfed_ratio` times its area. It is a snowflake that passes in front of a walker.
    dwarfed_ratio: float = 8
    flitting_sizes: float = 12
    # A piece has at most this many times the area of the detection that the track took.
    piece_ratio: float = 2
    # A detection above `piece_ratio` whose colours are this far from its track's also holds
    # something else, such as a dropped bag or a person without a track.
    met_variances: float = 7
    # An object is hidden if less than this share of it shows, or if it has less than this share of
    # the area of the largest object in its detection.
    hidden_share: float = 0.25
    # A detection is a limb, and starts no track, if it has under `limb_share` of an object's area
    # and lies within `limb_sizes` of that object.
    limb_share: float = 0.25
    limb_sizes: float = 0.8
    # In splitting, a foreground point that no other box holds scores 1. These are the scores of a
    # background point and of a shared point, and the weight of a match in colour.
    empty_score: float = -0.25
    shared_score: float = 0.25
    colour_score: float = 0.75
    # A box grows into the mask that no box holds, within this share of its height above and below.
    overflow_share: float = 0.4
    # The range of height over width of a standing person, which excludes cars and dogs. Two people
    # side by side show a dip of `dip_share` of their height between their heads, in a mask of at
    # least `pair_points` columns. The dip must last `pair_seconds`, since a raised arm makes one
    # too.
    upright_ratios: tuple[float, float] = (1.6, 4.5)
    dip_share: float = 0.06
    pair_points: int = 10
    pair_seconds: float = 0.25
    # A dip between two heads must be this deep, to exceed the jitter of a mask.
    min_dip_pixels: float = 3
    # Two pieces of one track are separate objects if the gap between them is this wide.
    parted_sizes: float = 0.7
    # Each figure in a crowd is at least this share of the crowd's height across.
    figure_share: float = 0.3

    # A track that begins within `emerging_sizes` of another's detection has emerged from it. At the
    # age of `emerged_seconds` it is tracked backwards, while that detection has room for
    # `room_share` of its area.
    emerging_sizes: float = 0.3
    emerged_seconds: float = 0.4
    room_share: float = 0.3

    # In a file, a tracklet may continue one that ended at most `joining_seconds` earlier. The
    # object may stray `straying_sizes` from its course in a second, and `joining_variances` is the
    # gate.
    joining_seconds: float = 5.0
    straying_sizes: float = 0.5
    joining_variances: float = 10.0
    # A track that never moved and has fewer detections than this is forgotten when it ends.
    min_joined_detections: int = 50

    # In an arena, the log odds in favour of the first track that takes a detection of an animal's
    # weight, and the penalty per missing animal's weight for each further track.
    occupied_odds: float = 8.0
    sharing_odds: float = 4.0
    # The shares of an animal's weight below which a detection is a speck, and above which it counts
    # as an animal.
    speck_share: float = 0.1
    animal_share: float = 0.5
    # A turn by a right angle from one frame to the next costs this much, for a slim animal.
    turning_odds: float = 2.0
    # The arena holds more animals than declared if an extra one shows in `surplus_share` of the
    # frames, and fewer if all are seen apart in under `apart_share` of them.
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

    # In `tracks.csv`, a box's size is averaged over `smoothing_seconds` to each side, which is
    # about how long a walker is behind a post, and over at most `smoothing_frames`.
    smoothing_seconds: float = 0.3
    smoothing_frames: int = 10


TRACKER = TrackerSettings()
