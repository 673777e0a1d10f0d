"""The sweep's two steps: it takes its beams before the agent's, and it notes which sinks could synchronise."""

import numpy as np

from bh_gym.compute.jit import kernel_inline, kernel_step, kernel_step_alloc
from bh_gym.engine.actions.layout import ActionLayout
from bh_gym.engine.slot.gains import Radio, gains_at, lit_beams_of, sinr_from
from bh_gym.engine.state import COVERED, MISSED, NONE, State
from bh_gym.engine.world import World
from bh_gym.physics.sweep import NEVER, cells_due


class Sweep:
    """The sweep of one scenario, as `SlotPath` calls it."""

    def __init__(self, world: World, layout: ActionLayout, radio: Radio) -> None:
        assert world.sweep_slots is not None
        self._scenario, self._slots, self._radio = world.scenario, world.sweep_slots, radio
        self._is_reached, self._blank, self._by_sink = self._slots != NEVER, layout.blank(), layout.by_sink

    def joined_actions(self, state: State, actions: np.ndarray, first: int, stop: int) -> np.ndarray:
        """The actions that really run: the sweep's cells, and then as many of the agent's as fit."""
        is_due, joined = cells_due(self._slots, self._scenario, state.slot), np.tile(self._blank, (len(actions), 1))
        _join(state, first, stop, actions, is_due, self._is_reached, self._by_sink, joined)
        return joined

    def check_coverage(self, state: State, first: int, stop: int) -> None:
        """Call this once the power is set."""
        is_due = cells_due(self._slots, self._scenario, state.slot)
        _check_coverage(state, first, stop, is_due, self._radio, 10 ** (self._scenario.sync_sinr_db / 10))


@kernel_step
def _join(
    state: State,
    first: int,
    stop: int,
    actions: np.ndarray,
    is_due: np.ndarray,
    is_reached: np.ndarray,
    by_sink: bool,
    joined: np.ndarray,
) -> None:
    """Fill the blank rows of `joined`. An entry's further parts move with it.

    The cells also go into `aimed_cell`, since an action of sinks cannot name a swept cell that has none.
    """
    _, n_beams = state.beam_cell.shape
    for env in range(first, stop):
        cells, action, row, n_taken = state.aimed_cell[env, 0], actions[env], joined[env], 0
        for cell in range(len(is_due)):
            if is_due[cell] and state.in_view[env, 0, cell]:
                cells[n_taken], row[n_taken] = cell, state.served_sink[env, cell] if by_sink else cell
                n_taken += 1
        state.n_sweeping[env] = n_taken
        if by_sink:
            for sink in action[:n_beams][::-1]:  # backwards, so that the first of two sinks in a swept cell counts
                place = _place_of(state.sink_cell[env, sink], cells[:n_taken])
                if place != NONE:
                    row[place] = sink
        for beam in range(n_beams):
            cell = state.sink_cell[env, action[beam]] if by_sink else action[beam]
            is_open = n_taken < n_beams and cell != NONE and is_reached[cell] and state.in_view[env, 0, cell]
            if is_open and _place_of(cell, cells[:n_taken]) == NONE:
                cells[n_taken] = cell
                for part in range(0, len(row), n_beams):
                    row[part + n_taken] = action[part + beam]
                n_taken += 1


@kernel_inline
def _place_of(cell: int, cells: np.ndarray) -> int:
    found = NONE
    for place in range(len(cells)):
        found = place if cells[place] == cell else found
    return found


@kernel_step_alloc
def _check_coverage(state: State, first: int, stop: int, is_due: np.ndarray, radio: Radio, least_sinr: float) -> None:
    """Every sink of a swept cell listens, whether or not it gets data. One that cannot see the satellite misses out."""
    _, n_room = state.sink_cell.shape
    for env in range(first, stop):
        sinks, own_beam, n_sinks = np.empty(n_room, np.int64), np.empty(n_room, np.int64), 0
        for k in range(state.n_sweeping[env]):
            cell = state.beam_cell[env, k]
            for sink in range(state.first_sink[env, cell], state.first_sink[env, cell + 1]):
                sinks[n_sinks], own_beam[n_sinks] = sink, k
                n_sinks += 1
        record, gain = state.sync_record[env], np.empty((n_sinks, state.n_lit[env]), np.float32)
        gains_at(gain, state, env, sinks[:n_sinks], lit_beams_of(state, env, radio), radio)
        for row, sink in enumerate(sinks[:n_sinks]):
            is_heard = sinr_from(gain[row], state, env, sink, own_beam[row]) >= least_sinr
            record[sink] = max(record[sink], COVERED if is_heard else MISSED)
        for cell in range(len(is_due)):
            if is_due[cell] and not state.in_view[env, 0, cell]:
                record[state.first_sink[env, cell] : state.first_sink[env, cell + 1]].fill(MISSED)
