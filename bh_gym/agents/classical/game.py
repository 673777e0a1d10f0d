"""Algorithm 1: beams take turns to move to their best cell, until none wants to."""

from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.classical.choices import diagonal_of, draw_distinct, padded, random_stream, waiting_cells
from bh_gym.agents.worth import Worth
from bh_gym.compute.jit import kernel, kernel_inline, kernel_noalloc, kernel_small
from bh_gym.physics.link import RateCurve, rate_mbit, sod_change

MAX_SWEEPS = 100
_STRICTLY = 1e-12  # a relative gain below this is rounding, and must not move a beam
# With many beams, a cell is first tried against those whose floor it raises by this share. Neither number changes a
# result: a lower share makes that first try slower, and more often the last.
_FEW_BEAMS, _NEAR = 12, 0.02
# Per cell: noise plus interference; its lowest cost at `_HOPE_FLOOR` or above; the beam that it hurt most.
_HEARD, _HOPE, _HOPE_FLOOR, _RIVAL = range(4)
_OWN, _FLOOR, _LOWEST = range(3)  # a beam's gain, and its floor and lowest cost without the beam whose turn it is


@kernel_inline
def beam_cost(rate: float, cell: int, weight: np.ndarray, squared: bool, worth: Worth | None) -> float:
    """What a beam with this rate adds to `utility`."""
    if worth is not None:
        mbit = rate * worth.slot_share[cell]
        realtime_mbit = min(mbit, worth.realtime_mbit[cell])
        bulk_mbit = min(mbit - realtime_mbit, worth.bulk_mbit[cell])
        return -realtime_mbit * worth.realtime[cell] - bulk_mbit * weight[cell]
    return sod_change(rate, weight[cell]) if squared else -rate * weight[cell]


@kernel_inline
def _floor(gain: np.ndarray, cells: np.ndarray, cell: int, without: int) -> float:
    """Noise plus equal-power interference at `cell`, from all beams but number `without`."""
    total = 1.0
    for beam in range(len(cells)):
        if beam != without and cells[beam] != cell:
            total += gain[cell, cells[beam]]
    return total


@kernel_noalloc
def utility(
    cells: np.ndarray, weight: np.ndarray, gain: np.ndarray, curve: RateCurve, squared: bool, worth: Worth | None
) -> float:
    """Eq. 12, Σ_k R_k² − 2 R̂_k R_k, with the demands as `weight`; or −Σ_k w_k R_k if not `squared`.

    With `worth`, it is minus the worth of the bits that are delivered, and `weight` is `worth.bulk`.
    `cells` (K,) are distinct, `weight` is (N,), `gain` is (N, N), and R is the equal-power rate.
    """
    total = 0.0
    for beam in range(len(cells)):
        cell = cells[beam]
        rate = rate_mbit(gain[cell, cell] / _floor(gain, cells, cell, beam), curve)
        total += beam_cost(rate, cell, weight, squared, worth)
    return total


class _Table(NamedTuple):
    """A game's state. `pool[:K]` are the beams' cells, and `pool[K:]` the free ones."""

    pool: np.ndarray
    weight: np.ndarray  # (N,)
    gain: np.ndarray  # (N, N)
    reach: np.ndarray  # (K, N) each beam's interference at every cell
    per_cell: np.ndarray  # (4, N)
    per_beam: np.ndarray  # (3, K) written anew for each turn
    squared: bool
    worth: Worth | None


@kernel_noalloc
def _aim(table: _Table, beam: int) -> None:
    """Put the interference of a beam's present cell in place of its last."""
    cell, reach, heard = table.pool[beam], table.reach[beam], table.per_cell[_HEARD]
    for other in range(len(reach)):
        added = table.gain[other, cell] if other != cell else 0.0
        heard[other] += added - reach[other]
        reach[other] = added


@kernel_inline
def _cost_at(table: _Table, cell: Any, rate: float) -> float:
    return beam_cost(rate, cell, table.weight, table.squared, table.worth)


@kernel_inline
def _least_cost(table: _Table, cell: int, rate: float) -> float:
    """The lowest cost at this rate or below."""
    return _cost_at(table, cell, table.weight[cell] if table.squared and table.weight[cell] < rate else rate)


@kernel_inline
def _harm(table: _Table, other: int, candidate: int, curve: RateCurve) -> float:
    """How far a newcomer lifts another beam's cost above its lowest."""
    cell, state = np.uint64(table.pool[other]), table.per_beam
    rate = rate_mbit(state[_OWN, other] / (state[_FLOOR, other] + table.gain[cell, candidate]), curve)
    return _cost_at(table, cell, rate) - state[_LOWEST, other]


@kernel_inline
def _near_harm_exceeds(table: _Table, beam: int, candidate: int, curve: RateCurve, room: float) -> bool:
    """Whether the beams near a cell rule it out alone. The one that it hurt most last time is asked first."""
    rival, worst = int(table.per_cell[_RIVAL, candidate]), 0.0
    if rival != beam and _harm(table, rival, candidate, curve) >= room:
        return True
    for other in range(len(table.reach)):
        is_near = table.gain[np.uint64(table.pool[other]), candidate] >= _NEAR * table.per_beam[_FLOOR, other]
        if is_near and other != beam:
            harm = _harm(table, other, candidate, curve)
            room -= harm
            if harm > worst:
                worst, table.per_cell[_RIVAL, candidate] = harm, other
    return room <= 0


@kernel_inline
def _is_taken(cell_of: np.ndarray, lit: np.ndarray, beam: int, candidate: int) -> bool:
    taken = False
    for other in range(len(lit)):
        taken |= other != beam and cell_of[lit[other]] == cell_of[candidate]
    return taken


@kernel_noalloc
def _best_response(
    table: _Table, beam: int, curve: RateCurve, to_beat: float, links: np.ndarray | None
) -> tuple[int, float]:
    """The place in the pool of the beam's best cell and the utility there, or −1 if none gets below `to_beat`.

    A newcomer only lowers the others' rates, which bounds their costs from below. The bounds rule out most cells
    before any logarithm, and never the best one.
    """
    pool, gain, state = table.pool, table.gain, table.per_beam
    heard, hope, hope_floor = table.per_cell[_HEARD], table.per_cell[_HOPE], table.per_cell[_HOPE_FLOOR]
    n_beams, reach = len(table.reach), table.reach[beam]
    others_lowest, best = 0.0, -1
    for other in range(n_beams):
        cell = pool[other]
        state[_OWN, other], state[_FLOOR, other] = gain[cell, cell], heard[cell] - reach[cell]
        if other != beam:
            rate = rate_mbit(state[_OWN, other] / state[_FLOOR, other], curve)
            state[_LOWEST, other] = _least_cost(table, cell, rate)
            others_lowest += state[_LOWEST, other]
    for index in range(n_beams, len(pool)):
        candidate: Any = np.uint64(pool[index])  # unsigned, so that no index needs a test for a negative
        if links is not None:  # noqa: SIM102  (numba drops only a branch that tests nothing else)
            if links[0, candidate] != links[0, pool[beam]]:
                continue
        floor = heard[candidate] - reach[candidate]
        if floor >= hope_floor[candidate] and others_lowest + hope[candidate] >= to_beat:
            continue
        rate = rate_mbit(gain[candidate, candidate] / floor, curve)
        hope[candidate], hope_floor[candidate] = _least_cost(table, candidate, rate), floor
        total = others_lowest + _cost_at(table, candidate, rate)
        if total >= to_beat:
            continue
        if links is not None:  # noqa: SIM102
            if _is_taken(links[1], pool[:n_beams], beam, candidate):
                continue
        if n_beams > _FEW_BEAMS and _near_harm_exceeds(table, beam, candidate, curve, to_beat - total):
            continue
        for other in range(n_beams):
            if other != beam:
                total += _harm(table, other, candidate, curve)
                if total >= to_beat:
                    break
        if total < to_beat:
            best, to_beat = index, total
    return best, to_beat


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
    pool = waiting_cells(sink_demand, diagonal_of(gain))
    if len(pool) > n_beams:
        draw_distinct(random_stream(seed, sink_demand), pool, np.empty(n_beams, np.int64))
    return play_from(pool, 0, weight, gain, n_beams, curve, squared, None, None)


@kernel_small
def play_from(
    pool: np.ndarray,
    n_pinned: int,
    weight: np.ndarray,
    gain: np.ndarray,
    n_beams: int,
    curve: RateCurve,
    squared: bool,
    links: np.ndarray | None,
    worth: Worth | None,
) -> tuple[np.ndarray, np.ndarray]:
    """`play_game` among the cells of `pool`, from its first K. The first `n_pinned` beams do not move.

    With `links` (2, N), each choice is a satellite and a cell. A beam keeps its satellite, and no two share a cell.
    """
    n_cells, history = len(weight), np.empty(MAX_SWEEPS + 1)
    cells = padded(pool, n_beams)
    current = history[0] = utility(pool[:n_beams], weight, gain, curve, squared, worth)
    if len(pool) <= n_beams:
        return cells, history[:1]
    reach = np.empty((n_beams, n_cells))
    table = _Table(pool, weight, gain, reach, np.empty((4, n_cells)), np.empty((3, n_beams)), squared, worth)
    table.per_cell[_HEARD].fill(1.0)
    table.per_cell[_HOPE_FLOOR].fill(np.inf)
    table.per_cell[_RIVAL].fill(0.0)
    for beam in range(n_beams):
        reach[beam].fill(0.0)
        _aim(table, beam)

    sweeps, moved = 0, True
    while moved and sweeps < MAX_SWEEPS:
        moved = False
        for beam in range(n_pinned, n_beams):
            best, lowered = _best_response(table, beam, curve, current - _STRICTLY * abs(current), links)
            if best >= 0:
                pool[beam], pool[best] = pool[best], pool[beam]
                cells[beam], current, moved = pool[beam], lowered, True
                _aim(table, beam)
        sweeps += 1
        history[sweeps] = current
    return cells, history[: sweeps + 1]


@kernel
def play_games(
    weight: np.ndarray,
    sink_demand: np.ndarray,
    gain: np.ndarray,
    n_beams: int,
    curve: RateCurve,
    squared: bool,
    seed: int,
) -> np.ndarray:
    """The actions (B, K) of `play_game` for a batch."""
    actions = np.empty((len(weight), n_beams), np.int64)
    for env in range(len(weight)):
        cells = play_game(weight[env], sink_demand[env], gain[env], n_beams, curve, squared, seed)[0]
        for beam in range(n_beams):
            actions[env, beam] = cells[beam]
    return actions
