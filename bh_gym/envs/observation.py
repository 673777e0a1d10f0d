"""What agents see of the simulator. Every call returns new arrays."""

from typing import Any

import numpy as np
from gymnasium import spaces

from bh_gym.engine.metrics import satisfaction
from bh_gym.engine.queues import cell_maxima
from bh_gym.engine.simulator import Simulator

Observation = dict[str, np.ndarray]
SHOWN_WITH = {"age": "observe_age=true"}  # the keys that only some scenarios have
# Far above any real value, and the same for all scenarios, so that a policy can change load.
_LARGEST = 1e30


def observation_space(simulator: Simulator) -> spaces.Space[Any]:
    """The space of one env's observations."""
    n_cells = simulator.scenario.n_cells
    boxes = {"demand": _box(n_cells), "sink_demand": _box(n_cells), "gain": _box(n_cells**2)}
    boxes["cycle_phase"] = _box(1, high=1.0)
    if simulator.shows_age:
        boxes["age"] = _box(n_cells)
    if simulator.by_sink:
        n_sinks = simulator.world.ground.max_sinks
        boxes |= {"served_sink": _box(n_cells, -1, n_sinks), "sink_cell": _box(n_sinks, -1, n_cells)}
        boxes |= {"sink_gain": _box(n_sinks * n_cells), "sink_satisfaction": _box(n_sinks, high=1.0)}
        boxes |= {key: _box(n_sinks) for key in ("sink_backlog", "sink_offered")}
        if simulator.shows_age:
            boxes["sink_age"] = _box(n_sinks)
    return spaces.Dict(dict(sorted(boxes.items())))


def is_unscaled(space: spaces.Space[Any]) -> bool:
    """Whether a space still has the env's own demands and gains."""
    boxes = getattr(space, "spaces", {})
    return all(key in boxes and is_unbounded(boxes[key]) for key in ("demand", "gain"))


def is_unbounded(box: spaces.Box) -> bool:
    """Whether a box is one of amounts, with no real upper limit."""
    return bool(box.low.flat[0] == 0 and box.high.flat[0] == np.float32(_LARGEST))


def _box(size: int, low: float = 0.0, high: float = _LARGEST) -> spaces.Box:
    return spaces.Box(np.float32(low), np.float32(high), (size,), np.float32)


def observe(simulator: Simulator, env: int | slice) -> Observation:
    """With 0 a lone env's observation, or with a whole slice the batch of them."""
    queues = simulator.queues
    demand = queues.demand[env].astype(np.float32)
    phase = np.empty(1 if demand.ndim == 1 else (len(demand), 1), np.float32)
    phase.fill(simulator.slot % simulator.cycle_slots / simulator.cycle_slots)
    observation = {
        "cycle_phase": phase,
        "demand": demand,
        "gain": simulator.gain_copy().reshape(-1 if demand.ndim == 1 else (len(demand), -1)),
        "sink_demand": queues.sink_demand[env].astype(np.float32),
    }
    if simulator.by_sink:
        arrived = simulator.arrived[env]
        per_sink = {
            "served_sink": queues.served[env],
            "sink_backlog": queues.backlog[env],
            "sink_cell": queues.sink_cell[env],
            "sink_gain": queues.sink_gain[env, :-1].reshape(*demand.shape[:-1], -1),
            "sink_offered": arrived / simulator.cycles_begun,
            "sink_satisfaction": satisfaction(queues.delivered[env], arrived),
        }
        observation |= {key: values.astype(np.float32) for key, values in per_sink.items()}
    if simulator.shows_age:
        sink_age_ms, age_ms = simulator.ages.oldest_ms(simulator.slot), np.zeros(queues.demand.shape, np.float32)
        cell_maxima(queues.first_sink, sink_age_ms, age_ms)
        observation["age"] = age_ms[env]
        if simulator.by_sink:
            observation["sink_age"] = sink_age_ms[env].astype(np.float32)
    return observation
