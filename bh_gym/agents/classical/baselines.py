"""Simple schedulers: the paper's, and others that the field uses."""

from typing import Any

import numpy as np

from bh_gym.agents.built_in import BuiltInAgent
from bh_gym.agents.classical.choices import fleet_action, padded, shared_out, waiting_cells
from bh_gym.agents.classical.jbspo import GameAgent
from bh_gym.engine.state import NONE
from bh_gym.envs.observation import Observation, own_gains, single_observations
from bh_gym.errors import check_number
from bh_gym.physics.ground import cell_centres_km


class RankingAgent(BuiltInAgent):
    """Puts the cells in order, and lights as many of the first ones as there are beams, at equal power.

    With several satellites, `shared_out` decides which satellite gets which cell.
    """

    power = "equal"
    _drives_fleet = True

    def _action(self, ranking: np.ndarray, observation: Observation) -> np.ndarray:
        if not self.scenario.is_fleet:
            return padded(ranking[: self.scenario.n_beams], self.scenario.n_beams)
        # If a handover costs nothing, the strongest satellite is the better choice.
        serving = observation["serving"] if self.scenario.handover_loss else np.full_like(observation["demand"], NONE)
        own_gain = np.ascontiguousarray(own_gains(observation))
        return fleet_action(shared_out(ranking, own_gain, serving, self.scenario.n_beams), own_gain)


class Greedy(RankingAgent):
    """Lights the cells with the largest demands, at equal power (the paper's G-BH)."""

    def _choose(self, observation: Observation) -> np.ndarray:
        """The first cells of the ranking."""
        return self._action(self._ranking(observation), observation)

    def _ranking(self, observation: Observation) -> np.ndarray:
        cells = waiting_cells(observation["sink_demand"], self._own_gain(observation))
        return cells[np.argsort(-observation["demand"][cells], kind="stable")]


class GreedyWithPower(Greedy):
    """Lights the cells with the largest demands, with optimized power (the paper's G-BHPO)."""

    power = "optimized"


class SpacedGreedy(Greedy):
    """Lights the largest demands, but no two cells within `distance_km` of each other, at equal power.

    The default, four cell radii, is the usual rule of thumb: it keeps the two nearest rings dark.
    """

    def __init__(self, env: Any, seed: int | None = None, distance_km: float | None = None) -> None:
        super().__init__(env, seed)
        centres_km = cell_centres_km(self.scenario)
        limit_km = 4 * self.scenario.cell_radius_km if distance_km is None else distance_km
        check_number("distance_km", limit_km, 0, 1e5)
        self._too_close = np.linalg.norm(centres_km[:, None] - centres_km, axis=-1) <= limit_km

    def _ranking(self, observation: Observation) -> np.ndarray:
        picks: list[int] = []
        left = super()._ranking(observation)
        while len(left) and len(picks) < self.scenario.all_beams:
            picks.append(left[0])
            left = left[~self._too_close[left[0], left]]
        return np.array(picks, np.int64)


class LongestDelay(Greedy):
    """Lights the cells whose oldest packets have waited longest, at equal power.

    Ties go to the larger demand.
    Without `age` in the observation, the served sink's backlog stands in, as it grows with the wait.
    """

    needs_age = True

    def _ranking(self, observation: Observation) -> np.ndarray:
        cells = super()._ranking(observation)
        return cells[np.argsort(-observation.get("age", observation["sink_demand"])[cells], kind="stable")]


class ProportionalFair(RankingAgent):
    """Lights the cells whose possible rate is highest relative to their recent average, at equal power.

    Both rates ignore interference. The average forgets over `window_slots`.
    """

    def __init__(self, env: Any, seed: int | None = None, window_slots: float = 100) -> None:
        super().__init__(env, seed)
        check_number("window_slots", window_slots, 1, 1e9)
        self._keep = 1 - 1 / window_slots
        self._average: np.ndarray = np.zeros(0)

    def _choose_all(self, batch: Observation) -> np.ndarray:
        is_new, backlog = self._clock.read(batch).is_new, batch["sink_demand"]
        self._average = np.zeros(backlog.shape) if is_new.all() else self._average * ~is_new
        rates = np.minimum(self._lone_rates_mbit(batch), backlog)
        actions = []
        for rate, average, observation in zip(rates, self._average, single_observations(batch), strict=True):
            ranking = np.argsort(-rate / (average + 1e-9), kind="stable")
            ranking = ranking[rate[ranking] > 0]
            actions.append(self._action(ranking, observation))
            average *= self._keep
            average[actions[-1]] += rate[actions[-1]]  # a cell that is named twice counts once
        return np.array(actions)


class RoundRobin(RankingAgent):
    """Lights the cells in turn, whatever their demand, at equal power (the paper's RR-BH)."""

    # Each env's cells (B, N) in the order of their turns. It changes with each call and not with each slot, so that no
    # cell is skipped if a wrapper repeats actions.
    _queue: np.ndarray = np.zeros(0, np.int64)

    def _choose_all(self, batch: Observation) -> np.ndarray:
        now, scenario = self._clock.read(batch, needs_past=False), self.scenario
        if now.is_new.any():
            by_the_clock = (now.slot * scenario.all_beams + np.arange(scenario.n_cells)) % scenario.n_cells
            self._queue = by_the_clock if now.is_new.all() else np.where(now.is_new, by_the_clock, self._queue)
        if not scenario.is_fleet:
            actions, self._queue = (
                self._queue[:, : scenario.n_beams],
                (self._queue + scenario.n_beams) % scenario.n_cells,
            )
            return actions.copy()
        actions = np.array(list(map(self._action, self._queue, single_observations(batch))))
        # A cell that no free beam could reach keeps its turn.
        for queue, cells, own_gain in zip(self._queue, actions, own_gains(batch), strict=True):
            is_in_view = own_gain[np.arange(len(cells)) // scenario.n_beams, cells] > 0
            queue[:] = queue[np.argsort(np.isin(queue, cells[is_in_view]), kind="stable")]
        return actions


class MaxSinr(GameAgent):
    """Seeks the largest total rate among cells with demand, at equal power (the paper's Max-SINR-BH)."""

    power = "equal"
    _squared = False

    def _weight(self, observation: Observation) -> np.ndarray:
        return np.ones_like(observation["demand"])


class Random(BuiltInAgent):
    """Lights distinct cells at random, with optimized power."""

    _drives_fleet = True

    def _choose(self, observation: Observation) -> np.ndarray:
        """A new draw on every call."""
        return np.resize(self.rng.permutation(self.scenario.n_cells), self.scenario.all_beams)
