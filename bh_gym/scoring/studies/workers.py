"""Running jobs on this machine's cores."""

import contextlib
import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Iterator
from multiprocessing.connection import wait
from typing import Any, Self

from bh_gym.kept_files import Copies, current_copies, reading
from bh_gym.processes import start_worker
from bh_gym.scoring.studies.jobs import Job, Outcome, run_job

Finished = Iterator[tuple[Job, Outcome]]


_IN_A_NEW_PYTHON = """
import os, pickle, sys
answer = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path = pickle.load(sys.stdin.buffer)
from bh_gym.kept_files import reading
from bh_gym.scoring.studies.jobs import run_job
jobs, copies = pickle.load(sys.stdin.buffer)
with reading(copies):
    pickle.dump([run_job(job) for job in jobs], answer)
answer.close()
"""


def run_in_a_new_python(jobs: list[Job]) -> dict[Job, Outcome]:
    """Run jobs where no module is in memory yet. Unlike a worker, this needs no `__main__` guard in a user's script."""
    question = pickle.dumps(sys.path) + pickle.dumps((jobs, current_copies()))
    done = subprocess.run([sys.executable, "-c", _IN_A_NEW_PYTHON], input=question, stdout=subprocess.PIPE)
    outcomes = [Outcome(error="the process died")] * len(jobs) if done.returncode else pickle.loads(done.stdout)
    return dict(zip(jobs, outcomes, strict=True))


def _run_sent(sent: tuple[Job, Copies]) -> Outcome:
    job, copies = sent
    with reading(copies):
        return run_job(job)


class Workers:
    """Up to `count` processes that run jobs. All are ended when the `with` block is left.

    ProcessPoolExecutor fails every pending job when one process dies. With a pipe per worker,
    a crash is laid at its own job's door and the worker is replaced.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._processes: dict[Any, Any] = {}  # by our end of its pipe
        self._idle: list[Any] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes.values():
            process.kill()
            process.join()

    def start(self, n_jobs: int) -> None:
        """Start the workers for that many jobs now, so that they import bh-gym while this process does other work."""
        while len(self._idle) < min(n_jobs, self._count):
            process, ours = start_worker(_run_sent)
            self._processes[ours] = process
            self._idle.append(ours)

    def run(self, jobs: list[Job]) -> Finished:
        """Each job with its result, as they finish."""
        pending, copies = deque(jobs), current_copies()
        running: dict[Any, Job] = {}
        while pending or running:
            while pending and len(running) < self._count:
                self.start(1)
                connection = self._idle.pop()
                running[connection] = pending.popleft()
                with contextlib.suppress(ConnectionError):  # it has died already, which is reported below
                    connection.send((running[connection], copies))
            ready: Any
            for ready in wait(list(running)):
                try:
                    result = ready.recv()
                    self._idle.append(ready)
                except (EOFError, ConnectionError):
                    self._processes[ready].join()
                    result = Outcome(error=f"the worker process died with exit code {self._processes[ready].exitcode}")
                yield running.pop(ready), result
