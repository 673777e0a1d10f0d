"""`bh-gym train`."""

import dataclasses
import shlex
from collections.abc import Collection
from pathlib import Path
from typing import Any

from bh_gym.errors import InputError, require_extra, warn
from bh_gym.kept_files import kept
from bh_gym.saved import runs
from bh_gym.scenario import Scenario
from bh_gym.scoring.adapters.sources import is_built_in
from bh_gym.scoring.studies.jobs import file_digests, scenario_files
from bh_gym.terminal.console import say
from bh_gym.terminal.settings import check_at_least, given_options
from bh_gym.train.learning.recipe import Recipe

_MAY_CHANGE = {"steps", "generations", "noise"}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Train(Recipe):
    """Train a policy, and check it against a hand-made rule while it learns."""

    out: Path | None = None
    """The folder for the run. By default it is the first free name among runs/ppo, runs/ppo-2 and so on.
    A guided run takes runs/guided instead, and a generalist takes runs/generalist."""
    resume: bool = False
    """Continue the run in --out from its last checkpoint. Only --steps, --generations and --noise may change."""
    device: str = "cpu"
    """The torch device, such as cpu, cuda or auto."""
    threads: int = 1
    """How many threads torch uses. The networks are so small that more than one rarely helps."""

    def run(self) -> None:
        """Do it."""
        given = given_options()
        check_at_least(1, threads=self.threads)
        if self.resume:
            recipe, scenarios = self._saved(given)
        else:
            recipe, scenarios = Recipe(**self.changed()).with_policy_defaults(given), self.scenarios()
        recipe.check()
        recipe = recipe.fitted_to(scenarios[0])
        recipe.warn_of_idle(given)
        require_extra("train", "Training", "torch", "stable_baselines3", "tensorboard", "filelock")
        default_name = recipe.policy if recipe.policy in ("guided", "generalist") else "ppo"
        with (
            runs.claimed(self.out, self.resume, default_name) as folder,
            kept(path for scenario in scenarios for path in scenario_files(scenario)),
        ):
            from bh_gym.train.generalist.learner import train_generalist
            from bh_gym.train.guided.learner import train_guided
            from bh_gym.train.learning.ppo import train

            if recipe.policy == "guided":
                run = train_guided(recipe, scenarios, folder)
            elif recipe.policy == "generalist":
                run = train_generalist(recipe, scenarios, folder)
            else:
                run = train(recipe, scenarios, folder, self.device, self.threads)
        name = f"./{folder}" if is_built_in(str(folder)) else str(folder)
        where = shlex.join(Recipe(scenario=recipe.scenario, set=recipe.set).arguments())
        print(f"Best validation {run.yardstick}: {run.record.best.score:.3f}.")
        if recipe.suite:
            print(f"The run is in {folder}. Next:")
            print(f"  bh-gym benchmark --suite v2 --agents {shlex.quote(name)} generalist")
            return
        own_power, rules_power = run.power_rules()
        print(f"The policy ran at {own_power} power, and {run.rule} at {rules_power}. The run is in {folder}. Next:")
        print(f"  bh-gym compare --agents {shlex.quote(name)} {run.rule} greedy {where}".rstrip())

    def _saved(self, given: Collection[str]) -> tuple[Recipe, list[Scenario]]:
        if self.out is None:
            raise InputError("--resume needs --out, the run directory to continue.")
        config = runs.read_config(self.out)
        try:
            settings: Any = {key: tuple(v) if isinstance(v, list) else v for key, v in config["recipe"].items()}
            recipe, scenarios = Recipe(**settings), [Scenario(**fields) for fields in config["scenarios"]]
            digests = config.get("inputs", {}).items()
        except (KeyError, TypeError, AttributeError):
            raise InputError(f"{self.out / runs.CONFIG} is damaged. Restore it from a copy.") from None
        present = file_digests(scenarios)
        if changed := [name for name, digest in digests if present.get(name) not in (digest, "")]:
            raise InputError(
                f"{changed[0]} has changed since the run was started, so the training would mix two scenarios. "
                "Restore the file, or start a new run."
            )
        for name in sorted({*given} & vars(recipe).keys() - _MAY_CHANGE):
            asked, saved = getattr(self, name), getattr(recipe, name)
            if asked != saved and name in self.changed():
                raise InputError(
                    f"The run was started with {name} = {saved!r}, not {asked!r}. "
                    "With --resume only --steps may change, and the generations; start a new run for other settings."
                )
            if asked != saved:
                warn(f"--{name.replace('_', '-')} has no effect: the run goes on with {saved!r}.")
        say(f"Resuming with the run's own settings: {shlex.join(recipe.arguments()) or 'the defaults'}")
        return dataclasses.replace(recipe, **{name: getattr(self, name) for name in _MAY_CHANGE & {*given}}), scenarios
