"""Kernels see the arrays of a `Packed` object, and the intrinsics act, as NumPy says."""

import copy
import pickle

import numba
import numpy as np
import pytest

from bh_gym.compute.memory import copy_into, prefetch
from bh_gym.compute.packed import Packed, array


class Sample(Packed):
    flags: np.ndarray = array("B N", np.bool_, True)
    nothing: np.ndarray = array("B D")
    table: np.ndarray = array("B M N N", np.float32, None)
    rows: np.ndarray = array("B N", np.float32, -1)


@numba.njit
def read_diagonal(sample, env, satellite):
    prefetch(sample.table, (env, 10**9))  # a hint may point anywhere
    copy_into(sample.rows[env], sample.table[env, satellite, -1])
    return sample.table[env, satellite, :, 1].sum() + sample.flags[env].sum() + sample.nothing.size


def filled(**sizes):
    sample = Sample(sizes | {"D": 0})
    sample.table = np.arange(sample.table.size).reshape(sample.table.shape)
    sample.clear()
    return sample


@pytest.mark.parametrize(("n_envs", "n_satellites", "n_cells"), [(1, 1, 2), (3, 2, 5), (2, 4, 17)])
def test_a_kernel_reads_and_writes_what_python_does(n_envs, n_satellites, n_cells):
    sample = filled(B=n_envs, M=n_satellites, N=n_cells)
    assert read_diagonal(sample, n_envs - 1, n_satellites - 1) == sample.table[-1, -1, :, 1].sum() + n_cells
    assert np.array_equal(sample.rows[-1], sample.table[-1, -1, -1]) and (sample.rows[:-1] == -1).all()
    assert np.array_equal(sample.table.ravel(), np.arange(sample.table.size))


@pytest.mark.parametrize(
    "clone",
    [Sample.copy, lambda one: one.copy(B=3), copy.copy, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))],
)
def test_a_copy_has_the_same_values_in_memory_of_its_own(clone):
    sample = filled(B=1, M=2, N=3)
    twin = clone(sample)
    assert read_diagonal(twin, len(twin.rows) - 1, 1) == 10 + 13 + 16 + 3
    assert twin.rows[-1].tolist() == [15, 16, 17] and (sample.rows == -1).all()
