"""Steering and mixing, against explicit complex weights on the elements of an array."""

import math
import warnings

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, run

from bh_gym import InputError, Scenario, parallel_env
from bh_gym.physics.antenna import antenna_of
from bh_gym.physics.payload.precoding import amplitudes_between, mmse_weights
from bh_gym.scoring.episodes.seating import simulator_of
from bh_gym.terminal.settings import parse_settings
from bh_gym.train import compare, evaluate

SMALL = {"n_cells": 19, "n_beams": 5, "episode_slots": 12, "packet_rate": 40_000, "precoding": "mmse"}
ARRAY = {"tx_steering": "array", "tx_pattern": "aperture", "fixed_elevation_deg": 50}
CELLS = [0, 1, 2, 6, 9]


def responses(scenario, satellite_km, facing_km, places_km):
    """(places, elements): each element's complex response. A place's row has a norm of 1.

    The elements lie in rings on a disc. For the paper's pattern, those near the rim have a smaller area.
    """
    nodes, areas = np.polynomial.legendre.leggauss(24)
    radii, angles = np.sqrt((nodes + 1) / 2), np.arange(96) * 2 * np.pi / 96
    is_uniform = scenario.tx_pattern == "aperture"
    areas = areas * (1 if is_uniform else 1 + 9 * (1 - radii**2) ** 2)
    radius_in_radians = (1.6163 if is_uniform else 2.07123) / math.sin(math.radians(scenario.tx_half_power_deg))
    _, first_axis, second_axis = np.linalg.svd((facing_km - satellite_km)[None])[2]
    ring = np.cos(angles)[:, None] * first_axis + np.sin(angles)[:, None] * second_axis
    elements = radius_in_radians * (radii[:, None, None] * ring).reshape(-1, 3)
    towards = (places_km - satellite_km) / np.linalg.norm(places_km - satellite_km, axis=1, keepdims=True)
    return np.sqrt(areas.repeat(96) / (96 * areas.sum())) * np.exp(1j * towards @ elements.T)


def on_axis_snr(scenario, satellite_km, places_km):
    towards = places_km - satellite_km
    range_km = np.linalg.norm(towards, axis=1)
    scan = -towards @ satellite_km / range_km / np.linalg.norm(satellite_km) if scenario.tx_steering == "array" else 1
    gain = 10 ** ((scenario.tx_gain_dbi + scenario.rx_gain_dbi - scenario.other_loss_db) / 10)
    free_space = (299_792.458 / (4 * np.pi * scenario.frequency_ghz * 1e9 * range_km)) ** 2
    return scenario.max_power_w / scenario.n_beams * gain * scan * free_space / scenario.noise_power_w


def element_model(env, sinks, satellite=0):
    """The weights (elements, beams) for these sinks, and a function for the gains (places, beams) that they give."""
    state, scenario = simulator_of(env).state, env.unwrapped.scenario
    satellite_km = state.satellite_km[0, satellite].copy()
    facing_km = np.zeros(3) if scenario.tx_steering == "array" else state.cell_km[0]
    believed = responses(scenario, satellite_km, facing_km, state.sink_aim_km[0, sinks])
    weights = believed.conj().T
    if scenario.precoding == "mmse":
        loading = np.diag(1 / on_axis_snr(scenario, satellite_km, state.sink_km[0, sinks]))
        weights = weights @ np.linalg.inv(believed @ weights + loading)
    weights /= np.linalg.norm(weights, axis=0)

    def gains(places_km):
        field = responses(scenario, satellite_km, facing_km, places_km) @ weights
        return on_axis_snr(scenario, satellite_km, places_km)[:, None] * np.abs(field) ** 2

    return believed.conj().T, gains


def sinrs(gain, power):
    heard = gain * power
    return heard.diagonal() / (1 + heard.sum(axis=1) - heard.diagonal())


@pytest.mark.parametrize("precoding", ["steered", "mmse"])
@pytest.mark.parametrize(
    ("fields", "tolerance"),
    [
        (ARRAY, 1e-3),
        (ARRAY | {"tx_pattern": "bessel", "position_error_km": 2}, 1e-3),
        ({"scenario": "ntn-geo", "noise_power_w": 1e-12, "position_error_km": 10}, 1e-3),
        ({}, 1e-2),  # a dish turns towards each sink, and the elements here face the region's centre
    ],
)
def test_the_sinr_is_that_of_explicit_weights(precoding, fields, tolerance):
    env = make(**SMALL | fields | {"precoding": precoding}, power="equal")
    env.reset(seed=1)
    state = simulator_of(env).state
    for _ in range(3):
        sinks = state.served_sink[0, CELLS]
        expected = sinrs(element_model(env, sinks)[1](state.sink_km[0, sinks]), 1)
        assert env.step(CELLS)[-1]["sinr"][CELLS] == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("power", ["equal", "optimized", "sparse", "agent"])
def test_each_signal_radiates_its_own_power_and_so_keeps_to_the_limits(power):
    env = make(**SMALL | ARRAY, power=power, max_beam_power_w=70, position_error_km=1)
    env.reset(seed=0)
    state, rng = simulator_of(env).state, np.random.default_rng(0)
    for _ in range(6):
        cells = rng.permutation(7)[:5]
        steered, gains = element_model(env, sinks := state.served_sink[0, cells])
        info = env.step([*cells, *rng.integers(1, 1000, size=5 * (power == "agent"))])[-1]
        beam_w = info["power_w"][cells]
        radiated_w = beam_w * (np.abs(steered @ state.beam_mix[0]) ** 2).sum(axis=0)
        assert radiated_w == pytest.approx(beam_w, rel=1e-4)
        assert radiated_w.max() <= 70.01 and 100 < radiated_w.sum() <= 250.03
        assert info["sinr"][cells] == pytest.approx(sinrs(gains(state.sink_km[0, sinks]), beam_w / 50), rel=1e-3)


def test_each_satellite_mixes_its_own_beams_and_the_others_still_interfere():
    fields = {"scenario": "constellation-handheld", "n_satellites": 2, "tx_steering": "array", "tx_pattern": "aperture"}
    fields |= SMALL | {"n_beams": 3, "power": "equal"}
    env, team, cells = make("BeamHoppingConstellation-v0", **fields), parallel_env(**fields), [0, 1, 2, 3, 4, 5]
    env.reset(seed=0)
    state = simulator_of(env).state
    sinks, owner = state.served_sink[0, cells], np.arange(6) // 3
    gain = np.hstack([element_model(env, sinks[owner == a], a)[1](state.sink_km[0, sinks]) for a in range(2)])
    gain *= state.sink_rejection[0, sinks[:, None], owner[:, None], owner]
    _, reward, *_, info = env.step(cells)
    assert info["sinr"][cells] == pytest.approx(sinrs(gain, 1), rel=1e-3)
    seen, _ = team.reset(seed=0)
    assert seen["satellite_1"]["direction"].shape == (38,) and seen["satellite_1"] in team.observation_space(
        "satellite_1"
    )
    assert team.step({"satellite_0": cells[:3], "satellite_1": cells[3:]})[1]["satellite_0"] == reward


def test_further_sinks_and_the_flux_follow_the_mixed_beams():
    env = make(
        **SMALL | ARRAY | {"packet_rate": 30_000, "packet_bits": 100},
        sinks_per_cell=2,
        sinks_per_beam=2,
        measure_flux=True,
        power="equal",
    )
    env.reset(seed=0)
    state, scenario = simulator_of(env).state, env.unwrapped.scenario
    first, backlog = state.served_sink[0, CELLS], state.backlog_mbit[0].copy()
    gains, second = element_model(env, first)[1], first ^ 1
    first_rate, second_rate = (0.1 * np.log2(1 + sinrs(gains(state.sink_km[0, own]), 1)) for own in (first, second))
    second_mbit = np.clip((1 - backlog[first] / first_rate) * second_rate, 0, backlog[second])
    assert (second_mbit < backlog[second]).any() and second_mbit.any()
    expected = np.minimum(backlog[first], first_rate) + second_mbit
    assert env.step(CELLS)[-1]["delivered_bits"][CELLS] == pytest.approx(1e6 * expected, rel=1e-3)
    received_w = gains(state.cell_km).sum(axis=1).max() * scenario.noise_power_w * 10 ** (scenario.other_loss_db / 10)
    area_m2 = 100 * (0.299792458 / 20) ** 2 / (4 * np.pi)
    flux = env.unwrapped.metrics()["peak_flux_dbw_m2_mhz"]
    assert flux == pytest.approx(10 * np.log10(received_w / area_m2 / 200), abs=0.01)


@pytest.mark.filterwarnings("ignore:.*leaves the agent no beam")
def test_the_sweeps_beams_stay_on_their_cells_centres():
    fields = SMALL | {"n_beams": 1, "sync_period_ms": 9.5, "episode_slots": 19, "power": "equal"}
    assert evaluate("greedy", **fields)["sod"] == pytest.approx(
        evaluate("greedy", **fields | {"precoding": "none"})["sod"]
    )


@pytest.mark.parametrize("fields", [{}, ARRAY, {"colours": 3}, {"neighbours": 4}])
def test_the_observation_predicts_the_rates(fields):
    env = make("BeamHopping-v0", **SMALL | fields, power="equal")
    observation, _ = env.reset(seed=3)
    simulator = simulator_of(env)
    for _ in range(4):
        assert observation in env.observation_space
        directions, snr = observation["direction"].reshape(-1, 2)[CELLS], observation["steered_gain"][CELLS]
        amplitude = amplitudes_between(
            directions, simulator.world.colour[CELLS].astype(np.int64), simulator.world.antenna
        )
        weights = np.linalg.inv(amplitude + np.diag(1 / snr))
        gain = snr[:, None] * (amplitude @ weights) ** 2 / (weights.T @ amplitude @ weights).diagonal()
        observation, *_, info = env.step(CELLS)
        assert info["sinr"][CELLS] == pytest.approx(sinrs(gain, 1), rel=1e-3)


def test_the_joint_env_shows_every_sink_and_steers_at_the_chosen_one():
    env = make("BeamHoppingJoint-v0", **SMALL | {"n_beams": 1}, power="equal")
    observation, _ = env.reset(seed=0)
    served = observation["served_sink"].astype(int)
    assert (observation["sink_direction"].reshape(-1, 2)[served].ravel() == observation["direction"]).all()
    sink = np.setdiff1d(np.flatnonzero(observation["sink_cell"] == 0), served)[0]
    assert env.step([sink])[-1]["sinr"][0] == pytest.approx(observation["sink_steered_gain"][sink], rel=1e-5)
    assert observation["sink_steered_gain"][sink] > 1.01 * observation["sink_gain"].reshape(-1, 19)[sink, 0]


def test_a_batch_and_a_fork_equal_single_envs():
    envs, single = gym.make_vec("BeamHopping-v0", 2, **SMALL, position_error_km=3), make(**SMALL, position_error_km=3)
    envs.reset(seed=4), single.reset(seed=5), envs.action_space.seed(0)
    for _ in range(5):
        actions, fork = envs.action_space.sample(), single.unwrapped.fork(0)
        (rows, rewards, *_), (own, reward, *_) = envs.step(actions), single.step(actions[1])
        assert rewards[1] == reward == fork.step(actions[1])[1] and (rows["direction"][1] == own["direction"]).all()


def test_the_position_error_has_its_size_and_moves_no_other_draw():
    envs = [make(precoding="steered", position_error_km=km, sinks_per_cell=50, episode_slots=1) for km in (0, 2)]
    exact, wrong = (env.reset(seed=0)[0] for env in envs)
    state = simulator_of(envs[1]).state
    error_km = (state.sink_aim_km - state.sink_km)[0, : 61 * 50]
    assert np.sqrt(np.linalg.eigvalsh(np.cov(error_km.T))) == pytest.approx([0, 2, 2], abs=0.1)
    assert [key for key in exact if (exact[key] != wrong[key]).any()] == ["direction"]


@pytest.mark.parametrize("power", ["equal", "optimized"])
def test_two_sinks_in_the_same_direction_share_one_beams_signal(power):
    env = make(**SMALL | {"n_beams": 2}, power=power)
    observation, _ = env.reset(seed=0)
    state = simulator_of(env).state
    first, second = state.served_sink[0, :2]
    for values in (state.sink_km, state.sink_aim_km, state.sink_direction, state.sink_steered_gain):
        values[0, second] = values[0, first]
    info, snr = env.step([0, 1])[-1], observation["steered_gain"][0]
    assert info["sinr"][:2] == pytest.approx(sinrs(np.full((2, 2), snr), info["power_w"][:2] / 125), rel=1e-4)
    assert info["delivered_bits"].sum() > 0


def test_a_crowd_of_sinks_at_any_snr_never_hears_more_than_the_peak():
    rng, antenna = np.random.default_rng(0), antenna_of(Scenario(tx_half_power_deg=20, tx_gain_dbi=10))
    for spread in (0, 1e-9, 1e-3, 0.1, 0.7):
        amplitude = amplitudes_between(rng.uniform(-spread, spread, (128, 2)), np.zeros(128, np.int64), antenna)
        for snr in (np.zeros(128), np.full(128, 1e9), 10 ** rng.uniform(-3, 9, 128)):
            assert np.abs(amplitude @ mmse_weights(amplitude, snr)).max() <= 1 + 1e-6


@pytest.mark.parametrize("fields", [{"tx_pattern": "s1528"}, {"antenna": lambda angle: np.exp(-(angle**2) / 3)}])
def test_a_pattern_without_a_sign_can_be_steered_but_not_mixed(fields):
    with pytest.raises(InputError, match="needs the sign"):
        Scenario(precoding="mmse", **fields)
    sods = [run(make(**SMALL | fields | {"precoding": kind}), "reference")["sod"] for kind in ("steered", "none")]
    assert sods[0] < sods[1]


def test_what_precoding_spoils_is_refused_or_warned_of():
    for precoding in ("steered", "mmse"):
        with pytest.raises(InputError, match="steered beam could beat"):
            compare(["greedy"], seeds=1, bound=True, **SMALL | {"precoding": precoding})
    with pytest.warns(UserWarning, match="position_error_km has no effect without precoding"):
        Scenario(position_error_km=1)


def test_a_beam_that_is_narrower_than_its_cell_is_no_weak_link_if_it_is_steered():
    with pytest.warns(UserWarning, match="at a typical sink"):
        make(tx_half_power_deg=0.05).reset(seed=0)
    with warnings.catch_warnings(action="error"):
        make(tx_half_power_deg=0.05, precoding="steered").reset(seed=0)


def test_the_command_line_can_switch_precoding_off():
    assert parse_settings(["precoding=None", "neighbours=none"]) == {"precoding": "none", "neighbours": None}
