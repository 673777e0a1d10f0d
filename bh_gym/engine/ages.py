"""How long bits wait. Each sink's queue is first in, first out, and holds one batch per cycle."""

import math

import numpy as np

from bh_gym.compute.jit import kernel_inline, kernel_noalloc
from bh_gym.compute.threads import Threads
from bh_gym.engine.outcome import Outcome
from bh_gym.scenario.definition import MAX_AGE_CYCLES, Scenario

_MOST_BINS = 4096
_LOG_SLOTS = 64
_DELIVERY_US = 0.04  # roughly
_ROUNDING_MBIT = 1e-11


def kept_cycles(scenario: Scenario) -> int:
    """How many batches a queue needs. Beyond the limit the oldest two merge, so memory stays flat."""
    longest_slots = min(scenario.episode_slots, scenario.lifetime_slots or scenario.episode_slots)
    return min(math.ceil(longest_slots / scenario.cycle_slots), MAX_AGE_CYCLES) + 1


class Ages:
    """The batches of B envs since their reset, and the delays of the bits that left them."""

    def __init__(self, scenario: Scenario, n_envs: int, max_sinks: int, threads: Threads) -> None:
        self._threads = threads
        self._slot_ms, self._cycle_slots, cycles = scenario.slot_ms, scenario.cycle_slots, kept_cycles(scenario)
        self._batch = np.zeros((cycles, n_envs, max_sinks))  # a ring: cycle c is at c % cycles
        self._oldest = np.zeros((n_envs, max_sinks), np.int64)  # the first cycle with bits left, or the next one
        longest_slots = min(scenario.episode_slots, cycles * self._cycle_slots)
        self._bin_slots = math.ceil(longest_slots / _MOST_BINS)
        # Mbit per bin of delay, and last the sum of Mbit · slots.
        self._delays = np.zeros((n_envs, longest_slots // self._bin_slots + 2))
        self._cycle = -1
        # Deliveries are logged and booked in bulk, which visits each env's queues once for many slots.
        self._log_sink = np.zeros((_LOG_SLOTS, n_envs, scenario.all_beams), np.int64)
        self._log_mbit = np.zeros(self._log_sink.shape)
        self._booked_slots = self._logged_slots = 0

    def arrive(self, arrivals_mbit: np.ndarray) -> None:
        """Begin a cycle with these new batches (B, S)."""
        self._book()
        self._cycle += 1
        _arrive(self._batch, self._oldest, arrivals_mbit, self._cycle)

    def deliver(self, outcome: Outcome) -> None:
        """Take what the next slot delivered from the heads of the queues."""
        row = self._logged_slots
        self._log_sink[row], self._log_mbit[row] = outcome.beam_sink, outcome.beam_mbit
        self._logged_slots += 1
        if self._logged_slots == _LOG_SLOTS:
            self._book()

    def _book(self) -> None:
        if count := self._logged_slots:
            log = self._log_sink, self._log_mbit, self._booked_slots, count, self._cycle_slots, self._bin_slots

            def book(first: int, stop: int) -> None:
                _deliver(self._batch, self._oldest, self._delays, *log, first, stop)

            self._threads.share(book, len(self._oldest), count * self._log_sink.shape[2] * _DELIVERY_US)
            self._booked_slots, self._logged_slots = self._booked_slots + count, 0

    def expire(self, cycle: int, backlog: np.ndarray) -> np.ndarray:
        """Remove what is left of a cycle's batches. Returns the Mbit (B, S) to take from `backlog`."""
        self._book()
        expired = np.zeros_like(backlog)
        _expire(self._batch, self._oldest, backlog, cycle, self._cycle, expired)
        return expired

    def oldest_ms(self, slot: int) -> np.ndarray:
        """The age of the oldest bit in each queue (B, S) at the start of `slot`; 0 if it is empty."""
        self._book()
        return np.where(self._oldest > self._cycle, 0, slot - self._oldest * self._cycle_slots) * self._slot_ms

    def delay_ms(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the 95th percentile (B,) over delivered bits, from arrival to the end of their slot."""
        self._book()
        cumulative_mbit = self._delays[:, :-1].cumsum(axis=1)
        total_mbit = cumulative_mbit[:, -1]
        bins = ((cumulative_mbit < 0.95 * total_mbit[:, None]).sum(axis=1) + 1) * (total_mbit > 0)
        mean_slots = self._delays[:, -1] / np.maximum(total_mbit, 1e-300)
        return mean_slots * self._slot_ms, bins * self._bin_slots * self._slot_ms


@kernel_inline
def _skip_empty(batch: np.ndarray, oldest: np.ndarray, env: int, sink: int, newest: int) -> None:
    while oldest[env, sink] <= newest and batch[oldest[env, sink] % len(batch), env, sink] <= _ROUNDING_MBIT:
        oldest[env, sink] += 1


@kernel_noalloc
def _arrive(batch: np.ndarray, oldest: np.ndarray, arrivals: np.ndarray, cycle: int) -> None:
    place, following = cycle % len(batch), (cycle + 1) % len(batch)
    for env in range(oldest.shape[0]):
        for sink in range(oldest.shape[1]):
            if oldest[env, sink] == cycle - len(batch):
                batch[following, env, sink] += batch[place, env, sink]
                oldest[env, sink] += 1
            batch[place, env, sink] = arrivals[env, sink]
            if oldest[env, sink] == cycle and arrivals[env, sink] <= _ROUNDING_MBIT:
                oldest[env, sink] += 1


@kernel_noalloc
def _deliver(
    batch: np.ndarray,
    oldest: np.ndarray,
    delays: np.ndarray,
    log_sink: np.ndarray,
    log_mbit: np.ndarray,
    first_slot: int,
    n_slots: int,
    cycle_slots: int,
    bin_slots: int,
    first_env: int,
    stop_env: int,
) -> None:
    newest = first_slot // cycle_slots  # a log never spans two cycles
    for env in range(first_env, stop_env):
        for row in range(n_slots):
            for beam in range(log_sink.shape[2]):
                sink, left = log_sink[row, env, beam], log_mbit[row, env, beam]
                while left > 0 and oldest[env, sink] <= newest:
                    place, waited = oldest[env, sink] % len(batch), first_slot + row - oldest[env, sink] * cycle_slots
                    taken = min(left, batch[place, env, sink])
                    delays[env, waited // bin_slots] += taken
                    delays[env, -1] += taken * (waited + 1)
                    batch[place, env, sink] -= taken
                    left -= taken
                    _skip_empty(batch, oldest, env, sink, newest)


@kernel_noalloc
def _expire(
    batch: np.ndarray, oldest: np.ndarray, backlog: np.ndarray, cycle: int, newest: int, expired: np.ndarray
) -> None:
    for env in range(oldest.shape[0]):
        for sink in range(oldest.shape[1]):
            if oldest[env, sink] == cycle:
                oldest[env, sink] += 1
                _skip_empty(batch, oldest, env, sink, newest)
                is_last = oldest[env, sink] > newest  # then no rounding may stay behind
                amount = min(batch[cycle % len(batch), env, sink], backlog[env, sink])
                expired[env, sink] = backlog[env, sink] if is_last else amount
