"""Thresholds for turning a residual into a mask, in one frozen dataclass for each stage.

A name ends in its unit. Levels are grey levels, and a cell is 2×2 pixels at the working size. A
cell's limit is the difference from the background above which the cell is proposed to the network.
Its strength is its difference divided by its limit.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ResidualSettings:
    # A frame's noise level is this quantile of its cells' absolute differences. The quantile is
    # low so that objects which cover most of the frame do not raise it.
    frame_noise_quantile: float = 0.25
    # A frame's noise level is capped at this multiple of the scene's median noise, plus one level.
    max_frame_noise_ratio: float = 4
    # The noise that quantisation alone causes, in steps of the source's pixel values.
    quantisation_noise_steps: float = 0.08
    # The minimum noise level of a nearly black frame, so that only lights are detected in it.
    black_noise_levels: float = 1.2
    # Saturated parts of the scene are corrected once the frame's gain differs from 1 by this much.
    saturation_gain: float = 0.03
    # An object enters the uncovered border of a shifted frame if it differs from the background by
    # this multiple of the noise's high quantile, plus `entering_levels`.
    entering_ratio: float = 2
    # The constant term of the threshold for an object that enters a shifted frame's border.
    entering_levels: float = 12
    # An object that enters a shifted frame's border is searched for this far into the border.
    entering_reach_cells: int = 6
    # The lowest noise that the network was trained on. Frames with a high bit depth can have far
    # less, and their small differences are then amplified.
    min_trained_noise_levels: float = 0.2
    # The largest factor by which the differences of a low-noise frame are amplified.
    max_amplification_ratio: float = 64
    # Amplification adds no more than this to any difference.
    max_amplification_levels: float = 24


@dataclass(frozen=True)
class ProposalSettings:
    # A cell's limit as a multiple of the noise's high quantile. Gaussian noise exceeds this limit
    # in one cell out of 300,000.
    gaussian_ratio: float = 3.2
    # The noise of leaves and water has lighter tails than a Gaussian, so a cell's limit is capped
    # at this multiple of the high quantile, plus `dynamic_levels`.
    dynamic_ratio: float = 1.3
    # The constant term of the limit on a dynamic background, such as leaves or water.
    dynamic_levels: float = 8
    # The chroma limit is this multiple of the chroma noise, plus `chroma_levels`. Chroma noise is
    # far from Gaussian.
    chroma_ratio: float = 2.0
    # The constant term of the chroma limit.
    chroma_levels: float = 2.5
    # A cell is also proposed if the mean of its 3×3 neighbourhood exceeds this share of the limit.
    # This finds wide, faint objects.
    neighbourhood_share: float = 0.7
    # The limit at an edge allows for a shift of this distance, but grows by no more than the noise.
    jitter_cells: float = 0.08
    # A region whose strength exceeds this is obvious, and needs less context than a faint region.
    obvious_limits: float = 6
    # The context around an obvious region.
    obvious_margin_cells: int = 3


@dataclass(frozen=True)
class SearchSettings:
    """Sizes are square roots of areas, in the pixels of the pyramid level at hand."""

    # An object is examined at a finer level if its box is smaller than this.
    min_size_pixels: float = 20
    # The minimum size at half the working size. It is larger, because the next level is cheap.
    min_half_size_pixels: float = 26
    # A proposal is thick, and is first examined at half the working size, if it holds a square of
    # this side whose strength exceeds `solid_limits`.
    thick_cells: int = 8
    solid_limits: float = 2.5
    # A proposal that spans no more than this is a speck, which only the finest level can judge.
    speck_cells: int = 3
    # The most specks in a frame, the strongest, that are examined at the finest level.
    max_specks: int = 24
    # The most pixels that one level of a frame may cost. Beyond it, the coarser results stand.
    max_level_pixels: int = 700_000
    # The margin around an object, in shares of its sides, for parts that a coarse level missed.
    margin_share: float = 0.25


@dataclass(frozen=True)
class InstanceSettings:
    # Pixels whose logit exceeds this may belong to an object.
    possible_logit: float = -3.0
    # Two predicted boxes are votes for the same object if their IoU exceeds this.
    same_object_iou: float = 0.45
    # Boxes are padded by this before they are compared, since tiny boxes seldom overlap well.
    padding_pixels: float = 2
    # An object needs a vote whose predicted IoU exceeds this.
    min_seed_quality: float = 0.55
    # The blocks that vote for an object must cover this share of its box.
    min_vote_share: float = 0.2
    # A block that votes for no object joins the one whose box it overlaps best, from this IoU on.
    min_joining_iou: float = 0.15
    # An object's pixels lie within this share of its sides from its box.
    reach_share: float = 0.4


@dataclass(frozen=True)
class MaskSettings:
    # A detection is kept only if the network's logit exceeds this somewhere inside it.
    min_peak_logit: float = 2.0
    # A detection with this peak logit has a confidence of one half.
    confident_logit: float = 4.25
    # A detection below this confidence is dropped if it is only a change of light.
    max_shadow_confidence: float = 0.7
    # The smallest box, at the working size, whose texture is tested for a change of light.
    min_shadow_pixels: int = 200
    # Logits are clipped to this magnitude, so that the sensitivity can always outweigh them.
    max_logit: float = 7.9
    # Multiplying the sensitivity by e adds this, times one plus the cell's strength, to a logit.
    sensitivity_logit: float = 1.5
    # A cell's strength is capped at this when it scales the effect of the sensitivity.
    max_sensitivity_limits: float = 4
    # From this sensitivity on, faint regions are proposed to the network too.
    high_sensitivity: float = 1.5
    # The strength above which a cell differs faintly. Every detection needs such a cell.
    faint_share: float = 0.7
    # An edge of the network's box moves onto the mask's edge from within this share of its side.
    snap_share: float = 0.12
    # An object that touches a better one has a confidence of one half at this predicted IoU.
    confident_quality: float = 0.6


RESIDUAL = ResidualSettings()
PROPOSALS = ProposalSettings()
SEARCH = SearchSettings()
INSTANCES = InstanceSettings()
MASKS = MaskSettings()
