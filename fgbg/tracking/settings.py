"""The thresholds of tracking. A name ends in its unit, and a size is the root of a box's area."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrackerSettings:
    # The standard deviation of a measured position.
    measurement_sizes: float = 0.12
    # Association allows this further deviation, as a share of the box's sides, because a detection
    # may hold only part of its object, or more than it.
    association_sides: float = 0.25
    # Process noise: in one second, a velocity changes by about `acceleration_sizes` sizes a second
    # plus `acceleration_share` of itself.
    acceleration_sizes: float = 0.6
    acceleration_share: float = 0.5
    # A longer step adds no more variance, or every object in a time-lapse would match every other.
    max_step_seconds: float = 1.0
    # The standard deviation of a track's first step. Distant birds fly five sizes a frame.
    first_step_sizes: float = 1.7
    # A box's sides are averaged over about a stride, and colours over about a turn.
    shape_seconds: float = 0.2
    colour_seconds: float = 2.0
    # The sides move towards a value of at most this ratio, since a larger jump is usually an error.
    max_resize_ratio: float = 1.5
    # A track counts as a change of light by a vote over this many of its latest detections.
    light_detections: int = 5

    # The standard deviation of the logarithm of a box's area, between a track and its detection.
    area_log: float = 0.6
    # The same at the edge of the view, where the visible part of an object changes fast.
    edge_area_log: float = 1.2
    # The usual Hellinger distance between two colour histograms of one object.
    colour_distance: float = 0.25
    # The largest sum of squared errors, in variances, between a track and its detection.
    gate_variances: float = 20.0
    # A confirmed track takes a detection only at these log odds against clutter, or better.
    association_odds: float = 2.0
    # A confirmed track leaves a detection to a tentative one that explains it better by this much.
    rival_odds: float = 2.0
    # A track is confirmed at these log odds, which clutter reaches once in 100,000 tries, provided
    # that it has `min_detections` detections, of which one is sure.
    confirmation_odds: float = 11.5
    min_detections: int = 3
    # The time over which the rate of false detections is averaged, and the floor of that rate.
    clutter_seconds: float = 2.0
    min_clutter_per_frame: float = 0.01
    # Below this rate of false detections, a tentative track may miss `max_blink_frames` frames.
    max_blink_clutter_per_frame: float = 0.5
    max_blink_frames: int = 2
    # An unseen track ends after `lost_seconds` or `lost_frames`, whichever is longer.
    lost_seconds: float = 2.0
    lost_frames: int = 2

    # A box is inside another, or inside the view, if at least this share of it is.
    inside_share: float = 0.5
    # An unmatched track shares a detection if that raises the detection's IoU by this much.
    min_iou_gain: float = 0.25
    # Only a track that was seen this recently can have merged with another.
    merging_seconds: float = 0.5
    # A detection also holds an object without a track, such as a dropped bag, if its box is this
    # many times as large as its track's, and its colours differ by this many variances.
    merge_area_ratio: float = 1.7
    merge_variances: float = 4.5

    # The velocity at a tracklet's end is measured over this time.
    end_seconds: float = 0.6
    # A tracklet may continue one that ended at most this long before, or that ended at rest.
    max_gap_seconds: float = 5.0
    # A tracklet may also continue one that ends at most this long after its start.
    max_overlap_seconds: float = 0.5
    # The standard deviation of where a hidden object reappears has three parts: a constant, a share
    # of the distance travelled, and a drift that grows with the root of the seconds.
    return_sizes: float = 0.45
    return_travel_share: float = 0.3
    drift_sizes: float = 0.4
    # The usual gap between a piece of an object and its host, in the host's sides.
    piece_gap_sides: float = 0.2
    # The usual area of a limb, as a share of its host's, and the usual share of its life for which
    # the host has no track.
    limb_area_share: float = 0.1
    limb_outside_share: float = 0.15
    # The usual variation of a trailer's gap, its offset to the side, and its host's breadth over
    # length. People who walk in line are too short along their way to pass for one object.
    trailer_wobble_sides: float = 0.12
    trailer_offset_sides: float = 0.15
    trailer_aspect: float = 0.35
    # Behind a post, the facing edges of an object's halves drift by about `post_drift_share` of its
    # travel. As shares of the distance between the halves: their usual offset to the side, and the
    # least travel that tells a post from a chance gap.
    post_drift_share: float = 0.15
    post_offset_share: float = 0.2
    min_post_travel_share: float = 0.2
    # A box is covered if this share of it lies within a larger object's box. A track that is seen
    # apart from others for less than `min_apart_share` of its frames may be a fragment.
    covered_share: float = 0.6
    min_apart_share: float = 0.45
    # Two tracklets are one object if the sum of their squared errors, in variances, is below this.
    link_variances: float = 10.0

    # In `tracks.csv`, a box's size is averaged over `smoothing_seconds` to each side, which is
    # about how long a walker is behind a post, and over at most `max_smoothing_frames`.
    smoothing_seconds: float = 0.3
    max_smoothing_frames: int = 10
