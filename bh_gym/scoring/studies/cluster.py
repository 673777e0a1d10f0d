"""Running jobs on a Ray cluster."""

import contextlib
import logging
import os
import socket
from collections import deque
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

from bh_gym.errors import InputError, require_extra
from bh_gym.kept_files import kept
from bh_gym.scoring.studies.jobs import Job, Outcome, identities, input_files, run_job
from bh_gym.scoring.studies.workers import Finished

_CONNECT_TIMEOUT_S = 5
_MOST_IN_FLIGHT = 1000


def check_reachable(address: str) -> None:
    """Fail in seconds, where Ray itself would retry for minutes."""
    require_extra("cluster", "--cluster", "ray")
    if address.startswith("ray://"):
        require_extra("cluster", "A ray:// address", "grpc")
    if address == "auto":
        return
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if not (parts.hostname and parts.port):
            raise ValueError("it is not HOST:PORT")
        socket.create_connection((parts.hostname, parts.port), _CONNECT_TIMEOUT_S).close()
    except (OSError, ValueError) as error:
        raise _unreachable(address, error) from None


def _unreachable(address: str, error: Exception) -> InputError:
    return InputError(
        f"Cannot reach a Ray cluster at {address} ({error}). Check the address that `ray start --head` printed, "
        "or leave out --cluster to use this machine."
    )


def _run_if_same(job: Job, identity: dict[str, Any], folder: str) -> Outcome:
    """Run the job only if this node holds the same code and files as the caller."""
    with contextlib.suppress(OSError):
        os.chdir(folder)
    with kept(input_files([job])):
        here = identities([job])(job)
        if differing := [part for part in identity if here[part] != identity[part]]:
            parts = " and ".join(differing)
            return Outcome(error=f"the cluster node has another {parts}; give every node the same bh-gym and files")
        return run_job(job)


@contextlib.contextmanager
def _connected(address: str) -> Iterator[Any]:
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    import ray

    try:
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
    except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        raise _unreachable(address, error) from None
    try:
        yield ray
    finally:
        ray.shutdown()


def run_on_cluster(jobs: list[Job], address: str) -> Finished:
    """Each job with its result, as they finish."""
    identity, pending = identities(jobs), deque(jobs)
    running: dict[Any, Job] = {}
    with _connected(address) as ray:
        remote = ray.remote(_run_if_same)
        while pending or running:
            while pending and len(running) < _MOST_IN_FLIGHT:
                job = pending.popleft()
                running[remote.remote(job, identity(job), os.getcwd())] = job
            (ready,), _ = ray.wait(list(running))
            try:
                result = ray.get(ready)
            except ray.exceptions.RayError as error:
                result = Outcome(error=str(error).strip().splitlines()[-1])
            yield running.pop(ready), result
