"""The simulator behind every env: B envs in lockstep, on the paper's three time scales."""

import copy
import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from gymnasium.error import ResetNeeded

from bh_gym.compute.threads import Threads
from bh_gym.engine.actions.checks import checked_actions
from bh_gym.engine.actions.layout import ActionLayout
from bh_gym.engine.actions.parts import MAX_POWER_LEVELS, POWER_LEVELS, Setup
from bh_gym.engine.arrivals import Arrivals, draw_arrivals, most_cycles_ahead
from bh_gym.engine.episode import Episode
from bh_gym.engine.measures.flows import mark_flows, second_half_slot
from bh_gym.engine.own_functions import OwnFunctions
from bh_gym.engine.queues.admission import Admission
from bh_gym.engine.queues.cells import extras_of, refresh_cells
from bh_gym.engine.queues.drops import drop_expired
from bh_gym.engine.sky import move_satellites
from bh_gym.engine.slot.path import SlotPath
from bh_gym.engine.state import NONE, State, state_sizes
from bh_gym.engine.world import World
from bh_gym.errors import CannotRun, InputError, NeedsAllGains, check_number, unknown_name, warn
from bh_gym.scenario import Scenario

MAX_BATCH_BYTES = 8e9
_POSITION_BYTES = 28  # an episode keeps a position and a number for each satellite at each geometry update
ENV_POWER_RULES = ("optimized", "equal", "sparse")  # under these, the env chooses the power
POWER_RULES = (*ENV_POWER_RULES, "agent")
# Rough costs, which only decide how many threads pay: to compute a gain, to copy one, and for each pair of beams.
_GAIN_US, _COPY_US, _PAIR_US, _SOLVER_PAIR_US = 0.002, 0.0001, 0.01, 0.4
_QUEUE_US = 0.02  # to fill one sink's queues in a cycle
_ENVS_AT_ONCE = 64  # these take all the steps of a slot before the next do, so that their state stays in the cache
Kind = Literal["cells", "joint", "constellation"]  # which of the three envs it is


class _NoEpisode(InputError, ResetNeeded):
    """It is both kinds of error, so that it can be caught together with those of `step` and `fork`."""


class Simulator:
    """Runs the slots of the paper's Algorithm 2, while an agent chooses the beams. Only its `state` ever changes."""

    def __init__(
        self,
        scenario: Scenario,
        kind: Kind,
        n_envs: int,
        power: str,
        threads: int | None,
        power_levels: int = POWER_LEVELS,
    ) -> None:
        if not isinstance(power, str) or power not in POWER_RULES:
            raise unknown_name("power rule", power, POWER_RULES)
        if power == "sparse" and scenario.is_fleet:
            raise CannotRun('power="sparse" is for one satellite. With several, use "optimized" or "equal".')
        if power == "sparse" and scenario.rate_model != "shannon":
            warn('With a DVB rate model, power="sparse" does little better than "equal". Use "optimized".')
        if scenario.neighbours and kind == "joint":
            raise NeedsAllGains(
                "The joint env shows the gains of every sink from every cell, so it cannot take the field neighbours. "
                'Set neighbours=None, or use "BeamHopping-v0".'
            )
        check_number("power_levels", power_levels, 1, MAX_POWER_LEVELS, whole=True)
        # One for each env, if there are any. They come first, so that a deep copy of the scenario finds their copies.
        self.own_functions: list[OwnFunctions] = []
        self.scenario, self.kind, self.power = scenario, kind, power
        self.threads = Threads(threads)
        self.world = World(scenario)
        self.check_batch(n_envs)
        self.state = State(state_sizes(self.world, n_envs))
        self.state.slot, self.state.episodes = 0, []
        self.state.unit_w.fill(self.world.unit_w)
        self.state.packets_per_mbit.fill(1e6 / scenario.packet_bits)
        self.state.hides_drops.fill(scenario._hides_drops)
        self.state.cell_km = self.world.cell_km
        n_sinks = self.world.ground.max_sinks if kind == "joint" else 0
        self.layout = ActionLayout.of(Setup(scenario, n_sinks, int(power_levels) if power == "agent" else 0))
        if callable(scenario.reward) or scenario.traffic:
            self.own_functions += [OwnFunctions(scenario.reward, scenario.traffic)] * n_envs
        self._admission, self._extras = Admission(scenario), extras_of(self.state)
        self._path = SlotPath(self.world, power, self.layout, self._extras)
        self.cycle_slots, self._lifetime_slots = scenario.cycle_slots, scenario.lifetime_slots or 0
        self.has_classes, self.measures_loss = scenario.has_classes, scenario.measures_loss
        self._update_slots = scenario.update_slots
        self._warmup_slots, self._second_half_slot = scenario.warmup_slots, second_half_slot(scenario)
        pair_us = _SOLVER_PAIR_US if power == "optimized" else _PAIR_US
        self._slot_us = scenario.n_beams * scenario.all_beams * pair_us
        self._slot_us += self.world.ground.max_sinks * _QUEUE_US / self.cycle_slots

    def check_batch(self, n_envs: Any) -> None:
        """Refuse a number of envs whose state and observations would not fit into the limit."""
        sizes = state_sizes(self.world, 1)
        shown_rows = sizes["N"] + (sizes["S"] if self.kind == "joint" else 0)
        gains_per_row = sizes["M"] * (sizes["G"] + sizes["J"] + sizes["M"])
        observation_bytes = shown_rows * (4 * gains_per_row + 4 * sizes["R"] + 32)
        drawn_bytes = 8 * sizes["Q"] * sizes["S"] * (most_cycles_ahead(self.world, n_envs=math.inf) - 1)
        drawn_bytes += _POSITION_BYTES * sizes["M"] * self.scenario.episode_updates * self.world.is_walker
        limit = int(MAX_BATCH_BYTES // (State.n_bytes(sizes) + drawn_bytes + (1 + sizes["D"]) * observation_bytes))
        if limit < 1:
            raise InputError(
                f"One env would pass the limit of {MAX_BATCH_BYTES / 1e9:g} GB. Lower state_delay_slots or n_cells"
                f"{', or shorten realtime_deadline_ms' * self.scenario.has_classes}."
            )
        if not isinstance(n_envs, int | np.integer) or not 1 <= n_envs <= limit:
            raise InputError(
                f"num_envs must be a whole number from 1 to {limit:,} for this scenario "
                f"({MAX_BATCH_BYTES / 1e9:g} GB of state), not {n_envs!r}."
            )

    def reset(self, rngs: Sequence[np.random.Generator]) -> None:
        """Start a new episode in every env, each drawn from its own generator."""
        episodes = [Episode(self.world, rng) for rng in rngs]
        self._hand_out_functions(episodes)
        arrivals = draw_arrivals(episodes, 0, None, self.threads)  # first, as a user's function may fail
        self.state.begin(episodes, arrivals)
        n_gains = self.world.ground.max_sinks * self.scenario.n_satellites * self.scenario.n_cells
        self.threads.share(partial(self._prepare, 0, arrivals), len(rngs), n_gains * _GAIN_US)
        self.state.cycle = 0

    def step(self, actions: np.ndarray, gain_copy: np.ndarray | None = None) -> None:
        """Run one slot. `actions` is a C-ordered int64 array, with a row for each env, as `layout` describes it.

        Copying the gains is much of a batch's work, so its threads also fill `gain_copy` with the new `served_gain`.
        """
        state, episode_slots = self.state, self.scenario.episode_slots
        if not state.episodes or state.slot == episode_slots:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        actions = checked_actions(actions, self.layout)
        next_slot, arrivals = state.slot + 1, None
        if next_slot % self.cycle_slots == 0 and next_slot < episode_slots:
            arrivals = self._next_arrivals()  # first, as a user's function may fail
        if len(actions) == 1:
            self._run(actions, arrivals, gain_copy, 0, 1)
        else:
            env_us = self._slot_us + (0 if gain_copy is None else gain_copy.size / len(actions) * _COPY_US)
            self.threads.share(partial(self._run, actions, arrivals, gain_copy), len(actions), env_us)
        state.slot = next_slot
        if arrivals is not None:
            state.cycle += 1
        if next_slot <= self._warmup_slots or next_slot == self._second_half_slot:
            mark_flows(state, self.scenario)

    def satellite_names(self, env: int, update: int | None = None) -> tuple[str, ...]:
        """Those of one env at this geometry update, or by default now. Satellites without names give ()."""
        if not self.state.episodes:
            return () if self.world.is_walker else self.world.roster.names_at(0)
        now = self.state.sky_slot.item(env) // self._update_slots
        return self.state.episodes[env].roster.names_at(now if update is None else update)

    @property
    def last_slots_update(self) -> int:
        """The geometry update under which the last slot ran. The satellites may have moved on since."""
        return max(self.state.slot - 1, 0) // self._update_slots

    def begun_state(self, wanted: str) -> State:
        """The state, for a user who asks for what is `wanted` of the episode, such as its metrics."""
        if not self.state.episodes:
            raise _NoEpisode(f"There are no {wanted} before the first episode. Call reset() first.")
        return self.state

    def _run(
        self, actions: np.ndarray, arrivals: Arrivals | None, gain_copy: np.ndarray | None, first: int, stop: int
    ) -> None:
        """The work of `step` for the envs from `first` up to `stop`."""
        state = self.state
        while first < stop:
            end = min(first + _ENVS_AT_ONCE, stop)
            self._path.run(state, actions, first, end)
            self._prepare(state.slot + 1, arrivals, first, end)
            if gain_copy is not None:
                gain_copy[first:end] = state.served_gain[first:end]
            first = end

    def _hand_out_functions(self, episodes: list[Episode]) -> None:
        for episode, own in zip(episodes, self.own_functions, strict=False):
            episode.own_functions = own

    def _next_arrivals(self) -> Arrivals:
        """Arrivals that cover the next cycle."""
        state = self.state
        if state.arrivals is None or not state.arrivals.covers(state.cycle + 1):
            state.arrivals = draw_arrivals(state.episodes, state.cycle + 1, state.arrivals, self.threads)
        return state.arrivals

    def _prepare(self, slot: int, arrivals: Arrivals | None, first: int, stop: int) -> None:
        """What happens just before `slot`: old bits expire, the satellites move, and a cycle's packets arrive."""
        state, lifetime = self.state, self._lifetime_slots
        expires = lifetime and slot >= lifetime and (slot - lifetime) % self.cycle_slots == 0
        if expires or self.measures_loss:
            bulk_cycle = (slot - lifetime) // self.cycle_slots if expires else NONE
            drop_expired(state, first, stop, bulk_cycle, state.cycle, self.scenario.realtime_weight)
        if arrivals is not None:
            if slot % self._update_slots == 0 and not (slot and self.world.is_still):
                for env in range(first, stop):
                    move_satellites(state, env, slot // self._update_slots)
            cycle = state.cycle + 1
            row = cycle - arrivals.first_cycle
            all_mbit, realtime_mbit = arrivals.all_mbit[row], arrivals.realtime_mbit[row]
            self._admission.run(state, first, stop, cycle, all_mbit, realtime_mbit)
            refresh_cells(state, first, stop, self._extras)
        elif expires or self.has_classes:
            refresh_cells(state, first, stop, self._extras)

    def fork(self, rngs: Sequence[np.random.Generator], is_batch: bool, copies: dict[int, Any]) -> Self:
        """A simulator in the same state, with one env for each generator. See `State.fork`.

        `copies` maps the ids of objects to their copies, as in `copy.deepcopy`. A user's function may refer to them.
        """
        if not self.state.episodes:
            raise ResetNeeded("There is no state to fork before the first episode. Call reset() first.")
        twin = copy.copy(self)
        twin.state = self.state.fork(rngs, is_batch)
        if self.own_functions:
            # A batch's envs go on sharing one function, but each repeat of a single env gets its own.
            repeats = [dict(copies) for _ in range(len(rngs) // len(self.own_functions))]
            twin.own_functions = [own.forked(made) for made in repeats for own in self.own_functions]
            twin._hand_out_functions(twin.state.episodes)
        return twin
