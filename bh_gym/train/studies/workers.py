"""Running jobs on this machine's cores."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator
from multiprocessing.connection import Connection, wait
from typing import Any, Self

from bh_gym.train.console import print_anything
from bh_gym.train.settings import environment_variable
from bh_gym.train.studies.jobs import Job, Outcome, run_job

Finished = Iterator[tuple[Job, Outcome]]


def _serve(connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    os.dup2(2, 1)  # an agent's prints must not mix with the results
    sys.stdout = sys.stderr  # if stdout was a file, its old object would try to seek in a terminal or a pipe
    print_anything()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            connection.send(run_job(connection.recv()))


@contextlib.contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Ignore Ctrl-C in this block. A process that starts here then ignores it too, even while it is importing."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is None or threading.current_thread() is not threading.main_thread():  # Python cannot change it then
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


_IN_A_NEW_PYTHON = """
import os, pickle, sys
answer = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path = pickle.load(sys.stdin.buffer)
from bh_gym.train.studies.jobs import run_job
pickle.dump([run_job(job) for job in pickle.load(sys.stdin.buffer)], answer)
answer.close()
"""


def run_in_a_new_python(jobs: list[Job]) -> dict[Job, Outcome]:
    """Run jobs where no module is in memory yet. Unlike a worker, this needs no `__main__` guard in a user's script."""
    question = pickle.dumps(sys.path) + pickle.dumps(jobs)
    done = subprocess.run([sys.executable, "-c", _IN_A_NEW_PYTHON], input=question, stdout=subprocess.PIPE)
    outcomes = [Outcome(error="the process died")] * len(jobs) if done.returncode else pickle.loads(done.stdout)
    return dict(zip(jobs, outcomes, strict=True))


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
            context = multiprocessing.get_context("spawn")
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            # One job keeps one core busy. More threads in a batch, BLAS or torch would fight over the others.
            with environment_variable("OMP_NUM_THREADS", "1"), _ignoring_ctrl_c():
                process.start()
            theirs.close()
            self._processes[ours] = process
            self._idle.append(ours)

    def run(self, jobs: list[Job]) -> Finished:
        """Each job with its result, as they finish."""
        pending = deque(jobs)
        running: dict[Any, Job] = {}
        while pending or running:
            while pending and len(running) < self._count:
                self.start(1)
                connection = self._idle.pop()
                running[connection] = pending.popleft()
                with contextlib.suppress(ConnectionError):  # it has died already, which is reported below
                    connection.send(running[connection])
            ready: Any
            for ready in wait(list(running)):
                try:
                    result = ready.recv()
                    self._idle.append(ready)
                except (EOFError, ConnectionError):
                    self._processes[ready].join()
                    result = Outcome(error=f"the worker process died with exit code {self._processes[ready].exitcode}")
                yield running.pop(ready), result
