"""The options that every experiment has."""

import dataclasses
from pathlib import Path
from typing import Literal

from bh_gym.errors import check_number
from bh_gym.terminal.settings import ScenarioOptions


@dataclasses.dataclass(frozen=True, kw_only=True)
class ExperimentArgs(ScenarioOptions):
    """The options of a script that calls `run_experiment`.

    Every such script has `--scenario`, `--set`, `--steps`, `--seed`, `--out`, `--power`, `--episodes` and `--json`.
    Subclass this class to add the options of your own learner.
    """

    scenario: str = "small"
    """A name from `bh-gym scenarios`, or a TOML file of your own."""
    steps: int = 100_000
    """How many env steps to train for."""
    seed: int = 0
    """The seed of the first weights and of the training episodes."""
    out: Path | None = None
    """A new folder for the model and its learning curve. By default it is in runs/, and named after the script."""
    power: Literal["optimized", "equal", "sparse"] = "optimized"
    """How the env shares the power among the beams that the learner has placed."""
    episodes: int = 20
    """The number of episodes in the final score. Validation uses the same number, up to 8."""
    json: bool = False
    """Print the result as one line of JSON, in place of the table."""

    def __post_init__(self) -> None:
        """Refuse values that are out of range. A subclass that checks its own options calls this too."""
        self.check_ranges(steps=(1, 10**9), seed=(0, 2**32 - 1), episodes=(1, 10_000))

    def check_ranges(self, **ranges: tuple[float, float]) -> None:
        """Refuse an option outside its lowest and highest value, as in `check_ranges(gamma=(0, 0.99))`."""
        for name, (lowest, highest) in ranges.items():
            check_number(f"--{name.replace('_', '-')}", getattr(self, name), lowest, highest)

    @property
    def env_seed(self) -> int:
        """A seed for the training envs. It follows from `seed`, and lies far above those of validation and scoring."""
        return 2**32 + self.seed * 2**16  # env i of a batch adds i, so two runs need room between them
