"""What the guided policy sees of each cell. Amounts are in units of a beam's mean rate, so that any link fits."""

import numpy as np

from bh_gym.agents.built_in import BuiltInAgent
from bh_gym.agents.searches.agent import WorthAgent
from bh_gym.agents.tuned.base import TunedGame
from bh_gym.agents.tuned.crowding import chances, favourites, of_neighbours
from bh_gym.agents.worth import Outlook, Worth, outlook_in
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


def outlook_of(game: BuiltInAgent, batch: Observation) -> Outlook:
    """What the game knows once it has seen this batch. Call it once for each slot."""
    return game.look(batch) if isinstance(game, WorthAgent) else outlook_in(batch, game.scenario, game._rule_forecast)


def guided_inputs(batch: Observation, game: BuiltInAgent, outlook: Outlook) -> np.ndarray:
    """(B, inputs, N) for a batch of observations, the game that the policy steers, and its `outlook_of` the batch."""
    scenario = game.scenario
    per_mbit = 1 / (outlook.lone_mbit.mean(axis=-1, keepdims=True) + _TINY)
    bulk, realtime, demand = (mbit * per_mbit for mbit in (outlook.bulk_mbit, outlook.realtime_mbit, batch["demand"]))
    due_now, due_next, due_soon = _due_amounts(outlook, per_mbit)
    queue_per_slot = (bulk + _PRIOR_BULK) / (outlook.age_slots + _PRIOR_SLOTS)  # this estimates the cell's load
    slots_to_empty = batch["sink_demand"] / (outlook.lone_mbit * outlook.slot_share + _TINY)
    worth = game.worth(batch, outlook) if isinstance(game, WorthAgent) else None  # otherwise it goes by the demands
    chance, marginal_earnings = chances(_lone_earnings(batch, outlook, worth), scenario)
    sharp_chance = favourites(chance)
    mean_bulk = bulk.mean(axis=-1, keepdims=True)
    waited_slots = outlook.due_mbit @ np.arange(scenario.deadline_slots)[::-1] / (outlook.realtime_mbit + _TINY)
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
        "age": outlook.age_slots,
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
        "lone rate": outlook.lone_mbit * per_mbit,
        "was lit": outlook.was_lit,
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
    names: tuple[str, ...] = INPUT_NAMES
    if isinstance(game, TunedGame) and worth:
        named, names = named | _remembered(batch, game, outlook, worth, per_mbit), TUNED_INPUT_NAMES
    inputs = np.empty((len(bulk), len(names), scenario.n_cells), np.float32)
    assert named.keys() == set(names)
    for index, name in enumerate(names):
        inputs[:, index] = named[name]
    return inputs


def _due_amounts(outlook: Outlook, per_mbit: np.ndarray) -> list[np.ndarray]:
    """The real-time bits that are due in this slot, in the next, and in the two after that."""
    slack = np.arange(outlook.due_mbit.shape[-1])
    groups = slack == 0, slack == 1, (slack == 2) | (slack == 3)
    return [outlook.due_mbit @ (1.0 * is_due) * per_mbit for is_due in groups]


def _remembered(
    batch: Observation, game: BuiltInAgent, outlook: Outlook, worth: Worth, per_mbit: np.ndarray
) -> dict[str, np.ndarray]:
    """The further inputs under a tuned game. The time that is left in the episode is not among them."""
    demand, arrivals, bulk_worth = (
        values / (values.mean(axis=-1, keepdims=True) + _TINY)
        for values in (outlook.past.demand_mbit, outlook.past.cycle_mbit, worth.bulk)
    )
    n_near, near_demand, near_arrivals = of_neighbours(batch, game, 1, demand, arrivals)
    scenario, usual_mbit = game.scenario, outlook.past.usual_rate_mbit
    amounts = {
        "relative demand": demand,
        "relative arrivals": arrivals,
        "worth": bulk_worth,
        "neighbours' demand": near_demand / (n_near + _TINY),
        "neighbours' arrivals": near_arrivals / (n_near + _TINY),
        "estimated demand": outlook.past.demand_mbit * per_mbit,
        "arrivals": outlook.past.cycle_mbit * per_mbit * scenario.n_cells / (scenario.cycle_slots * scenario.all_beams),
        "arrivals times phase": arrivals * batch["cycle_phase"],
    }
    return {name: np.sqrt(values) for name, values in amounts.items()} | {
        "usual rate": usual_mbit * per_mbit,
        "rate less usual rate": (outlook.lone_mbit - usual_mbit) * per_mbit,
    }


def _lone_earnings(batch: Observation, outlook: Outlook, worth: Worth | None) -> np.ndarray:
    """(B, N): what the game would gain from a beam on each cell, if there were no other beams."""
    mbit = np.minimum(outlook.lone_mbit * outlook.slot_share, batch["sink_demand"])
    if worth is None:
        return mbit * batch["demand"]
    realtime_mbit = np.minimum(mbit, outlook.realtime_mbit)
    return realtime_mbit * worth.realtime + (mbit - realtime_mbit) * worth.bulk
