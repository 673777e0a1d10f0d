"""The annealed game for one satellite that mixes its beams, as `precoding="mmse"` does.

A beam then hardly interferes. Instead it costs the others signal, since their signals must cancel at its sink. Let W be
the inverse of A + diag(λ) over the lit cells, with λ = 1 / SNR. Then 1 / (λ_k W_kk) − 1 is the SINR that sink k would
have if the sinks sent and the satellite listened. That is close to its true SINR. So the beams move by that estimate,
and the true SINRs decide which sweep was the best.

One more beam changes W only by an outer product. Let r be the amplitudes between its cell and the lit ones, and
let v be W r with −1 for the new beam. Then W gains v vᵀ / s. The number s = 1 + λ − rᵀ W r is the Schur complement.
"""

from typing import NamedTuple

import numpy as np

from bh_gym.agents.classical.choices import random_below
from bh_gym.agents.searches.annealed_game import BLUR, TAKEN, cost_of, offer_of
from bh_gym.agents.searches.waiting import Contest
from bh_gym.compute.jit import kernel, kernel_inline, kernel_noalloc
from bh_gym.compute.memory import copy_into
from bh_gym.compute.quick import quick_argmin
from bh_gym.engine.state import NONE
from bh_gym.physics.payload.precoding import noise_loading


class _Board(NamedTuple):
    """The game's state, for K beams and C cells. A dark beam has zeros in `inverse` and `projection`."""

    contest: Contest
    amplitude: np.ndarray  # (C, C) A
    loading: np.ndarray  # (C,) λ
    gain_share: np.ndarray  # (C,) what the rate curve's gap leaves of an SINR, or 0 out of view
    cell: np.ndarray  # (K,) or NONE while the beam is dark
    inverse: np.ndarray  # (K, K) W
    projection: np.ndarray  # (K, C) W r, for each cell
    schur: np.ndarray  # (C,) s, for each cell
    barred: np.ndarray  # (C,) `TAKEN` where a beam is, and otherwise 0
    column: np.ndarray  # (K,) working space, as are the following
    row: np.ndarray  # (C,)
    cost: np.ndarray  # (C,)


@kernel
def play_mixing_game(contest: Contest, amplitude: np.ndarray, snr: np.ndarray, temperatures: np.ndarray) -> np.ndarray:
    """Each beam's place among the contest's cells, or NONE."""
    board, stream = _empty_board(contest, amplitude, snr), np.full(1, contest.seed, np.uint64)
    best, lowest, mean_earnings = board.cell.copy(), np.inf, 0.0
    for sweep, temperature in enumerate(temperatures):
        for beam, pinned in enumerate(contest.pinned):
            if pinned == NONE:
                _lift(board, beam)
                blur = BLUR[random_below(stream, len(BLUR) - len(snr)) :]
                _place(board, beam, _cheapest(board, temperature * mean_earnings, blur))
            elif sweep == 0:
                _place(board, beam, pinned)
        total = _true_cost(board)
        if sweep == 0:
            mean_earnings = -total / len(best)
        if total < lowest:
            lowest = total
            copy_into(best, board.cell)
    return best


@kernel
def _empty_board(contest: Contest, amplitude: np.ndarray, snr: np.ndarray) -> _Board:
    n_beams, n_cells = len(contest.pinned), len(snr)
    loading, gain_share, schur = np.empty(n_cells), np.empty(n_cells), np.empty(n_cells)
    for cell in range(n_cells):
        loading[cell], gain_share[cell] = noise_loading(snr[cell]), (snr[cell] > 0) / contest.gap
        schur[cell] = 1 + loading[cell]
    return _Board(
        contest=contest,
        amplitude=amplitude,
        loading=loading,
        gain_share=gain_share,
        cell=np.full(n_beams, NONE),
        inverse=np.zeros((n_beams, n_beams)),
        projection=np.zeros((n_beams, n_cells)),
        schur=schur,
        barred=np.zeros(n_cells, np.float32),
        column=np.empty(n_beams),
        row=np.empty(n_cells),
        cost=np.empty(n_cells, np.float32),
    )


@kernel_noalloc
def _cheapest(board: _Board, blur_size: float, blur: np.ndarray) -> int:
    """The cell for one more beam. Without blur it is NONE if the beam would only do harm."""
    cost, per_schur, caution = board.cost, board.row, board.contest.caution
    for cell in range(len(cost)):
        schur = max(board.schur[cell], board.loading[cell])  # against rounding
        sinr, per_schur[cell] = schur / board.loading[cell] - 1, 1 / schur
        cost[cell] = cost_of(_offer(board, cell), np.float32(sinr * board.gain_share[cell])) + board.barred[cell]
    for beam, own in enumerate(board.cell):
        if own != NONE:
            offer, projection, share = _offer(board, own), board.projection[beam], np.float32(board.gain_share[own])
            loading, error = board.loading[own], board.loading[own] * board.inverse[beam, beam]
            present = cost_of(offer, share * _sinr_at(np.float32(error)))
            for cell in range(len(cost)):
                sinr = _sinr_at(np.float32(error + loading * projection[cell] ** 2 * per_schur[cell]))
                cost[cell] += np.float32(caution) * (cost_of(offer, share * sinr) - present)
    cell = quick_argmin(cost, blur_size, blur)
    return cell if cost[cell] < (TAKEN / 2 if blur_size > 0 else 0) else NONE


@kernel_inline
def _sinr_at(error: np.float32) -> np.float32:
    """The SINR of a receiver with this mean squared error, which is λ_k W_kk."""
    return max(np.float32(1) / error - np.float32(1), np.float32(0))


@kernel_noalloc
def _place(board: _Board, beam: int, cell: int) -> None:
    if cell == NONE:
        return
    column, row, schur = board.column, board.row, max(board.schur[cell], board.loading[cell])
    copy_into(row, board.amplitude[cell])
    for other, lit in enumerate(board.cell):
        column[other] = share = board.projection[other, cell]
        for each in range(len(row) if lit != NONE else 0):
            row[each] -= share * board.amplitude[lit, each]
    column[beam] = -1.0
    _add_outer_products(board, 1 / schur)
    board.cell[beam], board.barred[cell] = cell, TAKEN


@kernel_noalloc
def _lift(board: _Board, beam: int) -> None:
    """Undo `_place`."""
    if board.cell[beam] == NONE:
        return
    schur = 1 / board.inverse[beam, beam]
    for other in range(len(board.cell)):
        board.column[other] = -schur * board.inverse[beam, other]
    for cell in range(len(board.row)):
        board.row[cell] = schur * board.projection[beam, cell]
    _add_outer_products(board, -1 / schur)
    board.barred[board.cell[beam]], board.cell[beam] = 0, NONE


@kernel_inline
def _add_outer_products(board: _Board, scale: float) -> None:
    """The change that one beam makes to W and to what follows from it, given its `column` and its `row`."""
    column, row = board.column, board.row
    for cell in range(len(row)):
        board.schur[cell] -= scale * row[cell] ** 2
    for beam in range(len(column)):
        factor, inverse, projection = scale * column[beam], board.inverse[beam], board.projection[beam]
        for other in range(len(column)):
            inverse[other] += factor * column[other]
        for cell in range(len(row)):
            projection[cell] -= factor * row[cell]


@kernel_noalloc
def _true_cost(board: _Board) -> float:
    """The total cost at the SINRs that the env would give. They follow from A W = I − diag(λ) W."""
    inverse, radiated, total = board.inverse, board.column, 0.0
    for j in range(len(radiated)):
        radiated[j] = inverse[j, j]
        for k, cell in enumerate(board.cell):
            radiated[j] -= board.loading[cell] * inverse[k, j] ** 2 if cell != NONE else 0.0
    for k, cell in enumerate(board.cell):
        if cell != NONE:
            loading, floor = board.loading[cell], 1.0
            for j in range(len(radiated)):
                floor += loading * inverse[k, j] ** 2 / radiated[j] if j != k and board.cell[j] != NONE else 0.0
            sinr = (1 - loading * inverse[k, k]) ** 2 / (loading * radiated[k] * floor)
            total += float(cost_of(_offer(board, cell), np.float32(max(sinr, 0.0) * board.gain_share[cell])))
    return total


@kernel_inline
def _offer(board: _Board, cell: int) -> tuple[np.float32, ...]:
    contest = board.contest
    mbit_per_nat = contest.worth.slot_share[cell] * contest.link_share[0, cell]
    return offer_of(contest.worth, cell, mbit_per_nat, contest.worth_slope)
