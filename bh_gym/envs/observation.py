"""What agents see of the simulator. Every call returns new arrays."""

from collections import deque
from typing import Any

import numpy as np
from gymnasium import spaces

from bh_gym.engine.metrics import satisfaction
from bh_gym.engine.outcome import VISITS
from bh_gym.engine.queues import cell_maxima
from bh_gym.engine.simulator import Simulator

Observation = dict[str, np.ndarray]
# The keys that only some scenarios have.
SHOWN_WITH = {"age": "observe_age=true", "dark_slots": "switch_loss or revisit_ms", "lit_since": "state_delay_slots"}
SHOWN_WITH |= dict.fromkeys(("rejection", "serving"), "n_satellites above 1")
# Far above any real value, and the same for all scenarios, so that a policy can change load.
_LARGEST = 1e30


def observation_space(simulator: Simulator, shows_fleet: bool) -> spaces.Space[Any]:
    """The space of one env's observations."""
    n_cells = simulator.scenario.n_cells
    boxes = {"demand": _box(n_cells), "sink_demand": _box(n_cells), "gain": _box(n_cells**2)}
    if shows_fleet:
        count = simulator.scenario.n_satellites
        boxes |= {"gain": _box(count * n_cells**2), "rejection": _box(count**2 * n_cells)}
        boxes["serving"] = _box(n_cells, -1, count)
    boxes["cycle_phase"] = _box(1, high=1.0)
    if simulator.shows_age:
        boxes["age"] = _box(n_cells)
    if simulator.scenario.switch_loss or simulator.scenario.revisit_ms:
        boxes["dark_slots"] = _box(n_cells)
    if simulator.scenario.state_delay_slots:
        boxes["lit_since"] = _box(n_cells)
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


class Observer:
    """What the scheduler knows: the clock and its own past beams as they are, and queues and gains as they were.

    `env` is 0 for a lone env, or a whole slice for a batch. Call it once after each reset and each slot.
    """

    def __init__(self, simulator: Simulator, env: int | slice, shows_fleet: bool) -> None:
        scenario, self._shows_fleet = simulator.scenario, shows_fleet
        self._simulator, self._env, self._delay_slots = simulator, env, scenario.state_delay_slots
        self._shows_dark = bool(scenario.switch_loss or scenario.revisit_ms)
        self._reports: deque[tuple[Observation, np.ndarray]] = deque()  # each with the visits up to then
        self.true_demand: np.ndarray | None = None  # under a delay, for `info`

    def again(self) -> Observation:
        """The last observation once more."""
        return {key: values.copy() for key, values in self._shown.items()} if self._delay_slots else self()

    def __call__(self) -> Observation:
        simulator = self._simulator
        observation = _present(simulator, self._env)
        if self._shows_fleet:
            observation |= _by_satellite(
                observation["gain"], simulator.scenario.n_cells, simulator.scenario.n_satellites
            )
        if self._delay_slots:
            if simulator.slot == 0:
                self._reports.clear()
            phase, self.true_demand = observation["cycle_phase"], observation["demand"].copy()
            visits = simulator.outcome.history[self._env, :, VISITS].astype(np.float32)
            self._reports.append((observation, visits))
            if len(self._reports) > self._delay_slots:
                observation, visits_then = self._reports.popleft()
            else:
                observation, visits_then = {k: v.copy() for k, v in self._reports[0][0].items()}, self._reports[0][1]
            observation["cycle_phase"], observation["lit_since"] = phase, visits - visits_then
            self._shown: Observation = observation
        if self._shows_fleet:
            serving = (
                simulator.fleet.serving if simulator.fleet else np.sign(simulator.outcome.history[..., VISITS]) - 1
            )
            observation["serving"] = serving[self._env].astype(np.float32)
        if self._shows_dark:
            observation["dark_slots"] = simulator.dark_slots(self._env).astype(np.float32)
        return observation


def _by_satellite(flat_rows: np.ndarray, n_cells: int, n_satellites: int) -> Observation:
    """The served sinks' rows as `gain` (M·N·N) and `rejection` (M·M·N)."""
    batch = flat_rows.shape[:-1]
    if n_satellites == 1:
        return {"rejection": np.ones((*batch, n_cells), np.float32)}
    gain, rejection = np.split(flat_rows.reshape(*batch, n_cells, -1), [n_satellites * n_cells], axis=-1)
    gain = gain.reshape(*batch, n_cells, n_satellites, n_cells).swapaxes(-3, -2)
    return {"gain": gain.copy().reshape(*batch, -1), "rejection": rejection.swapaxes(-2, -1).copy().reshape(*batch, -1)}


def own_gains(observation: Observation) -> np.ndarray:
    """(..., M, N): each satellite's SNR at each cell's served sink, from a beam on that cell."""
    *batch, n_cells = observation["demand"].shape
    return observation["gain"].reshape(*batch, -1, n_cells**2)[..., :: n_cells + 1]


def _present(simulator: Simulator, env: int | slice) -> Observation:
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
