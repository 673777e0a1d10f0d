"""Random counts from a table of their distribution. For small counts this is several times as fast as NumPy's draws."""

import math

import numpy as np
from scipy.special import gammaln

from bh_gym.compute.jit import kernel_inline, kernel_step


@kernel_inline
def count_at(chances: np.ndarray, uniform: float) -> int:
    """The count that a uniform number stands for. Entry k of `chances` is that of k or less, and the last is 1."""
    count = 0
    while chances[count] <= uniform:
        count += 1
    return count


def poisson_table(means: np.ndarray) -> np.ndarray:
    """For each mean, a row of chances for `count_at`. The counts that it leaves out have a chance below 1e-16."""
    counts = np.arange(math.ceil(means.max() + 9 * math.sqrt(means.max()) + 12))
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
