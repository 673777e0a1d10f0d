"""The beams' game of `game.py`, in which a sink hears only the beams on its cell's neighbours.

To allow for the beams that it cannot hear, a sink multiplies its neighbours' interference by its *caution*. That rises
with its `far_gain` from 1 to 2. If no cell is left out it is 1, and a beam's cost is then that of the paper's game.
Rates are worked out in *nats*, which is ln(1 + SINR).

A *board* holds what one more beam would cost in each cell. A move changes those costs only nearby, so it is cheap. The
functions that change the board are inlined, because passing it to them would take as long as their work.
"""

from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.classical.choices import padded
from bh_gym.agents.classical.game import beam_cost
from bh_gym.agents.neighbourhood import Neighbourhood
from bh_gym.agents.worth import Worth
from bh_gym.compute.jit import kernel, kernel_inline, kernel_simd
from bh_gym.compute.memory import copy_into
from bh_gym.compute.quick import quick_argmin, quick_log, quick_sum, simd_lanes
from bh_gym.engine.state import NONE
from bh_gym.physics.channel import NearGains
from bh_gym.physics.link import RateCurve

ROUNDS = 2  # of moves after the start; a third lowers the SOD on full-size by less than 0.1 %
_STRICTLY = 1e-5  # a relative gain below this may be the rounding of float32, and must not move a beam
_SIMD_BLOCK = 16
# The caution reaches 2 when the far gain is this share of the neighbours' gains.
_FULL_CAUTION_AT = 1 / 16  # chosen on seeds 0 to 9, which no result uses
_TINY_GAIN = 1e-30


class _Board(NamedTuple):
    """A game's state. A cell's signal and noise are divided by its caution, so the gains can stay as they are."""

    weight: np.ndarray  # (N,) as in `beam_cost`
    worth: Worth | None
    near: Neighbourhood
    mbit_per_nat: float
    neighbour_gain: np.ndarray  # (N, J)
    signal: np.ndarray  # (N,) from a beam on the cell itself
    floor: np.ndarray  # (N,) noise plus interference
    beam_at: np.ndarray  # (N,) or NONE
    barred: np.ndarray  # (N,) infinity where no further beam may go, and otherwise 0
    own_cost: np.ndarray  # (N,) `barred` plus the cost of a beam there
    harm: np.ndarray  # (N,) what a beam there would add to the costs of the beams that hear it
    harm_to: np.ndarray  # (K, J) each beam's share of its neighbours' `harm`
    beam_gain: np.ndarray  # (K, more than J) the `neighbour_gain` of each beam's cell, and then zeros
    nats: np.ndarray  # (N or more,) working space for rates
    disturbed: np.ndarray  # (N,) working space for cells


@kernel
def play_near_game(
    weight: np.ndarray,
    is_open: np.ndarray,
    gains: NearGains,
    near: Neighbourhood,
    pinned: np.ndarray,
    n_beams: int,
    curve: RateCurve,
    worth: Worth | None,
) -> np.ndarray:
    """The action (K,). Each beam in turn takes the cheapest cell, and then they take turns to move to a cheaper one.

    The first beams go to the `pinned` cells and stay there, and the others go only where `is_open` (N,) is true. A
    staircase of rates is replaced by its smooth `curve`.
    """
    board, cells = _empty_board(weight, is_open, gains, near, n_beams, curve, worth), np.empty(n_beams, np.int64)
    for beam in range(n_beams):
        cells[beam] = pinned[beam] if beam < len(pinned) else _cheapest(board, NONE, np.inf)
        if cells[beam] == NONE:
            return padded(cells[:beam], n_beams)
        _light(board, beam, cells[beam])
    for _ in range(ROUNDS):
        has_moved = False
        for beam in range(len(pinned), n_beams):
            cell = cells[beam]
            _darken(board, beam, cell)
            to_beat = board.own_cost[cell] + board.harm[cell] - _STRICTLY * abs(board.own_cost[cell])
            cells[beam] = _cheapest(board, cell, to_beat)
            _light(board, beam, cells[beam])
            has_moved |= cells[beam] != cell
        if not has_moved:
            break
    return cells


@kernel
def _empty_board(
    weight: np.ndarray,
    is_open: np.ndarray,
    gains: NearGains,
    near: Neighbourhood,
    n_beams: int,
    curve: RateCurve,
    worth: Worth | None,
) -> _Board:
    n_cells, n_neighbours = near.neighbours.shape
    board = _Board(
        weight=weight,
        worth=worth,
        near=near,
        mbit_per_nat=curve.mbit_per_nat,
        neighbour_gain=gains.neighbour,
        signal=np.empty(n_cells, np.float32),
        floor=np.empty(n_cells),
        beam_at=np.empty(n_cells, np.int64),
        barred=np.empty(n_cells),
        own_cost=np.empty(n_cells),
        harm=np.zeros(n_cells),
        harm_to=np.zeros((n_beams, n_neighbours)),
        beam_gain=np.zeros((n_beams, simd_lanes(n_neighbours + 1, _SIMD_BLOCK)), np.float32),
        nats=np.zeros(simd_lanes(n_cells, _SIMD_BLOCK), np.float32),
        disturbed=np.empty(n_cells, np.uint32),
    )
    for cell in range(n_cells):
        far_share = gains.far[cell] / (quick_sum(gains.neighbour[cell]) + _TINY_GAIN)
        board.floor[cell] = 1 / (1 + min(far_share / _FULL_CAUTION_AT, 1.0))
        board.nats[cell] = gains.own[cell] / curve.gap
        board.signal[cell] = board.nats[cell] * board.floor[cell]
        board.beam_at[cell] = NONE
        board.barred[cell] = 0.0 if is_open[cell] and gains.own[cell] > 0 else np.inf
    _turn_into_nats(board.nats)
    for cell in range(n_cells):
        board.own_cost[cell] = board.barred[cell] + _cost(board, cell, board.nats[cell])
    return board


@kernel_inline
def _cheapest(board: _Board, otherwise: int, to_beat: float) -> int:
    """The cell where a beam costs least, if that is less than `to_beat`."""
    cell = quick_argmin(board.own_cost, 1.0, board.harm)
    return cell if board.own_cost[cell] + board.harm[cell] < to_beat else otherwise


@kernel_inline
def _light(board: _Board, beam: int, cell: int) -> None:
    board.beam_at[cell], board.barred[cell], board.own_cost[cell] = beam, np.inf, np.inf
    copy_into(board.beam_gain[beam, : board.neighbour_gain.shape[1]], board.neighbour_gain[cell])
    _change_floors(board, cell, 1.0)
    _post_harm(board, cell)


@kernel_inline
def _darken(board: _Board, beam: int, cell: int) -> None:
    board.beam_at[cell], board.barred[cell], board.own_cost[cell] = NONE, 0.0, _present_cost(board, cell)
    posted, neighbours = board.harm_to[beam], board.near.neighbours[cell]
    for j in range(len(posted)):
        board.harm[neighbours[j]] -= posted[j]
        posted[j] = 0.0
    _change_floors(board, cell, -1.0)


@kernel_inline
def _change_floors(board: _Board, cell: int, sign: float) -> None:
    """Add a beam on `cell` to what its listeners hear, or take it away, and bring the costs there up to date."""
    entries = slice(board.near.first_listener[cell], board.near.first_listener[cell + 1])
    listeners, heard_at = board.near.listener[entries], board.near.heard_at[entries]
    nats, n_disturbed = board.nats[: simd_lanes(len(listeners), _SIMD_BLOCK)], 0
    for i, listener in enumerate(listeners):
        board.floor[listener] += sign * board.neighbour_gain.flat[heard_at[i]]
        nats[i] = board.signal[listener] / np.float32(board.floor[listener])
        board.disturbed[n_disturbed] = listener
        n_disturbed += board.beam_at[listener] != NONE
    _turn_into_nats(nats)
    for i, listener in enumerate(listeners):
        board.own_cost[listener] = board.barred[listener] + _cost(board, listener, nats[i])
    for listener in board.disturbed[:n_disturbed]:
        _post_harm(board, listener)


@kernel_inline
def _post_harm(board: _Board, cell: int) -> None:
    """Tell the neighbours of a lit cell what a beam on each of them would add to its cost."""
    beam, neighbours = board.beam_at[cell], board.near.neighbours[cell]
    _nats_beside(board.signal[cell], np.float32(board.floor[cell]), board.beam_gain[beam], board.nats)
    posted = board.harm_to[beam]
    # The gain after the last neighbour's is 0, so the rate beside it is the beam's present one.
    present_cost = _cost(board, cell, board.nats[len(neighbours)])
    for j in range(len(posted)):
        harm = _cost(board, cell, board.nats[j]) - present_cost
        board.harm[neighbours[j]] += harm - posted[j]
        posted[j] = harm


@kernel_inline
def _cost(board: _Board, cell: Any, nats: Any) -> float:
    """The change in the cell's SOD at this rate or, in a game on `Worth`, minus the worth of what is delivered."""
    return beam_cost(board.mbit_per_nat * nats, cell, board.weight, True, board.worth)


@kernel_inline
def _present_cost(board: _Board, cell: int) -> float:
    return _cost(board, cell, quick_log(np.float32(1) + board.signal[cell] / np.float32(board.floor[cell])))


@kernel_simd
def _turn_into_nats(sinrs: np.ndarray) -> None:
    for i in range(len(sinrs)):
        sinrs[i] = quick_log(np.float32(1) + sinrs[i])


@kernel_simd
def _nats_beside(signal: np.float32, floor: np.float32, gains: np.ndarray, nats: np.ndarray) -> None:
    """The rate that is left beside each of these further interferers."""
    for i in range(len(gains)):
        nats[i] = quick_log(np.float32(1) + signal / (floor + gains[i]))
