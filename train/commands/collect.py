"""`bh-gym collect`."""

import dataclasses

from bh_gym.train.datasets import write_dataset
from bh_gym.train.settings import ScenarioOptions, check_at_least


@dataclasses.dataclass(frozen=True, kw_only=True)
class Collect(ScenarioOptions):
    """Record an agent's demonstrations as a Minari dataset."""

    dataset: str = "bh-gym/jbspo-v0"
    """The dataset's id. It goes to Minari's folder, which MINARI_DATASETS_PATH moves."""
    agent: str = "jbspo"
    """The teacher."""
    episodes: int = 40
    """How many episodes."""
    first_seed: int = 1_000_000
    """The first episode's seed. The default stays clear of the seeds for evaluation."""

    def run(self) -> None:
        """Do it."""
        check_at_least(1, episodes=self.episodes)
        check_at_least(0, first_seed=self.first_seed)
        seeds = range(self.first_seed, self.first_seed + self.episodes)
        folder = write_dataset(self.dataset, self.agent, self.load_scenario(), seeds)
        print(f"Wrote {self.episodes} episodes to {folder}. Next:")
        print(f"  bh-gym train --warm-start bc --dataset {self.dataset}")
