"""Kernels that several schedulers share: which cells to consider, and repeatable random picks."""

import numpy as np

from bh_gym.compute.jit import kernel, kernel_inline, kernel_small
from bh_gym.engine.state import NONE

_MUCH_WORSE = 1e30


@kernel_small
def diagonal_of(gain: np.ndarray) -> np.ndarray:
    """Each cell's own gain, from `gain` (N, N). A loop compiles faster than `np.diag` or a strided view."""
    diagonal = np.empty(len(gain), gain.dtype)
    for cell in range(len(gain)):
        diagonal[cell] = gain[cell, cell]
    return diagonal


@kernel_small
def waiting_cells(sink_demand: np.ndarray, own_gain: np.ndarray) -> np.ndarray:
    """The paper's preselected set B: cells that have bits queued and see the satellite."""
    cells, count = np.empty(len(sink_demand), np.int64), 0
    for cell in range(len(sink_demand)):
        if sink_demand[cell] > 0 and own_gain[cell] > 0:
            cells[count] = cell
            count += 1
    return cells[:count]


@kernel_small
def padded(picks: np.ndarray, n_beams: int) -> np.ndarray:
    """An action from at most K picks. Spare beams repeat the first pick, and so stay dark."""
    action = np.empty(n_beams, np.int64)
    for beam in range(n_beams):
        action[beam] = picks[beam if beam < len(picks) else 0] if len(picks) else 0
    return action


@kernel_small
def random_stream(seed: int, demand: np.ndarray) -> np.ndarray:
    """A generator's state, from the seed and the demands.

    So the same observation gets the same action, alone or in a batch, whatever came before.
    """
    state = np.empty(1, np.uint64)
    state[0] = seed
    for amount in demand:
        state[0] = state[0] * np.uint64(1_000_003) + np.uint64(min(amount * 1e6, 1e18))
    return state


@kernel_inline
def random_below(stream: np.ndarray, limit: int) -> int:
    """A uniform integer in 0 .. limit − 1, by SplitMix64."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    mixed = (stream[0] ^ (stream[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(((mixed >> np.uint64(32)) * np.uint64(limit)) >> np.uint64(32)))


@kernel_small
def draw_distinct(stream: np.ndarray, pool: np.ndarray, picks: np.ndarray) -> None:
    """Fill `picks` with distinct random members of `pool`, which is shuffled along the way."""
    for i in range(len(picks)):
        j = i + random_below(stream, len(pool) - i)
        pool[i], pool[j] = pool[j], pool[i]
        picks[i] = pool[i]


@kernel
def shared_out(ranking: np.ndarray, own_gain: np.ndarray, serving: np.ndarray, n_beams: int) -> np.ndarray:
    """Give the beams of several satellites to the first cells of `ranking`. Returns each beam's cell (M, K), or NONE.

    `serving` (N,) is the satellite that served each cell last. A cell stays with that satellite if the satellite can
    still serve it and has a beam left. Each remaining cell then goes to the strongest satellite that has a beam left,
    by `own_gain` (M, N).
    """
    cells, n_used = np.full((len(own_gain), n_beams), NONE), np.zeros(len(own_gain), np.int64)
    has_beam, n_usable = np.zeros(len(serving), np.bool_), 0
    for gains in own_gain:
        n_usable += n_beams * (gains.max() > 0)
    for only_serving in (True, False):
        for cell in ranking[:n_usable] if only_serving else ranking:
            best, strongest = NONE, 0.0
            for satellite in range(len(own_gain)):
                is_open = n_used[satellite] < n_beams and (satellite == serving[cell] or not only_serving)
                if is_open and own_gain[satellite, cell] > strongest:
                    best, strongest = satellite, own_gain[satellite, cell]
            if best != NONE and not has_beam[cell]:
                cells[best, n_used[best]], has_beam[cell] = cell, True
                n_used[best] += 1
    return cells


def fleet_action(cells: np.ndarray, own_gain: np.ndarray) -> np.ndarray:
    """The action for the `cells` (M, K) of each satellite, in which NONE is a beam that should stay dark.

    A spare beam repeats a cell of its satellite. A satellite without any must name one all the same. It takes the cell
    where it is weakest, of those that no other has taken.
    """
    spare = cells.max(axis=1)
    for satellite in np.flatnonzero(spare == NONE):
        strength = own_gain[satellite].astype(float)
        strength[cells[cells != NONE]] *= _MUCH_WORSE
        spare[satellite] = strength.argmin()
    return np.where(cells == NONE, spare[:, None], cells).ravel()
