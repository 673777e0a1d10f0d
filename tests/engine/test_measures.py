"""The return, the warm-up, the distributions and the places, against what `step` has shown."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play, run, same
from skyfield.api import wgs84

import bh_gym
from bh_gym import InputError, Scenario
from bh_gym.sb3 import SB3VecEnv
from bh_gym.train import evaluate

TINY = {"n_cells": 7, "n_beams": 2, "episode_slots": 160, "max_power_w": 62, "power": "equal"}


def own_reward(info):
    return info["delivered_bits"][0] / 1e6 - 0.5


def sums(env, agent, first_slot=0):
    """The rewards and each key of `info`, stacked over the slots from `first_slot` on."""
    steps = list(play(env, agent))[first_slot:]
    infos = [info for _, _, _, info, _ in steps]
    return {key: np.array([info[key] for info in infos]) for key in infos[0]} | {"reward": [step[2] for step in steps]}


@pytest.mark.parametrize("reward", ["sod", "delay", "throughput", "loss", own_reward])
@pytest.mark.parametrize("warmup_slots", [0, 40])
def test_the_return_is_the_sum_of_the_counted_rewards(reward, warmup_slots):
    env = make(**TINY, reward=reward, lifetime_ms=5, warmup_slots=warmup_slots)
    for _ in range(2):  # the second episode must forget the first
        expected = sum(sums(env, "greedy", warmup_slots)["reward"])
        assert env.unwrapped.metrics()["return"] == pytest.approx(expected, rel=1e-12) and expected != 0


def test_a_batch_of_forks_goes_on_from_the_return_and_the_warm_up_so_far():
    env = make(**TINY, warmup_slots=40).unwrapped
    env.reset(seed=0)
    so_far = sum([env.step([slot % 7, 3])[1] for slot in range(100)][40:])
    batch, single = env.fork([1, 2], num_envs=2), env.fork(2)
    added = sum(batch.step([[0, 1], [2, 5]])[1] for _ in range(60))
    for _ in range(60):
        single.step([2, 5])
    assert batch.metrics()["return"] == pytest.approx(so_far + added) and env.metrics()["return"] == so_far
    assert same({name: rows[1] for name, rows in batch.metrics().items()}, single.metrics())


@pytest.mark.parametrize("fields", [{}, {"realtime_share": 0.3, "buffer_packets": 50, "switch_loss": 0.2}])
def test_the_warm_up_is_left_out_of_the_metrics_and_changes_nothing_else(fields):
    fields = TINY | fields | {"packet_rate": 9000}
    warm, whole, start = make(**fields, warmup_slots=80), make(**fields), make(**fields | {"episode_slots": 80})
    late = sums(warm, "greedy", 80)
    assert same(late, sums(whole, "greedy", 80))
    found, both, first = warm.unwrapped.metrics(), whole.unwrapped.metrics(), run(start, "greedy")
    assert found["sod"] == pytest.approx(late["sod"].mean())
    assert found["cell_throughput_mbps"] == pytest.approx(late["delivered_bits"].sum(axis=0) / 40e3)
    assert found["energy_nj_per_bit"] == pytest.approx(late["power_w"].sum() * 0.5e6 / late["delivered_bits"].sum())
    for mean in ("offered_gbps", "unused_gbps", "switches_per_slot", "cell_offered_mbps"):
        assert found[mean] == pytest.approx(2 * both[mean] - first[mean]), mean
    waited = [each["delay_ms"] * each["throughput_gbps"] for each in (found, both, first)]
    assert waited[0] == pytest.approx(2 * waited[1] - waited[2])
    assert warm.unwrapped.distributions()["beam_slots"].sum() == np.count_nonzero(late["sinr"])
    if "dropped_bits" in late:
        assert found["dropped_packets"] == pytest.approx(late["dropped_bits"].sum() / 1e4) and found["dropped_packets"]
        realtime_bits = late["realtime_delivered_bits"].sum() + late["realtime_dropped_bits"].sum()
        assert found["realtime_loss_percent"] == pytest.approx(
            100 * late["realtime_dropped_bits"].sum() / realtime_bits
        )


def test_nothing_counts_during_the_warm_up_and_a_useless_one_is_refused():
    env = make(**TINY, warmup_slots=80)
    env.reset(seed=0)
    for _ in range(50):
        env.step([0, 4])
    assert [env.unwrapped.metrics()[name] for name in ("sod", "offered_gbps", "throughput_gbps", "return")] == [0] * 4
    with pytest.raises(InputError, match="leaves none of the episode's 400 slots"):
        Scenario(warmup_slots=400)
    with pytest.warns(UserWarning, match="Use a multiple of 40"):
        Scenario(warmup_slots=50)
    with pytest.warns(UserWarning, match="no slot counts"):
        gym.make_vec("BeamHopping-v0", 1, warmup_slots=80, max_episode_steps=80)


@pytest.mark.parametrize(("packet_rate", "lifetime_ms", "grows"), [(300, None, 0), (9000, None, 1), (9000, 30, 0)])
def test_the_queues_growth_is_that_of_the_second_half(packet_rate, lifetime_ms, grows):
    fields = {"packet_rate": packet_rate, "lifetime_ms": lifetime_ms, "reward": lambda info: info["backlog_bits"].sum()}
    env, half = make(**TINY | fields), make(**TINY | fields | {"episode_slots": 80})
    backlog_bits = sums(env, "greedy")["reward"]
    late_bits = (2 * env.unwrapped.metrics()["offered_gbps"] - run(half, "greedy")["offered_gbps"]) * 40e6
    expected = max(100 * (backlog_bits[159] - backlog_bits[79]) / late_bits, 0)
    assert evaluate("greedy", seed=0, **TINY | fields)["queue_growth_percent"] == pytest.approx(expected, abs=1e-9)
    assert expected > 50 if grows else expected < 2


def test_only_cells_with_traffic_count_as_satisfied_or_not(tmp_path):
    (tmp_path / "trace.csv").write_text("time_ms,cell,bits\n0,0,1000\n0,1,1000\n0,2,1000\n")
    env = make(**TINY, traffic_file=tmp_path / "trace.csv", sinks_per_cell=1)
    env.reset(seed=0)
    env.step([0, 5])
    assert env.unwrapped.metrics()["satisfied_percent"] == pytest.approx(100 / 3)
    found = run(make(**TINY | {"packet_rate": 3300}), "round-robin")
    shares = found["cell_throughput_mbps"] / found["cell_offered_mbps"]
    assert found["satisfied_percent"] == pytest.approx(100 * np.mean(shares >= 0.95)) and found["satisfied_percent"] > 0


@pytest.mark.parametrize("fields", [{"power": "optimized", "packet_rate": 800}, {"realtime_share": 0.3}])
def test_the_distributions_hold_what_the_steps_have_shown(fields):
    env = make(**TINY | fields)
    shown = sums(env, "random")
    found, metrics, cell_bits = env.unwrapped.distributions(), env.unwrapped.metrics(), shown["delivered_bits"].sum(0)
    edges_db = np.append(found["sinr_db"] - 0.125, np.inf)
    sinr_db = 10 * np.log10(shown["sinr"][shown["sinr"] > 0])
    assert found["beam_slots"].tolist() == np.histogram(sinr_db.clip(edges_db[0]), edges_db)[0].tolist()
    assert found["delivered_bits"].sum() == pytest.approx(cell_bits.sum())
    assert np.average(found["delay_ms"], weights=found["delivered_bits"]) == pytest.approx(metrics["delay_ms"])
    sink_cell = env.unwrapped.places()["sink_cell"]
    assert np.bincount(sink_cell, found["sink_throughput_mbps"]) == pytest.approx(cell_bits / 80e3)


def test_a_cells_delay_by_hand(tmp_path):
    (tmp_path / "trace.csv").write_text("time_ms,cell,bits\n0,0,1000\n0,1,1000\n20,1,3000\n")
    env = make(**TINY | {"n_beams": 1}, traffic_file=tmp_path / "trace.csv", sinks_per_cell=1)
    env.reset(seed=0)
    for cell in [0] * 43 + [1]:
        env.step([cell])
    first, second, *others = env.unwrapped.distributions()["cell_delay_ms"]
    assert (first, second) == pytest.approx((0.5, (22 + 3 * 2) / 4)) and np.isnan(others).all()


def test_listed_places_come_back_even_across_the_date_line(tmp_path):
    (tmp_path / "sinks.csv").write_text("lat,lon\n-16.8,-179.95\n-16.8,179.9\n")
    env = make(**TINY, sinks_file=tmp_path / "sinks.csv", centre_lat_deg=-16.8, centre_lon_deg=179.9).unwrapped
    with pytest.raises(InputError, match="no places before the first episode"):
        env.places()
    env.reset(seed=0)
    found = env.places()
    assert found["sink_cell"].tolist() == [0, 1] and found["sink_lon_deg"] == pytest.approx([179.9, -179.95])
    assert found["sink_lat_deg"] == pytest.approx([-16.8] * 2)
    centre, *ring = wgs84.latlon(found["cell_lat_deg"], found["cell_lon_deg"]).itrs_xyz.km.T
    assert np.linalg.norm(ring - centre, axis=1) == pytest.approx([10.64 * 3**0.5] * 6, rel=0.006)  # the flattening
    assert found["cell_lon_deg"][1] < 0 and found["cell_lat_deg"][2] > -16.8  # east, and then anticlockwise


def test_a_batch_and_a_team_give_those_of_a_single_env():
    single, team = make(**TINY).unwrapped, bh_gym.parallel_env("paper", **TINY)
    batch = SB3VecEnv(gym.make_vec("BeamHopping-v0", 2, **TINY))
    batch.seed(4), batch.reset(), single.reset(seed=5), team.reset(seed=5)
    places, n_sinks = batch.env_method("places")[1], len(single.places()["sink_cell"])
    assert same({name: row[:n_sinks] for name, row in places.items()}, single.places())
    assert (places["sink_cell"][n_sinks:] == -1).all() and np.isnan(places["sink_lat_deg"][n_sinks:]).all()
    for slot in range(160):  # the last step resets the batch
        action = np.array([slot % 7, 3])
        batch.step(np.array([action, action])), single.step(action), team.step(dict.fromkeys(team.agents, action))
    finished = batch.env_method("distributions")[1]
    finished["sink_throughput_mbps"] = finished["sink_throughput_mbps"][:n_sinks]
    assert same(finished, single.distributions()) and same(team.distributions(), single.distributions())
    assert same(team.places(), single.places())


def test_every_cell_gets_exactly_the_sinks_that_are_asked_for():
    env = make("BeamHoppingJoint-v0", **TINY, sinks_per_cell=3)
    assert env.reset(seed=0)[0]["sink_cell"].tolist() == [*np.arange(7).repeat(3), -1]
    with pytest.warns(UserWarning, match="sink_density_per_m2 has no effect"):
        Scenario(sinks_per_cell=2, sink_density_per_m2=1e-8)
    with pytest.raises(InputError, match="sinks_per_cell gives 610,000 sinks"):
        Scenario(sinks_per_cell=10_000)
