"""A division for metrics, whose denominator may still be 0."""

import numpy as np


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float) -> np.ndarray:
    """`top` / `bottom`, or `otherwise` where `bottom` is not positive."""
    return np.divide(top, bottom, out=np.full(top.shape, otherwise), where=bottom > 0)
