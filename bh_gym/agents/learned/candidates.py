"""What an agent can point a beam at: a cell with its served sink or, in the joint env, any sink."""

from typing import NamedTuple

import numpy as np

from bh_gym.envs.observation import Observation


class Candidates(NamedTuple):
    """A batch of observations as C candidates each."""

    cell: np.ndarray  # (B, C) each candidate's cell; negative for padding
    backlog: np.ndarray  # (B, C) Mbit
    gain: np.ndarray  # (B, C, N)
    demand: np.ndarray  # (B, N) Mbit

    def rows(self, first: int, stop: int) -> "Candidates":
        """A part of the batch."""
        return Candidates._make(part[first:stop] for part in self)


def candidates_of(observation: Observation, by_sink: bool) -> Candidates:
    """The candidates of a single or batched observation."""
    n_cells = observation["demand"].shape[-1]
    demand = observation["demand"].reshape(-1, n_cells)
    if by_sink:
        cell = observation["sink_cell"].reshape(len(demand), -1).astype(np.int64)
        backlog, gain = observation["sink_backlog"], observation["sink_gain"]
    else:
        cell = np.arange(demand.size).reshape(demand.shape) % n_cells
        backlog, gain = observation["sink_demand"], observation["gain"]
    parts = backlog.reshape(cell.shape), gain.reshape(*cell.shape, n_cells), demand
    return Candidates(cell, *(np.ascontiguousarray(part, np.float32) for part in parts))
