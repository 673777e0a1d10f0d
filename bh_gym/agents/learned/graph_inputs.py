"""What the graph policy sees: the observation, rescaled.

One input, log(1 + own gain), is the rate that a beam would have without interference.
"""

from typing import Any, NamedTuple

import numpy as np

from bh_gym.envs.observation import KEYS, Observation, over_largest, own_gains
from bh_gym.envs.observation.gains import NEAR_KEYS

# Stored weights were trained on these, so a change needs a new version of the weights format.
N_BASE_INPUTS, N_INPUTS_PER_KEY = 7, 3
_LONG_BACKLOG = 5.0  # in units of B · T_b; a higher clip tells long queues apart, and blurs the short ones
_LOG_SPAN = 3.0  # of a logarithm, in nats, that is mapped to about 0 to 1


class Graph(NamedTuple):
    """A batch of observations as C candidates for each of M satellites: cells or, in the joint env, sinks."""

    cell: np.ndarray  # (B, M, C) each candidate's cell; −1 for padding and for those that cannot see the satellite
    inputs: np.ndarray  # (B, M, F, C), each satellite's from its own part of the observation alone
    gain: np.ndarray  # (B, M, C, N), or with the field `neighbours` (B, 1, N, J)
    rejection: np.ndarray  # (B, M, M, C)

    def rows(self, first: int, stop: int) -> "Graph":
        """A part of the batch."""
        return Graph._make(part[first:stop] for part in self)


def further_keys(space: Any) -> tuple[str, ...]:
    """The keys that say more about the cells than every env does: those of the table, and those of a user's wrapper."""

    def is_further(name: str) -> bool:
        is_from_a_wrapper = name not in KEYS or (name in NEAR_KEYS and "gain" in space.spaces)  # no env shows both
        if not is_from_a_wrapper:
            return KEYS[name].is_extra_for_cells
        return space[name].shape == space["demand"].shape and not name.startswith("sink_")

    return tuple(filter(is_further, sorted(space.spaces)))


def _key_inputs(key: str, values: np.ndarray, own: np.ndarray, n_satellites: int) -> list[np.ndarray]:
    """`N_INPUTS_PER_KEY` arrays that broadcast to (B, M, N). `values` is (B, any, N), and `own` numbers the M rows."""
    if key == "realtime_backlog":  # what is due in this slot, in the first half of the deadline, and at all
        n_envs, deadline_slots, n_cells = values.shape
        due = values.reshape(n_envs, 1, n_cells, deadline_slots).cumsum(axis=-1)
        return [np.sqrt(over_largest(due[..., slack])) for slack in (0, (deadline_slots - 1) // 2, -1)]
    if key == "serving":
        return [values == own, values < 0, own / n_satellites + 0 * values]
    if key == "rejection":
        heard = np.minimum(values.reshape(len(values), -1, n_satellites, values.shape[-1]), 1)
        others = heard * (own != np.arange(n_satellites))[..., None]
        return [others.mean(axis=2), others.max(axis=2), np.sqrt(others).mean(axis=2)]
    size = np.abs(values)
    return [np.clip(values, -1, 1), np.log1p(size) / _LOG_SPAN, over_largest(size)]


def graph_of(observation: Observation, by_sink: bool, keys: tuple[str, ...], unit_mbit: float) -> Graph:
    """The graph of a single or batched observation. `keys` are the `further_keys` that the policy reads.

    One satellite's own observation gives the graph of that satellite alone.
    """
    n_cells = observation["demand"].shape[-1]
    n_satellites = own_gains(observation).shape[-2]
    demand = observation["demand"].reshape(-1, 1, n_cells)
    n_envs, per_cell = len(demand), [over_largest(demand)]
    own, n_in_fleet = np.arange(n_satellites)[:, None], n_satellites
    if "satellite" in observation:
        own = observation["satellite"].astype(np.int64).reshape(n_envs, 1, 1)
        n_in_fleet = observation["rejection"].shape[-1] // n_cells
    for key in keys:
        per_cell += _key_inputs(key, observation[key].reshape(n_envs, -1, n_cells), own, n_in_fleet)
    if by_sink:
        cell = observation["sink_cell"].reshape(n_envs, 1, -1).astype(np.int64).clip(-1, n_cells - 1)
        backlog, gain = observation["sink_backlog"], observation["sink_gain"].reshape(*cell.shape, n_cells)
        own_gain = np.take_along_axis(gain, cell[..., None], -1)[..., 0]
        per_cell = [np.take_along_axis(values, cell, -1) for values in per_cell]
    else:
        cell = np.arange(n_cells)
        backlog, own_gain = observation["sink_demand"], own_gains(observation).reshape(n_envs, n_satellites, n_cells)
        gain = observation["gain" if "gain" in observation else "neighbour_gain"].reshape(*own_gain.shape, -1)
    backlog = backlog.reshape(n_envs, 1, -1) / unit_mbit
    columns = (
        np.minimum(backlog / _LONG_BACKLOG, 1),
        np.log1p(backlog) / (2 * _LOG_SPAN),
        np.log1p(own_gain) / _LOG_SPAN,
        over_largest(own_gain),
        np.log1p(demand.max(axis=-1, keepdims=True) / unit_mbit) / (2 * _LOG_SPAN),
        observation["cycle_phase"].reshape(-1, 1, 1),
        *per_cell,
    )
    inputs = np.empty((n_envs, n_satellites, len(columns), own_gain.shape[-1]), np.float32)
    for index, column in enumerate(columns):
        inputs[:, :, index] = column
    rejection = observation["rejection"] if n_satellites > 1 else np.ones(own_gain.shape)
    tables = (
        np.ascontiguousarray(table, np.float32)
        for table in (gain, rejection.reshape(n_envs, n_satellites, n_satellites, -1))
    )
    return Graph(np.where(own_gain > 0, cell, -1), 2 * inputs - 1, *tables)
