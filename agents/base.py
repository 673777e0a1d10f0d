"""What every agent shares: Stable-Baselines3's `predict`, on single and batched observations."""

from typing import Any

import numpy as np

from bh_gym.errors import InputError
from bh_gym.link import rate_curve
from bh_gym.observation import Observation
from bh_gym.scenario import Scenario


def scenario_of(env: Any) -> Scenario:
    """The scenario of a Gymnasium env, a vector env or an SB3 VecEnv, however it is wrapped."""
    try:
        if hasattr(env, "env_method") or hasattr(env.unwrapped, "envs") or hasattr(env.unwrapped, "processes"):
            return (env if hasattr(env, "env_method") else env.unwrapped).get_attr("scenario")[0]
        return env.unwrapped.scenario
    except AttributeError:
        raise InputError(f'An agent needs a bh-gym env, such as gym.make("BeamHopping-v0"), not {env!r}.') from None


class Agent:
    """Subclass this and write `select`. Set `power` to the rule the agent is judged with."""

    power = "optimized"
    env_id = "BeamHopping-v0"
    needs_age = False  # whether the evaluator should put `age` in the observation

    def __init__(self, env: Any, seed: int | None = None) -> None:
        self.scenario = scenario_of(env)
        self.rng = np.random.default_rng(seed)
        self._curve = rate_curve(self.scenario)

    def select(self, observation: Observation) -> np.ndarray:
        """The cell of each beam (K,), for one env's observation."""
        raise NotImplementedError(f"{type(self).__name__} must define select(observation).")

    def predict(
        self,
        observation: Observation,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, Any]:
        """The action for an observation, or one for each of a batch, and `state` unchanged."""
        if self._checked_demand(observation).ndim == 1:
            return self._choose(observation, 0, episode_start is not None and bool(np.any(episode_start))), state
        actions = [
            self._choose(
                {key: values[env] for key, values in observation.items()},
                env,
                episode_start is not None and bool(episode_start[env]),
            )
            for env in range(len(observation["demand"]))
        ]
        return np.array(actions), state

    def _choose(self, observation: Observation, env: int, episode_start: bool) -> np.ndarray:
        """Agents that remember the past override this, to keep each env's memory apart."""
        return np.asarray(self.select(observation))

    def _checked_demand(self, observation: Observation) -> np.ndarray:
        # Kernels do not check bounds, so no array of another size may reach them.
        n_cells = self.scenario.n_cells
        try:
            demand = observation["demand"]
            fits = demand.shape[-1] == n_cells and observation["sink_demand"].shape == demand.shape
            if fits and observation["gain"].size == demand.size * n_cells and demand.ndim <= 2:
                return demand
        except (KeyError, IndexError, TypeError, AttributeError):
            pass
        raise InputError(
            f"This agent needs the env's own observation for {n_cells} cells: a dict of the arrays demand, "
            "sink_demand and gain. Make the agent from the env it drives, and pass no (obs, info) pair."
        )

    def _gain(self, observation: Observation) -> np.ndarray:
        return observation["gain"].reshape(self.scenario.n_cells, -1)
