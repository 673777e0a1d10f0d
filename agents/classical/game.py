"""Algorithm 1: beams take turns to move to their best cell, until none wants to."""

import numpy as np

from bh_gym.agents.classical.choices import draw_distinct, padded, random_stream, waiting_cells
from bh_gym.compute.jit import kernel, kernel_inline, kernel_noalloc
from bh_gym.physics.link import RateCurve, rate_mbit, sod_change

MAX_SWEEPS = 100
_STRICTLY = 1e-12  # a relative gain below this is rounding, and must not move a beam


@kernel_inline
def _cost(rate: float, weight: float, squared: bool) -> float:
    return sod_change(rate, weight) if squared else -rate * weight


@kernel_inline
def _floor(gain: np.ndarray, cells: np.ndarray, cell: int, without: int) -> float:
    """Noise plus equal-power interference at `cell`, from all beams but number `without`."""
    total = 1.0
    for beam in range(len(cells)):
        if beam != without and cells[beam] != cell:
            total += gain[cell, cells[beam]]
    return total


@kernel_noalloc
def utility(cells: np.ndarray, weight: np.ndarray, gain: np.ndarray, curve: RateCurve, squared: bool) -> float:
    """Eq. 12, Σ_k R_k² − 2 R̂_k R_k, with the demands as `weight`; or −Σ_k w_k R_k if not `squared`.

    `cells` (K,) are distinct, `weight` is (N,), `gain` is (N, N), and R is the equal-power rate.
    """
    total = 0.0
    for beam in range(len(cells)):
        cell = cells[beam]
        rate = rate_mbit(gain[cell, cell] / _floor(gain, cells, cell, beam), curve)
        total += _cost(rate, weight[cell], squared)
    return total


@kernel
def play_game(
    weight: np.ndarray,
    sink_demand: np.ndarray,
    gain: np.ndarray,
    n_beams: int,
    curve: RateCurve,
    squared: bool,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Best response on `utility` from a random start.

    Returns the action (K,), and the utility at the start and after each sweep.
    """
    pool = waiting_cells(sink_demand, gain)
    history = np.empty(MAX_SWEEPS + 1)
    if len(pool) <= n_beams:
        history[0] = utility(pool, weight, gain, curve, squared)
        return padded(pool, n_beams), history[:1]
    cells = np.empty(n_beams, np.int64)
    draw_distinct(random_stream(seed, sink_demand), pool, cells)
    # From here on pool[:K] mirrors `cells`, and pool[K:] are the free cells.
    alone = np.empty(len(weight))
    for cell in pool:
        rate = rate_mbit(float(gain[cell, cell]), curve)
        alone[cell] = _cost(min(rate, weight[cell]) if squared else rate, weight[cell], squared)
    floor, lowest = np.empty(n_beams), np.empty(n_beams)
    current = history[0] = utility(cells, weight, gain, curve, squared)

    sweeps, moved = 0, True
    while moved and sweeps < MAX_SWEEPS:
        moved = False
        for beam in range(n_beams):
            # A newcomer only lowers the others' rates, which bounds their costs from below.
            # The bounds rule out most cells before any logarithm, and never the best one.
            others_lowest = 0.0
            for other in range(n_beams):
                if other != beam:
                    cell = cells[other]
                    floor[other] = _floor(gain, cells, cell, beam)
                    rate = rate_mbit(gain[cell, cell] / floor[other], curve)
                    lowest[other] = _cost(min(rate, weight[cell]) if squared else rate, weight[cell], squared)
                    others_lowest += lowest[other]
            best, to_beat = -1, current - _STRICTLY * abs(current)
            for index in range(n_beams, len(pool)):
                candidate = pool[index]
                if others_lowest + alone[candidate] >= to_beat:
                    continue
                rate = rate_mbit(gain[candidate, candidate] / _floor(gain, cells, candidate, beam), curve)
                total = others_lowest + _cost(rate, weight[candidate], squared)
                for other in range(n_beams):
                    if total >= to_beat:
                        break
                    if other != beam:
                        cell = cells[other]
                        rate = rate_mbit(gain[cell, cell] / (floor[other] + gain[cell, candidate]), curve)
                        total += _cost(rate, weight[cell], squared) - lowest[other]
                if total < to_beat:
                    best, to_beat = index, total
            if best >= 0:
                pool[beam], pool[best] = pool[best], pool[beam]
                cells[beam], current, moved = pool[beam], to_beat, True
        sweeps += 1
        history[sweeps] = current
    return cells, history[: sweeps + 1]
