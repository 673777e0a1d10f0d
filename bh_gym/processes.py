"""Processes that work for this one, each on a core of its own."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import Any

from bh_gym.terminal.console import print_anything
from bh_gym.terminal.settings import environment_variable

_CONTEXT = multiprocessing.get_context("spawn")  # most tests use "forkserver" here, which starts workers faster


def start_worker(function: Callable[[Any], Any]) -> tuple[Any, Connection]:
    """A process and our end of its pipe. It answers whatever we send with `function` of that, until the pipe closes."""
    ours, theirs = _CONTEXT.Pipe()
    process = _CONTEXT.Process(target=_serve, args=(function, theirs), daemon=True)
    # One job keeps one core busy. More threads in a batch, BLAS or torch would fight over the others.
    with environment_variable("OMP_NUM_THREADS", "1"), _ignoring_ctrl_c():
        process.start()
    theirs.close()
    return process, ours


@contextlib.contextmanager
def shared_map(function: Callable[[Any], Any], n_workers: int) -> Iterator[Callable[[list[Any]], list[Any]]]:
    """Within this block, the result gives `function` of a list with one item for each worker.

    With no workers, it takes a list of any length, and works in this process.
    """
    workers = [start_worker(function) for _ in range(n_workers)]

    def in_workers(items: list[Any]) -> list[Any]:
        try:
            for (_, pipe), item in zip(workers, items, strict=True):
                pipe.send(item)
            return [pipe.recv() for _, pipe in workers]
        except (EOFError, ConnectionError):
            raise ChildProcessError("A worker process died, perhaps for lack of memory.") from None

    try:
        yield in_workers if workers else lambda items: list(map(function, items))
    finally:
        for process, _ in workers:
            process.kill()
            process.join()


def _serve(function: Callable[[Any], Any], connection: Connection) -> None:
    # These signals often go to all processes of a job, and the parent handles them.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.SIG_IGN)
    os.dup2(2, 1)  # an agent's prints must not mix with the results
    sys.stdout = sys.stderr  # if stdout was a file, its old object would try to seek in a terminal or a pipe
    print_anything()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            connection.send(function(connection.recv()))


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
