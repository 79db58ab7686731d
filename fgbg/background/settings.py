"""The tuned numbers that background estimation shares with segmentation.

Every other number is a constant beside its use. Each name ends in its unit:

- `levels` are grey levels, each a 255th of the source's range.
- `log` is the natural logarithm of a ratio of brightness.
- `share` is a fraction from 0 to 1.
- `pixels` are pixels at the working size, unless the comment says otherwise.
- `cells` are cells of the light grid for illumination, and elsewhere pixels at half the working
  size.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class IlluminationSettings:
    """The limits of the light in which a frame can be compared with the scene."""

    # A frame whose gain is below this is black: it shows nothing to compare with the scene.
    black_gain: float = 0.06
    # An 8-bit pixel may have been clipped if any channel is at this level or above.
    clipped_levels: float = 250


@dataclass(frozen=True)
class NoiseSettings:
    """Parameters for measuring the noise model."""

    # The quantile of a pixel's absolute residual that represents its calm moments.
    low_quantile: float = 0.3
    # The quantile of a pixel's absolute residual that represents its noisiest moments.
    high_quantile: float = 0.85
    # The number of samples over which the noise quantiles are taken.
    samples: int = 32
    # A pixel that is visible in fewer samples than this gets the median noise of the other pixels.
    min_samples: int = 4
    # The side of the square over which each noise quantile is averaged. Quantiles of so few samples
    # are rough.
    smoothing_cells: int = 5
    # The noise planes that are assumed before a camera has given any samples. They describe a poor
    # camera on a calm day.
    initial_levels: tuple[float, ...] = (1, 4, 4, 3)
    # A camera's noise quantiles over n samples are multiplied by 1 + this / n, because a few
    # samples rarely show the worst noise.
    widening_samples: float = 2


LIGHT = IlluminationSettings()
NOISE = NoiseSettings()
