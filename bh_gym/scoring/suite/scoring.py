"""From agents to the suite's report."""

import os
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from bh_gym import __version__
from bh_gym.scoring.episodes.views import Wrappers
from bh_gym.scoring.studies.intervals import interval_of, resampled_geometric_means, resampled_ratios
from bh_gym.scoring.studies.jobs import Job, Metrics
from bh_gym.scoring.studies.results import Results
from bh_gym.scoring.studies.study import StudyOptions, options_from_python
from bh_gym.scoring.suite.display import OLD_SUITE, report_text
from bh_gym.scoring.suite.entries import Entries, entries_of, group_of
from bh_gym.scoring.suite.line_ups import LineUps, line_ups
from bh_gym.scoring.suite.references import power_of_reference, reference_warnings
from bh_gym.scoring.suite.tasks import SUITE, V1, Reference, Suite, chosen_tasks, suite_named, tasks
from bh_gym.terminal.console import Report, printable

_MEASURES = (
    *("sod", "throughput_gbps", "unmet_gbps", "unused_gbps", "energy_nj_per_bit", "jain", "decision_us"),
    *("loss_percent", "saw_all_gains"),  # only some tasks of v2 have these
)


def benchmark(
    agents: Any,
    suite: str = SUITE,
    tasks: Sequence[str] | None = None,
    *,
    wrappers: Wrappers | Mapping[str, Wrappers] | None = None,
    power: str | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int = 1,
    cluster: str | None = None,
) -> Report:
    """Score agents on the benchmark, as `bh-gym benchmark` does.

    The result is a dict with the content of that command's JSON. If you print it, you get the command's table.

    Args:
        agents: Anything that `evaluate` takes, a list of those, or a dict of them by name. To use a model for each
            task, write for example `{"mine": {"all": model, "operator": other_model}}`.
        suite: "v2" is the present suite. The default is "v1", so that older programs keep their scores.
        tasks: Run only these tasks.
        wrappers: A function that wraps the env for all of your own agents, or a dict of such functions by name.
        power: Run every agent under this power rule. The references keep their own.
        out: A folder that keeps each finished episode, so that the same call can resume.
        workers: How many processes run episodes. With more than one, a script needs `if __name__ == "__main__":`.
        cluster: The address of a Ray cluster that runs the episodes instead.
    """
    found = suite_named(suite)
    chosen, options = chosen_tasks(tasks, found), options_from_python(workers, cluster)
    entered = line_ups(agents, chosen, wrappers, found, power)
    return run_suite(found, entered, chosen, options, Path(out) if out else None)


def run_suite(suite: Suite, agents: LineUps, chosen: Sequence[str], options: StudyOptions, out: Path | None) -> Report:
    """What `bh-gym benchmark` prints."""
    results = Results(suite.seeds)
    is_any_sent = any(not agent.is_in_memory for own in agents.values() for agent in own.values())
    with options.local_workers(len(suite.seeds) if is_any_sent else 0) as workers:
        entries = {name: entries_of(name, own, chosen, suite, results) for name, own in agents.items()}
        runnable = [(name, task) for name, own in entries.items() for task in chosen if "actions" in own[task]]
        used = (
            (task, tasks(suite)[task].reference_for(entries[name][task]["actions"]).agent) for name, task in runnable
        )
        results.warn(*reference_warnings(used, suite))
        jobs = [job for name, task in runnable for job in _jobs(agents[name][task], task, suite)]
        options.run_jobs(jobs, out and out / "jobs", checked=results, started=workers)
    versions = {"bh-gym": __version__, "python": platform.python_version()}
    report = Report(
        suite=suite.name,
        format_version=suite.format_version,
        versions=versions | {name: metadata.version(name) for name in ("gymnasium", "numpy", "numba")},
        seeds=list(suite.seeds),
        agents={name: _scored(own, suite, results) for name, own in entries.items()},
        failed=results.failures(),
        warnings=results.warnings,
    )
    if suite is V1:
        report["note"] = OLD_SUITE
    report.text = printable(report_text(report))
    return report


def _jobs(agent: str, task: str, suite: Suite) -> list[Job]:
    return [Job(agent, tasks(suite)[task].scenario_on(seed), seed, suite.is_sealed) for seed in suite.seeds]


def _scored(entries: Entries, suite: Suite, results: Results) -> dict[str, Any]:
    """An agent's entries with their ratios, and its score. Only a score over the whole suite is `complete`."""
    ratios, resampled, decisions_us = [], [], []
    for name, entry in entries.items():
        jobs = _jobs(entry["agent"], name, suite) if "actions" in entry else []
        runs = [results.finished[job] for job in jobs if job in results.finished]
        if len(runs) < len(suite.seeds):
            entry.setdefault("cannot_run", f"It failed on {len(suite.seeds) - len(runs)} seeds.")
            continue
        reference = tasks(suite)[name].reference_for(entry["actions"])
        ratio, samples = _ratio(runs, reference, suite)
        entry |= {suite.ratio_key: ratio, f"{suite.ratio_key}_ci95": list(interval_of(samples))}
        entry |= {"reference": reference.agent} | ({} if suite is V1 else {"metric": reference.metric})
        entry |= {key: _mean([run[key] for run in runs]) for key in _MEASURES if key in runs[0]}
        entry["power"] = " or ".join(dict.fromkeys(run["power"] for run in runs))
        entry["reference_power"] = power_of_reference(reference)
        ratios.append(ratio)
        resampled.append(samples)
        decisions_us.append(entry["decision_us"])
    scored: dict[str, Any] = {"score": None, "complete": len(ratios) == len(tasks(suite))}
    if ratios:
        key = "score" if len(ratios) == len(entries) else "partial_score"
        # Every task resamples the same seeds, since a seed gives several of them the same sinks.
        interval = np.exp(interval_of(np.mean(np.log(resampled), axis=0)))
        scored |= {key: _geometric_mean(ratios), f"{key}_ci95": interval.tolist()}
    if suite is not V1:
        scored |= {"group": group_of(entries, suite), "decision_us": _geometric_mean(decisions_us) if ratios else None}
    return scored | {"tasks": entries}


def _ratio(runs: list[Metrics], reference: Reference, suite: Suite) -> tuple[float, np.ndarray]:
    """A task's figure, and its value in each bootstrap sample."""
    costs = [run[reference.metric] for run in runs]
    if suite is V1:
        return float(np.sum(costs) / np.sum(reference.costs)), resampled_ratios(costs, reference.costs)
    paired = np.divide(costs, reference.costs)
    return _geometric_mean(paired), resampled_geometric_means(paired)


def _mean(values: list[Any]) -> float | None:
    return None if None in values else float(np.mean(values))


def _geometric_mean(values: Any) -> float:
    return float(np.exp(np.mean(np.log(values))))
