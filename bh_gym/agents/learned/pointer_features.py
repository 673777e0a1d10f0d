"""What the pointer policy sees of each candidate before each of its K picks.

The features depend on no weights, so training and the torch-free agent share these kernels.
"""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.agents.learned.candidates import Candidates
from bh_gym.compute.jit import kernel, kernel_simd
from bh_gym.physics.link import sod_change

N_FEATURES = 11
N_SUMMARY = 2 * N_FEATURES + 1

# Stored weights were trained on these values, so a change needs a new version of the weights format.
_HARM_BEND = 0.4  # x / (1 + 0.4 x) stands for ln(1 + x); more is closer for strong interferers, and worse for weak
_HEADROOM_CREDIT = 0.5  # the share of a pick's spare rate that it can lose for free; 1 would trust equal power fully
_PROSPECT_POWER = 6  # higher counts only the very best cells as likely later picks
_LEAST_PROSPECT = 0.01  # cells below it are left out of the crowding, which saves most of its N² time
_LIGHT_NATS = 15.0  # the largest demand at which a load counts as half light
_WORTH_GAIN = 4.0  # spreads the few good candidates over ±1, at the cost of a long tail of poor ones
_CROWDING_GAIN = 8.0  # likewise for crowding, of which a cell has about an eighth at most
_MOST_FILL = 1.5  # backlog over rate; beyond it a queue fills the slot at any power, and more would only add spread
_TYPICAL_NATS = 2.5  # centres the rate for the paper's link, and leaves other links off centre
_MOST_PROSPECTS = 2.0  # per beam; beyond it good cells are plenty, and more would only add spread


class Board(NamedTuple):
    """One env's picks so far. Rates are in nats, and worths relative to the best lone candidate's."""

    cell: np.ndarray  # (C,)
    gain: np.ndarray  # (C, N)
    cap: np.ndarray  # (C,)
    demand: np.ndarray  # (N,)
    free: np.ndarray  # (C,) has backlog and gain, and its cell is not lit
    floor: np.ndarray  # (C,) noise plus interference from the picks
    rate: np.ndarray  # (C,) at that floor, before the cap
    leader: np.ndarray  # (N,) each cell's best lone candidate, or -1
    spoil: np.ndarray  # (N, N) in [0, 1]: entry m, n is how much a beam on cell n spoils the leader of cell m
    scale: float


@kernel_simd
def new_board(candidates: Candidates, env: int, slot_mbit: float) -> Board:
    """The board before the first pick."""
    cell, gain = candidates.cell[env], candidates.gain[env]
    count, n_cells = gain.shape
    nats_per_mbit = math.log(2) / slot_mbit
    demand, best, leader = np.empty(n_cells), np.zeros(n_cells), np.empty(n_cells, np.int64)
    for n in range(n_cells):
        demand[n], leader[n] = candidates.demand[env, n] * nats_per_mbit, -1
    cap, rate, floor, free = np.empty(count), np.zeros(count), np.empty(count), np.empty(count, np.bool_)
    scale = 1e-30
    for c in range(count):
        n = cell[c]
        cap[c], floor[c] = candidates.backlog[env, c] * nats_per_mbit, 1.0
        free[c] = 0 <= n < n_cells and cap[c] > 0 and gain[c, n] > 0
        if free[c]:
            rate[c] = math.log(1.0 + gain[c, n])
            worth = -sod_change(min(rate[c], cap[c]), demand[n])
            scale = max(scale, worth)
            if worth > best[n]:
                best[n], leader[n] = worth, c
    spoil = np.zeros((n_cells, n_cells), np.float32)
    for m in range(n_cells):
        if leader[m] >= 0:
            coupling, row = gain[leader[m]], spoil[m]
            for n in range(n_cells):
                row[n] = coupling[n] / (np.float32(1) + coupling[n])
            row[m] = 0.0
    return Board(cell, gain, cap, demand, free, floor, rate, leader, spoil, scale)


@kernel
def take(board: Board, pick: int) -> None:
    """Light a free candidate's cell."""
    lit = board.cell[pick]
    for c in range(len(board.cell)):
        if board.cell[c] == lit:
            board.free[c] = False
        elif board.rate[c] > 0:
            board.floor[c] += board.gain[c, lit]


@kernel_simd
def describe(board: Board, picks: np.ndarray, n_picked: int, features: np.ndarray, rows: np.ndarray) -> int:
    """Fill `features` (F, ≥C) and `rows` (≥C,) for the free candidates, and return their number.

    `picks` (K,) holds the `n_picked` earlier picks. Each feature is scaled to about ±1.
    """
    n_cells, count = len(board.demand), 0
    worth = np.zeros(len(board.cell))
    best_worth, top_demand = 1e-30, 1e-30
    for c in range(len(board.cell)):
        if board.free[c]:
            n = board.cell[c]
            board.rate[c] = math.log(1 + board.gain[c, n] / board.floor[c])
            worth[c] = -sod_change(min(board.rate[c], board.cap[c]), board.demand[n]) / board.scale
            best_worth, top_demand = max(best_worth, worth[c]), max(top_demand, board.demand[n])
            rows[count] = c
            count += 1

    # Per cell: what a beam there costs the picks so far, and the good cells it would crowd out.
    harm, noise, prospect = np.zeros(n_cells), np.zeros(n_cells), np.zeros(n_cells, np.float32)
    for k in range(n_picked):
        pick = picks[k]
        own, floor = board.gain[pick, board.cell[pick]], board.floor[pick]
        rate = math.log(1 + own / floor)
        price = 2 * max(board.demand[board.cell[pick]] - min(rate, board.cap[pick]), 0.0) / board.scale
        headroom = max(rate - board.cap[pick], 0.0)
        for n in range(n_cells):
            added = board.gain[pick, n] / floor
            lost = added / (1 + _HARM_BEND * added) * own / (own + floor)
            harm[n] += price * max(lost - _HEADROOM_CREDIT * headroom, 0.0)
            noise[n] += added
    for n in range(n_cells):
        if board.leader[n] >= 0:
            prospect[n] = (worth[board.leader[n]] / best_worth) ** _PROSPECT_POWER
    crowding = np.zeros(n_cells, np.float32)
    all_prospects = prospect.sum() + np.float32(1e-6)
    for m in range(n_cells):
        if prospect[m] > _LEAST_PROSPECT:
            share = prospect[m] / all_prospects
            for n in range(n_cells):
                crowding[n] += share * board.spoil[m, n]

    still_to_pick = (len(picks) - 1 - n_picked) / len(picks)
    lightness = 2 * _LIGHT_NATS / (_LIGHT_NATS + top_demand) - 1  # tells queues of a few slots from queues of hundreds
    for row in range(count):
        c = rows[row]
        n = board.cell[c]
        features[0, row] = _WORTH_GAIN * (worth[c] - best_worth) + 1
        features[1, row] = _WORTH_GAIN * harm[n]
        features[2, row] = 2 * board.demand[n] / top_demand - 1
        features[3, row] = 2 * min(board.cap[c] / board.rate[c], _MOST_FILL) - 2
        features[4, row] = board.rate[c] - _TYPICAL_NATS
        features[5, row] = 2 - 2 / board.floor[c]
        features[6, row] = 2 * noise[n] / (1 + noise[n])
        features[7, row] = _CROWDING_GAIN * crowding[n] * still_to_pick
        features[8, row] = 2 * still_to_pick - 1
        features[9, row] = 2 * min(all_prospects / len(picks), _MOST_PROSPECTS) - 1
        features[10, row] = lightness
    return count


@kernel
def describe_picks(
    candidates: Candidates, actions: np.ndarray, slot_mbit: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The features behind every pick of `actions` (B, K), to score them all in one pass.

    Returns features (R, F) of all R free candidates, their flat places (R,) in a (B, K, C) table,
    and which picks (B, K) were real choices, as opposed to spare beams.
    """
    n_envs, n_beams = actions.shape
    width = candidates.cell.shape[1]
    features = np.empty((n_envs * n_beams * width, N_FEATURES), np.float32)
    places, real = np.empty(len(features), np.int64), np.zeros(actions.shape, np.bool_)
    block, rows = np.empty((N_FEATURES, width), np.float32), np.empty(width, np.int64)
    picks, used = np.empty(n_beams, np.int64), 0
    for env in range(n_envs):
        board, n_picked = new_board(candidates, env, slot_mbit), 0
        for beam in range(n_beams):
            pick = actions[env, beam]
            if not (0 <= pick < width and board.free[pick]):
                continue
            for row in range(describe(board, picks, n_picked, block, rows)):
                for feature in range(N_FEATURES):
                    features[used, feature] = block[feature, row]
                places[used] = (env * n_beams + beam) * width + rows[row]
                used += 1
            real[env, beam], picks[n_picked] = True, pick
            n_picked += 1
            take(board, pick)
    return features[:used], places[:used], real


@kernel
def summarise(candidates: Candidates, slot_mbit: float, n_beams: int) -> np.ndarray:
    """The critic's input (B, N_SUMMARY): first-pick features pooled over all candidates and over
    the best ones, and how many candidates there are.
    """
    n_envs, width = candidates.cell.shape
    summary = np.zeros((n_envs, N_SUMMARY), np.float32)
    block, rows = np.empty((N_FEATURES, width), np.float32), np.empty(width, np.int64)
    picks = np.empty(n_beams, np.int64)
    for env in range(n_envs):
        board = new_board(candidates, env, slot_mbit)
        count, total_weight = describe(board, picks, 0, block, rows), 1e-30
        for row in range(count):
            weight = math.exp(block[0, row])
            total_weight += weight
            for feature in range(N_FEATURES):
                summary[env, feature] += block[feature, row] / count
                summary[env, N_FEATURES + feature] += block[feature, row] * weight
        for feature in range(N_FEATURES):
            summary[env, N_FEATURES + feature] /= total_weight
        summary[env, -1] = math.log(1 + count / n_beams) - 1
    return summary
