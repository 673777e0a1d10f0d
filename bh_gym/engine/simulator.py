"""The simulator behind every env: B envs in lockstep, on the paper's three time scales."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np

from bh_gym.compute.threads import Threads
from bh_gym.engine.actions import out_of_range
from bh_gym.engine.ages import Ages, kept_cycles
from bh_gym.engine.episode import Episode
from bh_gym.engine.fleet import Fleet, new_fleet
from bh_gym.engine.outcome import DARK_FROM, DELIVERED_BITS, POWER_W, SOD, UNMET, empty_outcome
from bh_gym.engine.queues import drop, empty_queues, place_sinks, refresh_cells
from bh_gym.engine.slot import Rules, slot_kernel
from bh_gym.engine.world import World
from bh_gym.errors import InputError, UnknownArgument, check_number, unknown_name, warn
from bh_gym.scenario import Scenario
from bh_gym.scenario.loading import ScenarioSource, load_scenario

MAX_BATCH_BYTES = 8e9
_COPY_US = 4e-4  # per gain, roughly
POWER_RULES = ("optimized", "equal", "agent")
POWER_LEVELS, MAX_POWER_LEVELS = 1000, 1_000_000


class Simulator:
    """Algorithm 2 without the scheduler: it takes each slot's beams as given."""

    def __init__(
        self, scenario: Scenario, n_envs: int, power: str, by_sink: bool, power_levels: int, threads: int | None
    ) -> None:
        if not isinstance(power, str) or power not in POWER_RULES:
            raise unknown_name("power rule", power, POWER_RULES)
        if power == "agent" and not by_sink:
            raise InputError('power="agent" belongs to BeamHoppingJoint-v0. Here, use "optimized" or "equal".')
        check_number("power_levels", power_levels, 1, MAX_POWER_LEVELS, whole=True)
        self.scenario, self.power, self.by_sink = scenario, power, by_sink
        self.threads = Threads(threads)
        self.world = World(scenario)
        self._check_batch(n_envs)
        self.queues = empty_queues(n_envs, scenario.n_cells, self.world.ground.max_sinks, scenario.n_satellites)
        self.outcome = empty_outcome(n_envs, scenario.n_cells, scenario.all_beams)
        self.fleet: Fleet | None = None
        self.arrived = np.zeros_like(self.queues.backlog)
        choices = self.world.ground.max_sinks if by_sink else scenario.n_cells
        self.action_limits = np.repeat(
            [choices, int(power_levels) + 1] if power == "agent" else [choices], scenario.all_beams
        )
        self.episodes: list[Episode] = []
        self.slot = 0
        self.running = False
        self._next_arrivals: np.ndarray | None = None
        self._gain_copy: np.ndarray | None = None
        self.cycle_slots, self.shows_age = scenario.cycle_slots, scenario.shows_age
        self._lifetime_slots = scenario.lifetime_slots
        beam_w = scenario.max_power_w / scenario.n_beams
        self.revisit_slots = np.inf if scenario.revisit_slots is None else float(scenario.revisit_slots)
        levels = int(power_levels) if power == "agent" else 0
        rules = Rules(by_sink, levels, beam_w, scenario.switch_loss, self.revisit_slots, self.world.curve)
        optional = (float(scenario.n_beams), self.world.curve.stairs) if power == "optimized" else (None, None)
        self._rules, self._absent = (rules, *optional), (*(each is None for each in optional), not scenario.is_fleet)
        # Rough costs per env, which only decide how many threads pay.
        self._slot_us = scenario.n_beams * scenario.all_beams * (0.6 if power == "optimized" else 0.02)
        self._gains_us = self.queues.sink_gain[0].size * 3e-3

    def _check_batch(self, n_envs: Any) -> None:
        n_cells, n_satellites = self.scenario.n_cells, self.scenario.n_satellites
        row_bytes = 4 * n_satellites * (n_cells + n_satellites)
        sink_bytes = row_bytes * (1 + self.by_sink) + 8 * kept_cycles(self.scenario) + 120
        beam_bytes = 1100 * self.scenario.all_beams  # nearly all of it the log of deliveries in `Ages`
        env_bytes = 2 * n_cells * row_bytes + sink_bytes * self.world.ground.max_sinks + beam_bytes + 40_000
        shown_bytes = (row_bytes + 32) * (n_cells + self.by_sink * self.world.ground.max_sinks)
        env_bytes += self.scenario.state_delay_slots * shown_bytes
        if env_bytes > MAX_BATCH_BYTES:
            raise InputError(
                f"One env would pass the limit of {MAX_BATCH_BYTES / 1e9:g} GB. Lower state_delay_slots or n_cells."
            )
        limit = int(MAX_BATCH_BYTES // env_bytes)
        if not isinstance(n_envs, int | np.integer) or not 1 <= n_envs <= limit:
            raise InputError(
                f"num_envs must be a whole number from 1 to {limit:,} for this scenario "
                f"({MAX_BATCH_BYTES / 1e9:g} GB of state), not {n_envs!r}."
            )

    def reset(self, rngs: Sequence[np.random.Generator]) -> None:
        """Start a new episode in every env, each drawn from its own generator."""
        episodes = [Episode(self.world, rng) for rng in rngs]
        arrivals = self._arrivals(episodes, 0)  # first, as a user's function may fail
        self.episodes, self._next_arrivals = episodes, None
        place_sinks(self.queues, [episode.sinks.cell for episode in self.episodes])
        self.outcome = empty_outcome(len(rngs), self.scenario.n_cells, self.scenario.all_beams)
        self.fleet = new_fleet(self.scenario, len(rngs)) if self.scenario.is_fleet else None
        self.arrived.fill(0.0)
        self.ages = Ages(self.scenario, len(rngs), self.world.ground.max_sinks, self.threads)
        self.slot = 0
        self.running = True
        self._start_cycle(arrivals)

    def step(self, actions: np.ndarray) -> None:
        """Run one slot for C-ordered int64 `actions`, one row of `action_limits` per env."""
        if not self.running:
            raise gymnasium.error.ResetNeeded("No episode is running. Call reset() before step().")
        cycle, into_cycle = divmod(self.slot + 1, self.cycle_slots)
        if into_cycle == 0 and self._next_arrivals is None and self.slot + 1 < self.scenario.episode_slots:
            self._next_arrivals = self._arrivals(self.episodes, cycle)  # before the slot, and kept if that is refused
        run_slot = slot_kernel(*self._absent)
        if len(actions) == 1:
            in_range = run_slot(self.queues, self.outcome, actions, 0, 1, *self._rules, self.fleet)
        else:
            in_range = self._share_slot(run_slot, actions)
        if not in_range:
            raise out_of_range(actions, self.action_limits)
        self.ages.deliver(self.outcome)
        self.slot += 1
        if self._lifetime_slots:
            self._expire(self.slot - self._lifetime_slots)
        if self.slot == self.scenario.episode_slots:
            self.running = False
        elif self._next_arrivals is not None:
            self._start_cycle(self._next_arrivals)
            self._next_arrivals = None

    def _share_slot(self, run_slot: Callable[..., bool], actions: np.ndarray) -> bool:
        """Each thread also copies its envs' gains for the observation, while they are in its cache."""
        gains = self.queues.served_gain
        copy = np.empty_like(gains)

        def serve(first: int, stop: int) -> bool:
            in_range = run_slot(self.queues, self.outcome, actions, first, stop, *self._rules, self.fleet)
            copy[first:stop] = gains[first:stop]
            return in_range

        self._gain_copy = copy
        return all(self.threads.share(serve, len(actions), self._slot_us + gains[0].size * _COPY_US))

    def gain_copy(self) -> np.ndarray:
        """The served sinks' rows of gains, for the caller to keep."""
        copy, self._gain_copy = self._gain_copy, None
        return self.queues.served_gain.copy() if copy is None else copy

    def _refresh(self) -> None:
        gains = self.queues.served_gain
        self.threads.share(functools.partial(refresh_cells, self.queues), len(gains), 3 * gains[0].size * _COPY_US)
        self._gain_copy = None

    def lit_beams(self, env: int) -> tuple[np.ndarray, np.ndarray]:
        """Each beam's cell in the last slot, or −1, and its power in watts."""
        if self.fleet:
            return self.fleet.aimed[env], self.fleet.beam_w[env]
        cells = self.outcome.beam_cell[env]
        return cells, np.where(cells >= 0, self.outcome.per_cell[POWER_W, env, cells], 0.0)

    def dark_slots(self, env: int | slice) -> np.ndarray:
        """The slots since each cell was lit: 0 if it just was, and 1 for all at a reset."""
        return self.slot - self.outcome.history[env, :, DARK_FROM]

    def reward(self) -> float:
        """The first env's, without the cost of an array."""
        return -self.outcome.per_env.item(0, SOD) if self.scenario.reward == "sod" else self.rewards().item(0)

    def rewards(self) -> np.ndarray:
        """The last slot's reward (B,): −SOD in Mbit², −waiting in Mbit · ms, or the Mbit delivered."""
        if self.scenario.reward == "sod":
            return -self.outcome.per_env[:, SOD]
        if self.scenario.reward == "delay":
            return -self.outcome.per_env[:, UNMET] * self.scenario.slot_ms
        return self.outcome.per_cell[DELIVERED_BITS].sum(axis=1) * 1e-6

    def _expire(self, arrival_slot: int) -> None:
        if arrival_slot >= 0 and arrival_slot % self.cycle_slots == 0:
            drop(self.queues, self.ages.expire(arrival_slot // self.cycle_slots, self.queues.backlog))
            self._refresh()

    def _fill_gains(self, update: int, first: int, stop: int) -> None:
        for env in range(first, stop):
            self.episodes[env].fill_gains(update, self.queues.sink_gain[env], self.queues.in_view[env])

    def _arrivals(self, episodes: list[Episode], cycle: int) -> np.ndarray:
        arrivals = np.zeros_like(self.queues.backlog)
        for env, episode in enumerate(episodes):
            arrivals[env, : len(episode.sink_km)] = episode.arrivals_mbit(cycle)
        return arrivals

    def _start_cycle(self, arrivals: np.ndarray) -> None:
        queues, scenario = self.queues, self.scenario
        update, slots_since = divmod(self.slot, scenario.update_slots)
        if slots_since == 0:
            self.threads.share(functools.partial(self._fill_gains, update), len(arrivals), self._gains_us)
        self.arrived += arrivals
        self.cycles_begun = self.slot // self.cycle_slots + 1
        np.add(queues.backlog, arrivals, out=queues.backlog)
        if scenario.buffer_packets:
            overflow = np.clip(queues.backlog - scenario.buffer_packets * scenario.packet_bits * 1e-6, 0, arrivals)
            drop(queues, overflow)
            arrivals -= overflow
        self.ages.arrive(arrivals)
        self._refresh()


def new_simulator(
    n_envs: int,
    scenario: ScenarioSource,
    power: str,
    by_sink: bool,
    options: dict[str, Any],
    takes_fleet: bool,
    threads: int | None = None,
) -> Simulator:
    """The simulator for an env's arguments. `options` are scenario fields and, in the joint env, `power_levels`."""
    fields = dict(options)
    if by_sink and "power_levels" in fields and power != "agent":
        warn('power_levels has no effect without power="agent". Leave it out.')
    power_levels = fields.pop("power_levels", POWER_LEVELS) if by_sink else POWER_LEVELS
    for name in fields:
        if name not in (known := Scenario.__dataclass_fields__):
            hint = unknown_name("scenario field", name, known)
            raise UnknownArgument(f"The env got an unexpected keyword argument {name!r}. {hint}")
    loaded = load_scenario(scenario, **fields)
    if loaded.is_fleet and not takes_fleet:
        raise InputError(f'This env has one satellite, not {loaded.n_satellites}. Use "BeamHoppingConstellation-v0".')
    return Simulator(loaded, n_envs, power, by_sink, power_levels, threads)
