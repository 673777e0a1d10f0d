"""What a study has found."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.references import usual_rule
from bh_gym.errors import warn
from bh_gym.scenario import Scenario
from bh_gym.scoring.adapters.reads import Reads
from bh_gym.scoring.studies.intervals import mean_interval, ratio_interval
from bh_gym.scoring.studies.jobs import BOUND, Job, Metrics, Outcome
from bh_gym.terminal.console import say

DIVISOR = usual_rule("compare")


class Ratio(NamedTuple):
    """An agent's mean of a metric, divided by that of another on the same seeds."""

    metric: str
    over: str


RATIOS = {
    "sod_ratio": Ratio("sod", DIVISOR),
    "throughput_ratio": Ratio("throughput_gbps", DIVISOR),
    "loss_ratio": Ratio("loss_percent", DIVISOR),
    "bound_ratio": Ratio("sod", BOUND),
}


@dataclasses.dataclass
class Results:
    """The episodes of a study. Each warning and each traceback is shown once, however many episodes give it."""

    seeds: range
    finished: dict[Job, Metrics] = dataclasses.field(default_factory=dict)
    failed: dict[Job, Outcome] = dataclasses.field(default_factory=dict)
    warnings: list[str] = dataclasses.field(default_factory=list)
    _tracebacks: set[str] = dataclasses.field(default_factory=set)
    _inputs: Reads = dataclasses.field(default_factory=dict)

    def add(self, job: Job, outcome: Outcome) -> None:
        """Take in one episode."""
        self.warn(*outcome.warnings)
        for path, digest in (outcome.inputs or {}).items():
            if self._inputs.setdefault(path, digest) != digest:
                self.warn(f"{path} changed while the episodes ran, so they mix two versions of {job.agent}. Run again.")
        if outcome.metrics is not None:
            self.finished[job] = outcome.metrics
            return
        self.failed[job] = outcome
        say(f"Failed: {job.agent} on seed {job.seed}: {outcome.error}")
        self.show_traceback(outcome.traceback)

    def warn(self, *messages: str) -> None:
        """Show those warnings that are new."""
        for message in messages:
            if message not in self.warnings:
                self.warnings.append(message)
                warn(message)

    def show_traceback(self, traceback: str) -> None:
        """Show it unless one through the same lines has been shown."""
        lines = "".join(line for line in traceback.splitlines() if line.startswith("  File"))
        if traceback and lines not in self._tracebacks:
            self._tracebacks.add(lines)
            say(traceback.rstrip())

    def per_seed(self, agent: str, scenario: Scenario) -> dict[int, Metrics]:
        """The metrics of each seed that finished."""
        jobs = (Job(agent, scenario, seed) for seed in self.seeds)
        return {job.seed: self.finished[job] for job in jobs if job in self.finished}

    def summary(self, agent: str, scenario: Scenario) -> Metrics:
        """Means over seeds with intervals, and paired ratios to JBSPO. Empty if no seed finished.

        A metric that has no value on some seed has no mean either.
        """
        runs = self.per_seed(agent, scenario)
        if not runs:
            return {}
        summary: Metrics = {"seeds": len(runs)}
        for name, example in next(iter(runs.values())).items():
            values = [run[name] for run in runs.values()]
            if isinstance(example, list):
                summary[name] = np.mean(values, axis=0).tolist()
            elif isinstance(example, str):
                summary[name] = " or ".join(dict.fromkeys(values))
            else:
                summary[name], summary[f"{name}_ci95"] = (None, None) if None in values else mean_interval(values)
        for ratio, (name, other) in RATIOS.items():
            reference = self.per_seed(other, scenario)
            if name in summary and (paired := [seed for seed in runs if seed in reference]):
                summary[ratio], summary[f"{ratio}_ci95"] = ratio_interval(
                    [runs[seed][name] for seed in paired], [reference[seed][name] for seed in paired]
                )
        return summary

    def failures(self) -> list[dict[str, Any]]:
        """The jobs that failed, for JSON."""
        return [
            {"agent": str(job.agent), "seed": job.seed, "error": outcome.error, "traceback": outcome.traceback}
            for job, outcome in self.failed.items()
        ]
