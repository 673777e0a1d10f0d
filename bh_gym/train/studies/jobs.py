"""A study's unit of work, and the folder that keeps finished ones."""

import functools
import hashlib
import json
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import bh_gym
from bh_gym.files import writable_folder, write_json
from bh_gym.scenario.definition import FILE_FIELDS, Scenario
from bh_gym.scenario.fields import as_record
from bh_gym.scenario.paths import input_path
from bh_gym.train.bound.search import sod_lower_bound
from bh_gym.train.episodes import evaluation
from bh_gym.train.episodes.agent_specs import digest_files, entrant, fingerprint

FORMAT_VERSION = 1
BOUND = "lower bound"  # runs as if it were an agent, so that it is paired, parallel and saved like one
Metrics = dict[str, Any]


class Job(NamedTuple):
    """One agent on one scenario and seed."""

    agent: str
    scenario: Scenario
    seed: int

    @property
    def is_in_memory(self) -> bool:
        """Whether it holds an object of this process, so that it can be neither sent to a worker nor saved."""
        return entrant(self.agent).is_in_memory or bool(self.scenario.traffic or self.scenario.antenna)


def run_job(job: Job) -> Metrics | str:
    """The job's metrics, or what went wrong: one bad job must not stop the others."""
    try:
        return {"sod": sod_lower_bound(job.scenario, job.seed)} if job.agent == BOUND else evaluation.evaluate(*job)
    except (Exception, SystemExit) as error:
        return f"{type(error).__name__}: {error}"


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
        agent: agent if agent == BOUND else fingerprint(agent) for agent in dict.fromkeys(job.agent for job in jobs)
    }
    scenarios = {scenario: _describe(scenario) for scenario in {job.scenario for job in jobs}}
    return lambda job: {
        "format_version": FORMAT_VERSION,
        "code": code_version(),
        "agent": agents[job.agent],
        "scenario": scenarios[job.scenario],
        "seed": job.seed,
    }


class JobStore:
    """One JSON file per finished job, named by a digest of its identity."""

    def __init__(self, folder: Path, jobs: list[Job]) -> None:
        self._folder, self._identity = folder, identities(jobs)
        writable_folder(folder)

    def _path(self, job: Job) -> Path:
        digest = hashlib.sha256(json.dumps(self._identity(job), sort_keys=True).encode())
        return self._folder / f"{digest.hexdigest()[:24]}.json"

    def load(self, job: Job) -> Metrics | None:
        """The saved metrics, or None if there are none or the file is damaged."""
        try:
            return dict(json.loads(self._path(job).read_text(encoding="utf-8"))["metrics"])
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def save(self, job: Job, metrics: Metrics) -> None:
        """Keep a finished job."""
        write_json(self._path(job), self._identity(job) | {"name": job.agent, "metrics": metrics})


def _describe(scenario: Scenario) -> dict[str, Any]:
    """The scenario's fields, with each input file's content in place of its name."""
    return {
        field: digest_files([input_path(value)]) if field in FILE_FIELDS and value else value
        for field, value in as_record(scenario).items()
    }
