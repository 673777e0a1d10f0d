"""The first step of a slot: from an action to the list of lit beams."""

import numpy as np

from bh_gym.compute.jit import Switch, kernel_inline, kernel_step
from bh_gym.engine.queues.cells import has_all_gains
from bh_gym.engine.slot.prefetch import prefetch_for_aiming
from bh_gym.engine.state import NONE, State


@kernel_step
def aim_beams(state: State, first: int, stop: int, actions: np.ndarray, by_sink: bool, is_fleet: Switch) -> None:
    """List the lit beams, each at equal power and for the whole slot. An action names cells, or sinks if `by_sink`."""
    for env in range(first, stop):
        if not by_sink:
            prefetch_for_aiming(state, env, stop, actions)
        _find_cells(state, env, actions[env], by_sink)
        n_lit = n_serving = _list_beams(state, env, 0, True, is_fleet)
        if is_fleet is not None:
            n_lit = _list_beams(state, env, n_serving, False, is_fleet)
        state.n_serving[env], state.n_lit[env] = n_serving, n_lit
        for k in range(n_lit):
            cell = state.beam_cell[env, k]
            sink = actions[env, state.beam_number[env, k]] if by_sink else state.served_sink[env, cell]
            state.beam_sink[env, k] = sink = sink if k < n_serving else NONE
            state.beam_demand_mbit[env, k] = state.demand_mbit[env, cell]
            state.beam_backlog_mbit[env, k] = state.backlog_mbit[env, sink]
            state.beam_share[env, k] = state.beam_power[env, k] = 1.0
        if has_all_gains(state):
            _look_up_gains(state, env, by_sink)


@kernel_step
def take_part(state: State, first: int, stop: int, actions: np.ndarray, first_entry: int, field: np.ndarray) -> None:
    """Copy each lit beam's entry of a further part of the action into its `field` of the state."""
    for env in range(first, stop):
        for k in range(state.n_lit[env]):
            field[env, k] = actions[env, first_entry + state.beam_number[env, k]]


@kernel_inline
def _find_cells(state: State, env: int, action: np.ndarray, by_sink: bool) -> None:
    """Fill `aimed_cell`.

    A beam stays dark if its satellite cannot serve its cell, or if an earlier beam of that satellite lights it.
    """
    (_, n_satellites, n_beams), first_beam = state.aimed_cell.shape, state.first_beam[env]
    for satellite in range(n_satellites):
        aimed = state.aimed_cell[env, satellite]
        for beam in range(n_beams - 1, -1, -1):  # backwards, so that the first beam on a cell marks it last
            target = action[satellite * n_beams + beam]
            if not by_sink:
                aimed[beam] = target
            elif beam >= state.n_sweeping[env]:  # the sweep has put its cells here, which may have no sink
                aimed[beam] = state.sink_cell[env, target]
            if aimed[beam] != NONE:
                first_beam[aimed[beam]] = beam
        for beam in range(n_beams):
            cell = aimed[beam]  # for NONE, the next line reads the last cell, and gives NONE either way
            aimed[beam] = cell if state.in_view[env, satellite, cell] & (first_beam[cell] == beam) else NONE


@kernel_inline
def _list_beams(state: State, env: int, k: int, serving: bool, is_fleet: Switch) -> int:
    """Append the serving beams, or else those that only interfere, from index k. Returns the next free index."""
    _, n_satellites, n_beams = state.aimed_cell.shape
    for satellite in range(n_satellites):
        for beam in range(n_beams):
            cell = state.aimed_cell[env, satellite, beam]
            if is_fleet is not None and (cell == NONE or _serves(state, env, satellite, cell) != serving):
                continue
            state.beam_satellite[env, k], state.beam_number[env, k] = satellite, satellite * n_beams + beam
            state.beam_cell[env, k] = cell
            k += cell != NONE  # the next beam overwrites a dark one, which is faster than a branch
    return k


@kernel_inline
def _serves(state: State, env: int, satellite: int, cell: int) -> bool:
    """Of several satellites on one cell, the one that served it last serves it, or else the first of the strongest."""
    (_, n_satellites, n_beams), last = state.aimed_cell.shape, state.last_satellite[env, cell]
    for rival in range(n_satellites):
        if rival == satellite:
            continue
        for beam in range(n_beams):
            if state.aimed_cell[env, rival, beam] == cell and last != satellite:
                lead = _own_gain(state, env, rival, cell) - _own_gain(state, env, satellite, cell)
                if rival == last or lead > 0 or (lead == 0 and rival < satellite):
                    return False
    return True


@kernel_inline
def _own_gain(state: State, env: int, satellite: int, cell: int) -> float:
    if has_all_gains(state):
        return state.served_gain[env, satellite, cell, cell]
    return state.served_own_gain[env, satellite, cell]


@kernel_inline
def _look_up_gains(state: State, env: int, by_sink: bool) -> None:
    """What each beam's sink hears of every beam."""
    n_lit, satellites, cells = state.n_lit[env], state.beam_satellite[env], state.beam_cell[env]
    for k in range(n_lit):
        sink, heard = state.beam_sink[env, k], state.beam_gain[env, k]
        # For a served sink, `served_gain` holds the same numbers and is more likely to be in the cache.
        gain = state.sink_gain[env, sink] if by_sink else state.served_gain[env, :, cells[k]]
        for other in range(n_lit):
            heard[other] = gain[np.uint64(satellites[other]), np.uint64(cells[other])]
