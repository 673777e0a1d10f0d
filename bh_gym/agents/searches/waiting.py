"""A game on only the cells that have something to gain. With large files, most cells are idle at a time."""

from typing import NamedTuple

import numpy as np

from bh_gym.agents.classical.choices import fleet_action
from bh_gym.agents.searches.annealed_game import GameRules, play_annealed_games, with_dark_beams_named
from bh_gym.agents.worth import Worth
from bh_gym.compute.jit import kernel
from bh_gym.engine.state import NONE
from bh_gym.envs.observation import Observation, own_gains


class Contest(NamedTuple):
    """One env's slot, cut down to the C cells that contend for a beam. A *place* is an index among those."""

    cells: np.ndarray  # (C,) at least one
    worth: Worth  # float32, and its `slot_share` includes the Mbit for each nat
    worth_slope: np.float32  # see `GameRules`
    gap: float  # see `RateCurve`
    link_share: np.ndarray  # (M, C); this and the rest are as in `Advice`
    caution: float
    pinned: np.ndarray  # (M·K,) places, or NONE
    seed: int

    def annealed(self, gain: np.ndarray, rejection: np.ndarray, rules: GameRules) -> np.ndarray:
        """Each beam's place or NONE, as `play_annealed_games` finds it."""
        worth = Worth._make(values[None] for values in self.worth)
        advice = self.link_share[None], np.array([self.caution]), self.pinned[None], np.array([self.seed])
        return play_annealed_games(worth, gain[None], rejection[None], *advice, rules).ravel()


def action_for(places: np.ndarray, contest: Contest, observation: Observation) -> np.ndarray:
    """The cells (M·K,) for the beams' places, in which NONE is a beam that should stay dark."""
    chosen = places.reshape(len(contest.link_share), -1)
    if len(chosen) == 1:
        return contest.cells[with_dark_beams_named(chosen, chosen.size)].ravel()
    return fleet_action(np.where(chosen == NONE, NONE, contest.cells[chosen]), own_gains(observation))


def contenders(worth: Worth, own_gain: np.ndarray, link_share: np.ndarray, fixed: np.ndarray, most: int) -> np.ndarray:
    """The fixed cells, and then the waiting ones. If there are too many, those that would earn the most alone."""
    queued_mbit = worth.bulk_mbit + worth.realtime_mbit
    queued_mbit[fixed] = 0
    waiting = np.flatnonzero(queued_mbit > 0)
    if len(waiting) > most:
        mbit = np.minimum(worth.slot_share * (link_share * np.log1p(own_gain)).max(axis=0), queued_mbit)
        earnings = (mbit * np.maximum(worth.bulk, worth.realtime))[waiting]
        waiting = waiting[np.argsort(-earnings, kind="stable")[:most]]
    return np.concatenate([fixed, waiting]) if len(fixed) + len(waiting) else np.zeros(1, np.int64)


def rejection_among(cells: np.ndarray, observation: Observation) -> np.ndarray:
    """The key `rejection` (M, M, C) for these C cells alone."""
    n_satellites, n_cells = own_gains(observation).shape
    shown = observation["rejection"] if n_satellites > 1 else np.ones(n_cells)
    return shown.reshape(n_satellites, n_satellites, n_cells).take(cells, axis=2).astype(np.float32)


def gains_among(
    cells: np.ndarray, observation: Observation, neighbours: np.ndarray | None, all_beams: int
) -> tuple[np.ndarray, np.ndarray]:
    """The keys `gain` (M, C, C) and `rejection` (M, M, C) for these C cells alone. `neighbours` is None with `gain`."""
    own, rejection = np.asarray(own_gains(observation), np.float32), rejection_among(cells, observation)
    n_satellites, n_cells = own.shape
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
