"""The annealed game on only the cells that have something to gain. With large files, most cells are idle at a time."""

import numpy as np

from bh_gym.agents.classical.choices import fleet_action
from bh_gym.agents.searches.annealed_game import GameRules, play_annealed_games, with_dark_beams_named
from bh_gym.agents.worth import Worth
from bh_gym.compute.jit import kernel
from bh_gym.engine.state import NONE
from bh_gym.envs.observation import Observation, own_gains

_CELLS_PER_BEAM = 3  # if more are waiting, only those that would earn the most alone take part


def play_among_waiting(
    worth: Worth,
    observation: Observation,
    neighbours: np.ndarray | None,
    link_share: np.ndarray,
    caution: np.ndarray,
    pinned: np.ndarray,
    seed: np.ndarray,
    rules: GameRules,
) -> np.ndarray:
    """The action (M·K,), as `play_annealed_games` finds it for a batch of one.

    `worth`, `observation` and `link_share` are those of one env. `neighbours` is None if the key `gain` is shown.
    """
    own_gain, fixed = own_gains(observation), pinned[pinned != NONE]
    cells = _contenders(worth, own_gain, link_share, fixed, len(pinned))
    if not len(cells):
        return np.zeros(len(pinned), np.int64)
    gain, rejection = _gains_among(cells, observation, neighbours, len(pinned))
    places = np.where(np.arange(len(pinned)) < len(fixed), np.arange(len(pinned)), NONE)
    own_worth = Worth._make(values[None, cells].astype(np.float32) for values in worth)
    links = gain[None], rejection[None], link_share.take(cells, axis=1)[None]
    chosen = play_annealed_games(own_worth, *links, caution, places[None], seed, rules).reshape(len(gain), -1)
    if len(gain) == 1:
        return cells[with_dark_beams_named(chosen, rules.n_beams)].ravel()
    return fleet_action(np.where(chosen == NONE, NONE, cells[chosen]), own_gain)


def _contenders(
    worth: Worth, own_gain: np.ndarray, link_share: np.ndarray, fixed: np.ndarray, all_beams: int
) -> np.ndarray:
    """The fixed cells, and then the best of the others."""
    queued_mbit = worth.bulk_mbit + worth.realtime_mbit
    queued_mbit[fixed] = 0
    waiting = np.flatnonzero(queued_mbit > 0)
    if len(waiting) > _CELLS_PER_BEAM * all_beams:
        mbit = np.minimum(worth.slot_share * (link_share * np.log1p(own_gain)).max(axis=0), queued_mbit)
        earnings = (mbit * np.maximum(worth.bulk, worth.realtime))[waiting]
        waiting = waiting[np.argsort(-earnings, kind="stable")[: _CELLS_PER_BEAM * all_beams]]
    return np.concatenate([fixed, waiting])


def _gains_among(
    cells: np.ndarray, observation: Observation, neighbours: np.ndarray | None, all_beams: int
) -> tuple[np.ndarray, np.ndarray]:
    """The keys `gain` (M, C, C) and `rejection` (M, M, C) for these C cells alone."""
    own = np.asarray(own_gains(observation), np.float32)
    n_satellites, n_cells = own.shape
    shown = observation["rejection"] if n_satellites > 1 else np.ones(n_cells)
    rejection = shown.reshape(n_satellites, n_satellites, n_cells).take(cells, axis=2).astype(np.float32)
    if neighbours is None:
        gain = observation["gain"].reshape(n_satellites, n_cells, n_cells)
        return gain.take(cells, axis=1).take(cells, axis=2).astype(np.float32), rejection
    near, far = (np.asarray(observation[key], np.float32) for key in ("neighbour_gain", "far_gain"))
    # The beams beyond a cell's neighbours count as noise, which depends on the satellite that its sink points at.
    lit_share = min(len(cells), all_beams) / own.size
    noise = 1 + lit_share * (rejection * far.reshape(own.shape)[:, cells]).sum(axis=1)
    gain = _among_neighbours(cells, own, near.reshape(n_satellites, *neighbours.shape), noise, neighbours)
    return gain, rejection * (noise / noise[:, None])


@kernel
def _among_neighbours(
    cells: np.ndarray, own: np.ndarray, near: np.ndarray, noise: np.ndarray, neighbours: np.ndarray
) -> np.ndarray:
    """The gains (M, C, C) over the `noise` (M, C). A cell that is no neighbour is not heard."""
    place_of, gain = np.full(len(neighbours), NONE), np.zeros((len(own), len(cells), len(cells)), np.float32)
    for place, cell in enumerate(cells):
        place_of[cell] = place
    for satellite in range(len(own)):
        for place, cell in enumerate(cells):
            heard = gain[satellite, place]
            heard[place] = own[satellite, cell] / noise[satellite, place]
            for j, neighbour in enumerate(neighbours[cell]):
                if place_of[neighbour] != NONE:
                    heard[place_of[neighbour]] = near[satellite, cell, j] / noise[satellite, place]
    return gain
