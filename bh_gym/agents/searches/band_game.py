"""The beams' game when each chooses a *spot*, which is a cell and a run of the band. See also `annealed_game.py`.

No beam gains by narrowing its band alone, so the beams must move together. The first *attempts* therefore place all
beams anew, each time on another *split* of the band, such as its two halves. Each later attempt does so for only one
beam and those that disturb it most. These beams may then move freely, and the result is kept if it is the best so far.
"""

from typing import NamedTuple

import numpy as np

from bh_gym.agents.classical.choices import random_below
from bh_gym.agents.searches.annealed_game import TAKEN, cost_of, offer_of
from bh_gym.agents.searches.waiting import Contest
from bh_gym.agents.worth import Worth
from bh_gym.compute.jit import kernel, kernel_inline, kernel_noalloc
from bh_gym.compute.memory import copy_into
from bh_gym.compute.quick import quick_argmin
from bh_gym.engine.state import NONE

_MOST_SWEEPS = 2  # of free moves in one attempt
_STALE = 0.05  # a beam's `harm` is worked out anew when its floor has changed by this share
_MOST_REGROUPED = 4  # beams, in a later attempt


class Menu(NamedTuple):
    """The R runs to choose from. The first is the whole band. A run that belongs to two splits is listed twice."""

    row: np.ndarray  # (R,) of `band_table`
    width: np.ndarray  # (R,) float32, as a share of the band
    coupling: np.ndarray  # (R, R) float32; see `physics.payload.bands.coupling`
    first_of_split: np.ndarray  # split s is the runs from this entry up to the next. Other runs may follow the last


class _Board(NamedTuple):
    """The state of L beams on M satellites. Spot r · C + c is run r on cell c, and there are S = R · C of them."""

    contest: Contest
    menu: Menu
    gain: np.ndarray  # (M, C, C)
    rejection: np.ndarray  # (M, M, C)
    worth: Worth  # (S,)
    mbit_per_nat: np.ndarray  # (M, S) on the spot's run, after all that the rules take
    signal: np.ndarray  # (M, S); this and the noise are divided by the caution
    floor: np.ndarray  # (M, S) for a sink that points at that satellite
    barred: np.ndarray  # (S,) `TAKEN` on all the spots of a lit or pinned cell, and otherwise 0
    satellite: np.ndarray  # (L,)
    spot: np.ndarray  # (L,) or NONE while the beam is dark
    last_spot: np.ndarray  # (L,) for which the next two were filled
    hears: np.ndarray  # (L, M, S) what the beam's sink would hear from one more beam on each spot
    reaches: np.ndarray  # (L, M, S) what each spot's sink hears from this beam
    harm: np.ndarray  # (L, M, S) what one more beam on each spot would add to this beam's cost
    floor_at_update: np.ndarray  # (L, M) the floor at which that was worked out
    cost: np.ndarray  # (S,) working space


@kernel
def play_band_game(
    contest: Contest,
    gain: np.ndarray,
    rejection: np.ndarray,
    menu: Menu,
    start: np.ndarray,
    n_regroupings: int,
    n_swept: int,
) -> np.ndarray:
    """Each beam's spot, or NONE, for `gain` (M, C, C) and `rejection` (M, M, C) among the contest's cells.

    The result is no worse than the spots in `start`. `n_regroupings` counts the later attempts. The first `n_swept`
    beams are those of `sync_period_ms`, which keep the whole band.
    """
    board, n_splits = _empty_board(contest, gain, rejection, menu), len(menu.first_of_split) - 1
    best, lowest, stream = board.spot.copy(), np.inf, np.full(1, contest.seed, np.uint64)
    free, group = np.empty(len(best) - n_swept, np.int64), np.empty(len(best) - n_swept, np.int64)
    for turn in range(len(best)):
        if turn < n_swept:
            _place(board, turn, contest.pinned[turn])
        else:  # the satellites take turns
            free[turn - n_swept] = turn % len(gain) * (len(best) // len(gain)) + turn // len(gain)
    if start.max() != NONE:
        _restore(board, start)
        lowest = _total_cost(board)
        copy_into(best, start)
    for attempt in range(n_splits + n_regroupings if len(free) else 0):
        copy_into(group, free)
        moving = group[: len(free) if attempt < n_splits else _gather_crowd(board, group, stream)]
        split = attempt if attempt < n_splits else random_below(stream, n_splits)
        for beam in moving:
            _lift(board, beam)
        for beam in moving:
            _move(board, beam, menu.first_of_split[split], menu.first_of_split[split + 1])
        _settle(board, moving)
        total = _total_cost(board)
        if total < lowest:
            lowest = total
            copy_into(best, board.spot)
        _restore(board, best)
    _settle(board, free)
    return board.spot


@kernel
def _empty_board(contest: Contest, gain: np.ndarray, rejection: np.ndarray, menu: Menu) -> _Board:
    (n_satellites, n_cells, _), all_beams = gain.shape, len(contest.pinned)
    n_spots, (slot_share, realtime_mbit, realtime, bulk_mbit, bulk) = len(menu.row) * n_cells, contest.worth
    per_link, cell_of = (n_satellites, n_spots), np.arange(n_spots) % n_cells
    board = _Board(
        contest=contest,
        menu=menu,
        gain=gain,
        rejection=rejection,
        worth=Worth(slot_share[cell_of], realtime_mbit[cell_of], realtime[cell_of], bulk_mbit[cell_of], bulk[cell_of]),
        mbit_per_nat=np.empty(per_link, np.float32),
        signal=np.empty(per_link, np.float32),
        floor=np.full(per_link, np.float32(1 / contest.caution)),
        barred=np.zeros(n_spots, np.float32),
        satellite=np.empty(all_beams, np.int64),
        spot=np.full(all_beams, NONE),
        last_spot=np.full(all_beams, NONE),
        hears=np.empty((all_beams, n_satellites, n_spots), np.float32),
        reaches=np.empty((all_beams, n_satellites, n_spots), np.float32),
        harm=np.empty((all_beams, n_satellites, n_spots), np.float32),
        floor_at_update=np.empty((all_beams, n_satellites), np.float32),
        cost=np.empty(n_spots, np.float32),
    )
    for beam in range(all_beams):
        board.satellite[beam] = beam * n_satellites // all_beams
    for run, width in enumerate(menu.width):
        for cell in range(n_cells):
            spot = run * n_cells + cell
            for satellite in range(n_satellites):
                board.mbit_per_nat[satellite, spot] = width * slot_share[cell] * contest.link_share[satellite, cell]
                board.signal[satellite, spot] = gain[satellite, cell, cell] / (width * contest.gap * contest.caution)
    return board


@kernel_noalloc
def _gather_crowd(board: _Board, beams: np.ndarray, stream: np.ndarray) -> int:
    """Move a random one of these beams to the front, with a few that its sink hears best. Returns their number."""
    size = min(2 + random_below(stream, _MOST_REGROUPED - 1), len(beams))
    hearer = random_below(stream, len(beams))
    beams[0], beams[hearer] = beams[hearer], beams[0]
    for place in range(1, size):
        for other in range(place + 1, len(beams)):
            if _loudness(board, beams[0], beams[other]) > _loudness(board, beams[0], beams[place]):
                beams[place], beams[other] = beams[other], beams[place]
    first_to_move = random_below(stream, size)
    beams[0], beams[first_to_move] = beams[first_to_move], beams[0]
    return size


@kernel_inline
def _loudness(board: _Board, hearer: int, beam: int) -> np.float32:
    """What one beam's sink would hear of another on the whole band. A dark beam always gets another chance."""
    if board.spot[hearer] == NONE or board.spot[beam] == NONE:
        return TAKEN
    return board.hears[hearer, board.satellite[beam], board.spot[beam] % len(board.contest.cells)]


@kernel_noalloc
def _settle(board: _Board, beams: np.ndarray) -> None:
    """Let these beams move to any spot, until none wants to."""
    n_content = 0
    for turn in range(_MOST_SWEEPS * len(beams)):
        beam = beams[turn % len(beams)]
        last_spot = board.spot[beam]
        _lift(board, beam)
        _move(board, beam, 0, len(board.menu.row))
        n_content = n_content + 1 if board.spot[beam] == last_spot else 1
        if n_content == len(beams):
            return


@kernel_noalloc
def _move(board: _Board, beam: int, first_run: int, stop_run: int) -> None:
    """Put a dark beam on the best spot of these runs. Unless it is pinned, it stays dark if it would only do harm."""
    satellite, n_cells, pinned = board.satellite[beam], len(board.contest.cells), board.contest.pinned[beam]
    first, stop = np.uint64(first_run * n_cells), np.uint64(stop_run * n_cells)  # unsigned, so that the loops vectorise
    cost, signal, floor = board.cost, board.signal[satellite], board.floor[satellite]
    for spot in range(first, stop):
        cost[spot] = cost_of(_offer(board, satellite, spot), signal[spot] / floor[spot])
    for other, lit in enumerate(board.spot):
        if lit != NONE:
            _update_harm(board, other, satellite)
            harm = board.harm[other, satellite]
            for spot in range(first, stop):
                cost[spot] += harm[spot]
    if pinned == NONE:
        best = first_run * n_cells + quick_argmin(cost[first:stop], 1.0, board.barred[first:stop])
    else:
        best = first_run * n_cells + pinned
        for spot in range(best, stop_run * n_cells, n_cells):
            best = spot if cost[spot] < cost[best] else best
    if pinned != NONE or cost[best] + board.barred[best] < 0:
        _place(board, beam, best)


@kernel_inline
def _update_harm(board: _Board, beam: int, satellite: int) -> None:
    """Work out the lit beam's `harm` from this satellite anew, unless its floor has hardly changed."""
    own, lit = board.satellite[beam], board.spot[beam]
    offer, signal, floor = _offer(board, own, lit), board.signal[own, lit], board.floor[own, lit]
    if abs(floor - board.floor_at_update[beam, satellite]) > _STALE * floor:
        harm, hears, present = board.harm[beam, satellite], board.hears[beam, satellite], cost_of(offer, signal / floor)
        for spot in range(len(harm)):
            harm[spot] = cost_of(offer, signal / (floor + hears[spot])) - present
        board.floor_at_update[beam, satellite] = floor


@kernel_inline
def _offer(board: _Board, satellite: int, spot: int) -> tuple[np.float32, ...]:
    return offer_of(board.worth, spot, board.mbit_per_nat[satellite, spot], board.contest.worth_slope)


@kernel_inline
def _total_cost(board: _Board) -> float:
    total = 0.0
    for beam, spot in enumerate(board.spot):
        if spot != NONE:
            own = board.satellite[beam]
            total += float(cost_of(_offer(board, own, spot), board.signal[own, spot] / board.floor[own, spot]))
    return total


@kernel_inline
def _restore(board: _Board, spots: np.ndarray) -> None:
    for beam, spot in enumerate(spots):
        if board.spot[beam] != spot:
            _lift(board, beam)
    for beam, spot in enumerate(spots):
        if board.spot[beam] != spot:
            _place(board, beam, spot)


@kernel_inline
def _place(board: _Board, beam: int, spot: int) -> None:
    board.spot[beam] = spot
    if board.last_spot[beam] != spot:
        _fill_gains(board, beam)
    _change_floors(board, beam, np.float32(1))


@kernel_inline
def _lift(board: _Board, beam: int) -> None:
    if board.spot[beam] != NONE:
        _change_floors(board, beam, np.float32(-1))
        board.spot[beam] = NONE


@kernel_noalloc
def _fill_gains(board: _Board, beam: int) -> None:
    """Fill the beam's `hears` and `reaches`."""
    n_cells, own, board.last_spot[beam] = len(board.contest.cells), board.satellite[beam], board.spot[beam]
    own_run, own_cell = divmod(board.spot[beam], n_cells)
    coupling = board.menu.coupling[own_run]
    for satellite in range(len(board.gain)):
        hears, reaches = board.hears[beam, satellite], board.reaches[beam, satellite]
        board.floor_at_update[beam, satellite] = 0
        for cell in range(n_cells):  # the first run is the whole band, whose coupling with any other is 1
            hears[cell] = board.gain[satellite, own_cell, cell] * board.rejection[own, satellite, own_cell]
            reaches[cell] = board.gain[own, cell, own_cell] * board.rejection[satellite, own, cell]
        reaches[own_cell] = 0
        for run in range(1, len(coupling)):
            hears_on_run, reaches_on_run = hears[run * n_cells :], reaches[run * n_cells :]
            for cell in range(n_cells):
                hears_on_run[cell], reaches_on_run[cell] = coupling[run] * hears[cell], coupling[run] * reaches[cell]


@kernel_inline
def _change_floors(board: _Board, beam: int, sign: np.float32) -> None:
    """Add the beam's interference and bar its cell or, with the sign −1, undo that."""
    n_cells, noise = len(board.contest.cells), np.float32(1 / board.contest.caution)
    for spot in range(board.spot[beam] % n_cells, len(board.barred), n_cells):
        board.barred[spot] = TAKEN if sign > 0 or board.contest.pinned[beam] != NONE else 0
    for satellite in range(len(board.gain)):
        floor, reaches = board.floor[satellite], board.reaches[beam, satellite]
        for spot in range(len(floor)):
            floor[spot] = max(floor[spot] + sign * reaches[spot], noise)  # against rounding
