"""The ways in which a key's values are brought into the range from 0 to 1, for a network."""

import enum
from typing import Any

import numpy as np
from gymnasium import spaces

# The upper bound of an amount. It is the same in all scenarios, so that a policy can be run at another load.
UNBOUNDED = 1e30


def squashed(ratio: np.ndarray) -> np.ndarray:
    """From 0 to 1 for any positive ratio, with room for both a side lobe's gain and a main lobe's."""
    level = np.log1p(np.sqrt(ratio))
    return level / (1 + level)


def over_largest(values: np.ndarray) -> np.ndarray:
    """Each value over the largest of its env."""
    return values / np.maximum(values.max(axis=-1, keepdims=True), 1e-9)


class Scale(enum.Enum):
    """How a key is scaled. The value is its name in the manual."""

    BY_BOUNDS = "By its bounds"
    BY_LARGEST = "By the largest"
    SQUASHED = "Squashed"
    SQUASHED_MBIT = "Squashed Mbit"

    def apply(self, values: np.ndarray, box: spaces.Box, slot_mbit: float) -> np.ndarray:
        """The scaled values, given their space and the scenario's `slot_mbit`."""
        if self is Scale.BY_BOUNDS:
            return (values - box.low) / (box.high - box.low)
        if self is Scale.BY_LARGEST:
            return over_largest(values)
        return squashed(values / slot_mbit if self is Scale.SQUASHED_MBIT else values)


def is_unbounded(box: spaces.Box) -> bool:
    """Whether a box is one of amounts, with no real upper limit."""
    return bool(box.low.flat[0] == 0 and box.high.flat[0] == np.float32(UNBOUNDED))


def is_unscaled(space: spaces.Space[Any]) -> bool:
    """Whether a space still has the env's own demands and gains."""
    boxes = getattr(space, "spaces", {})
    keys = "demand", "gain" if "gain" in boxes else "own_gain"
    return all(key in boxes and is_unbounded(boxes[key]) for key in keys)
