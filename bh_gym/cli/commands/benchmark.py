"""`bh-gym benchmark`."""

import dataclasses
import json
from pathlib import Path
from typing import Literal

from bh_gym.scoring.studies.study import StudyOptions, exit_if_failed
from bh_gym.scoring.suite.display import OLD_SUITE, draw_suite
from bh_gym.scoring.suite.line_ups import line_ups
from bh_gym.scoring.suite.scoring import run_suite
from bh_gym.scoring.suite.tasks import SUITE, chosen_tasks, suite_named
from bh_gym.terminal.console import say
from bh_gym.terminal.settings import PowerOption, check_at_least


@dataclasses.dataclass(frozen=True, kw_only=True)
class Benchmark(PowerOption):
    """Give each agent one score over a suite of tasks. A score below 1 beats the hand-made references."""

    suite: str | None = None
    """v2 is the benchmark, with ten tasks. systems has four more, on phones, whole passes, bands and precoding.
    The default is the older v1, so that old scripts keep their scores."""
    agents: tuple[str, ...] = ("jbspo",)
    """The agents to score, named as for `bh-gym compare`. In v2 there is also the line-up guided-per-task.
    To use a model for each task, write for example mine@all=runs/a mine@operator,paper=runs/b.
    To score several trainings of one learner as one entry, write mine=runs/a+runs/b+runs/c."""
    split: Literal["test", "validation"] = "test"
    """The validation split of v2 and of systems has other seeds, on which you may tune. Report only the test split."""
    tasks: tuple[str, ...] | None = None
    """Run only these tasks. v1 and v2 have paper, hotspot, munich, operator and constellation-handheld.
    v2 also has ntn-geo, deadlines, deadlines-switching, full-size and unseen.
    v1 also has ntn-ka, large and constellation.
    systems has direct-to-phone, passes, hotspot-bands and hotspot-precoding."""
    wrappers: str | None = None
    """The function that wraps the env as it was wrapped when you trained your agents, as module:function."""
    json: bool = False
    """Print JSON in place of the table."""
    csv: Path | None = None
    """Also write the ratio and the metrics of every episode to this CSV file, which must not exist yet."""
    out: Path | None = None
    """Save each finished episode in this folder, so that the same command can resume after an interruption."""
    picture: Path | None = None
    """The .png or .pdf file for the picture. By default it is a new benchmark.png, inside --out if you give that."""
    overwrite: bool = False
    """Replace the picture if it exists."""
    workers: int | None = None
    """How many processes run episodes on this machine. By default there is one for each core."""
    cluster: str | None = None
    """Run the episodes on the Ray cluster at this address, such as HOST:6379 or auto."""

    def run(self) -> None:
        """Do it."""
        from bh_gym.plots import claim_picture

        check_at_least(1, workers=self.workers)
        suite = suite_named(SUITE if self.suite is None else self.suite, self.split)
        chosen = chosen_tasks(self.tasks, suite)
        agents = line_ups(self.agents, chosen, self.wrappers, suite, self.power)
        path = claim_picture(self.picture, str((self.out or Path()) / "benchmark"), self.overwrite)
        options = StudyOptions(workers=self.workers, cluster=self.cluster)
        report = run_suite(suite, agents, chosen, options, self.out, self.csv)
        print(json.dumps(report, indent=1) if self.json else report)
        draw_suite(report, path)
        for name, found in report["agents"].items():
            if missed := {task: entry["cannot_run"] for task, entry in found["tasks"].items() if "cannot_run" in entry}:
                say(f"{name} cannot run {', '.join(missed)}. {next(iter(missed.values()))}")
        say(f"The result is drawn in {path}.")
        if self.suite is None and self.json:  # the table says it too
            say(OLD_SUITE)
        exit_if_failed(report["failed"])
