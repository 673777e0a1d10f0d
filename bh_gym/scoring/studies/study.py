"""The study runner: agents × scenarios × seeds, paired, in parallel, and resumable."""

import contextlib
import dataclasses
import sys
from collections.abc import Generator, Iterator, Sequence, Sized
from pathlib import Path
from typing import Any

import gymnasium

from bh_gym.compute.threads import core_count
from bh_gym.engine.world import World
from bh_gym.errors import InputError, check_number, collected_warnings, warn
from bh_gym.kept_files import kept
from bh_gym.scenario import Scenario
from bh_gym.scoring.adapters.sources import files_of, is_built_in
from bh_gym.scoring.bound.search import check_bound_size
from bh_gym.scoring.contract import Player
from bh_gym.scoring.episodes.entrants import entrant
from bh_gym.scoring.episodes.evaluation import noted_inputs, rollout
from bh_gym.scoring.episodes.seating import make_env_and_player
from bh_gym.scoring.studies.cluster import check_reachable, run_on_cluster
from bh_gym.scoring.studies.jobs import BOUND, Job, JobStore, Metrics, Outcome, input_files, run_job
from bh_gym.scoring.studies.results import Results, divisor_of
from bh_gym.scoring.studies.workers import Workers, run_in_a_new_python
from bh_gym.terminal.console import progress_bar, say
from bh_gym.terminal.settings import PowerOption, ScenarioOptions, check_at_least

MAX_JOBS = 1_000_000
_Finishing = Generator[tuple[Job, Outcome], None, None]


def exit_if_failed(failures: Sized) -> None:
    """End the command with status 1 if a job failed. Call it after the results are out."""
    if failures:
        say(f"Episodes that failed: {len(failures)}. The reasons are above.")
        sys.exit(1)


@dataclasses.dataclass(frozen=True, kw_only=True)
class StudyOptions(PowerOption, ScenarioOptions):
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
        """Every combination, with the divisor of the ratios added."""
        check_at_least(1, seeds=self.seeds, workers=self.workers)
        check_at_least(0, first_seed=self.first_seed)
        if not agents:
            raise InputError("Name at least one agent after --agents.")
        agents = [entrant(agent, power=self.power) for agent in dict.fromkeys([*agents, divisor_of(scenarios)])]
        if len(agents) * len(scenarios) * self.seeds > MAX_JOBS:
            raise InputError(f"A study is limited to {MAX_JOBS:,} jobs. Use fewer seeds, agents or values.")
        return [Job(agent, scenario, seed) for agent in agents for scenario in scenarios for seed in self._seeds]

    @property
    def _seeds(self) -> range:
        return range(self.first_seed, self.first_seed + self.seeds)

    @property
    def _runs_here(self) -> bool:
        return self._stays_in_process and self.workers == 1 and not self.cluster

    def local_workers(self, n_jobs: int = 0) -> Workers:
        """This machine's workers. Those that `n_jobs` would need are started at once."""
        workers = Workers(self.workers or core_count())
        workers.start(0 if self.cluster or self._runs_here else n_jobs)
        return workers

    def run_jobs(
        self,
        jobs: list[Job],
        store_folder: Path | None = None,
        checked: Results | None = None,
        started: Workers | None = None,
    ) -> Results:
        """Run the jobs that `store_folder` does not hold yet.

        First every agent is built, so that bad input stops the study before it starts. A caller that has done that
        passes what it found as `checked`, and it may lend workers that it has `started`. The episodes then read copies
        of the input files, so a file that is replaced meanwhile changes nothing.
        """
        jobs = list(dict.fromkeys(jobs))
        portable = [job for job in jobs if not job.is_in_memory]
        if self.cluster:
            check_reachable(self.cluster)
            if self.workers:
                warn("--workers has no effect together with --cluster. Leave it out.")
        if len(portable) < len(jobs) and (store_folder or self.cluster or (self.workers or 1) > 1):
            warn("Episodes with objects in memory run in this process and are not saved. Use paths, modules and files.")
        with contextlib.redirect_stdout(sys.stderr):
            results = checked or self._checked(jobs)
        with kept(input_files(jobs)):
            for agent in {job.agent for job in jobs}:
                if agent != BOUND and files_of(entrant(agent).given):
                    entrant(agent).forget_source()  # it was loaded before its files were copied
            with contextlib.redirect_stdout(sys.stderr):
                store = JobStore(store_folder, portable) if store_folder else None
            if store:
                saved = {job: outcome for job in portable if (outcome := store.load(job))}
                for job, outcome in (reusable := self._confirmed(saved, store, results)).items():
                    results.add(job, outcome)
                if reusable:
                    say(f"Reusing {len(reusable)} of {len(jobs)} episodes from {store_folder}.")
            left = [job for job in jobs if job not in results.finished]
            with contextlib.closing(self._run(left, "Episodes", started)) as finishing:
                for job, outcome in finishing:
                    results.add(job, outcome)
                    if store and outcome.metrics is not None and not job.is_in_memory:
                        store.save(job, outcome)
        results.finished = {job: results.finished[job] for job in jobs if job in results.finished}
        return results

    def _checked(self, jobs: list[Job]) -> Results:
        results, last_scenarios = Results(self._seeds), {job.agent: job.scenario for job in jobs}
        for agent, scenario in dict.fromkeys((job.agent, job.scenario) for job in jobs):
            if agent == BOUND:
                check_bound_size(World(scenario))
                continue
            try:
                with tried_out(agent, scenario, results) as (env, player):
                    # One slot of a built-in agent compiles its kernels here, once, and not in every worker.
                    if is_built_in(agent) and scenario == last_scenarios[agent]:
                        next(rollout(env, player, 0))
            except Exception as error:
                if isinstance(error, InputError) or is_built_in(agent):
                    raise  # but a fault in a user's code is reported with its episodes
        return results

    def _confirmed(self, saved: dict[Job, Outcome], store: JobStore, results: Results) -> dict[Job, Outcome]:
        """Those saved episodes whose agent still plays as it did.

        A user's code can depend on more than files, so it plays one of its episodes on each scenario again.
        """
        samples = {
            (job.agent, job.scenario): job for job in saved if job.agent != BOUND and entrant(job.agent).own_code
        }
        again = dict(self._run(list(samples.values()), "Checking saved episodes"))
        changed = {job.agent for job, outcome in again.items() if _untimed(outcome) != _untimed(saved[job])}
        # A module in this process may have loaded its weights long ago, in a way that we could not see.
        if unchanged := [job for job in again if self._runs_here and job.agent not in changed]:
            for job, outcome in run_in_a_new_python(unchanged).items():
                if outcome.metrics and _untimed(outcome) != _untimed(saved[job]):
                    results.warn(
                        f"{job.agent} is scored as it is in memory, but it plays differently when it is imported anew. "
                        "If its files have changed, import it again with importlib.reload."
                    )
        for agent in sorted(changed):
            say(f"{agent} no longer plays as it did in its saved episodes, so they are all run again.")
        all_replayed = all(outcome.metrics for outcome in again.values())
        for job in saved:
            if job.agent in changed and all_replayed:
                store.discard(job)  # or an interruption would leave old and new episodes side by side
        return {job: outcome for job, outcome in saved.items() if job.agent not in changed}

    def _run(self, jobs: list[Job], description: str, started: Workers | None = None) -> _Finishing:
        with (
            progress_bar() as progress,
            contextlib.nullcontext(started) if started else self.local_workers() as workers,
            contextlib.closing(self._finishing(jobs, workers)) as finishing,
        ):
            yield from progress.track(finishing, total=len(jobs), description=description)

    def _finishing(self, jobs: list[Job], workers: Workers) -> _Finishing:
        here = self._runs_here
        yield from ((job, run_job(job)) for job in jobs if here or job.is_in_memory)
        if sent := [job for job in jobs if not (here or job.is_in_memory)]:
            yield from run_on_cluster(sent, self.cluster) if self.cluster else workers.run(sent)


class InProcess(StudyOptions):
    """A study that is started from Python."""

    _stays_in_process = True


def options_from_python(workers: int, cluster: str | None, **options: Any) -> StudyOptions:
    """With one worker and no cluster, the episodes run in the calling process."""
    check_number("workers", workers, 1, 2**62, whole=True)
    return InProcess(workers=None if cluster else int(workers), cluster=cluster, **options)


@contextlib.contextmanager
def tried_out(
    agent: str, scenario: Scenario, results: Results, is_sealed: bool = False
) -> Iterator[tuple[gymnasium.Env, Player]]:
    """An agent with its env, for a trial within this block. Errors are raised, and warnings go to `results`."""
    with collected_warnings() as warnings, noted_inputs(entrant(agent)):
        yield make_env_and_player(agent, scenario, 0, is_sealed=is_sealed)
    results.warn(*warnings)


def _untimed(outcome: Outcome) -> Metrics:
    return {name: value for name, value in (outcome.metrics or {}).items() if name != "decision_us"}
