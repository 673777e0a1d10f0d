"""Running jobs on this machine's cores."""

import contextlib
import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Iterator
from multiprocessing.connection import Connection, wait
from typing import Any

from bh_gym.train.console import print_anything
from bh_gym.train.settings import environment_variable
from bh_gym.train.studies.jobs import Job, Outcome, run_job

Finished = Iterator[tuple[Job, Outcome]]


def _serve(connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    os.dup2(2, 1)  # an agent's prints must not mix with the results
    print_anything()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            connection.send(run_job(connection.recv()))


def run_locally(jobs: list[Job], workers: int) -> Finished:
    """Each job with its result, as they finish.

    ProcessPoolExecutor fails every pending job when one process dies. With a pipe per worker,
    a crash is laid at its own job's door and the worker is replaced.
    """
    context = multiprocessing.get_context("spawn")
    pending = deque(jobs)
    processes: dict[Any, Any] = {}
    running: dict[Any, Job] = {}
    idle: list[Any] = []
    try:
        while pending or running:
            while pending and len(running) < workers:
                if not idle:
                    ours, theirs = context.Pipe()
                    processes[ours] = context.Process(target=_serve, args=(theirs,), daemon=True)
                    # One job keeps one core busy. More threads in a batch, BLAS or torch would fight over the others.
                    with environment_variable("OMP_NUM_THREADS", "1"):
                        processes[ours].start()
                    theirs.close()
                    idle.append(ours)
                connection = idle.pop()
                running[connection] = pending.popleft()
                connection.send(running[connection])
            ready: Any
            for ready in wait(list(running)):
                try:
                    result = ready.recv()
                    idle.append(ready)
                except (EOFError, ConnectionError):
                    processes[ready].join()
                    result = Outcome(error=f"the worker process died with exit code {processes[ready].exitcode}")
                yield running.pop(ready), result
    finally:
        for process in processes.values():
            process.kill()
            process.join()
