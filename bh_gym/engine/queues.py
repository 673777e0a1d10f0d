"""The state of B envs' queues, and the per-cell view of it that agents see."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel_inline, kernel_noalloc

NO_SINK = -1


class Queues(NamedTuple):
    """Arrays over B envs, M satellites, N cells and room for S sinks. Amounts are in Mbit."""

    first_sink: np.ndarray  # (B, N + 1) cell n owns the sinks from first_sink[n] to first_sink[n + 1]
    sink_cell: np.ndarray  # (B, S) NO_SINK past the last sink
    backlog: np.ndarray  # (B, S)
    delivered: np.ndarray  # (B, S) since the reset
    dropped: np.ndarray  # (B, N) since the reset
    served: np.ndarray  # (B, N) the sink with the largest backlog, or NO_SINK in an empty cell
    demand: np.ndarray  # (B, N) arrived and not delivered: queued plus dropped
    sink_demand: np.ndarray  # (B, N) the served sink's backlog
    in_view: np.ndarray  # (B, M·N)
    # A row of W gains holds each satellite's N, and with several satellites then the sink's M·M rejections.
    sink_gain: np.ndarray  # (B, S + 1, W) float32; the last row, where NO_SINK points, is zero
    served_gain: np.ndarray  # (B, N, W) the served sinks' rows, kept together so that observing is a plain copy


def empty_queues(n_envs: int, n_cells: int, max_sinks: int, n_satellites: int) -> Queues:
    """Queues with no sinks yet."""
    per_cell, per_sink = (n_envs, n_cells), (n_envs, max_sinks)
    width = n_satellites * n_cells + (n_satellites**2 if n_satellites > 1 else 0)
    return Queues(
        first_sink=np.zeros((n_envs, n_cells + 1), np.int64),
        sink_cell=np.full(per_sink, NO_SINK),
        backlog=np.zeros(per_sink),
        delivered=np.zeros(per_sink),
        dropped=np.zeros(per_cell),
        served=np.full(per_cell, NO_SINK),
        demand=np.zeros(per_cell),
        sink_demand=np.zeros(per_cell),
        in_view=np.zeros((n_envs, n_satellites * n_cells), bool),
        sink_gain=np.zeros((n_envs, max_sinks + 1, width), np.float32),
        served_gain=np.zeros((n_envs, n_cells, width), np.float32),
    )


def place_sinks(queues: Queues, sink_cells: Sequence[np.ndarray]) -> None:
    """Give each env new sinks, sorted by cell, with empty queues."""
    for amounts in (queues.backlog, queues.delivered, queues.dropped):
        amounts.fill(0.0)
    queues.sink_cell.fill(NO_SINK)
    cells = np.arange(queues.first_sink.shape[1])
    for env, sink_cell in enumerate(sink_cells):
        queues.sink_cell[env, : len(sink_cell)] = sink_cell
        queues.first_sink[env] = sink_cell.searchsorted(cells)
        queues.sink_gain[env, len(sink_cell) :] = 0.0


@kernel_inline
def refresh_cell(queues: Queues, env: int, cell: int) -> None:
    """Sum a cell's queues (C4 of eq. 8) and pick its served sink: the first with the largest backlog."""
    served, largest, total = NO_SINK, -1.0, 0.0
    for sink in range(queues.first_sink[env, cell], queues.first_sink[env, cell + 1]):
        backlog = queues.backlog[env, sink]
        total += backlog
        served = sink if backlog > largest else served
        largest = max(largest, backlog)
    queues.demand[env, cell] = total + queues.dropped[env, cell]
    queues.sink_demand[env, cell] = max(largest, 0.0)
    queues.served[env, cell] = served


@kernel_inline
def copy_served_gain(queues: Queues, env: int, cell: int) -> None:
    """Bring a cell's row of `served_gain` up to date, after `refresh_cell`."""
    source, target = queues.sink_gain[env, queues.served[env, cell]], queues.served_gain[env, cell]
    for other in range(len(target)):
        target[other] = source[other]


@kernel_noalloc
def drop(queues: Queues, amount_mbit: np.ndarray) -> None:
    """Take amounts (B, S) out of the queues. They stay in their cell's demand, so that no drop lowers the SOD."""
    for env in range(queues.demand.shape[0]):
        for sink in range(queues.first_sink[env, -1]):
            queues.backlog[env, sink] -= amount_mbit[env, sink]
            queues.dropped[env, queues.sink_cell[env, sink]] += amount_mbit[env, sink]


@kernel_noalloc
def cell_maxima(first_sink: np.ndarray, per_sink: np.ndarray, per_cell: np.ndarray) -> None:
    """Raise `per_cell` (B, N) to the largest of its sinks' values (B, S)."""
    for env in range(per_cell.shape[0]):
        for cell in range(per_cell.shape[1]):
            for sink in range(first_sink[env, cell], first_sink[env, cell + 1]):
                per_cell[env, cell] = max(per_cell[env, cell], per_sink[env, sink])


@kernel_noalloc
def refresh_cells(queues: Queues, first_env: int, stop_env: int) -> None:
    """Bring the per-cell view up to date after arrivals, drops or new gains."""
    for env in range(first_env, stop_env):
        for cell in range(queues.demand.shape[1]):
            refresh_cell(queues, env, cell)
            copy_served_gain(queues, env, cell)
