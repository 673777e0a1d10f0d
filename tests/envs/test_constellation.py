import copy
import csv
import itertools
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import reference
import torch
from helpers import make, play, run, same
from pettingzoo.test import parallel_api_test, parallel_seed_test
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle
from skyfield.api import EarthSatellite, load, wgs84
from stable_baselines3 import PPO

import bh_gym
from bh_gym import InputError, load_scenario
from bh_gym.agents import make_agent
from bh_gym.agents.learned.graph import choose
from bh_gym.agents.learned.graph_inputs import graph_of
from bh_gym.agents.learned.trained import shipped_weights
from bh_gym.physics.geometry import elevation_sine
from bh_gym.physics.orbits.circular import _walker_km
from bh_gym.train import GraphPolicy, evaluate

ID = "BeamHoppingConstellation-v0"
SMALL = {"n_satellites": 3, "n_beams": 2, "n_cells": 19, "max_power_w": 62.5, "packet_rate": 9000, "episode_slots": 45}
RULES = {"switch_loss": 0.1, "revisit_ms": 5, "state_delay_slots": 2, "colours": 3, "rain_db": 2, "hotspots": 1}


def fleet(**options):
    return make(ID, **SMALL | options)


def tables(observation):
    return observation["gain"].reshape(3, 19, 19).astype(float), observation["rejection"].reshape(3, 3, 19)


def beam_gains(observation, action):
    gain, rejection = tables(observation)
    beams = [(beam // 2, cell) for beam, cell in enumerate(action)]
    return np.array([[gain[b, n, m] * rejection[a, b, n] for b, m in beams] for a, n in beams])


@pytest.mark.parametrize("options", [{}, {"scenario": "operator", "rain_db": 2}])
def test_one_satellite_gives_the_rewards_of_v0(options):
    env = make(ID, **{"scenario": "paper", "episode_slots": 50} | options)
    assert (env.reset(seed=0)[0]["serving"] == -1).all()
    for _, action, reward, _, following in play(make(episode_slots=50, **options)):
        observation, ours, *_ = env.step(action)
        assert ours == reward and same({key: observation[key] for key in following}, following)
        assert observation in env.observation_space and not observation["serving"][action].any()


def test_gains_and_rejections_follow_from_the_geometry():
    env = fleet()
    gain, rejection = tables(env.reset(seed=0)[0])
    simulator = env.unwrapped._simulator
    satellites_km, sinks_km = (
        simulator.state.episodes[0].satellites_km(0),
        simulator.state.episodes[0].sink_km[simulator.state.served_sink[0]],
    )
    for a, b in itertools.product(range(3), repeat=2):
        assert gain[a] == pytest.approx(
            reference.gains(satellites_km[a], simulator.world.cell_km, sinks_km), rel=1e-3, abs=1e-4
        )
        first, second = satellites_km[a] - sinks_km, satellites_km[b] - sinks_km
        angle = np.arctan2(np.linalg.norm(np.cross(first, second), axis=1), (first * second).sum(axis=1))
        assert rejection[a, b] == pytest.approx(
            reference.pattern(np.minimum(angle, np.pi / 2), 8.5), rel=1e-4, abs=1e-9
        )


@pytest.mark.parametrize("scenario", ["constellation", "constellation-handheld"])
def test_sinr_budgets_and_power_against_plain_numpy(scenario):
    gained = []
    for before, action, _, info, _ in play(fleet(scenario=scenario), "random"):
        gain, power = beam_gains(before, action), info["beam_power_w"] / 31.25
        assert info["sinr"][action] == pytest.approx(reference.sinrs(gain, power), rel=1e-5)
        assert (power.reshape(3, 2).sum(axis=1) <= 2 + 1e-9).all()
        problem = gain, before["demand"][action], before["sink_demand"][action]
        gained.append(reference.reduction(*problem, power) / reference.reduction(*problem, np.ones(6)))
    assert min(gained) > 1 - 1e-6 and np.mean(gained) > 1.005


def test_who_serves_a_shared_cell_and_what_a_handover_costs():
    env = fleet(power="equal", handover_loss=0.25, packet_rate=1e6)
    observation, _ = env.reset(seed=0)
    strongest = tables(observation)[0][:, 0, 0].argmax()
    expected = reference.sinrs(beam_gains(observation, [0] * 6)[::2, ::2], np.ones(3))[strongest]
    observation, *_, info = env.step([0] * 6)
    assert observation["serving"][0] == strongest and info["sinr"][0] == pytest.approx(expected, rel=1e-5)
    other = (strongest + 1) % 3
    observation, *_, info = env.step(np.where(np.arange(6) // 2 == other, 0, 18))
    assert info["delivered_bits"][0] == pytest.approx(0.75e5 * np.log2(1 + info["sinr"][0]))
    assert observation["serving"][0] == other == env.step([0] * 6)[0]["serving"][0]
    metrics = env.unwrapped.metrics()
    carried = metrics["satellite_gbps"]
    assert metrics["handovers_per_slot"] == 1 / 3 and carried.sum() == pytest.approx(metrics["throughput_gbps"])
    assert metrics["load_balance"] == pytest.approx(carried.sum() ** 2 / (3 * carried @ carried))


def test_a_batch_equals_single_envs_with_every_model_on():
    envs = gym.make_vec(ID, 2, threads=2, rate_model="dvb-s2", tx_pattern="aperture", **SMALL | RULES)
    envs.reset(seed=0)
    for _, action, reward, _, following in play(fleet(rate_model="dvb-s2", tx_pattern="aperture", **RULES), seed=1):
        observation, rewards, *_ = envs.step(np.array([action] * 2))
        assert rewards[1] == reward and same({key: rows[1] for key, rows in observation.items()}, following)


def test_the_central_game_ends_where_no_beam_can_gain():
    def cost(observation, action):
        rate = reference.rates(beam_gains(observation, action), np.ones(6))
        return rate @ (rate - 2 * observation["demand"][action])

    for before, action, *_ in itertools.islice(play(fleet(scenario="constellation-handheld")), 0, None, 11):
        assert len(set(action)) == 6
        for beam, cell in itertools.product(range(6), np.setdiff1d(range(19), action)):
            assert cost(before, np.where(np.arange(6) == beam, cell, action)) > cost(before, action) - 1e-5


def test_a_walker_shell_by_hand():
    scenario = load_scenario("constellation", n_satellites=2, walker_planes=4, walker_per_plane=2, inclination_deg=90)
    unit = _walker_km(scenario, np.arange(8), 0.0, 0.0) / (6371 + 550)
    assert unit[:3] == pytest.approx(np.array([[1, 0, 0], [-1, 0, 0], [0, 0.5**0.5, 0.5**0.5]]))


def test_a_catalogues_highest_agree_with_skyfield(tmp_path):
    rng, timescale, lines = np.random.default_rng(0), load.timescale(builtin=True), []
    for number in range(1, 900):
        model = Satrec()
        model.sgp4init(
            WGS72, "i", number, 26908.0, 0, 0, 0, 1e-4, 0, 0.925, rng.uniform(0, 6.28), 0.0657, rng.uniform(0, 6.28)
        )
        model.classification, model.intldesg = "U", "23001A"
        lines.append(export_tle(model))
    (tmp_path / "shell.tle").write_text("\n".join(itertools.chain(*lines)))
    options = {"scenario": load_scenario(**SMALL), "orbit_file": tmp_path / "shell.tle", "centre_lat_deg": 48}
    env = make(ID, **options, centre_lon_deg=11, start_time="2023-09-02T04:00:00Z")
    env.reset(seed=0)
    time, site, episode = timescale.utc(2023, 9, 2, 4), wgs84.latlon(48, 11), env.unwrapped._simulator.state.episodes[0]
    theirs = sorted((EarthSatellite(*pair, ts=timescale) - site).at(time).altaz()[0].degrees for pair in lines)
    sines = elevation_sine(episode.satellites_km(0), episode.world.cell_km[0], episode.world.cell_normal[0])
    assert np.degrees(np.arcsin(sines)) == pytest.approx(theirs[:-4:-1], abs=1e-3)
    with pytest.raises(InputError, match="Only 0 satellites are in view"):
        make(ID, **options, centre_lon_deg=11, min_elevation_deg=89.9)


def test_a_satellite_that_sets_goes_dark():
    steps = list(play(fleet(slot_ms=1e4, cycle_ms=1e4, update_ms=1e4, packet_rate=10)))
    assert (
        steps[0][3]["beam_power_w"].any() and not steps[-1][3]["beam_power_w"].any() and not steps[-1][4]["gain"].any()
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: make(scenario="constellation"), ID),
        (lambda: gym.make_vec("BeamHoppingJoint-v0", n_satellites=2), ID),
        (lambda: fleet(centre_lat_deg=89), "Only 0 satellites"),
        (lambda: fleet(n_satellites=17), "from 1 to 16"),
        (lambda: fleet(n_satellites=16, n_cells=700), "10,000"),
        *((lambda name=name: evaluate(name, "constellation"), "cannot run") for name in ("max-sinr", "planner", "ppo")),
    ],
)
def test_what_cannot_work_says_so(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.mark.parametrize(
    "agent", ["jbspo", "jbspo-selfish", "jbspo-nearest", "jbspo-balanced", "jbspo-shared", "ppo-constellation"]
)
@pytest.mark.parametrize("options", [{"packet_rate": 0}, {"n_cells": 2}, {"n_satellites": 16}])
def test_edge_scenarios_simply_work(agent, options):
    metrics = run(fleet(episode_slots=3, **options), agent)
    assert (metrics["throughput_gbps"] > 0) == ("packet_rate" not in options)


@pytest.mark.parametrize("decentral", [False, True])
def test_the_kernel_samples_what_torch_scores(decentral):
    env = fleet(scenario="constellation-handheld")
    policy = PPO(GraphPolicy, env, seed=0, policy_kwargs={"decentral": decentral}).policy
    with torch.no_grad():
        policy.matrices[-1].normal_(0, 0.5)
        for observation, *_ in itertools.islice(play(env, "random"), 8):
            actions, _, log_probability = policy(seen := policy.obs_to_tensor(observation)[0])
            assert policy.evaluate_actions(seen, actions)[1] == pytest.approx(log_probability, abs=1e-3)


def test_a_decentral_satellite_sees_neither_the_others_picks_nor_their_gains():
    env = make(ID, scenario="constellation-handheld", episode_slots=20)
    observation = list(play(env, "ppo-decentral"))[-1][0]
    others = copy.deepcopy(observation)
    others["gain"].reshape(4, -1)[:3] *= np.random.default_rng(0).uniform(0, 2, (3, 127**2))
    others["rejection"].reshape(4, -1)[:3] = 0
    before, after = (make_agent("ppo-decentral", env).predict(seen)[0] for seen in (observation, others))
    assert not np.array_equal(before[:12], after[:12]) and np.array_equal(before[12:], after[12:])

    # Force the others onto its own cells: a central policy must yield, and a decentral one cannot know.
    weights = shipped_weights("ppo-decentral")
    graph, noise = graph_of(observation, False, weights.keys, 0.1), np.zeros((1, 16, 127), np.float32)
    noise[0, range(12), np.tile(before[12:], 3)] = 1e6
    assert np.array_equal(choose(weights.layers, graph, 4, True, noise)[0][0, 12:], before[12:])
    assert not np.isin(choose(weights.layers, graph, 4, False, noise)[0][0, 12:], before[12:]).any()


@pytest.mark.parametrize("scenario", ["constellation", "constellation-handheld"])
def test_the_shipped_learners_hold_their_places(scenario):
    sod = {
        name: evaluate(name, scenario, 3, episode_slots=120)["sod"]
        for name in ("jbspo", "ppo-constellation", "ppo-decentral", "jbspo-selfish", "jbspo-shared")
    }
    assert sod["jbspo-shared"] < min(1.3 * sod["jbspo"], sod["ppo-decentral"])
    assert sod["ppo-constellation"] < 1.1 * sod["jbspo"] and sod["ppo-decentral"] < 0.9 * sod["jbspo-selfish"]


def test_satellites_that_share_only_the_demands_and_a_seed_agree_on_one_plan():
    options = SMALL | RULES | {"episode_slots": 30}
    central, team = make(ID, **options), bh_gym.parallel_env(**options)
    copies = {name: make_agent("jbspo-shared", central, seed=0) for name in team.possible_agents}
    observations, _ = team.reset(seed=0)
    for _, action, reward, *_ in play(central, "jbspo-shared"):
        plans = [copies[name].select({"demand": own["demand"]}) for name, own in observations.items()]
        parts = {name: plans[index].reshape(len(plans), -1)[index] for index, name in enumerate(observations)}
        observations, rewards, *_ = team.step(parts)
        assert set(rewards.values()) == {reward} and len(set(action)) == len(action)


@pytest.mark.filterwarnings("ignore:packet_rate has no effect")
def test_the_shared_plan_does_not_call_a_users_traffic_function():
    calls = []
    env = fleet(traffic=lambda time_ms, sink_km, rng: calls.append(time_ms) or np.ones(len(sink_km)))
    make_agent("jbspo-shared", env)
    assert not calls


@pytest.mark.filterwarnings("ignore:reset.. ignores")
@pytest.mark.parametrize(("per", "count"), [("satellite", 3), ("beam", 3), ("beam", 1)])
def test_pettingzoos_checks_and_the_central_envs_rewards(per, count):
    options = SMALL | RULES | {"n_satellites": count}
    parallel_api_test(bh_gym.parallel_env(per=per, **options), 50)
    parallel_seed_test(lambda: bh_gym.parallel_env(per=per, **options), 10)
    env = bh_gym.parallel_env(per=per, **options)
    env.reset(seed=0)
    for _, action, reward, _, following in play(central := make(ID, **options), "random"):
        actions = dict(zip(env.agents, action if per == "beam" else action.reshape(count, -1), strict=True))
        first = env.agents[0]
        for bad, cause in (
            ({}, "no action for"),
            (actions | {first: actions[first] + 19}, "range"),
            (actions | {first: None}, first),
        ):
            with pytest.raises(InputError, match=cause):
                env.step(bad)
        observations, rewards, *_ = env.step(actions)
        assert set(rewards.values()) == {reward} and all(
            seen in env.observation_space(a) for a, seen in observations.items()
        )
        assert np.array_equal(env.state(), gym.spaces.flatten(central.observation_space, following))
    assert not env.agents


def test_the_commands_take_several_satellites(cli):
    scenario = [
        "--scenario",
        "constellation",
        "--set",
        *(f"{k}={v}" for k, v in (SMALL | {"episode_slots": 6}).items()),
    ]
    training = "train --out run --decentral --steps 16 --n-envs 2 --rollout-slots 8 --generations 1 --validations 1"
    assert cli(*training.split(), *scenario)[0] == cli("export", "run", "a.npz")[0] == 0
    assert cli("render", "--agents", "a.npz", "--frames", 1, *scenario)[0] == cli("plan", *scenario)[0] == 0
    rows = list(csv.DictReader(Path("plan.csv").read_text().splitlines()))
    assert {(row["satellite"], row["beam"]) for row in rows} == set(itertools.product("012", "01"))
