"""From agents to the suite's report."""

import os
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from bh_gym import __version__
from bh_gym.files import claim_file, write_csv
from bh_gym.scoring.episodes.views import Wrappers
from bh_gym.scoring.studies.intervals import interval_of, resampled_geometric_means, resampled_ratios
from bh_gym.scoring.studies.jobs import Job
from bh_gym.scoring.studies.notes import notes_text, training_notes
from bh_gym.scoring.studies.results import Results
from bh_gym.scoring.studies.study import StudyOptions, options_from_python
from bh_gym.scoring.studies.tables import episode_columns
from bh_gym.scoring.suite.display import OLD_SUITE, report_text
from bh_gym.scoring.suite.entries import Entries, entries_of, group_of
from bh_gym.scoring.suite.line_ups import LineUp, line_ups
from bh_gym.scoring.suite.references import power_of_reference, reference_warnings
from bh_gym.scoring.suite.tasks import SUITE, V1, Reference, Suite, chosen_tasks, suite_named, tasks
from bh_gym.terminal.console import Report, printable

_MEASURES = (
    *("sod", "throughput_gbps", "unmet_gbps", "unused_gbps", "energy_nj_per_bit", "jain", "decision_us"),
    *("loss_percent", "saw_all_gains"),  # only some tasks have these
)


def benchmark(
    agents: Any,
    suite: str = SUITE,
    tasks: Sequence[str] | None = None,
    *,
    wrappers: Wrappers | Mapping[str, Wrappers] | None = None,
    power: str | None = None,
    split: str = "test",
    out: str | os.PathLike[str] | None = None,
    csv: str | os.PathLike[str] | None = None,
    workers: int = 1,
    cluster: str | None = None,
) -> Report:
    """Score agents on the benchmark, as `bh-gym benchmark` does.

    The result is a dict with the content of that command's JSON. If you print it, you get the command's table.

    Args:
        agents: Anything that `evaluate` takes, a list of those, or a dict of them by name. To use a model for each
            task, write for example `{"mine": {"all": model, "operator": other_model}}`. To score several
            trainings of one learner as one entry, write `{"mine": [first, second, third]}`.
        suite: "v2" is the benchmark, and "systems" has phones, whole passes, bands and precoding. The default is "v1",
            so that older programs keep their scores.
        tasks: Run only these tasks.
        wrappers: A function that wraps the env for all of your own agents, or a dict of such functions by name.
        power: Run every agent under this power rule. The references keep their own.
        split: With "validation", the suite runs on other seeds, on which you may tune. Report only "test".
        out: A folder that keeps each finished episode, so that the same call can resume.
        csv: A new file for the ratio and the metrics of every episode.
        workers: How many processes run episodes. With more than one, a script needs `if __name__ == "__main__":`.
        cluster: The address of a Ray cluster that runs the episodes instead.
    """
    found = suite_named(suite, split)
    chosen, options = chosen_tasks(tasks, found), options_from_python(workers, cluster)
    entered = line_ups(agents, chosen, wrappers, found, power)
    return run_suite(found, entered, chosen, options, Path(out) if out else None, Path(csv) if csv else None)


def run_suite(
    suite: Suite,
    agents: Mapping[str, LineUp],
    chosen: Sequence[str],
    options: StudyOptions,
    out: Path | None,
    csv: Path | None,
) -> Report:
    """What `bh-gym benchmark` prints."""
    if csv:
        claim_file(csv, overwrite=None)
    results = Results(suite.seeds)
    entrants = {name: [agent for by_task in own for agent in by_task.values()] for name, own in agents.items()}
    is_any_sent = any(not agent.is_in_memory for own in entrants.values() for agent in own)
    with options.local_workers(len(suite.seeds) if is_any_sent else 0) as workers:
        entries = {name: entries_of(name, own, chosen, suite, results) for name, own in agents.items()}
        runnable = [(name, task) for name, own in entries.items() for task in chosen if "actions" in own[task]]
        used = (
            (task, tasks(suite)[task].reference_for(entries[name][task]["actions"]).agent) for name, task in runnable
        )
        results.warn(*reference_warnings(used, suite))
        jobs = [job for name, task in runnable for job in _jobs(agents[name], task, suite)]
        options.run_jobs(jobs, out and out / "jobs", checked=results, started=workers)
    versions = {"bh-gym": __version__, "python": platform.python_version()}
    report = Report(
        suite=suite.name,
        split=suite.split,
        format_version=suite.format_version,
        versions=versions | {name: metadata.version(name) for name in ("gymnasium", "numpy", "numba")},
        seeds=list(suite.seeds),
        agents={name: _scored(agents[name], own, suite, results) for name, own in entries.items()},
        failed=results.failures(),
        warnings=results.warnings,
        notes=notes_text(training_notes(entrants, {name: len(own) for name, own in agents.items()})).splitlines(),
    )
    if suite is V1:
        report["note"] = OLD_SUITE
    report.text = printable(report_text(report))
    if csv:
        _write_episodes(csv, agents, entries, suite, results)
    return report


def _jobs(line_up: LineUp, task: str, suite: Suite) -> list[Job]:
    """Those of the first training, then those of the second, and so on."""
    scenario_on = tasks(suite)[task].scenario_on
    return [Job(own[task], scenario_on(seed), seed, suite.is_sealed) for own in line_up for seed in suite.seeds]


def _scored(line_up: LineUp, entries: Entries, suite: Suite, results: Results) -> dict[str, Any]:
    """An agent's entries with their ratios, and its score. Only a score over the whole suite is `complete`."""
    by_training, resampled, decisions_us = [], [], []
    for name, entry in entries.items():
        if "actions" not in entry:
            continue
        jobs = _jobs(line_up, name, suite)
        if failed_seeds := {job.seed for job in jobs if job not in results.finished}:
            entry["cannot_run"] = f"It failed on {len(failed_seeds)} seeds."
            continue
        runs, reference = [results.finished[job] for job in jobs], tasks(suite)[name].reference_for(entry["actions"])
        costs = np.reshape([run[reference.metric] for run in runs], (len(line_up), -1))
        ratio, samples = _ratio(costs, reference, suite), _resampled(costs, reference, suite)
        entry |= {suite.ratio_key: ratio, f"{suite.ratio_key}_ci95": list(interval_of(samples))}
        entry |= {"reference": reference.agent} | ({} if suite is V1 else {"metric": reference.metric})
        measures = (key for key in (*_MEASURES, *suite.further_measures) if key in runs[0])
        entry |= {key: _mean([run.get(key) for run in runs]) for key in measures}
        entry["power"] = " or ".join(dict.fromkeys(run["power"] for run in runs))
        entry["reference_power"] = power_of_reference(reference)
        entry["ratios"] = (costs / reference.costs).ravel().tolist()
        by_training.append([_ratio(own, reference, suite) for own in costs])
        resampled.append(samples)
        decisions_us.append(entry["decision_us"])
    ratios = [entry[suite.ratio_key] for entry in entries.values() if "ratios" in entry]
    scored: dict[str, Any] = {"score": None, "complete": len(ratios) == len(tasks(suite)), "trainings": len(line_up)}
    if ratios:
        key = "score" if len(ratios) == len(entries) else "partial_score"
        # Every task resamples the same seeds and trainings, since a seed gives several tasks the same sinks.
        interval = np.exp(interval_of(np.mean(np.log(resampled), axis=0)))
        scored |= {key: _geometric_mean(ratios), f"{key}_ci95": interval.tolist()}
        scored["training_scores"] = [_geometric_mean(own) for own in zip(*by_training, strict=True)]
    if suite is not V1:
        scored |= {"group": group_of(entries, suite), "decision_us": _geometric_mean(decisions_us) if ratios else None}
    return scored | {"tasks": entries}


def _ratio(costs: np.ndarray, reference: Reference, suite: Suite) -> float:
    """A task's figure, from the costs of one training, or from a row of them for each."""
    return float(costs.mean() / np.mean(reference.costs)) if suite is V1 else _geometric_mean(costs / reference.costs)


def _resampled(costs: np.ndarray, reference: Reference, suite: Suite) -> np.ndarray:
    """The same figure in each bootstrap sample."""
    if suite is V1:
        return resampled_ratios(costs, reference.costs)
    return resampled_geometric_means(costs / reference.costs)


def _write_episodes(
    path: Path, agents: Mapping[str, LineUp], entries: Mapping[str, Entries], suite: Suite, results: Results
) -> None:
    """One CSV row for each episode that has finished, with its ratio and each metric that is one number."""
    metrics, rows = episode_columns(results.finished.values()), []
    for name, task in ((name, task) for name, own in entries.items() for task in own if "actions" in own[task]):
        reference = tasks(suite)[task].reference_for(entries[name][task]["actions"])
        for number, job in enumerate(_jobs(agents[name], task, suite)):
            if run := results.finished.get(job):
                training, place = divmod(number, len(suite.seeds))
                ratio = run[reference.metric] / reference.costs[place]
                about = [name, training + 1, suite.name, suite.split, task, job.seed]
                rows.append([*about, ratio, reference.metric, reference.costs[place], *map(run.get, metrics)])
    header = ["agent", "training", "suite", "split", "task", "seed", "ratio", "metric", "reference_cost", *metrics]
    write_csv(path, header, rows)


def _mean(values: list[Any]) -> float | None:
    return None if None in values else float(np.mean(values))


def _geometric_mean(values: Any) -> float:
    return float(np.exp(np.mean(np.log(values))))
