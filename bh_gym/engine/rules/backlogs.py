"""What the power rules know of a beam that serves several sinks. `slot/next_sinks.py` then serves them."""

import numpy as np

from bh_gym.compute.jit import kernel_step_alloc
from bh_gym.engine.state import NONE, State


@kernel_step_alloc
def add_next_backlogs(state: State, first: int, stop: int, sinks_per_beam: int) -> None:
    """Count the cell's next longest queues too, or a power rule would stretch the first over the whole slot."""
    for env in range(first, stop):
        for k in range(state.n_serving[env]):
            cell, sink = state.beam_cell[env, k], state.beam_sink[env, k]
            if sink != NONE:
                others = state.backlog_mbit[env, state.first_sink[env, cell] : state.first_sink[env, cell + 1]].copy()
                others[sink - state.first_sink[env, cell]] = 0.0
                for _ in range(min(sinks_per_beam, len(others)) - 1):
                    longest = np.argmax(others)
                    state.beam_backlog_mbit[env, k] += others[longest]
                    others[longest] = 0.0
