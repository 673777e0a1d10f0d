"""`bh-gym reproduce`."""

import dataclasses
import json
from pathlib import Path
from typing import Any

from bh_gym.errors import InputError, warn
from bh_gym.files import write_json
from bh_gym.reports.paper import experiments
from bh_gym.scenario import Scenario
from bh_gym.scenario.fields import as_record
from bh_gym.scoring.studies.study import StudyOptions, exit_if_failed
from bh_gym.terminal.console import print_table
from bh_gym.terminal.settings import parse_settings

FORMAT_VERSION = 1
QUICK_SLOTS, FULL_SLOTS = 1600, 40_000
_SETTINGS, _JOBS = "study.json", "jobs"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reproduce(StudyOptions):
    """Repeat the paper's experiments. This draws its figures, and reports which of its claims hold."""

    agents: tuple[str, ...] = ()
    """Your own agents, which run beside the paper's. Name them as for `bh-gym compare`."""
    full: bool = False
    """Simulate 20 s in each episode, as the paper does. The default of 0.8 s is much quicker."""
    out: Path | None = None
    """The folder for the results, by default results/quick or results/full. The same command resumes in it."""
    overwrite: bool = False
    """Replace a report that was made with other settings. Its saved episodes are kept, and reused where they fit."""

    def run(self) -> None:
        """Do it."""
        from bh_gym.reports.paper.report import REPORT, write_report

        fields = parse_settings(self.set)
        if "packet_rate" in fields:
            raise InputError("reproduce varies packet_rate itself. For other loads, use compare --sweep.")
        if self.full and "episode_slots" in fields:
            warn("--full has no effect together with --set episode_slots. Leave one out.")
        base = self.load_scenario(episode_slots=fields.get("episode_slots", FULL_SLOTS if self.full else QUICK_SLOTS))
        if base.traffic_file:
            raise InputError("reproduce varies packet_rate, which a traffic_file replaces. Use compare for a trace.")
        folder = self.out or Path("results", "full" if self.full else "quick")
        agents = list(dict.fromkeys([*experiments.PAPER_AGENTS, "spaced-greedy", "ppo", *self.agents]))
        jobs = self.jobs(agents, list(experiments.loads(base).values()))
        jobs += self.jobs(experiments.FAST_PAPER_AGENTS, experiments.refits(base))
        settings = {
            "format_version": FORMAT_VERSION,
            "agents": agents,
            "scenario": as_record(base),
            "first_seed": self.first_seed,
            "seeds": self.seeds,
            **({"power": self.power} if self.power else {}),
        }
        if self.power:
            warn("The paper's claims are about its own power rules, so with --power they are left out.")
        self._check_folder(folder, settings)

        results = self.run_jobs(jobs, folder / _JOBS)
        findings = experiments.Findings(base, agents, results, *experiments.convergence(base, results.seeds))
        write_json(folder / _SETTINGS, settings)
        if claims := write_report(findings, self.scenario, folder, checks_claims=not self.power):
            print_table(*claims, text_columns=4)
        print(f"\nFigures, data and the report are in {folder}. Open {folder / REPORT}.")
        exit_if_failed(results.failed)

    def _check_folder(self, folder: Path, settings: dict[str, Any]) -> None:
        if folder.is_dir() and not self.overwrite:
            try:
                saved = json.loads((folder / _SETTINGS).read_text(encoding="utf-8"))
                # An earlier release knew fewer fields.
                ours = saved | {"scenario": as_record(Scenario()) | saved["scenario"]} == settings
            except (OSError, ValueError, KeyError, TypeError):
                ours = all(path.name == _JOBS or path.name.startswith(".") for path in folder.iterdir())
            if not ours:
                raise InputError(f"{folder} holds other results or files. Choose another --out, or pass --overwrite.")
