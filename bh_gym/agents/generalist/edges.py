"""Who hears whom, as lists from which the faint gains are left out. So the work grows with the strong gains alone."""

from typing import NamedTuple

import numpy as np

from bh_gym.agents.generalist.layers import FAINT_GAIN, MESSAGE_SIZE, Seen
from bh_gym.compute.jit import kernel, kernel_inline, kernel_simd
from bh_gym.compute.quick import quick_log
from bh_gym.compute.rows import ROW_SIZE, add_weighted_rows

assert MESSAGE_SIZE == ROW_SIZE


class Edges(NamedTuple):
    """For each link, a list of links from which it gets messages. Link a · N + n is that of satellite a and cell n."""

    first: np.ndarray  # (M·N + 1,) link i has the entries from first[i] to first[i + 1] of the other arrays
    link: np.ndarray
    gain: np.ndarray  # between two cells, the SNR that a beam on one causes in the other
    level: np.ndarray  # the weight of the messages


@kernel
def speakers_of(seen: Seen, env: int, n_cells: int, level_scale: float, faint: np.ndarray) -> Edges:
    """The beams that each link's sink hears. `faint` (M·N,) is filled with the sum of the gains that are left out."""
    n_links, n_neighbours = len(faint), seen.neighbours.shape[2]
    first, size = np.zeros(n_links + 1, np.uint32), 0
    for link in range(n_links):
        satellite, cell = divmod(link, n_cells)
        n_strong, faint_sum = _count_strong(seen.neighbour_gain[env, satellite, cell])
        size += int(n_strong)
        first[link + 1], faint[link] = size, seen.far_gain[env, satellite, cell] + faint_sum
    edges = Edges(first, np.empty(size, np.uint32), np.empty(size, np.float32), np.empty(size, np.float32))
    for link in range(n_links):
        satellite, cell = divmod(link, n_cells)
        gains, neighbours, entry = seen.neighbour_gain[env, satellite, cell], seen.neighbours[env, cell], first[link]
        for j in range(n_neighbours):
            if entry == first[link + 1]:  # the nearest come first, so this is usually soon
                break
            # A faint one is written too, and then overwritten, which is faster than a branch.
            edges.link[entry], edges.gain[entry] = satellite * n_cells + neighbours[j], gains[j]
            entry += np.uint32(gains[j] >= np.float32(FAINT_GAIN))
    _fill_levels(edges.gain, np.float32(level_scale), edges.level)
    return edges


@kernel_simd
def _count_strong(gains: np.ndarray) -> tuple[np.int32, np.float32]:
    n_strong, faint_sum = np.int32(0), np.float32(0)
    for j in range(len(gains)):
        is_strong = gains[j] >= np.float32(FAINT_GAIN)
        n_strong = np.int32(n_strong + is_strong)
        faint_sum += np.float32(0) if is_strong else gains[j]
    return n_strong, faint_sum


@kernel_simd
def _fill_levels(gains: np.ndarray, scale: np.float32, levels: np.ndarray) -> None:
    for entry in range(len(levels)):
        levels[entry] = scale * quick_log(np.float32(1) + gains[entry])


@kernel
def within_cells(levels: np.ndarray, n_satellites: int, n_cells: int) -> Edges:
    """Each link's edges to all satellites' links to its own cell, with `levels` (M, M, N) such as `rejection`."""
    first = np.zeros(n_satellites * n_cells + 1, np.uint32)
    links, weights = np.empty(n_satellites**2 * n_cells, np.uint32), np.empty(n_satellites**2 * n_cells, np.float32)
    for link in range(n_satellites * n_cells):
        satellite, cell = divmod(link, n_cells)
        first[link + 1] = first[link] + n_satellites
        for other in range(n_satellites):
            links[first[link] + other] = other * n_cells + cell
            weights[first[link] + other] = levels[satellite, other, cell]
    return Edges(first, links, weights, weights)


@kernel
def reversed_edges(edges: Edges) -> Edges:
    """The same edges, listed under their other ends."""
    n_links, size = len(edges.first) - 1, len(edges.level)
    back = Edges(
        np.zeros(n_links + 1, np.uint32),
        np.empty(size, np.uint32),
        np.empty(size, np.float32),
        np.empty(size, np.float32),
    )
    filled = np.zeros(n_links, np.uint32)
    for entry in range(size):
        filled[edges.link[entry]] += 1
    for link in range(n_links):
        back.first[link + 1], filled[link] = back.first[link] + filled[link], back.first[link]
    for link in range(n_links):
        for entry in range(edges.first[link], edges.first[link + 1]):
            place = filled[edges.link[entry]]
            back.link[place], back.gain[place], back.level[place] = link, edges.gain[entry], edges.level[entry]
            filled[edges.link[entry]] += 1
    return back


@kernel_inline
def add_messages(edges: Edges, sent: np.ndarray, got: np.ndarray, column: int) -> None:
    """Add to each link's row of `got` the messages in `sent` from its edges, each times the edge's level."""
    for link in range(len(edges.first) - 1):
        own = slice(edges.first[link], edges.first[link + 1])
        add_weighted_rows(got[link], sent, edges.link[own], edges.level[own], column)
