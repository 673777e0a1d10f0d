"""`bh-gym compare`."""

import dataclasses
import json
from pathlib import Path
from typing import Any

from bh_gym import __version__
from bh_gym.errors import InputError
from bh_gym.files import claim_file
from bh_gym.scenario import Scenario
from bh_gym.train.console import print_table
from bh_gym.train.settings import parse_value
from bh_gym.train.studies.jobs import BOUND
from bh_gym.train.studies.study import Results, StudyOptions
from bh_gym.train.studies.tables import LEGEND, summary_table, write_episodes

FORMAT_VERSION = 1


@dataclasses.dataclass(frozen=True, kw_only=True)
class Compare(StudyOptions):
    """Run agents on the same seeds and print their results side by side."""

    agents: tuple[str, ...] = ("planner", "ppo-joint", "ppo", "jbspo", "greedy-po", "greedy", "max-sinr", "round-robin")
    """Names (with options, as in planner:fairness=0.5), run directories, checkpoints, or module:Class."""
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
        if self.csv:
            claim_file(self.csv, overwrite=None)
        rows = [*self.agents, BOUND] if self.bound and self.agents else self.agents
        results = self.run_jobs(self.jobs(rows, scenarios), self.out and self.out / "jobs")
        if self.csv:
            write_episodes(self.csv, results.finished, [field] if field else [])
        if self.json:
            print(json.dumps(self._report(results, field, scenarios), indent=1))
        else:
            seeds = f"seeds {results.seeds[0]} to {results.seeds[-1]}"
            for scenario in scenarios:
                value = f", {field} = {getattr(scenario, field)}" if field else ""
                print(f"Scenario {self.scenario}{value}, {scenario.episode_slots:,} slots, {seeds}\n")
                print_table(*summary_table({agent: results.summary(agent, scenario) for agent in rows}))
                print()
            print(LEGEND)
        results.exit_if_failed()

    def _scenarios(self) -> tuple[str, list[Scenario]]:
        if self.sweep is None:
            return "", [self.load_scenario()]
        field, _, values = (part.strip() for part in self.sweep.partition("="))
        if not values:
            raise InputError(f"Write the sweep like --sweep packet_rate=1000,2000,3000, not {self.sweep!r}.")
        return field, [self.load_scenario(**{field: parse_value(field, text.strip())}) for text in values.split(",")]

    def _report(self, results: Results, field: str, scenarios: list[Scenario]) -> dict[str, Any]:
        points = [
            {
                "scenario": dataclasses.asdict(scenario),
                "agents": {agent: found for agent in self.agents if (found := results.summary(agent, scenario))},
            }
            | ({"bound": results.summary(BOUND, scenario)} if self.bound else {})
            for scenario in scenarios
        ]
        failed = [{"agent": job.agent, "seed": job.seed, "error": why} for job, why in results.failed.items()]
        report = {"format_version": FORMAT_VERSION, "version": __version__, "seeds": list(results.seeds)}
        return report | ({"sweep": field, "points": points} if field else points[0]) | {"failed": failed}
