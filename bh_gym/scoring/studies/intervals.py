"""95 % intervals over seeds, and over the trainings of a learner.

The values of a metric are a list with one for each seed. For a learner, they may be such a list for each training.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

Interval = tuple[float, float] | None
_RESAMPLES = 10_000
_BLOCK_NUMBERS = 1_000_000  # the most counts or values that are in memory at once


def mean_interval(values: ArrayLike) -> tuple[float, Interval]:
    """The mean and its Student-t interval, which one seed cannot give.

    The seeds and the trainings are independent, so the squares of their half-widths add up.
    """
    table = _by_training(values)
    mean, of_seeds, of_trainings = float(table.mean()), table.mean(axis=0), table.mean(axis=1)
    if len(of_seeds) < 2:
        return mean, None
    half_width = math.hypot(_half_width(of_seeds), _half_width(of_trainings) if len(of_trainings) > 1 else 0)
    return mean, (mean - half_width, mean + half_width)


def _half_width(values: np.ndarray) -> float:
    return float(stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(len(values)))


def ratio_interval(values: ArrayLike, reference: ArrayLike) -> tuple[float | None, Interval]:
    """The ratio of two means on the same seeds, and its percentile interval from resampling the pairs."""
    top, bottom = _by_training(values), np.asarray(reference, float)
    if not bottom.any():
        return None, None
    ratio = float(top.mean(axis=0).sum() / bottom.sum())
    if len(bottom) < 2 or not bottom.all():
        return ratio, None
    return ratio, interval_of(resampled_ratios(top, bottom))


def interval_of(samples: np.ndarray) -> tuple[float, float]:
    """The middle 95 % of the bootstrap's samples."""
    low, high = np.percentile(samples, [2.5, 97.5])
    return float(low), float(high)


def resampled_ratios(values: ArrayLike, reference: ArrayLike) -> np.ndarray:
    """The ratio of the means in each bootstrap sample of the pairs."""
    top = _by_training(values)
    return _resampled_means(top) / _resampled_means(np.broadcast_to(np.asarray(reference, float), top.shape))


def resampled_geometric_means(values: ArrayLike) -> np.ndarray:
    """The geometric mean of each bootstrap sample."""
    return np.exp(_resampled_means(np.log(_by_training(values))))


def _by_training(values: ArrayLike) -> np.ndarray:
    return np.atleast_2d(np.asarray(values, float))


def _resampled_means(table: np.ndarray) -> np.ndarray:
    """The mean of each sample, which draws trainings and seeds anew. Tables of one shape get the same samples."""
    n_trainings, n_seeds = table.shape
    if n_trainings == 1:  # SciPy would draw other samples, and so move the intervals of earlier releases
        return np.concatenate([counts @ table.ravel() for counts in _resampled_counts(n_seeds)]) / n_seeds
    from scipy.stats import bootstrap  # it is slow to import

    def mean(trainings: np.ndarray, seeds: np.ndarray, axis: int) -> np.ndarray:
        return table[trainings[..., :, None], seeds[..., None, :]].mean(axis=(-2, -1))

    numbers, batch = (np.arange(n_trainings), np.arange(n_seeds)), max(_BLOCK_NUMBERS // table.size, 1)
    found = bootstrap(numbers, mean, n_resamples=_RESAMPLES, batch=batch, method="percentile", random_state=0)
    return found.bootstrap_distribution


def _resampled_counts(size: int) -> Iterator[np.ndarray]:
    """For each bootstrap sample, a row with how often it holds each of the values. The rows come in blocks."""
    rng, block_rows = np.random.default_rng(0), max(_BLOCK_NUMBERS // size, 1)
    for first in range(0, _RESAMPLES, block_rows):
        yield rng.multinomial(size, np.full(size, 1 / size), min(block_rows, _RESAMPLES - first))
