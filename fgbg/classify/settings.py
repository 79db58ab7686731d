"""Thresholds for classifying tracks and splitting crowds with a pretrained detector."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ClassSettings:
    # The side of the square crop around an object, as a multiple of the object's longer side.
    crop_side_ratio: float = 3
    # The side in pixels to which an object's crop is resized for the detector.
    crop_pixels: int = 320
    # Predictions with a lower score are discarded.
    min_score: float = 0.3
    # A prediction labels an object only if its score times its IoU with the object reaches this.
    min_match_weight: float = 0.2
    # A prediction with at least this score is trusted, so its object needs no second attempt.
    confident_score: float = 0.9
    # A track in a file is first classified in the frame where its area is at this quantile. The
    # object is then close to the camera and fully visible, and seldom merged with another.
    area_quantile: float = 0.75

    # The time between the first and the second attempt to classify a live track.
    retry_seconds: float = 0.7
    # While a live track stays unknown, the time between attempts grows by this factor.
    retry_backoff_ratio: float = 3
    # An unknown live track is tried again early once its area has grown by this factor.
    retry_growth_ratio: float = 2
    # The maximum number of crops that are queued for the detector in a live stream.
    max_pending_crops: int = 32
    # The longest time for which a live frame is held back until its objects have a class.
    max_hold_seconds: float = 30

    # The only class whose crowds are split. A track with two or more members of it is a crowd.
    crowd_class: str = "person"
    # At least this share of a crowd member's box lies inside the track's box.
    min_member_inside_share: float = 0.7
    # A crowd member has at least this share of the height of the track's box.
    min_member_height_share: float = 0.5
    # A track whose score times IoU never reaches this is poorly matched. A person who touches a
    # poorly matched track counts as a crowd.
    good_match_weight: float = 0.6
    # The time between key frames, which are the frames of a crowd that the detector runs on.
    key_frame_seconds: float = 0.25
    # Key frames continue for this long after a crowd was last seen.
    crowd_linger_seconds: float = 3
    # The area in pixels to which a key frame is resized for the detector.
    key_frame_pixels: int = 250_000
    # A key frame is cropped to its tracks if resizing would make the tallest shorter than this.
    min_person_pixels: int = 64
    # A prediction needs this score to start a tracklet. With `confident_score` it can extend one.
    min_start_score: float = 0.97
    # A prediction below `min_start_score` is a duplicate if its IoU with one above exceeds this.
    duplicate_iou: float = 0.5
    # A detected person counts only if the boxes of tracks cover this share of the person's box.
    min_filled_share: float = 0.3
    # A track's row is replaced by the people whose boxes cover this share of its box.
    min_covered_share: float = 0.4
    # What is left of a track between replaced rows is kept only if it lasts this long.
    min_leftover_seconds: float = 0.3
    # The share of a person's box that is taken as the person's area.
    person_fill_share: float = 0.55


CLASSES = ClassSettings()
