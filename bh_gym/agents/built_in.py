"""What the built-in agents share: the clock, threads, and observations that are safe for their kernels."""

import functools
from typing import Any

import numpy as np

from bh_gym.agents.base import Agent
from bh_gym.agents.clock import Clock
from bh_gym.agents.neighbourhood import neighbours_of
from bh_gym.compute.quick import all_finite
from bh_gym.engine.rules.forecast import RuleForecast
from bh_gym.envs.observation import KEYS, Observation, own_gains, single_observations
from bh_gym.envs.observation.gains import is_missing_gain
from bh_gym.envs.unwrap import threads_of
from bh_gym.errors import InputError
from bh_gym.physics.link import lone_rates_mbit

_FLOATS = np.dtype(np.float32), np.dtype(np.float64)


class BuiltInAgent(Agent):
    """A subclass writes `_choose` for one observation, or `_choose_all` for a batch. Each falls back on the other.

    An agent with a memory writes `_choose_all`, and reads `_clock` once in it.
    """

    needs_all_gains = _drives_fleet = False
    _decision_us: float | None = None  # a rough cost, set by agents that keep no memory and so can use threads

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._check_power()
        self._threads, self._clock = threads_of(env), Clock(env, type(self).__name__)

    @functools.cached_property
    def _rule_forecast(self) -> RuleForecast:
        """What the rules take from a visit. Lost locks are left out: waiting longer does not avoid their cost."""
        return RuleForecast(self.scenario, ignored=["revisit_ms"])

    @functools.cached_property
    def _neighbours(self) -> np.ndarray:
        return neighbours_of(self.scenario)

    def reset(self) -> None:
        """Forget the episode so far."""
        self._clock.forget()

    def _decide(self, observation: Any, episode_start: np.ndarray | None) -> np.ndarray:
        self._check_observation(observation)
        is_single = observation["demand"].ndim == 1
        self._clock.tell(episode_start, is_batch=not is_single)
        if is_single or type(self).select is BuiltInAgent.select:
            return self.select(observation)
        return super()._decide(observation, episode_start)  # a subclass's own `select` takes one observation

    def select(self, observation: Observation) -> np.ndarray:
        """Choose the action for the next slot."""
        observation = fit_for_kernels(observation)
        try:
            if observation["demand"].ndim == 1:
                return self._choose(observation)
            if self._decision_us is None:
                return self._choose_all(observation)

            def choose(first: int, stop: int) -> np.ndarray:
                return self._choose_all({key: rows[first:stop] for key, rows in observation.items()})

            return np.concatenate(self._threads.share(choose, len(observation["demand"]), self._decision_us))
        except KeyError as error:
            if is_missing_gain(error) or (key := error.args[0]) not in KEYS:
                raise
            raise InputError(
                f"This {type(self).__name__} was made for a scenario that shows {key}, and the observation lacks that "
                "key. Make the agent from the env it drives."
            ) from None

    def _choose(self, observation: Observation) -> np.ndarray:
        return self._choose_all(as_batch(observation))[0]

    def _choose_all(self, batch: Observation) -> np.ndarray:
        return np.array([self._choose(single) for single in single_observations(batch)])

    def _own_gain(self, observation: Observation) -> np.ndarray:
        """Each cell's own gain from the strongest satellite, as one flat array."""
        own = own_gains(observation)
        return (own.max(axis=-2) if self.scenario.is_fleet else own).ravel()

    def _lone_rates_mbit(self, batch: Observation) -> np.ndarray:
        """What each cell's beam would carry in this slot, if no other were lit. It is (B, N)."""
        return lone_rates_mbit(self._own_gain(batch), self._curve).reshape(batch["demand"].shape)

    def _gain(self, observation: Observation) -> np.ndarray:
        return observation["gain"].reshape(self.scenario.n_cells, -1)


def fit_for_kernels(observation: Observation) -> Observation:
    """The observation with finite floats, in arrays that are contiguous and not read-only."""
    for key, values in observation.items():
        if key not in KEYS:  # a wrapper has added it
            continue
        if type(values) is not np.ndarray or not values.flags.carray or values.dtype not in _FLOATS:
            values = np.array(values, np.promote_types(np.asarray(values).dtype, np.float32), order="C")
            observation = {**observation, key: values}
        if not all_finite(values.ravel()):
            raise InputError(f"The observation's {key} holds NaN or infinity. Check the code that has changed it.")
    return observation


def as_batch(observation: Observation) -> Observation:
    """One env's observation as a batch of one."""
    return {key: np.asarray(values)[None] for key, values in observation.items()}
