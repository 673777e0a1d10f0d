"""95 % intervals over seeds."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import stdtrit

Interval = tuple[float, float] | None
_RESAMPLES = 10_000
_BLOCK_NUMBERS = 1_000_000  # the most counts that are in memory at once


def mean_interval(values: Sequence[float]) -> tuple[float, Interval]:
    """The mean and its Student-t interval, which one seed cannot give."""
    mean, count = float(np.mean(values)), len(values)
    if count < 2:
        return mean, None
    half_width = float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(count))
    return mean, (mean - half_width, mean + half_width)


def ratio_interval(values: Sequence[float], reference: Sequence[float]) -> tuple[float | None, Interval]:
    """The ratio of two means on the same seeds, and its percentile interval from resampling the pairs."""
    top, bottom = np.asarray(values, float), np.asarray(reference, float)
    if not bottom.any():
        return None, None
    ratio = float(top.sum() / bottom.sum())
    if len(top) < 2 or not bottom.all():
        return ratio, None
    return ratio, interval_of(resampled_ratios(values, reference))


def interval_of(samples: np.ndarray) -> tuple[float, float]:
    """The middle 95 % of the bootstrap's samples."""
    low, high = np.percentile(samples, [2.5, 97.5])
    return float(low), float(high)


def resampled_ratios(values: Sequence[float], reference: Sequence[float]) -> np.ndarray:
    """The ratio of the means in each bootstrap sample of the pairs. The samples are the same on every call."""
    top, bottom = np.asarray(values, float), np.asarray(reference, float)
    return np.concatenate([counts @ top / (counts @ bottom) for counts in _resampled_counts(len(top))])


def resampled_geometric_means(values: np.ndarray) -> np.ndarray:
    """The geometric mean of each bootstrap sample. The samples are those of `resampled_ratios`."""
    logs = np.log(values)
    return np.exp(np.concatenate([counts @ logs for counts in _resampled_counts(len(values))]) / len(values))


def _resampled_counts(size: int) -> Iterator[np.ndarray]:
    """For each bootstrap sample, a row with how often it holds each of the values. The rows come in blocks."""
    rng, block_rows = np.random.default_rng(0), max(_BLOCK_NUMBERS // size, 1)
    for first in range(0, _RESAMPLES, block_rows):
        yield rng.multinomial(size, np.full(size, 1 / size), min(block_rows, _RESAMPLES - first))
