"""The annealed game on only the cells that have something to gain. With large files, most cells are idle at a time."""

import numpy as np

from bh_gym.agents.searches.annealed_game import GameRules, play_annealed_games
from bh_gym.agents.worth import Worth
from bh_gym.compute.jit import kernel
from bh_gym.engine.state import NONE
from bh_gym.envs.observation import Observation

_CELLS_PER_BEAM = 3  # if more are waiting, only those that would earn the most alone take part


def play_among_waiting(
    worth: Worth,
    observation: Observation,
    neighbours: np.ndarray | None,
    caution: np.ndarray,
    pinned: np.ndarray,
    seed: np.ndarray,
    rules: GameRules,
) -> np.ndarray:
    """One satellite's action (K,), as `play_annealed_games` finds it for a batch of one.

    `worth` and `observation` are those of one env. `neighbours` is None if the observation has all the gains.
    """
    n_cells, fixed = len(worth.bulk), pinned[pinned != NONE]
    if neighbours is None:
        all_gains = observation["gain"].reshape(n_cells, n_cells)
        cells = _contenders(worth, all_gains.diagonal(), fixed, rules.n_beams)
        gain = all_gains[np.ix_(cells, cells)].astype(np.float32)
    else:
        own, near, far = (np.asarray(observation[f"{key}_gain"], np.float32) for key in ("own", "neighbour", "far"))
        cells = _contenders(worth, own, fixed, rules.n_beams)
        lit_share = min(len(cells), rules.n_beams) / n_cells
        gain = _gains_among(cells, own, near.reshape(neighbours.shape), 1 + lit_share * far, neighbours)
    if not len(cells):
        return np.zeros(rules.n_beams, np.int64)
    places = np.where(np.arange(rules.n_beams) < len(fixed), np.arange(rules.n_beams), NONE)
    own_worth = Worth._make(values[None, cells].astype(np.float32) for values in worth)
    rejection = np.ones((1, 1, 1, len(cells)), np.float32)
    return cells[play_annealed_games(own_worth, gain[None, None], rejection, caution, places[None], seed, rules)[0]]


def _contenders(worth: Worth, own_gain: np.ndarray, fixed: np.ndarray, n_beams: int) -> np.ndarray:
    """The fixed cells, and then the best of the others."""
    queued_mbit = worth.bulk_mbit + worth.realtime_mbit
    queued_mbit[fixed] = 0
    waiting = np.flatnonzero(queued_mbit > 0)
    if len(waiting) > _CELLS_PER_BEAM * n_beams:
        mbit = np.minimum(worth.slot_share * np.log1p(own_gain), queued_mbit)
        earnings = (mbit * np.maximum(worth.bulk, worth.realtime))[waiting]
        waiting = waiting[np.argsort(-earnings, kind="stable")[: _CELLS_PER_BEAM * n_beams]]
    return np.concatenate([fixed, waiting])


@kernel
def _gains_among(
    cells: np.ndarray, own: np.ndarray, near: np.ndarray, noise: np.ndarray, neighbours: np.ndarray
) -> np.ndarray:
    """The key `gain` for these cells alone, over each cell's `noise`. A cell that is no neighbour is not heard."""
    place_of, gain = np.full(len(own), NONE), np.zeros((len(cells), len(cells)), np.float32)
    for place, cell in enumerate(cells):
        place_of[cell] = place
    for place, cell in enumerate(cells):
        gain[place, place] = own[cell] / noise[cell]
        for j, neighbour in enumerate(neighbours[cell]):
            if place_of[neighbour] != NONE:
                gain[place, place_of[neighbour]] = near[cell, j] / noise[cell]
    return gain
