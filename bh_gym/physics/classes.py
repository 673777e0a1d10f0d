"""Which of the arriving packets are real-time."""

import copy
import functools
from typing import Self

import numpy as np
from scipy.special import bdtr

from bh_gym.compute.jit import kernel_step
from bh_gym.compute.sampling import CountTable, count_at, count_table
from bh_gym.scenario import Scenario

_ROUNDING_PACKETS = 1e-6  # an amount this close to a whole number of packets is that number
_FEW_PACKETS = 48  # smaller amounts are split with a table, which is faster
_NOT_SPLIT = -1.0


class ClassSplit:
    """Makes each packet real-time with the chance `realtime_share`, whatever kind of traffic it comes from."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._share, self._packet_mbit = scenario.realtime_share, scenario.packet_bits * 1e-6
        self._table_rng, self._rng = rng.spawn(2)

    def realtime_mbit(self, arrivals_mbit: np.ndarray) -> np.ndarray:
        """The real-time part of each amount. In a trace, what is left over after the whole packets is one more."""
        amounts_mbit = arrivals_mbit.flatten()
        uniform, parts_mbit = self._table_rng.random(amounts_mbit.size), np.empty(amounts_mbit.size)
        if _split_few(amounts_mbit, self._packet_mbit, _binomial_table(self._share), uniform, parts_mbit):
            rest = parts_mbit == _NOT_SPLIT
            packets = amounts_mbit[rest] / self._packet_mbit
            whole = (packets + _ROUNDING_PACKETS).astype(np.int64)
            realtime = self._rng.binomial(whole, self._share) + (packets - whole) * (uniform[rest] < self._share)
            parts_mbit[rest] = np.clip(realtime * self._packet_mbit, 0, amounts_mbit[rest])
        return parts_mbit.reshape(arrivals_mbit.shape)

    def fork(self, rng: np.random.Generator) -> Self:
        """The same split, with `rng` for its later draws."""
        twin = copy.copy(self)
        twin._table_rng, twin._rng = rng.spawn(2)
        return twin


@functools.lru_cache(maxsize=16)
def _binomial_table(share: float) -> CountTable:
    """Entry n, k is the chance that at most k of n packets are real-time."""
    counts = np.arange(_FEW_PACKETS)
    return count_table(bdtr(np.minimum(counts, counts[:, None]), counts[:, None], share))


@kernel_step
def _split_few(
    amounts_mbit: np.ndarray, packet_mbit: float, table: CountTable, uniform: np.ndarray, parts_mbit: np.ndarray
) -> int:
    """Split the amounts that are a few whole packets. Returns the number of the others, which get `_NOT_SPLIT`."""
    n_left = 0
    for index in range(len(amounts_mbit)):
        packets = amounts_mbit[index] / packet_mbit
        whole = int(min(packets + _ROUNDING_PACKETS, _FEW_PACKETS))
        if whole == _FEW_PACKETS or packets - whole > _ROUNDING_PACKETS:
            parts_mbit[index] = _NOT_SPLIT
            n_left += 1
            continue
        parts_mbit[index] = min(count_at(table, whole, uniform[index]) * packet_mbit, amounts_mbit[index])
    return n_left
