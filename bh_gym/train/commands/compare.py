"""`bh-gym compare`."""

import dataclasses
import json
from pathlib import Path

from bh_gym.errors import InputError, warn
from bh_gym.scenario import Scenario
from bh_gym.train.settings import parse_settings, parse_value
from bh_gym.train.studies.comparison import entrants_of, run_comparison
from bh_gym.train.studies.study import StudyOptions, exit_if_failed


@dataclasses.dataclass(frozen=True, kw_only=True)
class Compare(StudyOptions):
    """Run agents on the same seeds and print their results side by side."""

    agents: tuple[str, ...] = ("planner", "ppo-joint", "ppo", "jbspo", "greedy-po", "greedy", "max-sinr", "round-robin")
    """Names (with options, as in planner:fairness=0.5), run directories, checkpoints, or module:name."""
    wrappers: str | None = None
    """module:function that turns the env into the view that your own agents were trained on."""
    sweep: str | None = None
    """Repeat for each value of one scenario field, as FIELD=VALUE,VALUE,..."""
    bound: bool = False
    """Add a lower bound on the SOD of any policy, and each agent's distance from it. Seconds per seed."""
    json: bool = False
    """Print JSON, not a table."""
    csv: Path | None = None
    """Also write every episode's metrics to this new file."""
    out: Path | None = None
    """A folder that keeps each finished episode, so that the same command resumes."""

    def run(self) -> None:
        """Do it."""
        field, scenarios = self._scenarios()
        agents = entrants_of(self.agents, self.wrappers)
        report = run_comparison(self, agents, scenarios, field, self.bound, self.out, self.csv)
        print(json.dumps(report, indent=1) if self.json else report)
        exit_if_failed(report["failed"])

    def _scenarios(self) -> tuple[str, list[Scenario]]:
        if self.sweep is None:
            return "", [self.load_scenario()]
        field, _, values = (part.strip() for part in self.sweep.partition("="))
        if not values:
            raise InputError(f"Write the sweep like --sweep packet_rate=1000,2000,3000, not {self.sweep!r}.")
        if field in parse_settings(self.set):
            warn(f"--set {field} has no effect beside --sweep {field}. Leave it out.")
        return field, [self.load_scenario(**{field: parse_value(field, text.strip())}) for text in values.split(",")]
