"""What the graph policy sees: the observation under generic scalings, and nothing of the link model."""

from typing import Any, NamedTuple

import numpy as np

from bh_gym.envs.observation import Observation

# Stored weights were trained on these, so a change needs a new version of the weights format.
N_BASE_INPUTS, N_INPUTS_PER_KEY = 7, 3
_LONG_BACKLOG = 5.0  # in units of B · T_b; a higher clip tells long queues apart, and blurs the short ones
_LOG_SPAN = 3.0  # of a logarithm, in nats, that is mapped to about 0 to 1
_OWN_KEYS = {"demand", "sink_demand", "gain", "cycle_phase", "served_sink"}


class Graph(NamedTuple):
    """A batch of observations as C candidates each: cells or, in the joint env, sinks."""

    cell: np.ndarray  # (B, C) each candidate's cell; −1 for padding and for those that cannot see the satellite
    inputs: np.ndarray  # (B, F, C)
    gain: np.ndarray  # (B, C, N)

    def rows(self, first: int, stop: int) -> "Graph":
        """A part of the batch."""
        return Graph._make(part[first:stop] for part in self)


def further_keys(space: Any) -> tuple[str, ...]:
    """The keys with a number per cell, beyond those that every env has."""
    others = (key for key in sorted(space.spaces) if key not in _OWN_KEYS and not key.startswith("sink_"))
    return tuple(key for key in others if space[key].shape == space["demand"].shape)


def _over_largest(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(values.max(axis=1, keepdims=True), 1e-9)


def graph_of(observation: Observation, by_sink: bool, keys: tuple[str, ...], unit_mbit: float) -> Graph:
    """The graph of a single or batched observation. `keys` are the `further_keys` that the policy reads."""
    n_cells = observation["demand"].shape[-1]
    demand = observation["demand"].reshape(-1, n_cells)
    per_cell = [_over_largest(demand)]
    for key in keys:
        values = observation[key].reshape(demand.shape)
        size = np.abs(values)
        per_cell += [np.clip(values, -1, 1), np.log1p(size) / _LOG_SPAN, _over_largest(size)]
    if by_sink:
        cell = observation["sink_cell"].reshape(len(demand), -1).astype(np.int64).clip(-1, n_cells - 1)
        backlog, gain = observation["sink_backlog"], observation["sink_gain"].reshape(*cell.shape, n_cells)
        own_gain = np.take_along_axis(gain, cell[..., None], 2)[..., 0]
        per_cell = [np.take_along_axis(values, cell, 1) for values in per_cell]
    else:
        cell = np.arange(n_cells)[None]
        backlog, gain = observation["sink_demand"], observation["gain"].reshape(-1, n_cells, n_cells)
        own_gain = gain.diagonal(axis1=1, axis2=2)
    backlog = backlog.reshape(own_gain.shape) / unit_mbit
    inputs = np.empty((len(demand), N_BASE_INPUTS + N_INPUTS_PER_KEY * len(keys), own_gain.shape[1]), np.float32)
    columns = (
        np.minimum(backlog / _LONG_BACKLOG, 1),
        np.log1p(backlog) / (2 * _LOG_SPAN),
        np.log1p(own_gain) / _LOG_SPAN,
        _over_largest(own_gain),
        np.log1p(demand.max(axis=1, keepdims=True) / unit_mbit) / (2 * _LOG_SPAN),
        observation["cycle_phase"].reshape(-1, 1),
        *per_cell,
    )
    for index, column in enumerate(columns):
        inputs[:, index] = column
    return Graph(np.where(own_gain > 0, cell, -1), 2 * inputs - 1, np.ascontiguousarray(gain, np.float32))
