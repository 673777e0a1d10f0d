"""The kernels' cache, when processors, processes and threads share it."""

import os
import threading

import numba
import pytest

from bh_gym.compute import jit

USE = """
import numpy as np
from bh_gym.compute.quick import quick_sum
print(*(quick_sum(np.ones(3, kind)) for kind in (np.float32, np.float64)))
"""


def test_each_processor_and_each_signature_has_its_own_files(python, tmp_path):
    for processor in ({}, {"NUMBA_CPU_NAME": "generic"}, {}):
        assert python(USE, env=os.environ | processor | {"NUMBA_CACHE_DIR": str(tmp_path)}) == "3.0 3.0"
    stored = list(tmp_path.rglob("*.nbc"))
    assert len(list(tmp_path.glob("kernels-*"))) == 2 and len({file.parent for file in stored}) == len(stored) == 4


def test_bounds_are_checked_on_request_even_with_a_warm_cache(python):
    source = """
import numpy as np
from bh_gym.engine.actions.checks import _are_in_range
try:
    print(_are_in_range(np.zeros(3, int), np.ones(2, int)[:0]))
except IndexError:
    print("refused")
"""
    assert [python(source, env=os.environ | {"NUMBA_BOUNDSCHECK": flag}) for flag in "01"] == ["True", "refused"]


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_threads_leave_numbas_own_setting_alone(monkeypatch, tmp_path):
    """Each thread waits for the other while it has swapped the setting. With the lock, the other never arrives."""
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)
    before, both, met = numba.config.CACHE_DIR, threading.Barrier(2), []

    def enable_caching(self):
        try:
            met.append(both.wait(0.3) >= 0)
        except threading.BrokenBarrierError:
            met.append(False)

    monkeypatch.setattr(jit._Dispatcher, "enable_caching", enable_caching)
    threads = [threading.Thread(target=jit.kernel_step(lambda x: x + 1), args=(1,)) for _ in range(2)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert met == [False, False] and before == numba.config.CACHE_DIR
