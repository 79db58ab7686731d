"""Score masks with the ChangeDetection.net measures, and backgrounds by their error."""

import math
from dataclasses import astuple, dataclass

import numpy as np

# The ChangeDetection.net label of a moving pixel. Its labels 85 and 170 are not scored.
MOVING = 255
# The ChangeDetection.net label of a shadow, which is scored as background, like the label 0.
SHADOW = 50


@dataclass(frozen=True)
class ConfusionMatrix:
    """The confusion matrix of masks against ground truth, in pixels."""

    true_positives: int = 0
    false_positives: int = 0
    false_negatives: int = 0
    true_negatives: int = 0

    @classmethod
    def of(
        cls, mask: np.ndarray, labels: np.ndarray, region: np.ndarray | None = None
    ) -> "ConfusionMatrix":
        """Count the pixels of one boolean mask against its labels, within `region` if given."""
        moving, still = labels == MOVING, labels <= SHADOW
        if region is not None:
            moving, still = moving & region, still & region
        kinds = (mask & moving, mask & still, ~mask & moving, ~mask & still)
        return cls(*(int(np.count_nonzero(kind)) for kind in kinds))

    def __add__(self, other: "ConfusionMatrix") -> "ConfusionMatrix":
        return ConfusionMatrix(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def measures(self) -> dict[str, float | None]:
        """Return the measures by name. A measure is None if its denominator is zero."""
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
        return {
            name: count / total if total else None for name, (count, total) in fractions.items()
        }


def image_errors(estimate: np.ndarray, truth: np.ndarray, peak: float) -> dict[str, float | None]:
    """Return the mean absolute error and the PSNR in decibels, which is None for equal images."""
    error = estimate.astype(np.float64) - truth
    mean_square = float(np.mean(error**2))
    return {
        "mean_absolute_error": float(np.abs(error).mean()),
        "psnr": 10 * math.log10(peak**2 / mean_square) if mean_square else None,
    }
