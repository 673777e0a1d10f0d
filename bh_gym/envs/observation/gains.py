"""The two forms of the gains: the key `gain` with all of them, or three keys with those from the `neighbours`."""

import contextlib
import zlib
from typing import Any

import numpy as np
from gymnasium import spaces

from bh_gym.envs.observation.keys import KEYS, NEAR_GAINS, Observation
from bh_gym.errors import NeedsAllGains
from bh_gym.physics.channel import NearGains

NEAR_KEYS = tuple(name for name, key in KEYS.items() if key.shown is NEAR_GAINS)


def needs_all_gains(reader: str) -> NeedsAllGains:
    """The error for this agent or policy."""
    return NeedsAllGains(
        f"{reader} needs the key gain, but with the field neighbours the observation has {', '.join(NEAR_KEYS)} in its "
        "place. Make the env with neighbours=None, or give a command --set neighbours=none."
    )


def is_missing_gain(error: BaseException) -> bool:
    """Whether an error says that `gain` was not there."""
    return isinstance(error, NeedsAllGains) or (isinstance(error, KeyError) and error.args == ("gain",))


class ObservationWithoutGain(dict[str, np.ndarray]):
    """A dict that explains why it has no `gain`, and notes whether that was asked for."""

    has_missed_gain = False

    def __missing__(self, key: str) -> np.ndarray:
        self.has_missed_gain |= key == "gain"
        raise needs_all_gains("This code") if key == "gain" else KeyError(key)

    def get(self, key: str, default: Any = None) -> Any:
        """The key's values, or the default."""
        with contextlib.suppress(KeyError):
            return self[key]
        return default


def own_gains(observation: Observation) -> np.ndarray:
    """(..., M, N): each satellite's SNR at each cell's served sink, from a beam that serves it alone."""
    *batch, n_cells = observation["demand"].shape
    if "steered_gain" in observation:
        return observation["steered_gain"].reshape(*batch, -1, n_cells)
    if "gain" not in observation:
        return observation["own_gain"].reshape(*batch, -1, n_cells)
    return observation["gain"].reshape(*batch, -1, n_cells**2)[..., :: n_cells + 1]


def near_gains(observation: Observation) -> NearGains:
    """The three keys of a single or batched observation, as float32 with a row for each env and satellite."""
    n_cells = observation["demand"].shape[-1]
    own, neighbour, far = (np.ascontiguousarray(observation[key], np.float32) for key in NEAR_KEYS)
    own = own.reshape(-1, n_cells)
    return NearGains(own, neighbour.reshape(*own.shape, -1), far.reshape(own.shape))


class NeighbourBox(spaces.Box):
    """The space of `neighbour_gain`, which says which cells its entries are about. Checkpoints name this class.

    SB3 shows a policy only the spaces, and compares them when it loads a model into another env.
    """

    def __init__(self, box: spaces.Box, neighbours: np.ndarray) -> None:
        super().__init__(box.low, box.high, dtype=np.float32)
        self.neighbours = neighbours

    def __eq__(self, other: Any) -> bool:
        return super().__eq__(other) and np.array_equal(self.neighbours, getattr(other, "neighbours", self.neighbours))

    def __repr__(self) -> str:
        layout = zlib.crc32(self.neighbours.tobytes())
        return f"{super().__repr__()} for neighbours={self.neighbours.shape[1]} in the cell layout {layout:08x}"


def attached_neighbours(space: Any) -> np.ndarray | None:
    """The neighbours of an observation space's `NeighbourBox`, if it has one."""
    return getattr(getattr(space, "spaces", {}).get("neighbour_gain"), "neighbours", None)
