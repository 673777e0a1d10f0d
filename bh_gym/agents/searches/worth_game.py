"""The beams' game when each bit has a worth: they move to the cells in which they deliver the most worth.

A *link* is a satellite and a cell, so with one satellite it is just a cell.
"""

from typing import NamedTuple

import numpy as np

from bh_gym.agents.classical.central import action_of, link_gains
from bh_gym.agents.classical.choices import draw_distinct, random_stream
from bh_gym.agents.classical.game import play_from, utility
from bh_gym.agents.worth import Worth, worth_of_env
from bh_gym.compute.jit import kernel, kernel_inline
from bh_gym.physics.link import RateCurve

_SHUFFLED_PER_BEAM = 3  # a later start shuffles this many of the best links for each beam


class Starts(NamedTuple):
    """Where the game starts from."""

    n_beams: int  # of each satellite
    n_starts: int  # the game is played this many times, and the best end is kept
    crowding: float  # a start avoids a link that hears, or causes, more than this share of a wanted signal


@kernel
def play_worth_games(
    worth: Worth, gain: np.ndarray, rejection: np.ndarray, curve: RateCurve, starts: Starts
) -> np.ndarray:
    """The actions (B, M·K), for `gain` (B, M, N, N), `rejection` (B, M, M, N) and `worth` (B, M·N)."""
    n_envs, n_satellites, n_cells, _ = gain.shape
    actions, links = np.empty((n_envs, n_satellites * starts.n_beams), np.int64), _links(n_satellites, n_cells)
    for env in range(n_envs):
        heard = link_gains(gain[env], rejection[env]) if n_satellites > 1 else gain[env, 0]
        chosen = _best_of_starts(worth_of_env(worth, env), heard, links, n_satellites, curve, starts)
        action_of(chosen, links, starts.n_beams, actions[env])
    return actions


@kernel
def take_in_order(
    urgency: np.ndarray, gain: np.ndarray, rejection: np.ndarray, n_beams: int, crowding: float
) -> np.ndarray:
    """The actions (B, M·K) that take the links in the order of their `urgency`, if that is above 0, without a game."""
    n_envs, n_satellites, n_cells, _ = gain.shape
    actions, links = np.empty((n_envs, n_satellites * n_beams), np.int64), _links(n_satellites, n_cells)
    for env in range(n_envs):
        heard = link_gains(gain[env], rejection[env]) if n_satellites > 1 else gain[env, 0]
        pool = _ranking(urgency[env])
        action_of(
            pool[: _spread_out(pool, heard, links, n_satellites, n_beams, crowding)], links, n_beams, actions[env]
        )
    return actions


@kernel
def _links(n_satellites: int, n_cells: int) -> np.ndarray:
    """(2, M·N): each link's satellite, and its cell."""
    links = np.empty((2, n_satellites * n_cells), np.int64)
    for link in range(n_satellites * n_cells):
        links[0, link], links[1, link] = divmod(link, n_cells)
    return links


@kernel
def _ranking(values: np.ndarray) -> np.ndarray:
    """The indices of the values above 0, the largest first. NumPy's sort would take numba seconds to compile."""
    order, count = np.empty(len(values), np.int64), 0
    for index in range(len(values)):
        if values[index] > 0:
            place, count = count, count + 1
            while place > 0 and values[order[place - 1]] < values[index]:
                order[place], place = order[place - 1], place - 1
            order[place] = index
    return order[:count]


@kernel
def _best_of_starts(
    worth: Worth,
    heard: np.ndarray,
    links: np.ndarray,
    n_satellites: int,
    curve: RateCurve,
    starts: Starts,
) -> np.ndarray:
    """The chosen links. The first start takes those that would be worth the most if they were lit alone."""
    lone_worth, alone = np.empty(len(heard)), np.empty(1, np.int64)
    for link in range(len(heard)):
        alone[0] = link
        lone_worth[link] = -utility(alone, worth.bulk, heard, curve, False, worth)
    # The shuffles follow the queues and no seed, so an observation always gets the same action.
    ranking, stream = _ranking(lone_worth), random_stream(0, worth.bulk_mbit)
    best, lowest = ranking[:0], np.inf
    for start in range(starts.n_starts):
        pool = ranking.copy()
        if start > 0:
            leaders = pool[: _SHUFFLED_PER_BEAM * n_satellites * starts.n_beams]
            draw_distinct(stream, leaders, np.empty(len(leaders), np.int64))
        n_lit = _spread_out(pool, heard, links, n_satellites, starts.n_beams, starts.crowding)
        chosen, utilities = play_from(pool, 0, worth.bulk, heard, n_lit, curve, False, links, worth)
        if utilities[-1] < lowest:
            best, lowest = chosen, utilities[-1]
    return best


@kernel
def _spread_out(
    pool: np.ndarray, heard: np.ndarray, links: np.ndarray, n_satellites: int, n_beams: int, crowding: float
) -> int:
    """Move the first links that do not crowd each other to the front of `pool`, and return how many there are.

    If beams are left over, a second pass gives them links that do crowd.
    """
    satellite_of, cell_of, used, n_lit = links[0], links[1], np.zeros(n_satellites, np.int64), 0
    for limit in (crowding, np.inf):
        for place in range(n_lit, len(pool)):
            link = pool[place]
            if used[satellite_of[link]] < n_beams and _fits_beside(pool[:n_lit], link, heard, cell_of, limit):
                for later in range(place, n_lit, -1):  # so that the others keep their order
                    pool[later] = pool[later - 1]
                pool[n_lit] = link
                used[satellite_of[link]] += 1
                n_lit += 1
    return n_lit


@kernel_inline
def _fits_beside(lit: np.ndarray, link: int, heard: np.ndarray, cell_of: np.ndarray, limit: float) -> bool:
    for other in lit:
        is_crowded = heard[link, other] > limit * heard[link, link] or heard[other, link] > limit * heard[other, other]
        if is_crowded or cell_of[other] == cell_of[link]:
            return False
    return True
