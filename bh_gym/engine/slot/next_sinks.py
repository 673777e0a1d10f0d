"""One beam for several sinks. When it has emptied a sink's queue, it turns to the next sink of its cell."""

import numpy as np

from bh_gym.compute.jit import Switch, kernel
from bh_gym.engine.queues.bulk import Moment
from bh_gym.engine.slot.deliver import deliver_to
from bh_gym.engine.slot.gains import Radio, gains_at, lit_beams_of, sinr_from
from bh_gym.engine.state import State
from bh_gym.physics.link import RateCurve, rate_mbit


@kernel
def serve_next_sinks(
    state: State, env: int, now: Moment, curve: RateCurve, radio: Radio, sinks_per_beam: int, extras: Switch
) -> None:
    """Use what each beam's first sink has left of the slot. The beam's rate becomes its mean over the slot."""
    beams, sinks = lit_beams_of(state, env, radio), np.empty(1, np.int64)
    gain = np.empty((1, len(beams.colour)), np.float32)
    for k in range(state.n_serving[env]):
        cell, rate, share = state.beam_cell[env, k], state.beam_rate_mbit[env, k], state.beam_share[env, k]
        share_left = _share_after(share, state.beam_delivered_mbit[env, k], rate)
        has_more_room = state.backlog_mbit[env, state.beam_sink[env, k]] <= 0
        for _ in range(sinks_per_beam - 1):
            if not (has_more_room and share_left > 0 and state.served_backlog_mbit[env, cell] > 0):
                break
            sinks[0] = sink = state.served_sink[env, cell]
            gains_at(gain, state, env, sinks, beams, radio)
            rate = rate_mbit(sinr_from(gain[0], state, env, sink, k), curve)
            mbit = deliver_to(state, env, k, sink, share_left * rate, now, extras)
            share_left, has_more_room = _share_after(share_left, mbit, rate), state.backlog_mbit[env, sink] <= 0
            state.beam_rate_mbit[env, k] = (state.beam_delivered_mbit[env, k] + share_left * rate) / share


@kernel
def _share_after(share: float, mbit: float, rate: float) -> float:
    return max(share - mbit / rate, 0.0) if mbit > 0 else share
