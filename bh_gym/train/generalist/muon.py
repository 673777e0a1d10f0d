"""The optimizer Muon (Jordan et al., 2024). It moves a matrix equally far along each direction of its gradient.

It needs far fewer updates than Adam here. Older versions of torch lack it, and newer ones take no stacked matrices.
"""

import math
from collections.abc import Sequence

import numpy as np

_MOMENTUM = 0.9
_LONGEST_GRADIENT = 2.0  # a longer one is shortened, so that one odd batch cannot fill the momentum
_STEP_SIZE = 0.2  # the typical change of a weight, over the learning rate
_DECAY = 0.02  # the share by which the weights shrink in an update, over the learning rate


class Muon:
    """Its only state is the momentum. That is not saved, because it comes back within a few updates."""

    def __init__(self, matrices: Sequence[np.ndarray]) -> None:
        self._momenta = [np.zeros_like(matrix) for matrix in matrices]

    def moved(self, matrices: Sequence[np.ndarray], gradients: Sequence[np.ndarray], rate: float) -> list[np.ndarray]:
        """The matrices after one update."""
        length = math.sqrt(sum(np.square(gradient).sum() for gradient in gradients))
        scale, moved = _LONGEST_GRADIENT / max(length, _LONGEST_GRADIENT), []
        for matrix, gradient, momentum in zip(matrices, gradients, self._momenta, strict=True):
            momentum += (1 - _MOMENTUM) * (scale * gradient - momentum)
            direction = evened(_MOMENTUM * momentum + (1 - _MOMENTUM) * scale * gradient)
            moved.append(
                (1 - rate * _DECAY) * matrix - rate * _STEP_SIZE * math.sqrt(max(matrix.shape[-2:])) * direction
            )
        return moved


def evened(matrices: np.ndarray) -> np.ndarray:
    """Each matrix with its singular values brought near 1, except those near 0 (a Newton–Schulz iteration)."""
    matrices = matrices / (np.linalg.norm(matrices, axis=(-2, -1), keepdims=True) + np.float32(1e-12))
    for _ in range(5):  # each pass applies the same odd polynomial to every singular value
        square = matrices.mT @ matrices
        matrices = 3.4445 * matrices + matrices @ (2.0315 * square @ square - 4.775 * square)
    return matrices
