"""JBSPO's game over all beams of several satellites."""

import numpy as np

from bh_gym.agents.classical.choices import random_below, random_stream
from bh_gym.agents.classical.game import play_from
from bh_gym.compute.jit import kernel
from bh_gym.physics.link import RateCurve


@kernel
def link_gains(gain: np.ndarray, rejection: np.ndarray) -> np.ndarray:
    """(M·N, M·N): what the sink of cell n hears of satellite b's beam on cell m, while it points at satellite a."""
    n_satellites, n_cells, _ = gain.shape
    heard = np.empty((n_satellites * n_cells, n_satellites * n_cells), np.float32)
    for a in range(n_satellites):
        for n in range(n_cells):
            for b in range(n_satellites):
                target, source, relative = heard[a * n_cells + n, b * n_cells :], gain[b, n], rejection[a, b, n]
                for m in range(n_cells):
                    target[m] = source[m] * relative
    return heard


@kernel
def play_central_game(
    demand: np.ndarray, gain: np.ndarray, rejection: np.ndarray, n_beams: int, curve: RateCurve, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The action (M·K,) and the game's progress, for `gain` (M, N, N) and `rejection` (M, M, N).

    It starts from random cells in view. A satellite that finds fewer free ones than K leaves its spare beams dark.
    """
    n_satellites, n_cells, _ = gain.shape
    size, stream = n_satellites * n_cells, random_stream(seed, demand)
    links, weight, pool = np.empty((2, size), np.int64), np.empty(size), np.empty(size, np.int64)
    is_lit, is_taken, n_lit = np.zeros(size, np.bool_), np.zeros(n_cells, np.bool_), 0
    for _ in range(n_beams):
        for satellite in range(n_satellites):
            first = random_below(stream, n_cells)
            for step in range(n_cells):
                cell = (first + step) % n_cells
                if not is_taken[cell] and gain[satellite, cell, cell] > 0:
                    pool[n_lit] = satellite * n_cells + cell
                    is_taken[cell] = is_lit[pool[n_lit]] = True
                    n_lit += 1
                    break
    count = n_lit
    for link in range(size):
        satellite, cell = link // n_cells, link % n_cells
        links[0, link], links[1, link], weight[link] = satellite, cell, demand[cell]
        if not is_lit[link] and gain[satellite, cell, cell] > 0:
            pool[count] = link
            count += 1
    chosen, history = play_from(pool[:count], 0, weight, link_gains(gain, rejection), n_lit, curve, True, links, None)
    action = np.empty(n_satellites * n_beams, np.int64)
    action_of(chosen, links, n_beams, action)
    return action, history


@kernel
def action_of(chosen: np.ndarray, links: np.ndarray, n_beams: int, action: np.ndarray) -> None:
    """Fill `action` (M·K,) with the cells of the chosen links. Spare beams repeat a cell, and so stay dark."""
    used = np.zeros(len(action) // n_beams, np.int64)
    action.fill(0)
    for link in chosen:
        satellite = links[0, link]
        action[satellite * n_beams + used[satellite] : (satellite + 1) * n_beams].fill(links[1, link])
        used[satellite] += 1
