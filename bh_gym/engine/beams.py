"""The last slot's beams one by one, for pictures and plans."""

from typing import NamedTuple

from bh_gym.engine.state import State
from bh_gym.physics.payload.bands import WHOLE_BAND


class Beam(NamedTuple):
    """A lit beam. One that only interferes has no sink, an SINR of 0 and no bits."""

    number: int  # its place in the action
    satellite: int
    cell: int
    sink: int  # or NONE
    power_w: float
    sinr: float
    delivered_bits: float
    realtime_bits: float  # the part of `delivered_bits` that is real-time
    is_sweeping: bool
    band: int  # a row of `band_table`


def lit_beams(state: State, unit_w: float, env: int = 0) -> list[Beam]:
    """One env's lit beams, in the order of the action."""
    return sorted(
        Beam(
            number=state.beam_number.item(env, k),
            satellite=state.beam_satellite.item(env, k),
            cell=state.beam_cell.item(env, k),
            sink=state.beam_sink.item(env, k),
            power_w=state.beam_power.item(env, k) * unit_w,
            sinr=state.beam_sinr.item(env, k) if k < state.n_serving[env] else 0.0,
            delivered_bits=state.beam_delivered_mbit.item(env, k) * 1e6 if k < state.n_serving[env] else 0.0,
            band=state.beam_band.item(env, k) if state.beam_band.size else WHOLE_BAND,
            is_sweeping=k < state.n_sweeping[env],
            realtime_bits=state.beam_realtime_mbit.item(env, k) * 1e6 if k < state.n_serving[env] else 0.0,
        )
        for k in range(state.n_lit[env])
    )
