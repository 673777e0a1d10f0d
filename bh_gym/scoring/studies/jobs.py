"""A study's unit of work, and the folder that keeps finished ones."""

import functools
import hashlib
import json
import math
import os
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import bh_gym
from bh_gym.engine.measures.passes import Timeline
from bh_gym.errors import InputError, collected_warnings
from bh_gym.files import writable_folder, write_json
from bh_gym.scenario.definition import FILE_FIELDS, Scenario
from bh_gym.scenario.fields import as_record
from bh_gym.scenario.paths import input_path
from bh_gym.scoring.adapters.reads import Reads, are_unchanged, digest_files, digest_of
from bh_gym.scoring.adapters.sources import files_of
from bh_gym.scoring.bound.search import sod_lower_bound
from bh_gym.scoring.episodes.entrants import entrant
from bh_gym.scoring.episodes.evaluation import noted_inputs, play_in_detail
from bh_gym.scoring.episodes.histograms import Histogram, Histograms
from bh_gym.terminal.tracebacks import own_traceback

FORMAT_VERSION = 1
BOUND = "lower bound"  # runs as if it were an agent, so that it is paired, parallel and saved like one
Metrics = dict[str, Any]


class Job(NamedTuple):
    """One agent on one scenario and seed."""

    agent: str
    scenario: Scenario
    seed: int
    is_sealed: bool = False  # whether the agent is kept from the env and the seed, as `wrappers.sealing` describes

    @property
    def is_in_memory(self) -> bool:
        """Whether it holds an object of this process, so that it can be neither sent to a worker nor saved."""
        return entrant(self.agent).is_in_memory or any(map(callable, vars(self.scenario).values()))


class Outcome(NamedTuple):
    """All that a job has to report."""

    metrics: Metrics | None = None  # None if it failed
    error: str = ""  # one line
    traceback: str = ""  # if the error is a fault in code, and not bad input
    warnings: tuple[str, ...] = ()
    inputs: Reads | None = None  # the files that the agent's own code depends on
    histograms: Histograms | None = None
    timeline: Timeline | None = None


def failure(error: BaseException) -> Outcome:
    """The outcome of a job that raised this error."""
    traceback = "" if isinstance(error, InputError) else own_traceback(error)
    return Outcome(error=f"{type(error).__name__}: {error}", traceback=traceback)


def run_job(job: Job) -> Outcome:
    """Run one episode. It raises no error, as one bad job must not stop the rest."""
    try:
        with collected_warnings() as warnings:
            if job.agent == BOUND:
                return Outcome({"sod": sod_lower_bound(job.scenario, job.seed)})
            with noted_inputs(agent := entrant(job.agent)) as inputs:
                metrics, histograms, timeline = play_in_detail(agent, job.scenario, job.seed, job.is_sealed)
    except (Exception, SystemExit) as error:
        return failure(error)
    # A folder may be copied or moved, so a file within it is named from there.
    near = {path.removeprefix(os.path.join(os.getcwd(), "")): digest for path, digest in inputs.items()}
    for_json = {name: None if isinstance(each, float) and math.isnan(each) else each for name, each in metrics.items()}
    return Outcome(for_json, warnings=tuple(warnings), inputs=near, histograms=histograms, timeline=timeline)


def _file_names(scenario: Scenario) -> list[str]:
    return [name for field in FILE_FIELDS if (name := getattr(scenario, field))]


def scenario_files(scenario: Scenario) -> list[Path]:
    """The files that a scenario reads."""
    return [input_path(name) for name in _file_names(scenario)]


def file_digests(scenarios: list[Scenario]) -> dict[str, str]:
    """A digest of each file of these scenarios, under the name that they give it."""
    return {name: digest_of(input_path(name)) for scenario in scenarios for name in _file_names(scenario)}


def input_files(jobs: list[Job]) -> list[Path]:
    """The files of these jobs' scenarios, plans and saved agents."""
    agents, scenarios = {job.agent for job in jobs} - {BOUND}, {job.scenario for job in jobs}
    of_agents = [path for agent in agents for path in files_of(entrant(agent).given)]
    return of_agents + [path for scenario in scenarios for path in scenario_files(scenario)]


def result_sources() -> list[Path]:
    """Every source and weights file but those that only present results, so that a new folder counts by itself."""
    root = Path(bh_gym.__file__).parent
    found = sorted([*root.rglob("*.py"), *root.rglob("*.npz")])
    return [path for path in found if path.parent.name not in ("commands", "paper", "viewer")]


@functools.cache
def code_version() -> str:
    """The release, with a digest of all that decides a result, since a checkout changes between releases."""
    digest = digest_files(result_sources())
    return f"{bh_gym.__version__}+{digest[:12]} numpy {metadata.version('numpy')}"


def identities(jobs: list[Job]) -> Callable[[Job], dict[str, Any]]:
    """A function from any of these jobs to all that its result depends on. Each file is read once."""
    agents = {
        agent: agent if agent == BOUND else entrant(agent).fingerprint()
        for agent in dict.fromkeys(job.agent for job in jobs)
    }
    scenarios = {scenario: _describe(scenario) for scenario in {job.scenario for job in jobs}}
    return lambda job: {
        "format_version": FORMAT_VERSION,
        "code": code_version(),
        "agent": agents[job.agent],
        "scenario": scenarios[job.scenario],
        "seed": job.seed,
        **({"sealed": True} if job.is_sealed else {}),
        **({"power": power} if (power := entrant(job.agent).power) else {}),
    }


class JobStore:
    """One JSON file per finished job, named by a digest of its identity."""

    def __init__(self, folder: Path, jobs: list[Job]) -> None:
        self._folder, self._identity = folder, identities(jobs)
        writable_folder(folder)

    def _path(self, job: Job) -> Path:
        digest = hashlib.sha256(json.dumps(self._identity(job), sort_keys=True).encode())
        return self._folder / f"{digest.hexdigest()[:24]}.json"

    def load(self, job: Job) -> Outcome | None:
        """The saved outcome. It is None if it is missing or damaged, or if a file that the agent read has changed."""
        try:
            saved = json.loads(self._path(job).read_text(encoding="utf-8"))
            inputs = dict(saved.get("inputs", {}))
            histograms = {name: Histogram.of(**lists) for name, lists in saved["histograms"].items()}
            warnings = tuple(saved.get("warnings", ()))
            timeline = Timeline.from_json(**saved["timeline"]) if saved.get("timeline") else None
            outcome = Outcome(
                dict(saved["metrics"]), warnings=warnings, inputs=inputs, histograms=histograms, timeline=timeline
            )
        except (OSError, ValueError, KeyError, TypeError, AttributeError, IndexError):
            return None
        return outcome if are_unchanged(inputs) else None

    def save(self, job: Job, outcome: Outcome) -> None:
        """Keep a finished job."""
        found: dict[str, Any] = {
            "metrics": outcome.metrics,
            "warnings": outcome.warnings,
            "inputs": outcome.inputs or {},
            "timeline": outcome.timeline and outcome.timeline._asdict(),
        }
        found["histograms"] = {
            name: {"values": values.tolist(), "weights": weights.tolist()}
            for name, (values, weights) in (outcome.histograms or {}).items()
        }
        write_json(self._path(job), self._identity(job) | {"name": job.agent} | found)

    def discard(self, job: Job) -> None:
        """Remove a job that the agent would no longer play in the same way."""
        self._path(job).unlink(missing_ok=True)


def _describe(scenario: Scenario) -> dict[str, Any]:
    """The scenario's fields, with each input file's content in place of its name."""
    return {
        field: digest_files([input_path(value)]) if field in FILE_FIELDS and value else value
        for field, value in as_record(scenario).items()
    }
