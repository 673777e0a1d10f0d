"""The beams' game with annealing. A random amount, the *blur*, is added to each cost and fades from sweep to sweep.

In a *sweep*, every beam is lifted once and put back on its cheapest cell. The blur lets it leave a poor equilibrium.
A *board* holds what one more beam of each satellite would cost in each cell. A sink's *floor* is its noise plus its
interference, and the *caution* is a factor by which the game overrates that interference.

The arithmetic is float32 in a fixed order, so that it rounds alike on every processor.
"""

from typing import NamedTuple

import numpy as np

from bh_gym.agents.classical.choices import random_below
from bh_gym.agents.worth import Worth, worth_of_env
from bh_gym.compute.jit import kernel, kernel_inline
from bh_gym.compute.memory import copy_into
from bh_gym.compute.quick import quick_argmin, steady_log
from bh_gym.engine.state import NONE

# Each move reads a random stretch of this. NumPy promises never to change the stream of RandomState.
BLUR = -np.random.RandomState(0).gumbel(size=6000).astype(np.float32)  # another size would change every result
_STALE = 0.1  # a beam's `harm` is worked out anew when its floor has changed by this share
TAKEN = np.float32(1e30)  # the cost of a cell that has a beam already


class GameRules(NamedTuple):
    """The rules of the game."""

    n_beams: int  # of each satellite
    gap: float  # see `RateCurve`
    worth_slope: float  # x bulk Mbit are worth x · (`Worth.bulk` − this · x), so 0.5 gives half the fall in SOD
    temperatures: np.ndarray  # the size of the blur in each sweep, as a share of what a beam earns on average
    blur: np.ndarray  # always `BLUR`


class _Board(NamedTuple):
    """The game's state for M satellites with K beams each. Signal and noise are divided by the caution."""

    worth: Worth
    mbit_per_nat: np.ndarray  # (M, N) what that satellite's beam carries there, after all that the rules take
    worth_slope: np.float32
    noise: np.float32
    gain: np.ndarray  # (M, N, N)
    rejection: np.ndarray  # (M, M, N)
    cell: np.ndarray  # (M·K,) or NONE while the beam is dark
    satellite: np.ndarray  # (M·K,)
    signal: np.ndarray  # (M, N) from that satellite's beam on the cell itself
    floor: np.ndarray  # (M, N) for a sink that points at that satellite
    barred: np.ndarray  # (N,) `TAKEN` where a beam is, and otherwise 0
    harm: np.ndarray  # (M, N) what one more beam would add to the costs of the lit beams
    harm_to: np.ndarray  # (M·K, M, N) each beam's share of `harm`
    floor_at_update: np.ndarray  # (M·K,) the floor at which that share was worked out
    gain_to_others: np.ndarray  # (M·K, N) each beam's gain at the other cells
    cost: np.ndarray  # (N,) working space


@kernel
def play_annealed_games(
    worth: Worth,
    gain: np.ndarray,
    rejection: np.ndarray,
    link_share: np.ndarray,
    caution: np.ndarray,
    pinned: np.ndarray,
    seeds: np.ndarray,
    rules: GameRules,
) -> np.ndarray:
    """Each beam's cell (B, M·K), or NONE if it should stay dark, for `gain` (B, M, N, N) and `rejection` (B, M, M, N).

    Rates are in nats here, so `worth.slot_share` must include the Mbit for each nat. All of `worth` is float32.
    A satellite's rate in a cell is also multiplied by `link_share` (B, M, N), which stands for the cost of a handover.
    The interference counts `caution` (B,) times. A beam stays on its cell in `pinned` (B, M·K), unless that is NONE.
    """
    actions, stream = np.empty(pinned.shape, np.int64), np.empty(1, np.uint64)
    for env in range(len(actions)):
        own = worth_of_env(worth, env)
        stream[0] = seeds[env]
        board = _empty_board(own, gain[env], rejection[env], caution[env], rules)
        _anneal(board, link_share[env], pinned[env], stream, rules, actions[env])
    return actions


@kernel
def _empty_board(worth: Worth, gain: np.ndarray, rejection: np.ndarray, caution: float, rules: GameRules) -> _Board:
    n_satellites, n_cells, _ = gain.shape
    all_beams, per_link = n_satellites * rules.n_beams, (n_satellites, n_cells)
    board = _Board(
        worth=worth,
        mbit_per_nat=np.empty(per_link, np.float32),
        worth_slope=np.float32(rules.worth_slope),
        noise=np.float32(1 / caution),
        gain=gain,
        rejection=rejection,
        cell=np.empty(all_beams, np.int64),
        satellite=np.empty(all_beams, np.int64),
        signal=np.empty(per_link, np.float32),
        floor=np.empty(per_link, np.float32),
        barred=np.zeros(n_cells, np.float32),
        harm=np.zeros(per_link, np.float32),
        harm_to=np.zeros((all_beams, n_satellites, n_cells), np.float32),
        floor_at_update=np.zeros(all_beams, np.float32),
        gain_to_others=np.zeros((all_beams, n_cells), np.float32),
        cost=np.empty(n_cells, np.float32),
    )
    for beam in range(all_beams):
        board.cell[beam], board.satellite[beam] = NONE, beam // rules.n_beams
    for satellite in range(n_satellites):
        for cell in range(n_cells):
            board.signal[satellite, cell] = gain[satellite, cell, cell] / (rules.gap * caution)
            board.floor[satellite, cell] = board.noise
    return board


@kernel_inline
def _anneal(
    board: _Board, link_share: np.ndarray, pinned: np.ndarray, stream: np.ndarray, rules: GameRules, best: np.ndarray
) -> None:
    """Fill `best` with the cells after the best sweep. The first sweep places the beams, so it has no blur."""
    n_satellites, n_cells = board.signal.shape
    lowest, mean_earnings = np.inf, 0.0
    copy_into(best, board.cell)
    for sweep, temperature in enumerate(rules.temperatures):
        if sweep <= 1:
            _set_rates(board, link_share, sweep == 0)
        for turn in range(len(best)):
            beam = turn % n_satellites * rules.n_beams + turn // n_satellites  # the satellites take turns
            last_cell, cell = board.cell[beam], pinned[beam]
            if cell != NONE and sweep > 0:
                continue
            if last_cell != NONE:
                _lift(board, beam)
            if cell == NONE:
                blur = rules.blur[random_below(stream, len(rules.blur) - n_cells) :]
                cell = _cheapest(board, board.satellite[beam], temperature * mean_earnings, blur)
            if cell != NONE:
                _place(board, beam, cell, last_cell)
        total = _total_cost(board)
        if sweep == 0:
            mean_earnings = -total / len(best)
        if total < lowest:
            lowest = total
            copy_into(best, board.cell)


@kernel_inline
def _set_rates(board: _Board, link_share: np.ndarray, is_first_sweep: bool) -> None:
    """Fill the board's `mbit_per_nat`.

    A handover costs nothing if the cell's queue fits into the shorter slot. The satellite that moves first would then
    take such cells from the others for no gain. So in the first sweep, a handover of such a cell gets a rate of 0.
    """
    worth = board.worth
    for satellite in range(len(link_share)):
        for cell, share in enumerate(link_share[satellite]):
            mbit_per_nat = worth.slot_share[cell] * share
            if is_first_sweep and share < 1:
                most_mbit = mbit_per_nat * steady_log(np.float32(1) + board.signal[satellite, cell] / board.noise)
                mbit_per_nat *= worth.realtime_mbit[cell] + worth.bulk_mbit[cell] > most_mbit
            board.mbit_per_nat[satellite, cell] = mbit_per_nat


@kernel_inline
def _cheapest(board: _Board, satellite: int, blur_size: float, blur: np.ndarray) -> int:
    """The cell for one more beam of this satellite. Without blur it is NONE if the beam would only do harm."""
    for beam, cell in enumerate(board.cell):
        if cell != NONE:
            floor = board.floor[board.satellite[beam], cell]
            if abs(floor - board.floor_at_update[beam]) > _STALE * floor:
                _update_harm(board, beam, cell, floor)
    signal, floors, harm, cost = board.signal[satellite], board.floor[satellite], board.harm[satellite], board.cost
    for cell in range(len(cost)):
        cost[cell] = _cost(board, satellite, cell, signal[cell] / floors[cell]) + harm[cell] + board.barred[cell]
    cell = quick_argmin(cost, blur_size, blur)
    return cell if cost[cell] < (TAKEN / 2 if blur_size > 0 else 0) else NONE


@kernel_inline
def _update_harm(board: _Board, beam: int, cell: int, floor: np.float32) -> None:
    """Work out what a further beam on each cell would add to this beam's cost."""
    own, offer = board.satellite[beam], _offer(board, board.satellite[beam], cell)
    signal, board.floor_at_update[beam] = board.signal[own, cell], floor
    present_cost = cost_of(offer, signal / floor)
    for other in range(len(board.gain)):
        heard, rejection = board.gain[other, cell], board.rejection[own, other, cell]
        own_share, total = board.harm_to[beam, other], board.harm[other]
        for candidate in range(len(heard)):
            harm = cost_of(offer, signal / (floor + heard[candidate] * rejection)) - present_cost
            total[candidate] += harm - own_share[candidate]
            own_share[candidate] = harm


@kernel_inline
def _place(board: _Board, beam: int, cell: int, last_cell: int) -> None:
    board.cell[beam], board.barred[cell], board.floor_at_update[beam] = cell, TAKEN, 0
    if cell != last_cell:
        gain, gain_to_others = board.gain[board.satellite[beam]], board.gain_to_others[beam]
        for other in range(len(gain_to_others)):
            gain_to_others[other] = gain[other, cell]
        gain_to_others[cell] = 0
    _change_floors(board, beam, np.float32(1))


@kernel_inline
def _lift(board: _Board, beam: int) -> None:
    board.barred[board.cell[beam]], board.cell[beam] = 0, NONE
    _change_floors(board, beam, np.float32(-1))
    for satellite in range(len(board.gain)):
        own_share, total = board.harm_to[beam, satellite], board.harm[satellite]
        for cell in range(len(total)):
            total[cell] -= own_share[cell]
            own_share[cell] = 0


@kernel_inline
def _change_floors(board: _Board, beam: int, sign: np.float32) -> None:
    gain_to_others = board.gain_to_others[beam]
    for satellite in range(len(board.gain)):
        floor, rejection = board.floor[satellite], board.rejection[satellite, board.satellite[beam]]
        for cell in range(len(floor)):
            # Taking a very strong beam away could otherwise round the floor to below the noise.
            floor[cell] = max(floor[cell] + sign * gain_to_others[cell] * rejection[cell], board.noise)


@kernel_inline
def _total_cost(board: _Board) -> float:
    total = 0.0
    for beam, cell in enumerate(board.cell):
        if cell != NONE:
            satellite = board.satellite[beam]
            total += float(_cost(board, satellite, cell, board.signal[satellite, cell] / board.floor[satellite, cell]))
    return total


@kernel_inline
def _offer(board: _Board, satellite: int, cell: int) -> tuple[np.float32, ...]:
    return offer_of(board.worth, cell, board.mbit_per_nat[satellite, cell], board.worth_slope)


@kernel_inline
def offer_of(worth: Worth, cell: int, mbit_per_nat: np.float32, worth_slope: np.float32) -> tuple[np.float32, ...]:
    """All that `cost_of` needs to know of one cell, which an inner loop can keep in registers."""
    _, realtime_mbit, realtime, bulk_mbit, bulk = worth
    return mbit_per_nat, realtime_mbit[cell], realtime[cell], bulk_mbit[cell], bulk[cell], worth_slope


@kernel_inline
def _cost(board: _Board, satellite: int, cell: int, sinr: np.float32) -> np.float32:
    return cost_of(_offer(board, satellite, cell), sinr)


@kernel_inline
def cost_of(offer: tuple[np.float32, ...], sinr: np.float32) -> np.float32:
    """Minus the worth of what a beam delivers at this SINR."""
    mbit_per_nat, most_realtime_mbit, realtime_worth, most_bulk_mbit, bulk_worth, worth_slope = offer
    mbit = mbit_per_nat * steady_log(np.float32(1) + sinr)
    realtime_mbit = min(mbit, most_realtime_mbit)
    bulk_mbit = min(mbit - realtime_mbit, most_bulk_mbit)
    return -realtime_mbit * realtime_worth - bulk_mbit * (bulk_worth - worth_slope * bulk_mbit)


@kernel
def with_dark_beams_named(cells: np.ndarray, n_beams: int) -> np.ndarray:
    """The actions. They must name a cell for every beam, and one that repeats a cell of its satellite stays dark."""
    actions = cells.copy()
    for of_satellite in actions.reshape(-1, n_beams):
        lit = 0
        for cell in of_satellite:
            lit = max(lit, cell)
        for beam in range(n_beams):
            if of_satellite[beam] == NONE:
                of_satellite[beam] = lit
    return actions
