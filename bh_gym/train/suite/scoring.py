"""From agents to the suite's report."""

import contextlib
import os
import platform
import sys
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from bh_gym import __version__
from bh_gym.errors import CannotRun, InputError, unknown_name
from bh_gym.train.console import Report, printable, table_text
from bh_gym.train.episodes.entrants import Entrant
from bh_gym.train.episodes.evaluation import rollout
from bh_gym.train.episodes.views import Wrappers
from bh_gym.train.studies.intervals import interval_of, resampled_ratios
from bh_gym.train.studies.jobs import Job, failure
from bh_gym.train.studies.results import Results
from bh_gym.train.studies.study import StudyOptions, options_from_python, tried_out
from bh_gym.train.suite.display import LEGEND, suite_table
from bh_gym.train.suite.line_ups import LineUps, line_ups
from bh_gym.train.suite.references import reference_warnings
from bh_gym.train.suite.tasks import SEEDS, SUITE, Task, actions_of, chosen_tasks, tasks

FORMAT_VERSION = 1
_MEASURES = ("sod", "throughput_gbps", "unmet_gbps", "unused_gbps", "energy_nj_per_bit", "jain", "decision_us")


def benchmark(
    agents: Any,
    suite: str = SUITE,
    tasks: Sequence[str] | None = None,
    *,
    wrappers: Wrappers | Mapping[str, Wrappers] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int = 1,
    cluster: str | None = None,
) -> Report:
    """Score agents on the benchmark, as `bh-gym benchmark` does.

    The result is a dict with the content of that command's JSON. If you print it, you get the command's table.

    Args:
        agents: Anything that `evaluate` takes, a list of those, or a dict of them by name. To use a model for each
            task, write for example `{"mine": {"all": model, "operator": other_model}}`.
        suite: The name of the suite.
        tasks: Run only these tasks.
        wrappers: A function that wraps the env for all of your own agents, or a dict of such functions by name.
        out: A folder that keeps each finished episode, so that the same call can resume.
        workers: How many processes run episodes. With more than one, a script needs `if __name__ == "__main__":`.
        cluster: The address of a Ray cluster that runs the episodes instead.
    """
    if suite != SUITE:
        raise unknown_name("suite", suite, [SUITE])
    chosen, options = chosen_tasks(tasks), options_from_python(workers, cluster)
    return run_suite(line_ups(agents, chosen, wrappers), chosen, options, Path(out) if out else None)


def run_suite(agents: LineUps, chosen: Sequence[str], options: StudyOptions, out: Path | None) -> Report:
    """What `bh-gym benchmark` prints."""
    results = Results(SEEDS)
    is_any_sent = any(not agent.is_in_memory for own in agents.values() for agent in own.values())
    with options.local_workers(len(SEEDS) if is_any_sent else 0) as workers:
        entries = {name: _entries(name, own, chosen, results) for name, own in agents.items()}
        runnable = [(name, task) for name, own in entries.items() for task in chosen if "actions" in own[task]]
        used = ((task, tasks()[task].references[entries[name][task]["actions"]]["agent"]) for name, task in runnable)
        results.warn(*reference_warnings(used))
        jobs = [Job(agents[name][task], tasks()[task].scenario, seed) for name, task in runnable for seed in SEEDS]
        options.run_jobs(jobs, out and out / "jobs", checked=results, started=workers)
    versions = {"bh-gym": __version__, "python": platform.python_version()}
    report = Report(
        suite=SUITE,
        format_version=FORMAT_VERSION,
        versions=versions | {name: metadata.version(name) for name in ("gymnasium", "numpy", "numba")},
        seeds=list(SEEDS),
        agents={name: _scored(own, results) for name, own in entries.items()},
        failed=results.failures(),
        warnings=results.warnings,
    )
    part = "" if len(chosen) == len(tasks()) else ", in part: not comparable with scores over all tasks"
    report.text = printable(f"Suite {SUITE}{part}\n\n{table_text(*suite_table(report), text_columns=2)}\n{LEGEND}")
    return report


def _entries(name: str, line_up: dict[str, Entrant], chosen: Sequence[str], results: Results) -> dict[str, Any]:
    with contextlib.redirect_stdout(sys.stderr):
        entries = {task: _entry(line_up.get(task), tasks()[task], results) for task in chosen}
    if all("cannot_run" in entry for entry in entries.values()):
        raise InputError(f"{name} can run none of the tasks. On {chosen[0]}: {entries[chosen[0]]['cannot_run']}")
    return entries


def _entry(agent: Entrant | None, task: Task, results: Results) -> dict[str, Any]:
    """The agent's kind of action, from its first slot on the task, or why it cannot run there."""
    if agent is None:
        return {"sod_ratio": None, "cannot_run": "No agent is named for this task."}
    entry: dict[str, Any] = {"sod_ratio": None, "agent": str(agent)}
    is_built = False
    try:
        with tried_out(agent, task.scenario, results) as (env, player):
            is_built = True
            next(rollout(env, player, 0))
    except Exception as error:  # a user's code that fits only one size can fail in any way
        if isinstance(error, InputError) and not (is_built or isinstance(error, CannotRun)):
            raise
        results.show_traceback(failure(error).traceback)
        return entry | {"cannot_run": str(error) if isinstance(error, InputError) else repr(error)}
    return entry | {"actions": actions_of(env)}


def _scored(entries: dict[str, dict[str, Any]], results: Results) -> dict[str, Any]:
    """An agent's entries with their ratios, and its score. Only a score over the whole suite is `complete`."""
    logs, resampled = [], []
    for name, entry in entries.items():
        task = tasks()[name]
        runs = results.per_seed(entry["agent"], task.scenario) if "actions" in entry else {}
        if len(runs) < len(SEEDS):
            entry.setdefault("cannot_run", f"It failed on {len(SEEDS) - len(runs)} seeds.")
            continue
        reference, sods = task.references[entry["actions"]], [run["sod"] for run in runs.values()]
        # Every task resamples the same seeds, since a seed gives several of them the same sinks.
        samples = resampled_ratios(sods, reference["sod"])
        entry["sod_ratio"] = float(np.sum(sods) / np.sum(reference["sod"]))
        entry["sod_ratio_ci95"] = list(interval_of(samples))
        entry["reference"] = reference["agent"]
        entry |= {measure: float(np.mean([run[measure] for run in runs.values()])) for measure in _MEASURES}
        logs.append(np.log(entry["sod_ratio"]))
        resampled.append(np.log(samples))
    scored: dict[str, Any] = {"score": None, "complete": len(logs) == len(tasks())}
    if logs:
        key = "score" if len(logs) == len(entries) else "partial_score"
        interval = np.exp(interval_of(np.mean(resampled, axis=0)))
        scored |= {key: float(np.exp(np.mean(logs))), f"{key}_ci95": interval.tolist()}
    return scored | {"tasks": entries}
