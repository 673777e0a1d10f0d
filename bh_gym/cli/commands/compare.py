"""`bh-gym compare`."""

import dataclasses
import json
import re
from pathlib import Path

from bh_gym.errors import InputError, warn
from bh_gym.scenario import Scenario
from bh_gym.scoring.studies.comparison import contenders, run_comparison
from bh_gym.scoring.studies.study import StudyOptions, exit_if_failed
from bh_gym.terminal.settings import parse_settings, parse_value

_SOD_AGENTS = "planner", "ppo-joint", "ppo", "jbspo", "greedy-po", "greedy", "max-sinr", "round-robin"
_LOSS_AGENTS = "guided-deadlines", "deadline-game", "weighted-delay", "earliest-deadline", "jbspo"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Compare(StudyOptions):
    """Run agents on the same episodes, and print their results side by side."""

    agents: tuple[str, ...] | None = None
    """The agents to run. By default they are a selection of the built-in ones, which depends on the reward.
    Each is a name from `bh-gym agents`, a run directory, a saved model, a plan file, or your own code as
    module:name.
    Options follow a name after a colon, as in planner:fairness=0.5."""
    wrappers: str | None = None
    """The function that wraps the env as it was wrapped when you trained your agents, as module:function."""
    sweep: str | None = None
    """Repeat the comparison for several values of one scenario field, as in packet_rate=1000,2000,3000."""
    bound: bool = False
    """Also show an SOD that no policy can go below, and how far each agent is from it.
    This takes some seconds for each seed."""
    rank_by: str | None = None
    """Put the agents in order of this metric, such as throughput_gbps, with the best first.
    By default they keep your order, but with reward=loss they are ranked by loss_percent."""
    json: bool = False
    """Print JSON in place of the table."""
    csv: Path | None = None
    """Also write the metrics of every episode to this CSV file, which must not exist yet."""
    out: Path | None = None
    """Save each finished episode in this folder, so that the same command can resume after an interruption."""

    def run(self) -> None:
        """Do it."""
        field, scenarios = self._scenarios()
        usual = _LOSS_AGENTS if all(scenario.reward == "loss" for scenario in scenarios) else _SOD_AGENTS
        agents = contenders(usual if self.agents is None else self.agents, self.wrappers, self.power)
        report = run_comparison(self, agents, scenarios, field, self.bound, self.out, self.csv, self.rank_by)
        print(json.dumps(report, indent=1) if self.json else report)
        exit_if_failed(report["failed"])

    def _scenarios(self) -> tuple[str, list[Scenario]]:
        if self.sweep is None:
            return "", [self.load_scenario()]
        field, _, values = (part.strip() for part in self.sweep.partition("="))
        if not values:
            raise InputError(f"Write the sweep like --sweep packet_rate=1000,2000,3000, not {self.sweep!r}.")
        if field in parse_settings(self.set):
            warn(f"--set {field} has no effect together with --sweep {field}. Leave it out.")
        texts = re.split(r",(?![^\[]*\])", values)  # a comma within brackets belongs to a range
        return field, [self.load_scenario(**{field: parse_value(field, text.strip())}) for text in texts]
