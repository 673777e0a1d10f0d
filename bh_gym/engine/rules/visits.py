"""An operator's constraints, which depend on when a cell was last visited, and by which satellite."""

from typing import Any

import numpy as np

from bh_gym.compute.jit import kernel_inline, kernel_step
from bh_gym.compute.ratios import ratio
from bh_gym.engine.rules.rule import Visit
from bh_gym.engine.state import NONE, State
from bh_gym.scenario import Scenario


@kernel_inline
def share_after_switch(visit: Visit, switch_loss: float) -> Any:
    """A beam on a cell that was dark in the slot before loses this share of the slot."""
    return 1 - switch_loss * (visit.dark_slots > 0)


@kernel_inline
def share_after_lost_lock(visit: Visit, revisit_slots: int) -> Any:
    """After more dark slots than this, a cell's sinks have lost synchronisation. Regaining it takes a whole slot."""
    return 1.0 * (visit.dark_slots <= revisit_slots)


@kernel_inline
def share_after_handover(visit: Visit, handover_loss: float) -> Any:
    """A cell that changes its satellite loses this share of the slot."""
    return 1 - handover_loss * visit.is_handover


@kernel_step
def count_recent_visits(state: State, first: int, stop: int, delay_slots: int) -> None:
    """Add this slot's visits to `recent_visits`, and take out those of `delay_slots` ago."""
    for env in range(first, stop):
        cells = state.recent_cells[env, state.slots_run[env] % delay_slots]
        for k in range(len(cells)):
            if cells[k] != NONE:
                state.recent_visits[env, cells[k]] -= 1
            cells[k] = state.beam_cell[env, k] if k < state.n_serving[env] else NONE
            if cells[k] != NONE:
                state.recent_visits[env, cells[k]] += 1


def switches_per_slot(state: State, scenario: Scenario) -> np.ndarray:
    """How many beams move to a cell that was just dark, in the mean."""
    return state.switches / state.counted_slots


def switch_loss_percent(state: State, scenario: Scenario) -> np.ndarray:
    """The share of the beams' capacity that switching has taken."""
    return ratio(100 * state.switched_away_mbit, state.capacity_mbit, 0.0)


def lock_losses(state: State, scenario: Scenario) -> np.ndarray:
    """How often a cell has lost its lock, whether or not it has regained it."""
    revisit_slots = np.inf if scenario.revisit_slots is None else scenario.revisit_slots
    return state.relocks + (state.dark_slots > revisit_slots).sum(axis=1)


def longest_gap_ms(state: State, scenario: Scenario) -> np.ndarray:
    """The longest time for which a cell has been dark."""
    return np.maximum(state.longest_gap_slots, state.dark_slots.max(axis=1)) * scenario.slot_ms


def handovers_per_slot(state: State, scenario: Scenario) -> np.ndarray:
    """How many cells change their satellite, in the mean."""
    return state.handovers / state.counted_slots
