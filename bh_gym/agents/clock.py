"""Which slot an observation belongs to, and where an episode begins. An observation itself shows only the phase."""

from typing import Any, NamedTuple

import gymnasium
import numpy as np

from bh_gym.compute.jit import kernel
from bh_gym.envs.observation import Observation
from bh_gym.envs.unwrap import Moment, moment_of, scenario_of
from bh_gym.errors import InputError, warn

# These come from a stand-in for an env, and from a batch whose processes are closed or busy.
_NO_ANSWER = AttributeError, OSError, EOFError, InputError, gymnasium.error.Error
_PAST_KEYS, _NOT_SHOWN = ("age", "lit_since"), np.empty((0, 0), np.float32)


class Now(NamedTuple):
    """The time in each of B envs. The arrays are (B, 1)."""

    slot: np.ndarray
    is_new: np.ndarray  # whether the agent's memory must begin anew; at a slot above 0, it has missed the start


class _EnvLink:
    """A reference to an env, which a copy or a pickle drops. A copied agent goes on to drive another env."""

    def __init__(self, env: Any = None) -> None:
        self._env = env

    def __reduce__(self) -> tuple[Any, ...]:
        return _EnvLink, ()

    def moment(self) -> Moment | None:
        try:
            moment = None if self._env is None else moment_of(self._env)
        except _NO_ANSWER:
            return None
        return moment if moment and all(moment.resets) else None


class Clock:
    """An agent's clock.

    If the observation comes from the env that the agent was made from, the clock takes that env's time. For any other
    env it counts the slots, and checks its count against what the caller says and the observation shows.
    """

    def __init__(self, env: Any, agent_name: str) -> None:
        self._link, self._scenario, self._name = _EnvLink(env), scenario_of(env), agent_name
        self._lengths = self._scenario.cycle_slots, self._scenario.episode_slots, self._scenario.all_beams
        self._slot, self._demand = np.empty((0, 1), np.int64), np.empty(0)  # of the last observation
        self._last_moment: Moment | None = None  # of the env, when it was last asked
        self._was_in_step = False  # whether the last observation came from the env
        self.tell(None, is_batch=False)

    def tell(self, episode_start: np.ndarray | None, is_batch: bool) -> None:
        """Note what the caller has said about the next observation."""
        self._told_starts, self._is_batch = episode_start, is_batch

    def forget(self) -> None:
        """Treat the next observation as the first that the agent sees."""
        self._slot = self._slot[:0]

    def read(self, batch: Observation, needs_past: bool = True) -> Now:
        """Move on to this observation. `needs_past` says whether it matters if the agent has missed earlier slots."""
        n_envs, moment = len(batch["demand"]), self._link.moment()
        is_new = np.zeros((n_envs, 1), bool)
        if len(self._slot) != n_envs:
            self._slot, self._demand, is_new = np.full((n_envs, 1), -1), np.zeros_like(batch["demand"]), ~is_new
        if self._told_starts is not None:
            is_new |= np.asarray(self._told_starts, bool).reshape(-1, 1)
        if moment and self._is_from_env(batch, moment, is_new):
            now, self._was_in_step = self._by_the_env(batch, moment, is_new), True
            if needs_past and now.is_new.any() and (now.slot[now.is_new] % self._scenario.episode_slots).any():
                warn(
                    f"This {self._name} begins in the middle of an episode. It has not seen the earlier slots, so it "
                    "plays a little differently than one that has. See Episodes and forks in docs/agents.md."
                )
        else:
            now, self._was_in_step = self._by_counting(batch, is_new), False
        self._slot, self._demand, self._last_moment, self._told_starts = now.slot, batch["demand"].copy(), moment, None
        return now

    def _is_from_env(self, batch: Observation, moment: Moment, is_new: np.ndarray) -> bool:
        """Whether the env has given this observation. The forks in a batch all begin with what their env shows."""
        marks, last = moment.marks, self._last_moment
        if len(marks["demand"]) not in (1, len(self._slot)):
            return False
        if not all(key in batch and (batch[key] == marks[key]).all() for key in marks.keys() - {"demand"}):
            return False
        has_moved = last is None or (moment.resets, moment.slots) != (last.resets, last.slots)
        if (batch["demand"] == marks["demand"]).all():
            return has_moved or bool(batch["demand"].any())  # empty queues look the same in every env
        # A wrapper may have added noise. Similar demands are enough if the env is where the agent would expect it.
        if last is None or is_new.any():
            is_expected = not any(moment.slots)
        else:
            is_next = all(slot in (0, before + 1) for slot, before in zip(moment.slots, last.slots, strict=True))
            has_ended = not self._is_batch and self._scenario.episode_slots in moment.slots
            is_expected = self._was_in_step and has_moved and is_next and not has_ended
        return is_expected and np.abs(batch["demand"] - marks["demand"]).mean() < marks["demand"].mean() / 2

    def _by_the_env(self, batch: Observation, moment: Moment, is_new: np.ndarray) -> Now:
        slot, last = np.empty_like(self._slot), self._last_moment or moment
        slot[:, 0] = moment.slots
        if moment.resets != last.resets:
            is_new |= np.not_equal(moment.resets, last.resets)[:, None]
        if (is_not_later := slot <= self._slot).any():
            # The time goes back if the agent has looked ahead on a fork. Its memory then holds slots that never came.
            is_new |= is_not_later & ~((slot == self._slot) & self._is_repeated(batch))
        return Now(slot, is_new)

    def _is_repeated(self, batch: Observation) -> np.ndarray:
        return (batch["demand"] == self._demand).all(axis=1, keepdims=True)

    def _by_counting(self, batch: Observation, is_new: np.ndarray) -> Now:
        """The time, from the phases of the observations so far."""
        now, is_told = Now(self._slot.copy(), is_new), self._told_starts is not None
        phase, demand = batch["cycle_phase"], batch["demand"]
        ages, visits = (batch[key].reshape(len(demand), -1) if key in batch else _NOT_SHOWN for key in _PAST_KEYS)
        if phase.shape != is_new.shape or demand.shape != self._demand.shape:  # the kernel does not check
            raise InputError(
                f"The observation's demand or cycle_phase has another shape than this {self._name} has seen so far. "
                "Make the agent from the env it drives."
            )
        if not _count_on(now, phase, demand, ages, visits, self._demand, self._lengths, is_told, self._is_batch):
            warn(
                f"This {self._name} cannot tell which slot the observation belongs to, so it may play wrongly. Make it "
                "from the env that it drives, or let it see every slot and pass episode_start to predict."
            )
        return now


@kernel
def _count_on(
    now: Now,
    phase: np.ndarray,
    demand: np.ndarray,
    age: np.ndarray,
    lit_since: np.ndarray,
    last_demand: np.ndarray,
    lengths: tuple[int, int, int],
    is_told: bool,
    is_batch: bool,
) -> bool:
    """Move `now` on from the last observation to this one. Returns whether the result is certain.

    An observation could be the first of an episode if it starts a cycle and shows no ages and no recent visits. It is
    taken as the first if the episode has had all its slots, or if the phase has jumped. Under a delay, the lack of
    recent visits is enough, unless the caller passes `episode_start`.
    """
    (cycle_slots, episode_slots, all_beams), is_delayed, is_certain = lengths, len(lit_since) > 0, True
    for env in range(len(demand)):
        last_slot, is_new = now.slot[env, 0], now.is_new[env, 0]
        n_changed, n_halved = 0, 0
        for cell in range(demand.shape[1]):
            n_changed += demand[env, cell] != last_demand[env, cell]
            n_halved += demand[env, cell] < last_demand[env, cell] / 2
        shows_past = (len(age) > 0 and age[env].any()) or (is_delayed and lit_since[env].any())
        slot_in_cycle = int(np.rint(phase[env, 0] * cycle_slots))
        slots_passed = (slot_in_cycle - last_slot - 1) % cycle_slots + 1
        if slots_passed == cycle_slots > 1 and not n_changed:  # the same observation again
            slots_passed = 0
        slot, could_be_first = last_slot + slots_passed, slot_in_cycle == 0 and not shows_past
        has_ended = slots_passed > 1 or slot >= episode_slots or (is_delayed and not is_told)
        is_first = could_be_first and (is_new or has_ended)
        # Only a lit cell's demand falls in a slot, so if more have halved, the episode has probably been reset.
        looks_reset = could_be_first and n_halved > all_beams
        if is_first:  # a batch may show an episode's final observation before it resets, which can look like a first
            could_be_final = is_batch and last_slot + 1 == episode_slots and not is_delayed
            is_certain &= is_told or looks_reset or not could_be_final
        else:
            is_certain &= not (is_new or slots_passed > 1 or slot > episode_slots or (looks_reset and not is_told))
        now.slot[env, 0], now.is_new[env, 0] = slot_in_cycle if is_first or is_new else slot, is_first or is_new
    return is_certain
