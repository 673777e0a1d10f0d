"""What agents see of the simulator. Every call returns new arrays."""

import numpy as np
from gymnasium import spaces

from bh_gym.queues import cell_maxima
from bh_gym.simulator import Simulator

Observation = dict[str, np.ndarray]
# Far above any real value, and the same for all scenarios, so that a policy can change load.
_LARGEST = 1e30


def observation_space(simulator: Simulator) -> spaces.Dict:
    """The space of one env's observations."""
    n_cells = simulator.scenario.n_cells
    boxes = {"demand": _box(n_cells), "sink_demand": _box(n_cells), "gain": _box(n_cells**2)}
    boxes["cycle_phase"] = _box(1, high=1.0)
    if simulator.scenario.shows_age:
        boxes["age"] = _box(n_cells)
    return spaces.Dict(dict(sorted(boxes.items())))


def _box(size: int, low: float = 0.0, high: float = _LARGEST) -> spaces.Box:
    return spaces.Box(np.float32(low), np.float32(high), (size,), np.float32)


def observe(simulator: Simulator, env: int | slice) -> Observation:
    """One env's observation, or with a slice the batch of them."""
    queues = simulator.queues
    served = queues.served[env]
    batch = served.shape[:-1]
    rows = served + simulator.first_gain_row if batch else served
    gain = queues.sink_gain[env].reshape(-1, served.shape[-1]).take(rows, axis=0)
    phase = np.empty((*batch, 1), np.float32)
    phase.fill(simulator.slot % simulator.cycle_slots / simulator.cycle_slots)
    observation = {
        "cycle_phase": phase,
        "demand": queues.demand[env].astype(np.float32),
        "gain": gain.reshape(*batch, -1),
        "sink_demand": queues.sink_demand[env].astype(np.float32),
    }
    if simulator.scenario.shows_age:
        age_ms = np.zeros(queues.demand.shape, np.float32)
        cell_maxima(queues.first_sink, simulator.ages.oldest_ms(simulator.slot), age_ms)
        observation["age"] = age_ms[env]
    return observation
