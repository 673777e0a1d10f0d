"""Random counts, drawn with a table of their distribution. That is several times as fast as NumPy's draws."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from bh_gym.compute.jit import kernel_inline, kernel_step

_N_STARTS = 128  # more shortens a search, and makes a table slower to build
# Between these two means, `_accept_pairs` gives the same counts as NumPy. Below them NumPy uses another method, and
# above them the two round too differently.
_LEAST_REJECTION_MEAN, _MOST_REJECTION_MEAN = 10, 1000
_FEW_DRAWS = 150  # NumPy draws this many counts in less time than it takes to call our kernel


class CountTable(NamedTuple):
    """A row for each of several distributions."""

    chances: np.ndarray  # entry k is the chance of k or less, and the last is 1
    starts: np.ndarray  # entry i is the count for the uniform number i / `_N_STARTS`, from which a search can start


def count_table(chances: np.ndarray) -> CountTable:
    """The table with these `chances`."""
    starts = np.empty((len(chances), _N_STARTS), np.uint8)
    _fill_starts(chances, starts)
    return CountTable(chances, starts)


@kernel_step
def _fill_starts(chances: np.ndarray, starts: np.ndarray) -> None:
    for row in range(len(chances)):
        count = 0
        for start in range(_N_STARTS):
            while chances[row, count] <= start / _N_STARTS:
                count += 1
            starts[row, start] = count


@kernel_inline
def count_at(table: CountTable, row: int, uniform: float) -> int:
    """The count that a uniform number stands for."""
    count = int(table.starts[row, np.uint32(uniform * _N_STARTS)])
    while table.chances[row, count] <= uniform:
        count += 1
    return count


def poisson_table(means: np.ndarray) -> CountTable:
    """A row for each mean, without the counts whose chance is below 1e-16. A mean above 200 overflows `starts`."""
    table = _poisson_chances(means, math.ceil(means.max() + 9 * math.sqrt(means.max()) + 12)).cumsum(axis=1)
    return count_table(table / table[:, -1:])


def _poisson_chances(means: np.ndarray, n_counts: int) -> np.ndarray:
    """For each mean, a row with the chance of each count."""
    counts = np.arange(n_counts)
    return np.exp(counts * np.log(means.clip(1e-300))[:, None] - means[:, None] - gammaln(counts + 1))


def draw_counts(table: CountTable, rng: np.random.Generator, n_draws: int) -> np.ndarray:
    """(draws, rows): that many counts from each row of the table, as floats."""
    uniform = rng.random((n_draws, len(table.chances)))
    _turn_into_counts(table, uniform)
    return uniform


@kernel_step
def _turn_into_counts(table: CountTable, uniform: np.ndarray) -> None:
    for row in range(len(table.chances)):
        for draw in range(len(uniform)):
            uniform[draw, row] = count_at(table, row, uniform[draw, row])


def draw_poisson(rng: np.random.Generator, mean: float, n_draws: int) -> np.ndarray:
    """The same counts as `rng.poisson(mean, n_draws)`, as floats. It leaves `rng` in the same state too."""
    counts, n_done = np.empty(n_draws), 0
    if _LEAST_REJECTION_MEAN <= mean <= _MOST_REJECTION_MEAN:
        while n_draws - n_done > _FEW_DRAWS:  # a pair gives at most one count, so a round never draws too many
            n_done += _accept_pairs(rng.random(2 * (n_draws - n_done)), mean, _chances_of(mean), counts[n_done:])
    counts[n_done:] = rng.poisson(mean, n_draws - n_done)
    return counts


@functools.lru_cache(maxsize=16)
def _chances_of(mean: float) -> np.ndarray:
    """The chance of each count. Those that it leaves out are far too unlikely to be drawn."""
    return _poisson_chances(np.array([mean]), math.ceil(mean + 40 * math.sqrt(mean))).ravel()


@kernel_step
def _accept_pairs(uniform: np.ndarray, mean: float, chances: np.ndarray, counts: np.ndarray) -> int:
    """Turn pairs of uniform numbers into counts, and return how many were accepted.

    This is W. Hörmann's transformed rejection (1993), with his names and constants. The first number of a pair proposes
    a count, and the second decides on it. Looking the count's chance up spares the logarithms and the branches.
    """
    b = 0.931 + 2.53 * math.sqrt(mean)
    a, inverse_alpha, v_r = -0.059 + 0.02483 * b, 1.1239 + 1.1328 / (b - 3.4), 0.9277 - 3.6224 / (b - 2)
    # This loop is vectorised. It overwrites each pair with its count, and with the least chance that accepts it.
    for pair in range(len(counts)):
        u, v = uniform[2 * pair] - 0.5, uniform[2 * pair + 1]
        u_s = 0.5 - abs(u)
        count = np.floor((2 * a / u_s + b) * u + mean + 0.43)
        is_sure = (u_s >= 0.07) & (v <= v_r)
        is_hopeless = (count < 0) | (count >= len(chances)) | ((u_s < 0.013) & (v > u_s))
        needed = 0.0 if is_sure else v * inverse_alpha * u_s * u_s / (a + b * u_s * u_s)
        uniform[2 * pair], uniform[2 * pair + 1] = 0.0 if is_hopeless else count, np.inf if is_hopeless else needed
    n_accepted = 0
    for pair in range(len(counts)):
        counts[np.uint64(n_accepted)] = count = uniform[2 * pair]
        n_accepted += uniform[2 * pair + 1] <= chances[np.uint32(count)]
    return n_accepted
