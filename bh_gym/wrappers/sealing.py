"""Keeping an agent away from the env on which it is scored, as suite v2 does.

In such a *sealed* episode, the agent is built on a *spare* env and with a fixed seed. So it learns of the episode only
from its observations. This guards against mistakes. It is no sandbox, since Python code can reach any object.
"""

import collections
import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from bh_gym.envs.unwrap import last_observation, scenario_of
from bh_gym.errors import CannotRun

AGENT_SEED = 0  # the same in every episode, because any seed that differed would tell the episodes apart
_OF_THE_EPISODE = "metrics", "distributions", "places"
_USED_THE_SPARE = (
    "The agent or its wrapper used its env during the episode, as with fork(), step() or metrics(). In suite v2 that "
    "env is a spare one, which does not show the running episode, so the agent may not play as you meant it to. To "
    "score a planner that forks the real env, use compare. To simulate by itself, an agent should make its own env."
)


def as_spare(env: gymnasium.Env) -> gymnasium.Env:
    """Seed a new env without starting an episode."""
    env.unwrapped.np_random = np.random.default_rng(AGENT_SEED)
    env.action_space.seed(AGENT_SEED)
    return env


def watch(spare: gymnasium.Env) -> None:
    """From now on, warn of any use of the spare env. Call this once the agent has been built."""
    vars(spare.unwrapped)["_warning_on_use"] = _USED_THE_SPARE


@contextlib.contextmanager
def explained_spare(is_sealed: bool) -> Iterator[None]:
    """If the episode `is_sealed`, turn an error about a missing episode into one that explains the spare env."""
    try:
        yield
    except ResetNeeded as error:
        if not is_sealed:
            raise
        raise CannotRun(_USED_THE_SPARE) from error


class Switch(gymnasium.Wrapper):
    """The spare env, as the user's wrappers get it. Only within `routed_to` do its steps go to the scored env."""

    def __init__(self, spare: gymnasium.Env) -> None:
        super().__init__(spare)
        self._scored: gymnasium.Env | None = None
        self._seed: int | None = None
        # The reward and `info` describe the present. So under a delay, they are held back like the observation.
        self._reports: collections.deque[tuple[Any, dict[str, Any]]]
        self._reports = collections.deque(maxlen=scenario_of(spare).state_delay_slots + 1)

    @contextlib.contextmanager
    def routed_to(self, scored: gymnasium.Env, seed: int | None = None) -> Iterator[None]:
        """Within this block, pass resets and steps on to `scored`. A reset takes this seed, whatever it is given."""
        self._scored, self._seed, core = scored, seed, vars(self.unwrapped)
        # Our own wrappers ask the innermost env for these. Only a training reward wants the undelayed observation, and
        # that reward does not affect the score.
        core["_last_observation"] = core["_undelayed_observation"] = lambda: last_observation(scored)
        try:
            yield
        finally:
            self._scored = self._seed = None
            for name in ("_last_observation", "_undelayed_observation", *_OF_THE_EPISODE):
                core.pop(name, None)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the env."""
        if self._scored is None:
            return super().reset(seed=seed, options=options)
        observation, info = self._scored.reset(seed=self._seed, options=options)
        self._reports.clear()
        self._reports.append((0.0, info))
        return observation, _copied(info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step the env."""
        if self._scored is None:
            return super().step(action)
        self._seed = None  # or a wrapper could look ahead, and then start the same episode again
        observation, reward, terminated, truncated, info = self._scored.step(action)
        if truncated:  # nothing is left to hide, so a wrapper may log the metrics
            vars(self.unwrapped).update({name: self._scored.get_wrapper_attr(name) for name in _OF_THE_EPISODE})
        self._reports.append((reward, info))
        reward, info = self._reports[0]
        return observation, reward, terminated, truncated, _copied(info)


def _copied(info: dict[str, Any]) -> dict[str, Any]:
    """Under a delay the first `info` is given several times, so a wrapper must not be able to change it."""
    return {key: copy.copy(value) for key, value in info.items()}
