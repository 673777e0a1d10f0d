"""The state's geometry, and the one function that turns it into gains."""

import numpy as np
import pytest
import reference
from helpers import make

from bh_gym.engine.slot.gains import Radio, compute_beam_gains, reject_other_satellites
from bh_gym.physics.channel import Beams, Receivers, fill_gains

FLEET = {"n_satellites": 3, "n_beams": 3, "n_cells": 19, "power": "equal"}
MOVING = {"cycle_ms": 0.5, "update_ms": 1, "episode_slots": 8}


@pytest.mark.parametrize("fields", [{}, {"neighbours": 6}])
def test_the_geometry_is_there_and_explains_the_lit_beams_gains(fields):
    env = make(power="equal", **fields).unwrapped
    env.reset(seed=0)
    env = env.fork(seed=0, num_envs=2)
    env.step(np.array([np.arange(8), np.arange(8) * 5]))
    state = env._simulator.state
    (satellite_km,), cells, sinks = state.satellite_km[1], state.beam_cell[1], state.beam_sink[1]
    expected = reference.gains(satellite_km, state.cell_km[cells], state.sink_km[1, sinks])
    assert state.beam_gain[1] == pytest.approx(expected, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("fields", [{}, {"colours": 3, "rain_db": 3}])
def test_the_lit_beams_of_several_satellites_get_the_gains_of_the_tables(fields):
    env = make("BeamHoppingConstellation-v0", **FLEET, **MOVING, **fields).unwrapped
    env.reset(seed=0), env.action_space.seed(0)
    state, world, n_compared, places_km = env._simulator.state, env._simulator.world, 0, set()
    for slot in range(8):
        env.step(env.action_space.sample())
        if slot % 2 == 0:  # after the other slots, the satellites have moved on already
            n_serving, n_lit = state.n_serving[0], state.n_lit[0]
            from_tables = state.beam_gain[0, :n_serving, :n_lit].copy()
            state.beam_gain.fill(np.nan)
            compute_beam_gains(state, 0, 1, Radio(world.antenna, world.colour.astype(np.int64)))
            reject_other_satellites(state, 0, 1)
            assert state.beam_gain[0, :n_serving, :n_lit] == pytest.approx(from_tables, rel=1e-5)
            n_compared += n_lit - n_serving
            places_km.add(state.satellite_km.tobytes())
    assert n_compared > 0 and len(places_km) == 4


def test_beams_may_point_anywhere_and_come_in_any_order():
    world, rng = make().unwrapped._simulator.world, np.random.default_rng(0)
    satellites_km = world.tracks_km[[0, -1], 0]
    satellites, colours = np.array([1, 0, 0, 1]), np.zeros(4, np.int64)
    aim_km, place_km = world.cell_km[0] + rng.normal(0, 15, (2, 4, 3))
    gain, receivers = np.empty((4, 4), np.float32), Receivers(place_km, np.full((2, 4), world.snr_at_one_km), colours)
    fill_gains(gain, world.antenna, satellites_km, Beams(satellites, aim_km, colours), receivers)
    for beam, satellite in enumerate(satellites):
        expected = reference.gains(satellites_km[satellite], aim_km, place_km)[:, beam]
        assert gain[:, beam] == pytest.approx(expected, rel=1e-4, abs=1e-5)
