"""Which cells are likely to get a beam, and which of them stand in each other's way."""

import numpy as np

from bh_gym.agents.built_in import BuiltInAgent
from bh_gym.envs.observation import Observation
from bh_gym.envs.observation.gains import near_gains
from bh_gym.physics.channel import NearGains
from bh_gym.scenario import Scenario

_TINY = 1e-9
# Interference makes the game skip some good cells. So 8 beams, for example, are spread over about the best 10 cells.
_RANKS_PER_BEAM = 1.25


def chances(earnings: np.ndarray, scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's chance (B, N) from what a lone beam would earn there, and the earnings (B, 1) that give a half.

    Above a half, the game would probably light the cell.
    """
    marginal_rank = min(int(_RANKS_PER_BEAM * scenario.all_beams), scenario.n_cells)
    marginal = np.partition(earnings, -marginal_rank, axis=-1)[:, -marginal_rank, None] + _TINY
    return earnings / (earnings + marginal), marginal


def favourites(chance: np.ndarray) -> np.ndarray:
    """Values that are near 0, except for the cells with a clearly high chance."""
    return np.square(np.square(chance))


def of_neighbours(batch: Observation, game: BuiltInAgent, *amounts: np.ndarray | float) -> np.ndarray:
    """(amounts, B, N): the sum of each amount over the other cells, weighted by how much their beams interfere."""
    n_envs, n_cells = batch["demand"].shape
    columns = np.stack(np.broadcast_arrays(*amounts), axis=-1, dtype=np.float32)
    if "gain" not in batch:  # the far cells count as having the mean amount
        gains = near_gains(batch)
        if len(gains.own) > n_envs:  # as with all the gains, those of all satellites are added up
            gains = NearGains._make(rows.reshape(n_envs, -1, *rows.shape[1:]).sum(axis=1) for rows in gains)
        heard = gains.far[..., None] * columns.mean(axis=1, keepdims=True)
        heard += np.squeeze(gains.neighbour[:, :, None] @ columns.take(game._neighbours, axis=1), 2)
        return np.moveaxis(heard / (gains.own[..., None] + np.float32(_TINY)), -1, 0)
    per_satellite = batch["gain"].reshape(n_envs, -1, n_cells, n_cells)
    gain = per_satellite.sum(axis=1) if per_satellite.shape[1] > 1 else per_satellite.reshape(n_envs, n_cells, n_cells)
    heard = gain @ columns / (gain.diagonal(axis1=1, axis2=2)[..., None] + np.float32(_TINY)) - columns
    return np.moveaxis(np.maximum(heard, 0), -1, 0)
