"""What an env does when its satellites are replaced, and what it measures of that."""

import csv
import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import make, play, run

from bh_gym import InputError, parallel_env
from bh_gym.engine.measures.passes import episode_timeline
from bh_gym.wrappers import TrainingReward

FLEET = "BeamHoppingConstellation-v0"
# Ten minutes in 120 slots, with a move before every second one.
QUICK = {"scenario": "passes", "n_cells": 7, "n_beams": 2, "n_satellites": 2, "packet_rate": 200}
QUICK |= {"slot_ms": 5000, "cycle_ms": 5000, "update_ms": 10_000, "episode_slots": 120, "lifetime_ms": 20_000}
SPARSE = QUICK | {"walker_planes": 13, "walker_per_plane": 9, "cell_radius_km": 60, "tx_half_power_deg": 6}
SPARSE |= {"tx_gain_dbi": 24, "sink_density_per_m2": 4e-10}
NO_SERVICE = "ignore:.*no satellite can serve"


@pytest.mark.parametrize(("env_id", "n_satellites"), [(FLEET, 2), ("BeamHopping-v0", 1)])
def test_each_cell_of_a_replaced_satellite_makes_one_handover(env_id, n_satellites):
    fields = {"n_satellites": n_satellites, "handover_loss": 1.0, "geo_avoidance_deg": 0, "packet_rate": 1e4}
    env, served_by, n_handovers = make(env_id, power="equal", **QUICK | fields), {}, 0
    observation, _ = env.reset(seed=0)
    for slot in range(120):
        names = env.unwrapped.satellite_names
        cells = (np.arange(2 * n_satellites) + 2 * n_satellites * (slot % 3 == 0)) % 7
        places = [names.index(served_by[c]) if served_by.get(c) in names else n_satellites for c in served_by]
        assert observation["serving"][list(served_by)].tolist() == places
        can_serve = observation["gain"].reshape(n_satellites, 7, 7).diagonal(axis1=1, axis2=2) > 0
        observation, *_, info = env.step(cells)
        for beam, cell in enumerate(cells):
            if can_serve[beam // 2, cell]:
                is_handover = served_by.get(cell, names[beam // 2]) != names[beam // 2]
                assert (info["delivered_bits"][cell] == 0) == is_handover
                served_by[cell], n_handovers = names[beam // 2], n_handovers + is_handover
        by_satellite = info["delivered_bits"][cells].reshape(n_satellites, 2).sum(axis=1)
        assert info["satellite_bits"] == pytest.approx(by_satellite) and observation in env.observation_space
    assert env.unwrapped.metrics()["handovers_per_slot"] == n_handovers / 120 and n_handovers > 8


@pytest.mark.filterwarnings(NO_SERVICE)
def test_a_batch_a_fork_and_pettingzoo_have_the_single_envs_satellites():
    singles, batch = [make(FLEET, **SPARSE) for _ in range(2)], gym.make_vec(FLEET, 2, **SPARSE)
    team, action, seen = parallel_env(**SPARSE), np.arange(4), set()
    assert batch.satellite_names == ((), ())
    for seed, env in enumerate((*singles, batch, team)):
        env.reset(seed=seed % 2 if env in singles else 0)
    for slot in range(119):
        if slot == 31:
            fork, forks = singles[0].unwrapped.fork(5), singles[0].unwrapped.fork(5, num_envs=3)
        steps = [env.step(action) for env in singles]
        observations, rewards, *_, infos = batch.step(np.tile(action, (2, 1)))
        views, *_, team_infos = team.step({"satellite_0": action[:2], "satellite_1": action[2:]})
        assert batch.satellite_names == tuple(env.unwrapped.satellite_names for env in singles)
        for row, (observation, reward, *_, info) in enumerate(steps):
            assert all(np.array_equal(observation[key], observations[key][row]) for key in observation)
            assert reward == rewards[row] and np.array_equal(info["satellite_bits"], infos["satellite_bits"][row])
        names, (observation, *_, info) = singles[0].unwrapped.satellite_names, steps[0]
        assert team.satellite_names == names
        assert [view["replaced"].item() for view in views.values()] == observation["replaced"].tolist()
        assert np.array_equal(team_infos["satellite_1"]["satellite_bits"], info["satellite_bits"])
        if slot >= 31:
            assert np.array_equal(fork.step(action)[0]["replaced"], observation["replaced"])
            assert (forks.step(np.tile(action, (3, 1)))[0]["replaced"] == observation["replaced"]).all()
            assert fork.satellite_names == names and forks.satellite_names == (names,) * 3
        seen |= {*names}
    assert "" in seen and len(seen) > 3
    assert np.array_equal(fork.metrics()["cell_outage_percent"], batch.metrics()["cell_outage_percent"][0])


@pytest.mark.parametrize(("warmup_slots", "episode_slots"), [(0, 120), (45, 119), (44, 701)])
def test_the_outage_and_the_capacity_over_time_are_those_of_the_slots(warmup_slots, episode_slots):
    env = make(FLEET, power="equal", **SPARSE | {"warmup_slots": warmup_slots, "episode_slots": episode_slots})
    is_out, capacity_gbps = [], []
    with pytest.warns(UserWarning, match="For a part of the episode, no satellite can serve"):
        for slot, (observation, action, _, info, _) in enumerate(play(env, "greedy")):
            is_out.append(~observation["gain"].reshape(2, 7, 7).diagonal(axis1=1, axis2=2).any(axis=0))
            shares = np.where(observation["serving"] == -1, 1, 0.8)
            for beam, cell in enumerate(action):
                shares[cell] = (
                    1 if observation["serving"][cell] == beam // 2 and info["beam_power_w"][beam] else shares[cell]
                )
            capacity_gbps.append(0.2 * shares @ np.log2(1 + info["sinr"]))
            if slot in (warmup_slots, 80, 81, episode_slots - 1):
                expected = 100 * np.mean(is_out[warmup_slots:], axis=0)
                assert env.unwrapped.metrics()["cell_outage_percent"] == pytest.approx(expected)
    assert 0 < expected.min() < expected.max() < 100
    timeline = episode_timeline(env.unwrapped._simulator.state, env.unwrapped.scenario)
    edges = np.round(np.array(timeline.edges_s) / 5).astype(int)
    assert (edges[0], edges[-1]) == (warmup_slots, episode_slots) and len(edges) <= 301
    means = [np.mean(part) for part in np.split(capacity_gbps, edges)[1:-1]]
    assert timeline.capacity_gbps == pytest.approx(means, abs=1e-6)


@pytest.mark.filterwarnings("ignore:No bit", "ignore:.*has not met")
@pytest.mark.parametrize(
    "agent", ["reference", "jbspo", "round-robin", "proportional-fair", "generalist", "jbspo-shared"]
)
def test_a_region_that_no_satellite_reaches_gets_a_warning_and_no_service(agent):
    with pytest.warns(UserWarning, match="Throughout the episode, no satellite can serve"):
        found = run(make(FLEET, power="equal", **QUICK | {"centre_lat_deg": 85, "episode_slots": 6}), agent)
    assert (found["throughput_gbps"], found["outage_percent"], found["loss_percent"]) == (0, 100, 100)


def test_a_kept_satellite_that_sets_is_warned_of():
    for env_id, n_satellites in (FLEET, 2), ("BeamHopping-v0", 1):
        fields = QUICK | {"replace_satellites": False, "geo_avoidance_deg": 0, "n_satellites": n_satellites}
        with pytest.warns(UserWarning, match="rises or sets during the episode"):
            make(env_id, **fields).reset(seed=0)
        with warnings.catch_warnings(action="error"):
            make(env_id, **fields | {"episode_slots": 4}).reset(seed=0)
    with pytest.raises(InputError, match="fixed_elevation_deg and replace_satellites exclude"):
        make(fixed_elevation_deg=50, replace_satellites=True)


def test_the_demand_is_the_true_queue_and_the_sod_still_counts_the_drops():
    fields = QUICK | {"packet_rate": 4000, "power": "equal", "episode_slots": 30}
    envs = [make(FLEET, **fields), make(FLEET, demand_counts_drops=True, **fields)]
    for (hidden, _, _, first, _), (shown, _, _, second, _) in zip(*(play(e, "round-robin") for e in envs), strict=True):
        assert first["sod"] == pytest.approx(second["sod"], rel=1e-12) and (hidden["demand"] <= shown["demand"]).all()
    state = envs[0].unwrapped._simulator.state
    queued_mbit = np.bincount(state.sink_cell[0].clip(0), state.backlog_mbit[0])
    assert envs[0].unwrapped._last_observation()["demand"] == pytest.approx(queued_mbit)
    assert shown["demand"].sum() > 3 * hidden["demand"].sum()
    with pytest.warns(UserWarning, match="Set demand_counts_drops=True"):
        TrainingReward(make(FLEET, **fields | {"reward": "sod"}))
    released, true = (
        run(make(lifetime_ms=20, packet_rate=9000, demand_counts_drops=each))["sod"] for each in (None, False)
    )
    assert released == run(make(lifetime_ms=20, packet_rate=9000, demand_counts_drops=True))["sod"] != true


def test_a_reward_of_ones_own_can_pay_for_balance():
    env = make(FLEET, **QUICK | {"reward": lambda info: info["satellite_bits"].min(), "episode_slots": 5})
    assert all(reward == info["satellite_bits"].min() > 0 for _, _, reward, info, _ in play(env, "greedy"))
    check_env(make(FLEET, **QUICK).unwrapped, skip_render_check=True)


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.filterwarnings(NO_SERVICE)
def test_the_commands_follow_the_satellites(cli, tmp_path):
    fields = ["--scenario", "passes", "--set", *(f"{k}={value}" for k, value in SPARSE.items() if k != "scenario")]
    env = make(FLEET, power="equal", render_mode="rgb_array", **SPARSE)
    env.reset(seed=0)
    names = [env.unwrapped.satellite_names, *[env.unwrapped.satellite_names for _ in play(env, "greedy")][:-1]]
    outage = env.unwrapped.metrics()["cell_outage_percent"]
    assert env.render().shape[-1] == 3 and len({*names}) > 3

    status, out, _ = cli("plan", "--agent", "greedy", "--seed", 0, *fields)
    lit = [row for row in json.loads((tmp_path / "plan.json").read_text())["plan"] if row["cell"] is not None]
    assert status == 0 and "At the start, the satellites are" in out and len(lit) > 50
    assert all(row["satellite_name"] == names[row["slot"]][row["satellite"]] for row in lit)
    as_csv = [row for row in rows(tmp_path / "plan.csv") if row["cell"]]
    assert as_csv == [{key: "" if value is None else str(value) for key, value in row.items()} for row in lit]
    assert cli("render", "--agents", "greedy", "--seed", 0, "--out", "a.html", *fields)[0] == 0
    assert all(name in (tmp_path / "a.html").read_text() for own in {*names} for name in own)

    study = ["compare", "--agents", "greedy", "--seeds", 1, "--first-seed", 0, "--out", "study", *fields]
    assert "Outage %" in cli(*study)[1] and cli(*study, "--report", "report")[0] == 0  # which reads the saved episodes
    assert [float(row["outage_percent"]) for row in rows(tmp_path / "report/outage.csv")] == pytest.approx(outage)
    assert len(rows(tmp_path / "report/capacity.csv")) == 60
    drawn = [["", ""] for _ in names]
    for row in rows(tmp_path / "report/satellites.csv"):
        for slot in range(round(float(row["start_s"]) / 5), round(float(row["stop_s"]) / 5)):
            drawn[slot][int(row["place"])] = row["satellite"]
    assert list(map(tuple, drawn)) == names
