"""What the guided policy sees of each cell. Amounts are in units of a beam's mean rate, so that any link fits."""

import numpy as np

from bh_gym.agents.base import Agent
from bh_gym.agents.deadlines.queued import Queued, queued_in
from bh_gym.agents.deadlines.rules import Worth, WorthGame
from bh_gym.agents.tuned.base import Outlook, TunedGame
from bh_gym.agents.tuned.crowding import chances, favourites, of_neighbours
from bh_gym.envs.observation import Observation

# Stored weights were trained on these inputs in this order, so a change needs a new version of the weights format.
INPUT_NAMES = (
    *("bulk", "real-time", "due now", "due next", "due soon", "queue per slot", "age", "other demand", "dark slots"),
    *("lit since", "relative bulk", "neighbours", "neighbours' queue per slot", "neighbours' bulk"),
    *("favourites nearby", "neighbours' due", "mean bulk", "mean due", "lone rate", "was lit", "fullness"),
    *("slots to empty", "few packets", "waited", "chance", "marginal earnings", "unit of rate", "phase"),
    "relative reported demand",
)
# A tuned game remembers the episode, and the policy also sees what it knows.
TUNED_INPUT_NAMES = (
    *INPUT_NAMES,
    *("relative demand", "relative arrivals", "worth", "neighbours' demand", "neighbours' arrivals"),
    *("estimated demand", "arrivals", "arrivals times phase", "usual rate", "rate less usual rate"),
)
N_INPUTS, N_TUNED_INPUTS = len(INPUT_NAMES), len(TUNED_INPUT_NAMES)
OPTIONAL_KEYS = "age", "dark_slots", "lit_since", "realtime_backlog"  # each reads as 0 where it is not shown
_TINY = 1e-9
_FEW_PACKETS = 0.075  # in units of the mean rate
_PRIOR_BULK, _PRIOR_SLOTS = 0.2, 3  # these pull the estimate of a load towards the usual one while a queue is young
_LONG_VISIT_SLOTS = 2.5


def outlook_of(game: Agent, batch: Observation, starts: np.ndarray | None = None) -> Outlook | None:
    """What a tuned game knows once it has seen this batch, or None for any other game. Call it once for each slot."""
    if not isinstance(game, TunedGame):
        return None
    return game.look(batch, np.zeros(len(batch["demand"]), bool) if starts is None else starts)


def guided_inputs(batch: Observation, game: Agent, outlook: Outlook | None = None) -> np.ndarray:
    """(B, inputs, N) for a batch of observations, the game that the policy steers, and its `outlook_of` the batch."""
    scenario = game.scenario
    queued = outlook.queued if outlook else queued_in(batch, scenario, game._rule_forecast)
    per_mbit = 1 / (queued.lone_mbit.mean(axis=-1, keepdims=True) + _TINY)
    bulk, realtime, demand = (mbit * per_mbit for mbit in (queued.bulk_mbit, queued.realtime_mbit, batch["demand"]))
    due_now, due_next, due_soon = _due_amounts(queued, per_mbit)
    queue_per_slot = (bulk + _PRIOR_BULK) / (queued.age_slots + _PRIOR_SLOTS)  # this estimates the cell's load
    slots_to_empty = batch["sink_demand"] / (queued.lone_mbit * queued.slot_share + _TINY)
    worth = _worth(batch, queued, game, outlook)
    chance, marginal_earnings = chances(_lone_earnings(batch, queued, worth), scenario)
    sharp_chance = favourites(chance)
    mean_bulk = bulk.mean(axis=-1, keepdims=True)
    waited_slots = queued.due_mbit @ np.arange(scenario.deadline_slots)[::-1] / (queued.realtime_mbit + _TINY)
    # Summing the constant 1 over the neighbours counts them.
    n_near, near_queue_per_slot, near_bulk, near_favourites, near_due = of_neighbours(
        batch, game, 1, queue_per_slot, bulk, sharp_chance, due_next + due_soon
    )
    amounts = {  # these have no upper limit, so the network gets their roots
        "bulk": bulk,
        "real-time": realtime,
        "due now": due_now,
        "due next": due_next,
        "due soon": due_soon,
        "queue per slot": queue_per_slot,
        "age": queued.age_slots,
        "other demand": np.maximum(demand - bulk - realtime, 0),  # dropped, or queued at the cell's other sinks
        "dark slots": batch.get("dark_slots", 0),
        "lit since": batch.get("lit_since", 0),
        "relative bulk": bulk / (mean_bulk + _TINY),
        "neighbours": n_near,
        "neighbours' queue per slot": near_queue_per_slot,
        "neighbours' bulk": near_bulk,
        "favourites nearby": near_favourites,
        "neighbours' due": near_due,
        "mean bulk": mean_bulk,
        "mean due": (due_now + due_next).mean(axis=-1, keepdims=True),
    }
    named = {name: np.sqrt(values, dtype=np.float32) for name, values in amounts.items()} | {
        "lone rate": queued.lone_mbit * per_mbit,
        "was lit": queued.was_lit,
        "fullness": np.minimum(slots_to_empty, 1),
        "slots to empty": np.minimum(slots_to_empty, _LONG_VISIT_SLOTS),
        "few packets": np.minimum(realtime, _FEW_PACKETS),
        "waited": waited_slots / max(scenario.deadline_slots, 1),
        "chance": chance,
        "marginal earnings": np.log1p(marginal_earnings * per_mbit),
        "unit of rate": 1 / (per_mbit * scenario.slot_mbit),
        "phase": batch["cycle_phase"],
        "relative reported demand": demand / (demand.mean(axis=-1, keepdims=True) + _TINY),
    }
    if outlook and worth:
        named |= _remembered(batch, game, outlook, worth, per_mbit)
    names = TUNED_INPUT_NAMES if outlook else INPUT_NAMES
    inputs = np.empty((len(bulk), len(names), scenario.n_cells), np.float32)
    assert named.keys() == set(names)
    for index, name in enumerate(names):
        inputs[:, index] = named[name]
    return inputs


def _due_amounts(queued: Queued, per_mbit: np.ndarray) -> list[np.ndarray]:
    """The real-time bits that are due in this slot, in the next, and in the two after that."""
    slack = np.arange(queued.due_mbit.shape[-1])
    groups = slack == 0, slack == 1, (slack == 2) | (slack == 3)
    return [queued.due_mbit @ (1.0 * is_due) * per_mbit for is_due in groups]


def _remembered(
    batch: Observation, game: Agent, outlook: Outlook, worth: Worth, per_mbit: np.ndarray
) -> dict[str, np.ndarray]:
    """The further inputs under a tuned game. The time that is left in the episode is not among them."""
    demand, arrivals, bulk_worth = (
        values / (values.mean(axis=-1, keepdims=True) + _TINY)
        for values in (outlook.demand_mbit, outlook.cycle_mbit, worth.bulk)
    )
    n_near, near_demand, near_arrivals = of_neighbours(batch, game, 1, demand, arrivals)
    scenario, usual_mbit = game.scenario, outlook.usual_rate_mbit
    amounts = {
        "relative demand": demand,
        "relative arrivals": arrivals,
        "worth": bulk_worth,
        "neighbours' demand": near_demand / (n_near + _TINY),
        "neighbours' arrivals": near_arrivals / (n_near + _TINY),
        "estimated demand": outlook.demand_mbit * per_mbit,
        "arrivals": outlook.cycle_mbit * per_mbit * scenario.n_cells / (scenario.cycle_slots * scenario.all_beams),
        "arrivals times phase": arrivals * batch["cycle_phase"],
    }
    return {name: np.sqrt(values) for name, values in amounts.items()} | {
        "usual rate": usual_mbit * per_mbit,
        "rate less usual rate": (outlook.queued.lone_mbit - usual_mbit) * per_mbit,
    }


def _worth(batch: Observation, queued: Queued, game: Agent, outlook: Outlook | None) -> Worth | None:
    """What the game thinks that a bit is worth, or None if it goes by the demands."""
    if outlook and isinstance(game, TunedGame):
        return game.worth(batch, outlook)
    return game.worth(queued) if isinstance(game, WorthGame) else None


def _lone_earnings(batch: Observation, queued: Queued, worth: Worth | None) -> np.ndarray:
    """(B, N): what the game would gain from a beam on each cell, if there were no other beams."""
    mbit = np.minimum(queued.lone_mbit * queued.slot_share, batch["sink_demand"])
    if worth is None:
        return mbit * batch["demand"]
    realtime_mbit = np.minimum(mbit, queued.realtime_mbit)
    return realtime_mbit * worth.realtime + (mbit - realtime_mbit) * worth.bulk
