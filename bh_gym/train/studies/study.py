"""The study runner: agents × scenarios × seeds, paired, in parallel, and resumable."""

import contextlib
import dataclasses
import sys
from collections.abc import Generator, Sequence, Sized
from pathlib import Path
from typing import Any

import numpy as np

from bh_gym.compute.threads import core_count
from bh_gym.engine.world import World
from bh_gym.errors import InputError, warn
from bh_gym.scenario import Scenario
from bh_gym.train.bound.search import check_bound_size
from bh_gym.train.console import progress_bar, say
from bh_gym.train.episodes.agent_specs import is_built_in, make_env_and_agent
from bh_gym.train.episodes.evaluation import rollout
from bh_gym.train.settings import ScenarioOptions, check_at_least
from bh_gym.train.studies.cluster import check_reachable, run_on_cluster
from bh_gym.train.studies.intervals import mean_interval, ratio_interval
from bh_gym.train.studies.jobs import BOUND, Job, JobStore, Metrics, run_job
from bh_gym.train.studies.workers import run_locally

REFERENCE = "jbspo"
MAX_JOBS = 1_000_000


@dataclasses.dataclass
class Results:
    """What a study found."""

    finished: dict[Job, Metrics]
    failed: dict[Job, str]
    seeds: range

    def per_seed(self, agent: str, scenario: Scenario) -> dict[int, Metrics]:
        """The metrics of each seed that finished."""
        jobs = (Job(agent, scenario, seed) for seed in self.seeds)
        return {job.seed: self.finished[job] for job in jobs if job in self.finished}

    def summary(self, agent: str, scenario: Scenario) -> Metrics:
        """Means over seeds with intervals, and paired ratios to JBSPO. Empty if no seed finished."""
        runs = self.per_seed(agent, scenario)
        if not runs:
            return {}
        summary: Metrics = {"seeds": len(runs)}
        for name, example in next(iter(runs.values())).items():
            values = [run[name] for run in runs.values()]
            if isinstance(example, list):
                summary[name] = np.mean(values, axis=0).tolist()
            else:
                summary[name], summary[f"{name}_ci95"] = mean_interval(values)
        ratios = [("sod_ratio", "sod", REFERENCE), ("throughput_ratio", "throughput_gbps", REFERENCE)]
        for ratio, name, other in [*ratios, ("bound_ratio", "sod", BOUND)]:
            reference = self.per_seed(other, scenario)
            if name in summary and (paired := [seed for seed in runs if seed in reference]):
                summary[ratio], summary[f"{ratio}_ci95"] = ratio_interval(
                    [runs[seed][name] for seed in paired], [reference[seed][name] for seed in paired]
                )
        return summary

    def failures(self) -> list[dict[str, Any]]:
        """The jobs that failed, for JSON."""
        return [{"agent": str(job.agent), "seed": job.seed, "error": why} for job, why in self.failed.items()]


def exit_if_failed(failures: Sized) -> None:
    """End the command with status 1 if a job failed. Call it after the results are out."""
    if failures:
        say(f"Episodes that failed: {len(failures)}. The reasons are above.")
        sys.exit(1)


@dataclasses.dataclass(frozen=True, kw_only=True)
class StudyOptions(ScenarioOptions):
    """The options of every command that runs a study."""

    seeds: int = 5
    """How many episodes each agent runs. Every agent gets the same seeds."""
    first_seed: int = 1000
    """The seed of the first episode. Training and validation never use the seeds from 1000 to 999,999."""
    workers: int | None = None
    """How many processes run episodes on this machine. By default there is one for each core."""
    cluster: str | None = None
    """Run the episodes on the Ray cluster at this address, such as HOST:6379 or auto."""

    _stays_in_process = False  # with one worker; a script would otherwise need a __main__ guard

    def jobs(self, agents: Sequence[str], scenarios: Sequence[Scenario]) -> list[Job]:
        """Every combination, with JBSPO added as the reference."""
        check_at_least(1, seeds=self.seeds, workers=self.workers)
        check_at_least(0, first_seed=self.first_seed)
        if not agents:
            raise InputError("Name at least one agent after --agents.")
        agents = list(dict.fromkeys([*agents, REFERENCE]))
        if len(agents) * len(scenarios) * self.seeds > MAX_JOBS:
            raise InputError(f"A study is limited to {MAX_JOBS:,} jobs. Use fewer seeds, agents or values.")
        return [Job(agent, scenario, seed) for agent in agents for scenario in scenarios for seed in self._seeds]

    @property
    def _seeds(self) -> range:
        return range(self.first_seed, self.first_seed + self.seeds)

    def run_jobs(self, jobs: list[Job], store_folder: Path | None = None) -> Results:
        """Check all input, then run the jobs that `store_folder` does not hold yet."""
        jobs = list(dict.fromkeys(jobs))
        portable = [job for job in jobs if not job.is_in_memory]
        if self.cluster:
            check_reachable(self.cluster)
            if self.workers:
                warn("--workers has no effect together with --cluster. Leave it out.")
        if len(portable) < len(jobs) and (store_folder or self.cluster or (self.workers or 1) > 1):
            warn("Episodes with objects in memory run in this process and are not saved. Use paths, modules and files.")
        with contextlib.redirect_stdout(sys.stderr):
            _check_agents(jobs)
            store = JobStore(store_folder, portable) if store_folder else None
        results = Results({job: saved for job in portable if store and (saved := store.load(job))}, {}, self._seeds)
        to_run = [job for job in jobs if job not in results.finished]
        if results.finished:
            say(f"Reusing {len(results.finished)} of {len(jobs)} jobs from {store_folder}.")
        finishing = self._finishing(to_run)
        with progress_bar() as progress, contextlib.closing(finishing):
            for job, result in progress.track(finishing, total=len(to_run), description="Episodes"):
                if isinstance(result, str):
                    results.failed[job] = result
                    say(f"Failed: {job.agent} on seed {job.seed}: {result}")
                else:
                    results.finished[job] = result
                    if store and not job.is_in_memory:
                        store.save(job, result)
        results.finished = {job: results.finished[job] for job in jobs if job in results.finished}
        return results

    def _finishing(self, jobs: list[Job]) -> Generator[tuple[Job, Metrics | str], None, None]:
        here = self._stays_in_process and self.workers == 1 and not self.cluster
        yield from ((job, run_job(job)) for job in jobs if here or job.is_in_memory)
        if sent := [job for job in jobs if not (here or job.is_in_memory)]:
            yield from (
                run_on_cluster(sent, self.cluster) if self.cluster else run_locally(sent, self.workers or core_count())
            )


def _check_agents(jobs: list[Job]) -> None:
    """Build each agent on each scenario, so that bad input stops the study before it starts."""
    built = {}
    for agent, scenario in dict.fromkeys(job[:2] for job in jobs):
        if agent == BOUND:
            check_bound_size(World(scenario))
            continue
        try:
            pair = make_env_and_agent(agent, scenario, 0)
        except InputError:
            raise
        except Exception:
            if is_built_in(agent):
                raise
            continue  # a fault in a user's code is reported with its jobs
        built[agent] = pair
    # One step compiles the kernels here, once, and not in every worker.
    for agent in filter(is_built_in, built):
        next(rollout(*built[agent], 0))
