"""Robust orthogonal CP approximation, after Yang and Feng (arXiv:2005.00998).

The solvers work on any NumPy array, and do not depend on the video code.
"""

from fgbg.tensor.api import als, hq_admm
from fgbg.tensor.result import Fit, Step

__all__ = ["Fit", "Step", "als", "hq_admm"]
