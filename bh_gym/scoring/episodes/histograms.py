"""An episode's distributions in a small form, which can be added up over any number of episodes."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

_THROUGHPUT_DIGITS = 3


class Histogram(NamedTuple):
    """Values in rising order, and how much of the whole has each."""

    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, values: Any, weights: Any) -> Self:
        """Equal values are joined, and those without weight are left out."""
        values, weights = np.asarray(values, float), np.asarray(weights, float)
        distinct, places = np.unique(values[weights > 0], return_inverse=True)
        return cls(distinct, np.bincount(places, weights[weights > 0], len(distinct)))

    def joined(self, other: Self) -> Self:
        """The histogram of both together."""
        return self.of(np.concatenate([self.values, other.values]), np.concatenate([self.weights, other.weights]))


Histograms = Mapping[str, Histogram]


def histograms_of(distributions: Mapping[str, np.ndarray]) -> Histograms:
    """From a single env's `distributions()`. The sinks' throughputs are rounded, so that their sum stays small."""
    sink_mbps = distributions["sink_throughput_mbps"]
    step_mbps = 10 ** (np.floor(np.log10(sink_mbps.clip(1e-30))) + 1 - _THROUGHPUT_DIGITS)
    return {
        "delay_ms": Histogram.of(distributions["delay_ms"], distributions["delivered_bits"]),
        "sink_throughput_mbps": Histogram.of(np.round(sink_mbps / step_mbps) * step_mbps, np.ones(len(sink_mbps))),
        "sinr_db": Histogram.of(distributions["sinr_db"], distributions["beam_slots"]),
        "packet_time_ms": Histogram.of(distributions["packet_time_ms"], distributions["packets"]),
    }


def pooled(first: Histograms, second: Histograms) -> Histograms:
    """The histograms of two sets of episodes together. Either may be empty."""
    return {**first, **{name: first[name].joined(own) if name in first else own for name, own in second.items()}}
