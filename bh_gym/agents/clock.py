"""Which slot an observation belongs to, and where an episode begins. An observation itself shows only the phase."""

from typing import Any, NamedTuple

import gymnasium
import numpy as np

from bh_gym.envs.observation import Observation
from bh_gym.envs.unwrap import Moment, moment_of, scenario_of
from bh_gym.errors import InputError, warn

# These come from a stand-in for an env, and from a batch whose processes are closed or busy.
_NO_ANSWER = AttributeError, OSError, EOFError, InputError, gymnasium.error.Error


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
        """The time, from the phases of the observations so far.

        An observation could be the first of an episode if it starts a cycle and shows no ages and no recent visits. It
        is taken as the first if the episode has had all its slots, or if the phase has jumped. Under a delay, the lack
        of recent visits is enough, unless the caller passes `episode_start`.
        """
        scenario, is_told = self._scenario, self._told_starts is not None
        slot_in_cycle = np.rint(batch["cycle_phase"] * scenario.cycle_slots).astype(np.int64)
        slots_passed = (slot_in_cycle - self._slot - 1) % scenario.cycle_slots + 1
        if scenario.cycle_slots > 1:
            slots_passed[(slots_passed == scenario.cycle_slots) & self._is_repeated(batch)] = 0
        slot, could_be_first = self._slot + slots_passed, slot_in_cycle == 0
        for key in batch.keys() & {"lit_since", "age"}:
            could_be_first &= ~batch[key].any(axis=1, keepdims=True)
        has_ended = (slots_passed > 1) | (slot >= scenario.episode_slots) | (not is_told and "lit_since" in batch)
        is_first = could_be_first & (is_new | has_ended)
        is_unsure = ~is_first & (is_new | (slots_passed > 1) | (slot > scenario.episode_slots))
        if not is_told and could_be_first.any():
            # Only a lit cell's demand falls in a slot, so if more have halved, the episode has probably been reset.
            n_halved = (batch["demand"] < self._demand / 2).sum(axis=1, keepdims=True)
            looks_reset = could_be_first & (n_halved > scenario.all_beams)
            # A batch may show an episode's final observation before it resets, and that can look like a first one.
            could_be_final = self._is_batch & (self._slot + 1 == scenario.episode_slots) & ("lit_since" not in batch)
            is_unsure |= np.where(is_first, could_be_final & ~looks_reset, looks_reset)
        if is_unsure.any():
            warn(
                f"This {self._name} cannot tell which slot the observation belongs to, so it may play wrongly. Make it "
                "from the env that it drives, or let it see every slot and pass episode_start to predict."
            )
        return Now(np.where(is_first | is_new, slot_in_cycle, slot), is_first | is_new)
