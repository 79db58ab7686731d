"""The thresholds by which a detector's boxes name tracks and split crowds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ClassSettings:
    # The detector sees a square of this many times an object's longer side, at that size.
    crop_sides: float = 3
    crop_pixels: int = 320
    # Its boxes with a lower score are dropped at once.
    least_score: float = 0.3
    # A box names an object if its score times its overlap with the object's box reaches this.
    least_match: float = 0.2
    # From this score on a box is believed, and the object needs no second look.
    sure_score: float = 0.9
    # A file's track is first seen where its area is at this quantile. It is then near and whole,
    # and seldom merged with another.
    area_quantile: float = 0.75

    # A camera's track gets its second look after this time. One that is still unknown is seen again
    # after each wait that is so many times the last, or once its area has grown by that ratio.
    second_look_seconds: float = 0.7
    wait_ratio: float = 3
    growth_ratio: float = 2
    # So many looks may wait for the detector. Frames wait for a class for at most that long.
    waiting_looks: int = 32
    waiting_seconds: float = 30

    # A box is a part of an object if this share of it lies in the object's box, and it has that
    # share of its height. An object with two such parts of that class is a crowd.
    inside_share: float = 0.7
    height_share: float = 0.5
    crowd_class: str = "person"
    # So is a person who touches a track whose score times overlap never reaches this.
    good_match: float = 0.6
    # The detector sees a crowd this often, and for that long after it, in an image of so many
    # pixels. It shows only a part of the frame if the tallest would be under that height.
    key_seconds: float = 0.25
    crowd_seconds: float = 3
    crowd_pixels: int = 250_000
    person_pixels: int = 64
    # A box with this score begins a person's walk. One that is only sure may carry a walk on,
    # unless it overlaps such a box by that share.
    starting_score: float = 0.97
    duplicate_share: float = 0.5
    # From one of these frames to the next, a person's centre strays from its prediction by this
    # many heights a second, or by that many while its velocity is unknown. The logarithm of its
    # height changes by that.
    straying_heights: float = 0.25
    walking_heights: float = 0.8
    height_log: float = 0.09
    # A pair whose squared errors, each in its standard deviations, add up to more is no pair.
    gate_variances: float = 9
    # A person may be hidden for this long.
    hidden_seconds: float = 0.9
    # A person's box is a detection if the mask fills this share of it. Such boxes take the place of
    # a blob if they cover that share of it.
    filled_share: float = 0.15
    covered_share: float = 0.5


CLASSES = ClassSettings()
