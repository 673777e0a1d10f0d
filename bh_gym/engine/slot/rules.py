"""Rules that take a share of the slot from a beam. The power is set after them, so it allows for the shorter slot."""

from bh_gym.compute.jit import kernel_inline, kernel_step
from bh_gym.engine.state import NONE, State


@kernel_step
def lose_on_switch(state: State, first: int, stop: int, switch_loss: float) -> None:
    """A beam on a cell that was dark in the slot before loses this share of the slot."""
    for env in range(first, stop):
        for k in range(state.n_serving[env]):
            if state.dark_slots[env, state.beam_cell[env, k]] > 0:
                state.beam_share[env, k] *= 1 - switch_loss


@kernel_step
def lose_lock(state: State, first: int, stop: int, revisit_slots: int) -> None:
    """After more dark slots than this, a cell's sinks have lost synchronisation. Regaining it takes a whole slot."""
    for env in range(first, stop):
        for k in range(state.n_serving[env]):
            if state.dark_slots[env, state.beam_cell[env, k]] > revisit_slots:
                state.beam_share[env, k] = 0.0
                state.relocks[env] += 1


@kernel_step
def lose_on_handover(state: State, first: int, stop: int, handover_loss: float) -> None:
    """A cell that changes its satellite loses this share of the slot."""
    for env in range(first, stop):
        for k in range(state.n_serving[env]):
            if is_handover(state, env, k):
                state.beam_share[env, k] *= 1 - handover_loss


@kernel_inline
def is_handover(state: State, env: int, k: int) -> bool:
    """Whether another satellite was the last to serve the cell of beam k."""
    last = state.last_satellite[env, state.beam_cell[env, k]]
    return last != NONE and last != state.beam_satellite[env, k]
