"""Which slot an observation belongs to, and where an episode begins. An observation itself shows only the phase."""

import contextlib
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from bh_gym.envs.observation import Observation
from bh_gym.envs.unwrap import Moment, moment_of, scenario_of
from bh_gym.errors import InputError, warn

_SEEN_FALL = 0.999  # a demand that shrinks by less may only have been rounded
# These come from a stand-in for an env, and from a batch whose processes are closed or busy.
_NO_ANSWER = AttributeError, OSError, EOFError, InputError, gymnasium.error.Error


class Now(NamedTuple):
    """The time in each of B envs. The arrays are (B, 1)."""

    slot: np.ndarray
    is_new: np.ndarray  # whether the agent's memory must begin anew; at a slot above 0, it has missed the start


class _Line:
    """The way to an env. A copy has none, because a copied agent goes on to drive another env, such as a fork."""

    def __init__(self, env: Any = None) -> None:
        self._env = env

    def __reduce__(self) -> tuple[Any, ...]:
        return _Line, ()

    def moment(self) -> Moment | None:
        with contextlib.suppress(*_NO_ANSWER):
            return moment_of(self._env)
        return None


class Clock:
    """An agent's clock.

    If the observation is the last one of the env that the agent was made from, the clock takes that env's time. For any
    other env it counts the slots, and checks its count against what the caller says and the observation shows.
    """

    told_starts: np.ndarray | None = None  # the `episode_start` that came with the present observation
    is_batch = False  # whether that observation came from a batch

    def __init__(self, env: Any, agent_name: str) -> None:
        self._line, self._scenario, self._name = _Line(env), scenario_of(env), agent_name
        self._slot, self._demand = np.empty((0, 1), np.int64), np.empty(0)  # of the last observation
        self._last_moment: Moment | None = None  # of the env, when it was last asked

    def forget(self) -> None:
        """Treat the next observation as the first that the agent sees."""
        self._slot = self._slot[:0]

    def read(self, batch: Observation, needs_past: bool = True) -> Now:
        """Move on to this observation. `needs_past` says whether it matters if the agent has missed earlier slots."""
        n_envs = len(batch["demand"])
        is_new = np.full((n_envs, 1), len(self._slot) != n_envs)
        if len(self._slot) != n_envs:
            self._slot, self._demand = np.full((n_envs, 1), -1), np.zeros_like(batch["demand"])
        if self.told_starts is not None:
            is_new |= np.asarray(self.told_starts, bool).reshape(-1, 1)
        moment = self._line.moment()
        if moment is not None and self._is_at(moment, batch):
            now = self._by_the_env(moment, batch, is_new)
            if needs_past and (now.is_new & (now.slot > 0) & (now.slot < self._scenario.episode_slots)).any():
                warn(
                    f"This {self._name} begins in the middle of an episode. It has not seen the earlier slots, so it "
                    "plays a little differently than one that has. On a fork, use a copy.deepcopy of that agent."
                )
        else:
            now = self._by_counting(batch, is_new)
        self._slot, self._demand, self._last_moment, self.told_starts = now.slot, batch["demand"].copy(), moment, None
        return now

    def _is_at(self, moment: Moment, batch: Observation) -> bool:
        """Whether the env shows this observation. Forks of one env, in a batch, all show what that env does."""
        if len(moment.slot) not in (1, len(self._slot)) or not moment.episode.all():
            return False
        if not all(key in batch and (batch[key] == values).all() for key, values in moment.marks.items()):
            return False
        # Empty queues look the same in every env, so then the env must also have moved.
        last = self._last_moment
        return bool(batch["demand"].any() or last is None or (moment.slot != last.slot).any())

    def _by_the_env(self, moment: Moment, batch: Observation, is_new: np.ndarray) -> Now:
        slot = np.broadcast_to(moment.slot, is_new.shape)
        was_reset = moment.episode != (self._last_moment or moment).episode
        # The time goes back if the agent has looked ahead on a fork. Its memory then holds slots that never came.
        is_earlier = (slot < self._slot) | ((slot == self._slot) & ~self._is_repeated(batch))
        return Now(slot, is_new | was_reset | is_earlier)

    def _is_repeated(self, batch: Observation) -> np.ndarray:
        return (batch["demand"] == self._demand).all(axis=1, keepdims=True)

    def _by_counting(self, batch: Observation, is_new: np.ndarray) -> Now:
        scenario, is_told = self._scenario, self.told_starts is not None
        slot_in_cycle = np.rint(batch["cycle_phase"] * scenario.cycle_slots).astype(np.int64)
        passed = (slot_in_cycle - self._slot - 1) % scenario.cycle_slots + 1
        if scenario.cycle_slots > 1:
            passed[(passed == scenario.cycle_slots) & self._is_repeated(batch)] = 0
        slot, could_be_first = self._slot + passed, slot_in_cycle == 0
        for key in batch.keys() & {"lit_since", "age"}:  # both are 0 in a first slot
            could_be_first &= ~batch[key].any(axis=1, keepdims=True)
        # Only the demand of a lit cell falls in a slot, so if more of them have fallen, this is another episode.
        n_fallen = (batch["demand"] < _SEEN_FALL * self._demand).sum(axis=1, keepdims=True)
        has_ended = (passed > 1) | (slot >= scenario.episode_slots) | (not is_told and n_fallen > scenario.all_beams)
        is_first = could_be_first & (is_new | has_ended)
        # A batch may show an episode's final observation before it resets, and that can look like a first one.
        is_in_doubt = is_first & (self._slot + 1 == scenario.episode_slots) & (n_fallen <= scenario.all_beams)
        is_lost = ~is_first & (is_new | (passed > 1) | (slot > scenario.episode_slots))
        if is_lost.any() or (is_in_doubt.any() and not is_told and self.is_batch):
            warn(
                f"This {self._name} cannot tell which slot the observation belongs to, so it may play wrongly. Make it "
                "from the env that it drives, or let it see every slot and pass episode_start to predict."
            )
        return Now(np.where(is_first | is_new, slot_in_cycle, slot), is_first | is_new)
