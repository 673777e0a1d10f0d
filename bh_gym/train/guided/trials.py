"""One episode of a guided run, on which several changes to the network are tried. Worker processes run this."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from bh_gym.agents.learned.guided import GuidedLayers
from bh_gym.agents.learned.guided_inputs import guided_inputs, outlook_of
from bh_gym.agents.references import game_name, make_game
from bh_gym.envs.observation import Observation
from bh_gym.errors import collected_warnings
from bh_gym.scenario import Scenario
from bh_gym.train.learning.mirrored import episode_returns
from bh_gym.wrappers import VectorWeightActions

_TRIAL_SWEEPS = 2  # of a tuned game; what is learned under this short search also holds under the full one


class Setting(NamedTuple):
    """The env in which the trials run."""

    env_id: str
    scenario: Scenario
    power: str
    tuned: bool

    def make(self, n_envs: int) -> Any:
        """A batch whose actions are weights. Threads would slow it down, as much of its work is small NumPy calls."""
        envs = gymnasium.make_vec(self.env_id, n_envs, scenario=self.scenario, power=self.power, threads=1)
        return VectorWeightActions(envs, self.tuned, _TRIAL_SWEEPS if self.tuned else None)

    def inputs(self, envs: Any) -> Callable[[Observation], np.ndarray]:
        """A function from each observation of this batch's next episode to the policy's inputs."""
        game = make_game(game_name(self.scenario, self.tuned), envs.unwrapped)
        return lambda observation: guided_inputs(observation, game, outlook_of(game, observation))


class Trials(NamedTuple):
    """A stack of networks, which all play the episode of one seed."""

    setting: Setting
    layers: GuidedLayers
    seed: int


def play_trials(trials: Trials) -> np.ndarray:
    """The return of each network."""
    with collected_warnings():  # the run has shown them already
        envs = _kept_batch(trials.setting, len(trials.layers.out))
        inputs = trials.setting.inputs(envs)
    seeds = [trials.seed] * envs.num_envs
    return episode_returns(envs, lambda observation: trials.layers.weights(inputs(observation)), seeds)


_kept_batch = functools.lru_cache(maxsize=16)(Setting.make)
