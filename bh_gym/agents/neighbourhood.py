"""Which cells are neighbours of which, and the gains between them, for agents that leave the other gains out."""

from typing import NamedTuple

import numpy as np

from bh_gym.engine.world import seen_places_of
from bh_gym.envs.observation import Observation
from bh_gym.envs.observation.gains import near_gains
from bh_gym.physics.channel import USUAL_NEIGHBOURS, NearGains, split_gains
from bh_gym.physics.geometry import nearest_cells
from bh_gym.scenario import Scenario


class Neighbourhood(NamedTuple):
    """Each cell's J neighbours, and the other way round its *listeners*: the cells whose neighbour it is.

    The two differ near the edge of the region, where a cell's neighbours reach further inwards.
    """

    neighbours: np.ndarray  # (N, J)
    first_listener: np.ndarray  # (N + 1,) cell m has the entries from first_listener[m] to first_listener[m + 1] below
    listener: np.ndarray  # (N·J,)
    heard_at: np.ndarray  # (N·J,) the place in the flat `neighbour_gain` of what that listener hears from the cell


def neighbourhood_from(neighbours: np.ndarray) -> Neighbourhood:
    """Find the listeners, given the (N, J) array of each cell's neighbours."""
    n_cells, count = neighbours.shape
    heard_at = np.argsort(neighbours, axis=None, kind="stable")
    first_listener = neighbours.ravel()[heard_at].searchsorted(np.arange(n_cells + 1))
    # A kernel reads an array faster by an unsigned index, which it need not test for a negative value.
    tables = neighbours, first_listener, heard_at // max(count, 1), heard_at
    return Neighbourhood._make(table.astype(np.uint32) for table in tables)


def neighbours_of(scenario: Scenario) -> np.ndarray:
    """(N, J): each cell's nearest cells. J is the field `neighbours`, or `USUAL_NEIGHBOURS` if that is not set."""
    return nearest_cells(seen_places_of(scenario), scenario.neighbours or USUAL_NEIGHBOURS)


def gains_in(observation: Observation, neighbourhood: Neighbourhood) -> NearGains:
    """The three parts of the gains, with a first axis B, from a single or batched observation of either form."""
    if "gain" not in observation:
        return near_gains(observation)
    n_cells, count = neighbourhood.neighbours.shape
    gain = np.ascontiguousarray(observation["gain"], np.float32).reshape(-1, n_cells, n_cells)
    per_cell = len(gain), n_cells
    parts = NearGains._make(np.empty(shape, np.float32) for shape in (per_cell, (*per_cell, count), per_cell))
    for env, rows in enumerate(gain):
        split_gains(rows, np.arange(n_cells), neighbourhood.neighbours, NearGains._make(part[env] for part in parts))
    return parts
