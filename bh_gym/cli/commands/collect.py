"""`bh-gym collect`."""

import dataclasses
import shlex
from collections.abc import Iterator
from typing import Any

import numpy as np

from bh_gym.engine.actions.checks import DARK
from bh_gym.envs.unwrap import layout_of, scenario_of
from bh_gym.errors import InputError
from bh_gym.scenario import Scenario
from bh_gym.scoring.episodes.entrants import entrant
from bh_gym.scoring.episodes.evaluation import rollout
from bh_gym.scoring.episodes.seating import make_env_and_player
from bh_gym.terminal.console import progress_bar
from bh_gym.terminal.settings import PowerOption, ScenarioOptions, check_at_least
from bh_gym.train.learning.datasets import write_dataset
from bh_gym.train.learning.recipe import EnvId, Recipe


@dataclasses.dataclass(frozen=True, kw_only=True)
class Collect(PowerOption, ScenarioOptions):
    """Record an agent's episodes as a Minari dataset, for imitation or offline RL."""

    dataset: str = "bh-gym/jbspo-v0"
    """The dataset's id. It is saved in Minari's folder, which you can change with MINARI_DATASETS_PATH."""
    agent: str = "jbspo"
    """The agent to record, named as for `bh-gym compare`."""
    env: EnvId | None = None
    """The env to record. By default it is the one that the agent was made for."""
    episodes: int = 40
    """How many episodes to record."""
    first_seed: int = 1_000_000
    """The seed of the first episode. The default keeps clear of the seeds on which agents are scored."""

    def run(self) -> None:
        """Do it."""
        check_at_least(1, episodes=self.episodes)
        check_at_least(0, first_seed=self.first_seed)
        seeds = range(self.first_seed, self.first_seed + self.episodes)
        scenario, agent = self.load_scenario(), entrant(self.agent, power=self.power)
        env, _ = make_env_and_player(agent, scenario, 0, env_id=self.env)
        if scenario_of(env).neighbours != scenario.neighbours:
            raise InputError(
                f"{self.agent} needs all the gains here, but with the field neighbours a dataset would not hold them. "
                "Add --set neighbours=none, or record an agent such as jbspo-fast."
            )
        folder = write_dataset(self.dataset, self.agent, env, _episodes(agent, scenario, seeds, self.env))
        print(f"Wrote {self.episodes} episodes to {folder}.")
        if scenario.is_fleet or len(layout_of(env).n_values) > 1:
            return  # a warm start is for one satellite, and learns neither the power nor the bands
        recipe = Recipe(
            warm_start="bc", dataset=self.dataset, scenario=self.scenario, set=self.set, env=self.env or Recipe.env
        )
        print(f"Next: bh-gym train {shlex.join(recipe.arguments())}")


def _episodes(agent: str, scenario: Scenario, seeds: range, env_id: str | None) -> Iterator[Any]:
    from minari.data_collector import EpisodeBuffer

    with progress_bar() as progress:
        for seed in progress.track(seeds, description="Episodes"):
            env, player = make_env_and_player(agent, scenario, seed, env_id=env_id)
            steps, n_entries = list(rollout(env, player, seed)), len(layout_of(env).limits)
            if any((step.action == DARK).any() for step in steps if isinstance(step.action, np.ndarray)):
                raise InputError(
                    f"{agent} leaves all of a satellite's beams dark in some slot. No action of the env says that, so "
                    "a dataset cannot hold it. Light at least one cell in each slot."
                )
            seen = [step.observation for step in steps] + [steps[-1].following]
            yield EpisodeBuffer(
                seed=seed,
                observations={key: np.stack([each[key] for each in seen]) for key in seen[0]},
                actions=[step.action[:n_entries] for step in steps],  # under --power, without an agent's own powers
                rewards=[step.reward for step in steps],
                terminations=[False] * len(steps),
                truncations=[False] * (len(steps) - 1) + [True],
            )
