"""What a study has found."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.references import cost_is_packet_time, usual_rule
from bh_gym.engine.measures.passes import Timeline
from bh_gym.errors import warn
from bh_gym.scenario import Scenario
from bh_gym.scoring.adapters.reads import Reads
from bh_gym.scoring.episodes.histograms import Histograms, pooled
from bh_gym.scoring.studies.intervals import mean_interval, ratio_interval
from bh_gym.scoring.studies.jobs import BOUND, Job, Metrics, Outcome
from bh_gym.terminal.console import say

DIVISOR, PACKETS_DIVISOR = usual_rule("compare"), "reference"


def divisor_of(scenarios: Sequence[Scenario]) -> str:
    """The agent that every study runs, for its ratios. JBSPO is a poor yardstick for the packets' time."""
    return PACKETS_DIVISOR if all(map(cost_is_packet_time, scenarios)) else DIVISOR


class Ratio(NamedTuple):
    """An agent's mean of a metric, divided by that of another on the same seeds."""

    metric: str
    over: str


RATIOS = {
    "sod_ratio": Ratio("sod", DIVISOR),
    "throughput_ratio": Ratio("throughput_gbps", DIVISOR),
    "loss_ratio": Ratio("loss_percent", DIVISOR),
    "packet_time_ratio": Ratio("packet_time_ms", PACKETS_DIVISOR),
    "bound_ratio": Ratio("sod", BOUND),
}


@dataclasses.dataclass
class Results:
    """The episodes of a study. Each warning and each traceback is shown once, however many episodes give it."""

    seeds: range
    finished: dict[Job, Metrics] = dataclasses.field(default_factory=dict)
    failed: dict[Job, Outcome] = dataclasses.field(default_factory=dict)
    warnings: list[str] = dataclasses.field(default_factory=list)
    _histograms: dict[tuple[str, Scenario], Histograms] = dataclasses.field(default_factory=dict)
    _timelines: dict[Job, Timeline | None] = dataclasses.field(default_factory=dict)  # of the first seed only
    _tracebacks: set[str] = dataclasses.field(default_factory=set)
    _inputs: Reads = dataclasses.field(default_factory=dict)

    def add(self, job: Job, outcome: Outcome) -> None:
        """Take in one episode."""
        self.warn(*outcome.warnings)
        for path, digest in (outcome.inputs or {}).items():
            if self._inputs.setdefault(path, digest) != digest:
                self.warn(f"{path} changed while the episodes ran, so they mix two versions of {job.agent}. Run again.")
        if outcome.metrics is not None:
            self.finished[job], key = outcome.metrics, (job.agent, job.scenario)
            self._histograms[key] = pooled(self._histograms.get(key, {}), outcome.histograms or {})
            if job.seed == self.seeds[0]:
                self._timelines[job] = outcome.timeline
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

    def histograms(self, trainings: Sequence[str], scenario: Scenario) -> Histograms:
        """Those of all these agents' episodes together."""
        return functools.reduce(pooled, (self._histograms.get((agent, scenario), {}) for agent in trainings))

    def timeline(self, agent: str, scenario: Scenario) -> Timeline | None:
        """That of the first seed, if it has finished and its satellites have moved."""
        return self._timelines.get(Job(agent, scenario, self.seeds[0]))

    def summary(self, agent: str | Sequence[str], scenario: Scenario) -> Metrics:
        """Means over seeds with intervals, and paired ratios, for an agent or for a learner's trainings.

        It covers the seeds that every training has finished, and is empty if there are none. A metric that has no value
        on some seed has no mean either.
        """
        trainings = [self.per_seed(each, scenario) for each in ([agent] if isinstance(agent, str) else agent)]
        seeds = [seed for seed in self.seeds if all(seed in runs for runs in trainings)]
        if not seeds:
            return {}
        summary: Metrics = {"seeds": len(seeds)}
        for name, example in trainings[0][seeds[0]].items():
            values = [runs[seed].get(name) for runs in trainings for seed in seeds]
            if isinstance(example, list):
                summary[name] = np.mean(np.array(values), axis=0).tolist()
            elif isinstance(example, str):
                summary[name] = " or ".join(dict.fromkeys(map(str, values)))
            elif None in values:
                summary[name] = summary[f"{name}_ci95"] = None
            else:
                summary[name], summary[f"{name}_ci95"] = mean_interval(np.array(values).reshape(-1, len(seeds)))
        for ratio, (name, other) in RATIOS.items():
            reference = (
                self.per_seed(other, scenario) if other != PACKETS_DIVISOR or cost_is_packet_time(scenario) else {}
            )
            if summary.get(name) is not None and (paired := [seed for seed in seeds if seed in reference]):
                summary[ratio], summary[f"{ratio}_ci95"] = ratio_interval(
                    [[runs[seed][name] for seed in paired] for runs in trainings],
                    [reference[seed][name] for seed in paired],
                )
        return summary

    def failures(self) -> list[dict[str, Any]]:
        """The jobs that failed, for JSON."""
        return [
            {"agent": str(job.agent), "seed": job.seed, "error": outcome.error, "traceback": outcome.traceback}
            for job, outcome in self.failed.items()
        ]
