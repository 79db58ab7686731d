"""The ChangeDetection.net measures for masks, and two for a background image."""

import math
from dataclasses import astuple, dataclass

import numpy as np

# Its labels: 0 is still and 50 shadow, which counts as still; 85 and 170 are not counted.
MOVING, SHADOW = 255, 50


@dataclass(frozen=True)
class Tally:
    true_positives: int = 0
    false_positives: int = 0
    false_negatives: int = 0
    true_negatives: int = 0

    @classmethod
    def of(cls, mask: np.ndarray, labels: np.ndarray, region: np.ndarray | None = None) -> "Tally":
        moving, still = labels == MOVING, labels <= SHADOW
        if region is not None:
            moving, still = moving & region, still & region
        kinds = (mask & moving, mask & still, ~mask & moving, ~mask & still)
        return cls(*(int(np.count_nonzero(kind)) for kind in kinds))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def measures(self) -> dict[str, float | None]:
        """A measure is None where it would be 0 / 0."""
        tp, fp = self.true_positives, self.false_positives
        fn, tn = self.false_negatives, self.true_negatives
        fractions = {
            "recall": (tp, tp + fn),
            "specificity": (tn, tn + fp),
            "false_positive_rate": (fp, fp + tn),
            "false_negative_rate": (fn, tp + fn),
            "percent_wrong": (100 * (fp + fn), tp + fp + fn + tn),
            "precision": (tp, tp + fp),
            "f_measure": (2 * tp, 2 * tp + fp + fn),
        }
        return {name: part / whole if whole else None for name, (part, whole) in fractions.items()}


def image_errors(estimate: np.ndarray, truth: np.ndarray, peak: float) -> dict[str, float | None]:
    """PSNR is in decibels, and None if the images are equal."""
    error = estimate.astype(np.float64) - truth
    power = float(np.mean(error**2))
    return {
        "mean_absolute_error": float(np.abs(error).mean()),
        "psnr": 10 * math.log10(peak**2 / power) if power else None,
    }
