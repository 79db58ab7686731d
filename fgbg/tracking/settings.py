"""The thresholds of tracking. A name ends in its unit, and a size is the root of a box's area."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrackerSettings:
    # The standard deviation of a measured position, as a share of the object's size.
    measurement_sizes: float = 0.12
    # An extra standard deviation of position, as a share of the box's sides, that is allowed when
    # detections are matched to tracks, because a detection may hold only part of its object, or
    # more than it.
    association_sides: float = 0.25
    # Process noise: in one second, a velocity changes by about `acceleration_sizes` sizes a second
    # plus `acceleration_share` of itself.
    acceleration_sizes: float = 0.6
    acceleration_share: float = 0.5
    # The Kalman filter's variance stops growing after this many seconds between frames, or every
    # object in a time-lapse would match every other.
    max_step_seconds: float = 1.0
    # The standard deviation of a track's first step, in units of the object's size. Distant birds
    # fly five times their size in a frame.
    first_step_sizes: float = 1.7
    # The time constants, in seconds, of a track's running means. The box's sides are averaged over
    # about a walker's stride, and the colours over the time that it takes to turn round.
    shape_seconds: float = 0.2
    colour_seconds: float = 2.0
    # A measured side of a box is limited to this ratio from the track's side, since a larger jump
    # is usually an error.
    max_resize_ratio: float = 1.5
    # A track counts as a change of light by a vote over this many of its latest detections.
    light_detections: int = 5

    # The standard deviations of the logarithms of a box's width and height, between a track and its
    # detection. A walker's width swings with each stride.
    width_log: float = 0.45
    height_log: float = 0.25
    # At the edge of the view an object's box changes fast, so the standard deviations of its width
    # and height are multiplied by this factor.
    edge_ratio: float = 2.5
    # The usual Hellinger distance between two colour histograms of one object.
    colour_distance: float = 0.2
    # The gate for matching a detection to a track: the largest sum of their squared errors, each
    # divided by its variance.
    gate_variances: float = 20.0
    # A confirmed track takes a detection only at these log odds against clutter, or better.
    association_odds: float = 2.0
    # A confirmed track leaves a detection to a tentative track that explains the detection better
    # by these log odds.
    rival_odds: float = 2.0
    # A track is confirmed once its score reaches these log odds, which clutter does once in 100,000
    # tries. It also needs `min_detections` detections, with one that is sure and a high enough mean
    # confidence.
    confirmation_odds: float = 11.5
    min_detections: int = 3
    min_mean_confidence: float = 0.3
    # A sure detection adds the log odds of its confidence to a tentative track's score, up to this
    # limit. In a crowd at a few frames a second, position alone takes seconds to confirm a track.
    max_confidence_odds: float = 3.0
    # A detection's confidence adds to a track's score only if frames are at least this many seconds
    # apart, because the network repeats its errors in closer frames.
    independent_seconds: float = 0.15
    # The seconds over which the rate of false detections is averaged, and the floor of that rate.
    clutter_seconds: float = 2.0
    min_clutter_per_frame: float = 0.01
    # Below this rate of false detections, a tentative track may miss `max_blink_frames` frames.
    max_blink_clutter_per_frame: float = 0.5
    max_blink_frames: int = 2
    # An unseen track ends after `lost_seconds` or `lost_frames`, whichever is longer.
    lost_seconds: float = 2.0
    lost_frames: int = 2

    # A box is inside another, or inside the view, if at least this share of its area lies inside.
    inside_share: float = 0.5
    # An unmatched track shares another track's detection if including its box raises the tracks'
    # IoU with the detection by this much.
    min_iou_gain: float = 0.25
    # Only a track that was seen within this many seconds can have merged with another track.
    merging_seconds: float = 0.5

    # The velocity at a tracklet's end is measured over this many seconds.
    end_seconds: float = 0.6
    # A tracklet may continue another that ended at most this many seconds earlier, or that ended at
    # rest.
    max_gap_seconds: float = 5.0
    # A tracklet may continue another that overlaps it in time by at most this many seconds.
    max_overlap_seconds: float = 0.5
    # The standard deviation of where a hidden object reappears has three parts: a constant, a share
    # of the distance travelled, and a drift that grows with the root of the seconds.
    return_sizes: float = 0.45
    return_travel_share: float = 0.3
    drift_sizes: float = 0.4
    # The standard deviation of the change in the logarithm of an object's size, from before it was
    # hidden to after.
    return_size_log: float = 0.3
    # The model of a vehicle with a trailer: the usual gap between the two, that gap's variation,
    # the trailer's offset to the side, and the vehicle's ratio of breadth to length. The ratio
    # keeps people who walk in line from passing for one object.
    trailer_gap_sides: float = 0.2
    trailer_wobble_sides: float = 0.12
    trailer_offset_sides: float = 0.15
    trailer_aspect: float = 0.35
    # The model of a fragment, which is a part of an object that was tracked separately: its usual
    # size as a share of the object's, how far it juts out of the object's box in its own sizes, and
    # the share by which their travels differ. A partly hidden neighbour is too large to pass for a
    # fragment, and a distant neighbour juts out too far.
    fragment_size_share: float = 0.21
    fragment_overhang_sizes: float = 0.45
    fragment_drift_share: float = 0.17
    # A small track is attached to an object as its fragment only if the two travel together for
    # this share of the object's size, since anything may pass in front of a still object.
    min_host_travel_sizes: float = 0.4
    # The model of an object that a post divides in two. The halves' facing edges drift by about
    # `post_drift_share` of the object's travel. The other two values are shares of the distance
    # between the halves: their usual offset to the side, and the minimum travel that distinguishes
    # a post from a chance gap.
    post_drift_share: float = 0.15
    post_offset_share: float = 0.2
    min_post_travel_share: float = 0.2
    # The highest cost at which two tracklets may be linked as one object. The cost is mainly a sum
    # of squared errors, each divided by its variance.
    link_variances: float = 10.0
    # A track with more than this share of its rows in long gaps is taken for unrelated detections
    # that were linked by chance.
    max_gap_share: float = 0.5

    # In `tracks.csv`, a box's size is averaged over `smoothing_seconds` to each side, which is
    # about how long a walker is behind a post, and over at most `max_smoothing_frames`.
    smoothing_seconds: float = 0.3
    max_smoothing_frames: int = 10
