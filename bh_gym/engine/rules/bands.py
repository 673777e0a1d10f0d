"""Beams that use only a run of the band.

The rule changes the beams' gains and shortens their shares. So the power rules and the rates need not know of it.
"""

import numpy as np

from bh_gym.compute.jit import kernel_inline, kernel_step
from bh_gym.engine.state import State
from bh_gym.physics.payload.bands import Run, coupling


@kernel_step
def narrow_beams(state: State, first: int, stop: int, runs: np.ndarray) -> None:
    """Put each lit beam on the row of `runs` that the action names."""
    for env in range(first, stop):
        n_lit = state.n_lit[env]
        for k in range(n_lit):
            state.beam_run[env, k, 0], state.beam_run[env, k, 1] = runs[state.beam_band[env, k]]
        for k in range(n_lit):
            own, heard = run_of(state, env, k), state.beam_gain[env, k]
            state.beam_share[env, k] *= band_share(state, env, k)
            for other in range(n_lit):
                heard[other] *= coupling(own, run_of(state, env, other))


@kernel_inline
def run_of(state: State, env: int, k: int) -> Run:
    """The run of the lit beam k. Without `band_parts`, it is the whole band."""
    if not state.beam_run.size:
        return 0.0, 1.0
    low, high = state.beam_run[env, k]
    return low, high


@kernel_inline
def band_share(state: State, env: int, k: int) -> float:
    """The share of the band that the lit beam k uses."""
    low, high = run_of(state, env, k)
    return high - low
