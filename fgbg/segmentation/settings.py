"""The thresholds by which a residual becomes a mask, a frozen object for each stage.

A name ends in its unit. Levels are grey levels, a cell is 2×2 pixels of the working size, and a
tile is 4×4 cells. A limit is the difference at which the cheap test says that a cell stands out.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ResidualSettings:
    # A frame's own noise is this quantile of its cells' differences, which objects that hide most
    # of it leave alone. It is at most so many times the scene's usual noise, plus a level.
    quiet_quantile: float = 0.25
    most_noise_ratio: float = 4
    # Rounding alone gives this much noise, in steps of the source's values.
    rounding_steps: float = 0.08
    # A frame that is all but black counts as this noisy, so that only lights are found in it.
    black_noise_levels: float = 1.2
    # Clipped white matters once the frame's gain is this far from 1.
    relit_gain: float = 0.03
    # An object enters the rim of a shifted frame if it differs by this many times the noise's high
    # quantile, plus these levels. It is then looked for that much farther.
    entering_ratio: float = 2
    entering_levels: float = 12
    entered_cells: int = 6
    # The network knows noise down to this level. Deep frames can have far less, and then their
    # small differences are magnified: at most so many times, and by at most so many levels.
    familiar_noise_levels: float = 0.2
    most_magnified_ratio: float = 64
    most_added_levels: float = 24


@dataclass(frozen=True)
class ProposalSettings:
    # The limit is this many times the noise's high quantile, which Gaussian noise passes once in
    # 300,000 cells. Leaves and water have lighter tails: there that multiple plus these levels do.
    gaussian_ratio: float = 3.2
    restless_ratio: float = 1.3
    restless_levels: float = 8
    # The same for chroma, whose noise is far from Gaussian.
    chroma_ratio: float = 2.0
    chroma_levels: float = 2.5
    # A patch of 3×3 cells stands out at this share of the limit, which finds wide, faint things.
    wide_share: float = 0.7
    # An edge may also differ as if it had moved by this much, up to its noise.
    jitter_cells: float = 0.08
    # Where something differs by this many limits, the network needs only that much around it.
    plain_limits: float = 6
    margin_cells: int = 3
    # A small place is looked at in the largest size at which it spans no more than this, with that
    # much around. Only the strongest so many are, since a storm of specks must not stall the frame.
    small_pixels: int = 24
    around_pixels: int = 12
    most_small_places: int = 16
    # A place is looked at in half the working size if it holds a square of this side, all of which
    # differs by that many limits. Such squares must make half of it, unless it is so large.
    thick_cells: int = 11
    strong_limits: float = 2.5
    costly_cells: int = 10_000


@dataclass(frozen=True)
class MaskSettings:
    # A detection is kept if the network's log odds of an object pass this somewhere in it.
    convincing_odds: float = 2.0
    # It is believed without travelling, as in a time-lapse, if they pass this.
    sure_odds: float = 4.0
    # A hole in it is filled unless its log odds are below this.
    hole_odds: float = -3.0
    # Log odds are held within this, so that a sensitivity can always outweigh them.
    surest_odds: float = 8
    # Multiplying the sensitivity by e adds this to the log odds, and as much again for each limit
    # by which the frame differs, up to that many.
    sensitivity_odds: float = 1.5
    most_limits: float = 4
    # From this sensitivity on, the network also sees the places that reach that share of the limit.
    keen_sensitivity: float = 1.5
    faint_share: float = 0.7
    # Light and modes can account for a difference of this many times their range within a square
    # of that side.
    edge_ratio: float = 2
    edge_cells: int = 15
    # A small thing that differs by this many times the noise's high quantile ends where its
    # difference has fallen to that share.
    distinct_ratio: float = 12
    rim_share: float = 0.2
    # A detection of this area may have a tail. Parts of under that share of its greatest thickness
    # are left out, if its box then shrinks to the last share.
    least_body_pixels: int = 60
    thin_share: float = 0.35
    body_share: float = 0.65


RESIDUAL, PROPOSALS, MASKS = ResidualSettings(), ProposalSettings(), MaskSettings()
