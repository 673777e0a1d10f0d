"""What the guided policy sees of each cell. Amounts are in units of a beam's mean rate, so that any link fits."""

import numpy as np

from bh_gym.agents.base import Agent
from bh_gym.agents.deadlines.queued import Queued, queued_in
from bh_gym.agents.deadlines.rules import WorthGame
from bh_gym.envs.observation import Observation
from bh_gym.envs.observation.gains import near_gains

# Stored weights were trained on these inputs, so a change needs a new version of the weights format.
N_INPUTS = 29
OPTIONAL_KEYS = "age", "dark_slots", "lit_since", "realtime_backlog"  # each reads as 0 where it is not shown
_TINY = 1e-9
_FEW_PACKETS = 0.075  # in units of the mean rate
_PRIOR_BULK, _PRIOR_SLOTS = 0.2, 3  # these pull the estimate of a load towards the usual one while a queue is young
_LONG_VISIT_SLOTS = 2.5
_MARGINAL_CELL_PER_BEAM = 1.25  # the cell at this rank, times the beams, is about the last that gets one


def guided_inputs(batch: Observation, game: Agent) -> np.ndarray:
    """(B, `N_INPUTS`, N) for a batch of observations, and the game that the policy steers."""
    scenario = game.scenario
    queued = queued_in(batch, scenario)
    per_mbit = 1 / (queued.lone_mbit.mean(axis=-1, keepdims=True) + _TINY)
    bulk, realtime, demand = (mbit * per_mbit for mbit in (queued.bulk_mbit, queued.realtime_mbit, batch["demand"]))
    due_now, due_next, due_soon = _due_amounts(queued, per_mbit)
    load = (bulk + _PRIOR_BULK) / (queued.age_slots + _PRIOR_SLOTS)  # the queue over the time that it took to build up
    slots_to_empty = batch["sink_demand"] / (queued.lone_mbit * queued.slot_share + _TINY)
    claim = _claims(batch, queued, game)
    marginal_rank = min(int(_MARGINAL_CELL_PER_BEAM * scenario.all_beams), scenario.n_cells)
    marginal_claim = np.partition(claim, -marginal_rank, axis=-1)[:, -marginal_rank, None] + _TINY
    chance = claim / (claim + marginal_claim)  # above a half, the game would probably light the cell by itself
    sharp_chance = np.square(np.square(chance))  # near 0 except for the clear favourites
    mean_bulk = bulk.mean(axis=-1, keepdims=True)
    waited_slots = queued.due_mbit @ np.arange(scenario.deadline_slots)[::-1] / (queued.realtime_mbit + _TINY)
    amounts = (  # these have no upper limit, so the network gets their roots
        bulk,
        realtime,
        due_now,
        due_next,
        due_soon,
        load,
        queued.age_slots,
        np.maximum(demand - bulk - realtime, 0),  # dropped, or queued at the cell's other sinks
        batch.get("dark_slots", 0),
        batch.get("lit_since", 0),
        bulk / (mean_bulk + _TINY),
        *_of_neighbours(batch, game, 1, load, bulk, sharp_chance, due_next + due_soon),  # 1 counts the neighbours
        mean_bulk,
        (due_now + due_next).mean(axis=-1, keepdims=True),
    )
    as_they_are = (
        queued.lone_mbit * per_mbit,
        queued.was_lit,
        np.minimum(slots_to_empty, 1),
        np.minimum(slots_to_empty, _LONG_VISIT_SLOTS),
        np.minimum(realtime, _FEW_PACKETS),
        waited_slots / max(scenario.deadline_slots, 1),
        chance,
        np.log1p(marginal_claim * per_mbit),
        1 / (per_mbit * scenario.slot_mbit),
        batch["cycle_phase"],
        demand / (demand.mean(axis=-1, keepdims=True) + _TINY),
    )
    inputs = np.empty((len(bulk), N_INPUTS, scenario.n_cells), np.float32)
    for index, values in zip(range(N_INPUTS), (*amounts, *as_they_are), strict=True):
        inputs[:, index] = values
    np.sqrt(inputs[:, : len(amounts)], out=inputs[:, : len(amounts)])
    return inputs


def _due_amounts(queued: Queued, per_mbit: np.ndarray) -> list[np.ndarray]:
    """The real-time bits that are due in this slot, in the next, and in the two after that."""
    slack = np.arange(queued.due_mbit.shape[-1])
    groups = slack == 0, slack == 1, (slack == 2) | (slack == 3)
    return [queued.due_mbit @ (1.0 * is_due) * per_mbit for is_due in groups]


def _claims(batch: Observation, queued: Queued, game: Agent) -> np.ndarray:
    """(B, N): what the game would gain from a beam on each cell, if there were no other beams."""
    mbit = np.minimum(queued.lone_mbit * queued.slot_share, batch["sink_demand"])
    if not isinstance(game, WorthGame):
        return mbit * batch["demand"]
    worth, realtime_mbit = game.worth(queued), np.minimum(mbit, queued.realtime_mbit)
    return realtime_mbit * worth.realtime + (mbit - realtime_mbit) * worth.bulk


def _of_neighbours(batch: Observation, game: Agent, *amounts: np.ndarray | float) -> np.ndarray:
    """(amounts, B, N): the sum of each amount over the other cells, weighted by how much their beams interfere."""
    n_envs, n_cells = batch["demand"].shape
    columns = np.stack(np.broadcast_arrays(*amounts), axis=-1, dtype=np.float32)
    if "gain" not in batch:  # the far cells count as having the mean amount
        gains = near_gains(batch)
        heard = gains.far[..., None] * columns.mean(axis=1, keepdims=True)
        heard += np.squeeze(gains.neighbour[:, :, None] @ columns.take(game._neighbours, axis=1), 2)
        return np.moveaxis(heard / (gains.own[..., None] + np.float32(_TINY)), -1, 0)
    per_satellite = batch["gain"].reshape(n_envs, -1, n_cells, n_cells)
    gain = per_satellite.sum(axis=1) if per_satellite.shape[1] > 1 else per_satellite.reshape(n_envs, n_cells, n_cells)
    heard = gain @ columns / (gain.diagonal(axis1=1, axis2=2)[..., None] + np.float32(_TINY)) - columns
    return np.moveaxis(np.maximum(heard, 0), -1, 0)
