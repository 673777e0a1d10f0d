"""`bh-gym compare`."""

import dataclasses
import json
from pathlib import Path

from bh_gym import __version__
from bh_gym.train.console import print_table
from bh_gym.train.study import StudyOptions
from bh_gym.train.tables import LEGEND, summary_table

FORMAT_VERSION = 1


@dataclasses.dataclass(frozen=True, kw_only=True)
class Compare(StudyOptions):
    """Run agents on the same seeds and print their results side by side."""

    agents: tuple[str, ...] = ("jbspo", "greedy", "greedy-po", "round-robin", "max-sinr", "random")
    """Agent names, run directories, checkpoints, or module:Class."""
    json: bool = False
    """Print JSON, not a table."""
    out: Path | None = None
    """A folder that keeps each finished episode, so that the same command resumes."""

    def run(self) -> None:
        """Do it."""
        scenario = self.load_scenario()
        results = self.run_jobs(self.jobs(self.agents, [scenario]), self.out and self.out / "jobs")
        summaries = {agent: results.summary(agent, scenario) for agent in self.agents}
        if self.json:
            report = {
                "format_version": FORMAT_VERSION,
                "version": __version__,
                "scenario": dataclasses.asdict(scenario),
                "seeds": list(results.seeds),
                "agents": {agent: summary for agent, summary in summaries.items() if summary},
                "failed": [{"agent": j.agent, "seed": j.seed, "error": why} for j, why in results.failed.items()],
            }
            print(json.dumps(report, indent=1))
        else:
            seeds = results.seeds
            print(f"Scenario {self.scenario}, {scenario.episode_slots:,} slots, seeds {seeds[0]} to {seeds[-1]}\n")
            print_table(*summary_table(summaries))
            print(f"\n{LEGEND}")
        results.exit_if_failed()
