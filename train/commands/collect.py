"""`bh-gym collect`."""

import dataclasses
import shlex

from bh_gym.train.datasets import write_dataset
from bh_gym.train.recipe import EnvId, Recipe
from bh_gym.train.settings import ScenarioOptions, check_at_least


@dataclasses.dataclass(frozen=True, kw_only=True)
class Collect(ScenarioOptions):
    """Record an agent's demonstrations as a Minari dataset."""

    dataset: str = "bh-gym/jbspo-v0"
    """The dataset's id. It goes to Minari's folder, which MINARI_DATASETS_PATH moves."""
    agent: str = "jbspo"
    """The teacher."""
    env: EnvId | None = None
    """The env to record. Default: the teacher's own."""
    episodes: int = 40
    """How many episodes."""
    first_seed: int = 1_000_000
    """The first episode's seed. The default stays clear of the seeds for evaluation."""

    def run(self) -> None:
        """Do it."""
        check_at_least(1, episodes=self.episodes)
        check_at_least(0, first_seed=self.first_seed)
        seeds = range(self.first_seed, self.first_seed + self.episodes)
        folder = write_dataset(self.dataset, self.agent, self.load_scenario(), seeds, self.env)
        print(f"Wrote {self.episodes} episodes to {folder}. Next:")
        recipe = Recipe(
            warm_start="bc", dataset=self.dataset, scenario=self.scenario, set=self.set, env=self.env or Recipe.env
        )
        print(f"  bh-gym train {shlex.join(recipe.arguments())}")
