"""From agents to the suite's report."""

import contextlib
import platform
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from bh_gym import __version__
from bh_gym.errors import CannotRun, InputError, unknown_name
from bh_gym.train.episodes.agent_specs import Entrant, entrant, make_env_and_agent, warn_of_unused_wrappers
from bh_gym.train.episodes.evaluation import rollout
from bh_gym.train.studies.intervals import ratio_interval, resampled_ratios
from bh_gym.train.studies.jobs import Job
from bh_gym.train.studies.study import Results, StudyOptions
from bh_gym.train.suite.tasks import SEEDS, SUITE, Task, actions_of, tasks

FORMAT_VERSION = 1
_PER_TASK = re.compile(r"([^@=]+)@([\w,-]+)=(.+)")
_MEASURES = ("sod", "throughput_gbps", "unmet_gbps", "unused_gbps", "energy_nj_per_bit", "jain", "decision_us")


def line_ups(specs: Sequence[str], chosen: Sequence[str], wrappers: str | None) -> dict[str, dict[str, Entrant]]:
    """Each name's agent on each chosen task. NAME@TASK,TASK=AGENT sets it for those tasks, or for `all`."""
    if not specs or not chosen:
        raise InputError("Name at least one agent after --agents, and one task after --tasks.")
    found: dict[str, dict[str, str]] = {}
    for spec in specs:
        match = None if Path(spec).exists() else _PER_TASK.fullmatch(spec)
        name, where, source = match.groups() if match else (spec, "all", spec)
        found.setdefault(name, {}).update(dict.fromkeys(where.split(","), source))
    for task in {*chosen, *(task for line_up in found.values() for task in line_up if task != "all")} - tasks().keys():
        raise unknown_name("task", task, tasks())
    agents = {
        name: {task: entrant(source, wrappers) for task in chosen if (source := sources.get(task, sources.get("all")))}
        for name, sources in found.items()
    }
    warn_of_unused_wrappers(list({agent: 0 for line_up in agents.values() for agent in line_up.values()}))
    return agents


def _try_out(agent: Entrant | None, task: Task) -> dict[str, Any]:
    """The agent's kind of action, from its first slot on the task, or why it cannot run there."""
    if agent is None:
        return {"sod_ratio": None, "cannot_run": "No agent is named for this task."}
    entry: dict[str, Any] = {"sod_ratio": None, "agent": str(agent)}
    is_built = False
    try:
        env, policy = make_env_and_agent(agent, task.scenario, 0)
        is_built = True
        next(rollout(env, policy, 0))
    except Exception as error:  # a user's code that fits only one size can fail in any way
        if isinstance(error, InputError) and not (is_built or isinstance(error, CannotRun)):
            raise
        return entry | {"cannot_run": str(error) if isinstance(error, InputError) else repr(error)}
    return entry | {"actions": actions_of(env)}


def run_suite(
    agents: dict[str, dict[str, Entrant]], chosen: Sequence[str], options: StudyOptions, out: Path | None
) -> dict[str, Any]:
    """What `bh-gym benchmark --json` prints."""
    with contextlib.redirect_stdout(sys.stderr):
        entries = {
            name: {task: _try_out(own.get(task), tasks()[task]) for task in chosen} for name, own in agents.items()
        }
    for name, own in entries.items():
        if all("cannot_run" in entry for entry in own.values()):
            raise InputError(f"{name} can run none of the tasks. On {chosen[0]}: {own[chosen[0]]['cannot_run']}")
    jobs = [
        Job(agents[name][task], tasks()[task].scenario, seed)
        for name, own in entries.items()
        for task, entry in own.items()
        for seed in SEEDS
        if "actions" in entry
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "These weights")  # the try-outs have said it
        results = options.run_jobs(jobs, out and out / "jobs")
    results.seeds = SEEDS
    versions = {"bh-gym": __version__, "python": platform.python_version()}
    return {
        "suite": SUITE,
        "format_version": FORMAT_VERSION,
        "versions": versions | {name: metadata.version(name) for name in ("gymnasium", "numpy", "numba")},
        "seeds": list(SEEDS),
        "agents": {name: _scored(own, results) for name, own in entries.items()},
        "failed": results.failures(),
    }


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
        entry["sod_ratio"], entry["sod_ratio_ci95"] = ratio_interval(sods, reference["sod"])
        entry["reference"] = reference["agent"]
        entry |= {measure: float(np.mean([run[measure] for run in runs.values()])) for measure in _MEASURES}
        logs.append(np.log(entry["sod_ratio"]))
        # Every task resamples the same seeds, since a seed gives several of them the same sinks.
        resampled.append(np.log(resampled_ratios(sods, reference["sod"])))
    scored: dict[str, Any] = {"score": None, "complete": len(logs) == len(tasks())}
    if logs:
        key = "score" if len(logs) == len(entries) else "partial_score"
        interval = np.exp(np.percentile(np.mean(resampled, axis=0), [2.5, 97.5]))
        scored |= {key: float(np.exp(np.mean(logs))), f"{key}_ci95": interval.tolist()}
    return scored | {"tasks": entries}
