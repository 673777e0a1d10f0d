import numpy as np
import pytest
import reference
from helpers import make, play, run
from scipy import stats
from scipy.spatial.distance import cdist, pdist

from bh_gym import Scenario
from bh_gym.engine.world import World
from bh_gym.physics import antenna, geometry
from bh_gym.physics.channel import snr_at_one_km
from bh_gym.physics.ground import Ground


def test_pattern_has_the_stated_values():
    assert antenna.pattern(np.array([0, 0.75, 1.5, 3]), 1.5) == pytest.approx([1, 0.8445, 0.5, 0.0423], abs=1e-4)


def test_boresight_snr_at_nadir_is_the_hand_value():
    assert 10 * np.log10(snr_at_one_km(Scenario()) / 508**2) == pytest.approx(12.55, abs=0.01)


def test_pointing_error_of_the_half_power_angle_halves_the_gain():
    straight, off = (make(pointing_error_deg=angle).reset(seed=1)[0]["gain"] for angle in (0, 8.5))
    assert off == pytest.approx(straight / 2, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_gains_match_the_bessel_formula(seed):
    env = make()
    observation, _ = env.reset(seed=seed)
    simulator = env.unwrapped._simulator
    episode, served = simulator.state.episodes[0], simulator.state.served_sink[0]
    expected = reference.gains(episode.satellites_km(0)[0], simulator.world.cell_km, episode.sink_km[served])
    np.testing.assert_allclose(reference.square(observation), expected, rtol=1e-4, atol=1e-7)


def test_cells_form_a_spiral_of_touching_hexagons():
    centres = geometry.spiral_centres_km(61, 10.0)
    pitch = np.sqrt(3) * 10
    assert pdist(centres).min() == pytest.approx(pitch)
    assert np.linalg.norm(centres[1:7], axis=1) == pytest.approx(pitch)
    assert np.linalg.norm(centres[37:], axis=1).min() > np.linalg.norm(centres[:37], axis=1).max()
    assert np.array_equal(geometry.spiral_centres_km(10, 10.0), centres[:10])


def test_sinks_are_poisson_in_number_and_uniform_in_their_hexagon():
    world, rng = Ground(Scenario()), np.random.default_rng(0)
    layouts = [world.draw_sinks(rng) for _ in range(100)]
    counts = np.concatenate([np.bincount(sinks.cell, minlength=61) for sinks in layouts])
    assert counts.min() == 1
    assert (counts.mean(), counts.var()) == pytest.approx((4.42, 4.32), rel=0.04)
    cell, points, _, _ = (np.concatenate(part) for part in zip(*layouts, strict=True))
    assert np.array_equal(cdist(points, geometry.spiral_centres_km(91, 10.64)).argmin(axis=1), cell)
    offsets = points - world.cell_map_km[cell]
    assert np.mean(np.sum(offsets**2, axis=1)) == pytest.approx(5 / 12 * 10.64**2, rel=0.01)
    sectors = np.bincount((np.arctan2(*offsets.T) // (np.pi / 6)).astype(int) + 6)
    assert stats.chisquare(sectors).pvalue > 0.001


def test_satellite_flies_at_orbital_speed_and_is_overhead_at_mid_pass():
    world = World(Scenario())
    assert np.linalg.norm(world.tracks_km[:, 0], axis=1) == pytest.approx(6371 + 508)
    assert np.linalg.norm(np.diff(world.tracks_km[:, 0], axis=0), axis=1) / 0.2 == pytest.approx(7.612, abs=1e-3)
    assert np.linalg.norm(world.tracks_km[:, 0][50] - world.cell_km[0]) == pytest.approx(508)


def test_three_time_scales():
    env = make(episode_slots=900, sink_density_per_m2=0)  # one sink per cell, so only motion changes gains
    moved, arrived = [], []
    for slot, (before, _, _, info, after) in enumerate(play(env), start=1):
        if not np.array_equal(before["gain"], after["gain"]):
            moved.append(slot)
        if (after["demand"] - before["demand"] + info["delivered_bits"] / 1e6).max() > 1e-3:
            arrived.append(slot)
        assert after["cycle_phase"][0] == pytest.approx(slot % 40 / 40)
    assert moved == [400, 800]
    assert arrived == list(range(40, 900, 40))


@pytest.mark.parametrize("power", ["equal", "optimized"])
@pytest.mark.parametrize("packet_rate", [100, 3000])
def test_every_slot_matches_the_equations_and_keeps_the_limits(power, packet_rate):
    env = make(power=power, packet_rate=packet_rate)
    env.action_space.seed(0)
    observation, _ = env.reset(seed=0)
    for _ in range(400):
        action = env.action_space.sample()
        following, reward, _, _, info = env.step(action)
        lit = np.isin(np.arange(61), action)
        assert (info["power_w"] >= 0).all() and not info["power_w"][~lit].any()
        assert info["power_w"].sum() <= 250 * (1 + 1e-12)
        if power == "equal":
            assert np.array_equal(info["power_w"], lit * 31.25)
        gain, share = reference.square(observation), info["power_w"] / reference.BEAM_W
        delivered = np.minimum(reference.rates(gain, share), observation["sink_demand"])
        np.testing.assert_allclose(info["sinr"], reference.sinrs(gain, share), rtol=1e-9)
        np.testing.assert_allclose(info["delivered_bits"], delivered * 1e6, rtol=1e-6, atol=1e-6)
        assert -reward == info["sod"] == pytest.approx(np.sum((delivered - observation["demand"]) ** 2), rel=1e-5)
        observation = following


def test_served_sink_has_the_largest_backlog():
    env = make()
    for *_, after in play(env):
        state = env.unwrapped._simulator.state
        largest = np.zeros(61)
        np.maximum.at(largest, state.sink_cell[0], state.backlog_mbit[0])
        assert after["sink_demand"] == pytest.approx(largest)


def test_bits_are_conserved_and_metrics_follow_their_definitions():
    env = make()
    steps = list(play(env, "random"))
    delivered = sum(step[3]["delivered_bits"] for step in steps) / 1e6
    left = steps[-1][4]["demand"]
    arrived = delivered + left
    assert arrived * 100 == pytest.approx(np.round(arrived * 100), abs=1e-2)  # whole packets
    n_sinks = len(env.unwrapped._simulator.state.episodes[0].sink_km)
    assert arrived.sum() == pytest.approx(n_sinks * 3000 * 0.2 * 0.01, rel=0.01)
    metrics, share = env.unwrapped.metrics(), delivered / arrived
    assert metrics["sod"] == pytest.approx(np.mean([step[3]["sod"] for step in steps]))
    assert metrics["run_sod"] == pytest.approx(np.sum(left**2), rel=1e-5)
    assert metrics["throughput_gbps"] == pytest.approx(delivered.sum() / 1e3 / 0.2)
    assert metrics["offered_gbps"] == pytest.approx(arrived.sum() / 1e3 / 0.2)
    assert metrics["cell_satisfaction"] == pytest.approx(share)
    assert metrics["jain"] == pytest.approx(share.sum() ** 2 / (61 * np.sum(share**2)))


def test_throughputs_over_20_s_are_the_papers_within_a_tenth_and_in_its_order():
    paper = {"round-robin": 2.30, "greedy": 4.07, "greedy-po": 4.88, "max-sinr": 5.11, "jbspo": 5.9}
    measured = []
    for agent in paper:
        env = make(episode_slots=40_000, power="optimized" if agent in ("greedy-po", "jbspo") else "equal")
        measured.append(run(env, agent, seed=0)["throughput_gbps"])
    assert measured == pytest.approx(list(paper.values()), rel=0.1)
    assert measured == sorted(measured)
