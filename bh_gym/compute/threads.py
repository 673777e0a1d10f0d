"""Sharing a batch among threads. Kernels release the GIL, so plain Python threads use every core.

Numba's own threads would do, but with GNU OpenMP they kill any process that forks afterwards.
"""

import itertools
import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from bh_gym.errors import check_number

MAX_THREADS = 256
_WAKING_US = 40  # about as long as a sleeping thread takes to start, or to notice that another has ended
_WORTH_A_THREAD_US = 2 * _WAKING_US  # less would use more cores for ever less gain
_LEAST_PIECE_US = 200  # smaller pieces even out the threads' ends, and each costs a turn at the GIL


class _Pool:
    """Threads that start when needed and end before a fork, so that no child inherits a held lock."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._executor: ThreadPoolExecutor | None = None

    def submit(self, work: Callable[[], None], count: int) -> list[Any]:
        with self.lock:
            self._executor = self._executor or ThreadPoolExecutor(MAX_THREADS, "bh-gym")
            return [self._executor.submit(work) for _ in range(count)]

    def stop_and_lock(self) -> None:
        self.lock.acquire()
        if self._executor:
            self._executor.shutdown()
            self._executor = None


_POOL = _Pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_POOL.stop_and_lock, after_in_parent=_POOL.lock.release, after_in_child=_POOL.lock.release
    )


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_cores() -> int:
    """The cores, or `OMP_NUM_THREADS` if that is fewer. A study's workers and Ray set it."""
    setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(core_count(), int(setting)) if setting.isdecimal() and int(setting) else core_count()


class Threads:
    """A user's number of threads, or with None as many free cores as each piece of work pays for."""

    def __init__(self, asked: int | None = None) -> None:
        if asked is not None:
            check_number("threads", asked, 1, MAX_THREADS, whole=True)
        self.asked = None if asked is None else int(asked)
        self._most = self.asked or min(free_cores(), MAX_THREADS)

    def count(self, n_items: int, item_us: float) -> int:
        """The threads for that many items of about `item_us` microseconds each."""
        return max(1, min(self._most, n_items, self.asked or int(n_items * item_us / _WORTH_A_THREAD_US)))

    def share(self, work: Callable[[int, int], Any], n_items: int, item_us: float) -> list[Any]:
        """The results of `work(first, stop)` on runs of items that cover them all, in order."""
        if n_items == 1 or (count := self.count(n_items, item_us)) == 1:
            return [work(0, n_items)]
        # Pieces shrink towards the end, so that the threads finish together. The calling thread takes the first, which
        # is longer. It is awake already, and if it finishes last it need not sleep.
        head_start = min(int(_WAKING_US / item_us), n_items // (2 * count))
        least, ends = min(math.ceil(_LEAST_PIECE_US / item_us), math.ceil((n_items - head_start) / count)), [0]
        while left := n_items - ends[-1]:
            size = max(left // (count + 1), least) + (head_start if left == n_items else 0)
            ends.append(ends[-1] + min(size, left))
        results: list[Any] = [None] * (len(ends) - 1)
        pieces = itertools.count()

        def take_pieces() -> None:
            while (piece := next(pieces)) < len(results):
                results[piece] = work(ends[piece], ends[piece + 1])

        helpers = _POOL.submit(take_pieces, count - 1)
        try:
            take_pieces()
        finally:
            # Where the cores are busy, a helper may not have woken yet, and need not.
            errors = [helper.exception() for helper in helpers if not helper.cancel()]
        for error in filter(None, errors):
            raise error
        return results
