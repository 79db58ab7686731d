"""The thresholds by which the network's output becomes objects. A name ends in its unit.

A cell is 2×2 pixels at the working size. Its strength is its difference from the background, as a
multiple of the limit above which it is proposed to the network. Sizes are square roots of areas,
and pixels are those of the pyramid level at hand.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class DetectorSettings:
    # An object is examined again at a finer level of the search pyramid if its box is smaller than
    # this many pixels.
    min_size_pixels: float = 20
    # The counterpart of `min_size_pixels` at half the working size. It is larger, because the next
    # level is cheap to examine.
    min_half_size_pixels: float = 26
    # The margin that is added when an object is examined at a finer level, as a share of its box's
    # sides. It takes in parts that the coarse level missed.
    margin_share: float = 0.25
    # A proposal is first examined at half the working size if it holds a square, `thick_cells`
    # cells wide, in which every cell's strength exceeds `solid_strength`.
    thick_cells: int = 8
    solid_strength: float = 2.5
    # The maximum number of pixels that the network examines at one pyramid level of a frame.
    # Regions beyond this budget keep their coarser results.
    max_level_pixels: int = 700_000
    # Regions in which nothing was found are examined again at a finer level, up to a total of
    # `max_retry_cells` a frame. Regions that barely exceed their threshold get only
    # `min_retry_share` of that budget.
    min_retry_share: float = 0.1
    max_retry_cells: int = 1000

    # A block of 4×4 pixels may belong to an object if the network's foreground logit there exceeds
    # this value.
    possible_logit: float = -2.0
    # Two predicted boxes are votes for the same object if their IoU exceeds this value.
    same_object_iou: float = 0.45
    # Predicted boxes are padded by this many pixels before they are compared, since tiny boxes
    # seldom overlap well.
    padding_pixels: float = 2
    # An object is formed only around a predicted box whose IoU, as the network estimates it,
    # exceeds this value.
    min_seed_quality: float = 0.55
    # The blocks that vote for an object must cover this share of its box.
    min_vote_share: float = 0.2
    # A block whose predicted box belongs to no object joins the object that the box overlaps best,
    # if their IoU is at least this value.
    min_joining_iou: float = 0.15
    # A block of 4×4 pixels can belong to an object only if its distance from the object's box is
    # within this share of the box's sides.
    reach_share: float = 0.4

    # An object is kept only if the network's logit exceeds this value somewhere inside it.
    min_peak_logit: float = 2.0
    # An object with this peak logit has a confidence of one half.
    confident_logit: float = 4.25
    # An object that touches a better-scoring object has a confidence of one half when the network's
    # estimate of its box's IoU is this value.
    confident_quality: float = 0.6
    # An object that covers this share of the frame could be learnt as a background mode, so it is
    # masked out of the mode fit even if its confidence is low.
    large_share: float = 0.01
    # An object below this confidence is only a change of light, and is dropped, if its texture
    # correlates with the background's by `min_shadow_correlation`. A codec blurs texture in shade.
    max_shadow_confidence: float = 0.88
    min_shadow_correlation: float = 0.75
    # A faint shadow changes the background's chroma by less than this many 8-bit levels.
    max_shade_chroma_levels: float = 3
    # The smallest box, in pixels at the working size, whose texture is tested for a change of
    # light.
    min_shadow_pixels: int = 200
    # An edge of the network's box is moved onto the mask's edge if they are within this share of
    # the box's side of each other.
    snap_share: float = 0.12

    # A cell differs faintly from the background if its difference is above this share of its
    # threshold. Every object needs at least one such cell.
    faint_strength: float = 0.7
    # With a --sensitivity of at least this value, faintly differing cells are proposed to the
    # network too.
    high_sensitivity: float = 1.5
    # Multiplying the sensitivity by e adds `sensitivity_logit` to a logit, times one plus the
    # cell's strength. That strength is capped at `max_sensitivity_strength`.
    sensitivity_logit: float = 1.5
    max_sensitivity_strength: float = 4
