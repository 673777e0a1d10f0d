"""`bh-gym benchmark`."""

import dataclasses
import json
from pathlib import Path

from bh_gym.train.console import print_table, say
from bh_gym.train.settings import check_at_least
from bh_gym.train.studies.study import StudyOptions, exit_if_failed
from bh_gym.train.suite import tasks as suite
from bh_gym.train.suite.display import LEGEND, draw_suite, suite_table
from bh_gym.train.suite.scoring import line_ups, run_suite


@dataclasses.dataclass(frozen=True, kw_only=True)
class Benchmark:
    """Score agents on suite v1, against the strongest hand-made rules. Below 1 beats them."""

    agents: tuple[str, ...] = ("jbspo",)
    """As for compare. NAME@TASK,TASK=AGENT gives NAME another model on those tasks, and NAME@all=AGENT on the rest."""
    tasks: tuple[str, ...] | None = None
    """Some of: paper hotspot munich ntn-ka large operator constellation constellation-handheld. Default: all."""
    wrappers: str | None = None
    """module:function that turns the env into the view that your own agents were trained on."""
    json: bool = False
    """Print JSON, not a table."""
    out: Path | None = None
    """A folder that keeps each finished episode, so that the same command resumes."""
    picture: Path | None = None
    """A .png or .pdf. Default: the first free name among benchmark.png, benchmark-2.png, ..., in --out if given."""
    overwrite: bool = False
    """Replace the picture if it exists."""
    workers: int | None = None
    """Local processes. Default: one per core."""
    cluster: str | None = None
    """Run on the Ray cluster at this address, such as HOST:6379 or auto."""

    def run(self) -> None:
        """Do it."""
        from bh_gym.train.plots import claim_picture

        check_at_least(1, workers=self.workers)
        chosen = list(suite.tasks() if self.tasks is None else dict.fromkeys(self.tasks))
        agents = line_ups(self.agents, chosen, self.wrappers)
        path = claim_picture(self.picture, str((self.out or Path()) / "benchmark"), self.overwrite)
        report = run_suite(agents, chosen, StudyOptions(workers=self.workers, cluster=self.cluster), self.out)
        if self.json:
            print(json.dumps(report, indent=1))
        else:
            part = "" if len(chosen) == len(suite.tasks()) else ", in part: not comparable with scores over all tasks"
            print(f"Suite {suite.SUITE}{part}\n")
            print_table(*suite_table(report))
            print(f"\n{LEGEND}")
        draw_suite(report, path)
        for name, found in report["agents"].items():
            if missed := {task: entry["cannot_run"] for task, entry in found["tasks"].items() if "cannot_run" in entry}:
                say(f"{name} cannot run {', '.join(missed)}. {next(iter(missed.values()))}")
        say(f"The result is drawn in {path}.")
        exit_if_failed(report["failed"])
