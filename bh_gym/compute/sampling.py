"""Random counts from a table of their distribution. For small counts this is several times as fast as NumPy's draws."""

import math

import numpy as np
from scipy.special import gammaln

from bh_gym.compute.jit import kernel_inline, kernel_step

BLOCK = 8  # a table is searched in blocks of this many counts, since a branch for each count is mispredicted too often


@kernel_inline
def count_at(chances: np.ndarray, uniform: float) -> int:
    """The count that a uniform number stands for.

    Entry k of `chances` is the chance of k or less. The last is 1, and their number is a multiple of `BLOCK`.
    """
    count = 0
    while chances[count + BLOCK - 1] <= uniform:
        count += BLOCK
    block = chances[count:]
    for place in range(BLOCK):
        count += block[place] <= uniform
    return count


def poisson_table(means: np.ndarray) -> np.ndarray:
    """For each mean, a row of chances for `count_at`. The counts that it leaves out have a chance below 1e-16."""
    counts = np.arange(BLOCK * math.ceil((means.max() + 9 * math.sqrt(means.max()) + 12) / BLOCK))
    table = np.exp(counts * np.log(means.clip(1e-300))[:, None] - means[:, None] - gammaln(counts + 1)).cumsum(axis=1)
    return table / table[:, -1:]


def draw_counts(table: np.ndarray, rng: np.random.Generator, n_draws: int) -> np.ndarray:
    """(draws, rows): that many counts from each row of the table, as floats."""
    uniform = rng.random((n_draws, len(table)))
    _turn_into_counts(table, uniform)
    return uniform


@kernel_step
def _turn_into_counts(table: np.ndarray, uniform: np.ndarray) -> None:
    for row in range(len(table)):
        for draw in range(len(uniform)):
            uniform[draw, row] = count_at(table[row], uniform[draw, row])
