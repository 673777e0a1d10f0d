"""The guided policy: one small network that looks at each cell, and gives the weights of `WeightActions`."""

from typing import NamedTuple

import numpy as np

from bh_gym.agents.learned.guided_inputs import OPTIONAL_KEYS

# The inputs also reach the output directly, and this keeps them from outweighing the hidden units.
_SHORTCUT_SCALE = 0.5
_OUTPUT_SCALE = 0.5


class GuidedLayers(NamedTuple):
    """Float32 matrices (outputs, inputs + 1), whose last column is the bias. There are F inputs and W hidden units.

    In training, `hidden` and `out` have a first axis more, so that each env of a batch can try other values.
    """

    whitening: np.ndarray  # (F, F + 1) makes the inputs about uncorrelated, with a spread of 1; it is not trained
    hidden: np.ndarray  # (W, F + 1)
    out: np.ndarray  # (Q, W + F + 1), for Q classes; it starts at 0, which leaves the game as it is

    def is_whole(self, keys: tuple[str, ...]) -> bool:
        """Whether the arrays fit each other, and the policy can read these keys."""
        n_inputs, width, n_classes = len(self.whitening), len(self.hidden), len(self.out)
        shapes = [(n_inputs, n_inputs + 1), (width, n_inputs + 1), (n_classes, width + n_inputs + 1)]
        return [array.shape for array in self] == shapes and n_classes in (1, 2) and {*keys} <= {*OPTIONAL_KEYS}

    def weights(self, inputs: np.ndarray) -> np.ndarray:
        """The weights (B, N·Q) for the cells' inputs (B, F, N)."""
        width = self.hidden.shape[-2]
        white = _affine(self.whitening, inputs)
        hidden = np.maximum(_affine(self.hidden, white), 0)
        out = self.out[..., :width] @ hidden + _SHORTCUT_SCALE * _affine(self.out[..., width:], white)
        return (_OUTPUT_SCALE * out).clip(-1, 1).transpose(0, 2, 1).reshape(len(inputs), -1)


def _affine(matrix: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    return matrix[..., :-1] @ inputs + matrix[..., -1:]
