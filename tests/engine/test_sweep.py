"""The sweep for synchronisation, against the tables of all gains and hand calculations."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play, run, same
from scipy.optimize import minimize
from scipy.spatial.distance import pdist

from bh_gym import InputError, Scenario, load_scenario
from bh_gym.engine.world import World
from bh_gym.train import evaluate
from bh_gym.wrappers import ScoreActions

# 19 cells in 8 slots take 3 beams in the first three slots of a period, and 2 in the others.
SMALL = {"n_cells": 19, "n_beams": 6, "sync_period_ms": 4, "episode_slots": 24, "max_power_w": 180, "packet_rate": 9000}


def swept(observation):
    return np.flatnonzero(observation["sync_cells"]).tolist()


def test_the_sweep_comes_first_and_the_action_fills_the_rest_in_its_order():
    env, visits = make(**SMALL, power="equal"), np.zeros((24, 19))
    observation, _ = env.reset(seed=0)
    env.action_space.seed(0)
    for slot in range(24):
        action, first = env.action_space.sample(), swept(observation)
        assert env.observation_space.contains(observation) and len(first) == (3 if slot % 8 < 3 else 2)
        visits[slot, first] = 1
        observation, *_, info = env.step(action)
        expected = list(dict.fromkeys([*first, *action]))[:6]
        assert np.flatnonzero(info["power_w"]).tolist() == sorted(expected)
        assert (info["delivered_bits"][first] > 0).all()
    assert (visits[:8].sum(axis=0) == 1).all() and (visits[:16] == visits[8:]).all()


def test_the_sweeps_beams_lie_far_apart():
    world = World(load_scenario("direct-to-phone"))
    nearest = [pdist(world.seen_places[world.sweep_slots == slot]).min() / 1000 for slot in range(32)]
    assert np.bincount(world.sweep_slots).max() == 34
    assert min(nearest) > 4 * np.sin(np.radians(2.20635))  # beyond the first side lobe's peak


def test_a_period_longer_than_the_cells_need_spreads_them_out():
    slots = World(Scenario(n_cells=7, n_beams=2, sync_period_ms=14)).sweep_slots
    assert sorted(slots) == [0, 4, 8, 12, 16, 20, 24]


@pytest.mark.parametrize("power", ["optimized", "sparse", "agent"])
@pytest.mark.parametrize(("limit_w", "sweep_w"), [(None, 30), (20, 20), (50, 30)])
def test_the_sweep_keeps_its_power_and_the_others_share_the_rest(power, limit_w, sweep_w):
    env = make(**SMALL, power=power, max_beam_power_w=limit_w)
    observation, most_w = env.reset(seed=0)[0], 0
    for slot in range(8):
        first, cells = swept(observation), (np.arange(6) * 3 + slot) % 19
        observation, *_, info = env.step([*cells, *[900, 50] * 3] if power == "agent" else cells)
        assert info["power_w"][first] == pytest.approx(sweep_w) and info["power_w"].max() <= (limit_w or 180)
        most_w = max(most_w, info["power_w"].sum())
    assert most_w <= 180 * (1 + 1e-9) and (limit_w or most_w > 179)


def test_a_level_of_power_stays_with_its_cell():
    env = make(**SMALL, power="agent")
    first = swept(env.reset(seed=0)[0])
    a, b, c, d = (cell for cell in range(19) if cell not in first and cell < 4 + sum(each <= cell for each in first))
    power_w = env.step([first[0], a, a, b, c, d, 999, 100, 999, 50, 200, 999])[-1]["power_w"]
    assert power_w[[*first, a, b, c, d]] == pytest.approx([30, 30, 30, 18, 9, 36, 0])


@pytest.mark.parametrize(("power", "slack"), [("optimized", 1e-4), ("sparse", 1e-3)])
def test_the_power_rules_allow_for_the_sweeps_interference(power, slack):
    env = make(**SMALL, power=power)
    observation, _ = env.reset(seed=1)
    first, gain = swept(observation), observation["gain"].reshape(19, 19).astype(float)
    own = [cell for cell in np.argsort(-gain[:, first].sum(axis=1)) if cell not in first][:9:3]  # beside the sweep
    lit, demand = first + own, observation["demand"][own]

    def saved(powers):
        heard = gain[np.ix_(own, lit)] * np.r_[1, 1, 1, powers]
        signal = heard[:, 3:].diagonal()
        mbit = 0.1 * np.log2(1 + signal / (1 + heard.sum(axis=1) - signal))
        return mbit @ (2 * demand - mbit)

    budget = {"type": "ineq", "fun": lambda powers: 3 - powers.sum()}
    best = minimize(lambda powers: -saved(powers), np.ones(3), bounds=[(0, 3)] * 3, constraints=budget, tol=1e-12)
    found = saved(env.step(own * 2)[-1]["power_w"][own] / 30)
    assert found >= -best.fun * (1 - slack) and saved(np.ones(3)) < -best.fun * (1 - 5 * slack)


@pytest.mark.parametrize("fields", [{}, {"warmup_slots": 40}, {"colours": 3, "sync_sinr_db": 9}])
@pytest.mark.parametrize("power", ["equal", "optimized"])
def test_coverage_counts_the_sinks_that_heard_every_sweep(fields, power):
    fields = SMALL | {"episode_slots": 56, "sync_sinr_db": 1, "power": power} | fields
    env, joint = make(**fields, neighbours=6), make("BeamHoppingJoint-v0", **fields)
    tables = joint.reset(seed=0)[0]
    cell, gain = tables["sink_cell"].astype(int), tables["sink_gain"].reshape(-1, 19)
    is_covered = cell >= 0
    for slot, (observation, _, _, info, _) in enumerate(play(env, "random")):
        for sink in np.flatnonzero(np.isin(cell, swept(observation))) if slot >= fields.get("warmup_slots", 0) else ():
            heard = gain[sink] * info["power_w"] / 30
            sinr = heard[cell[sink]] / (1 + heard.sum() - heard[cell[sink]])
            is_covered[sink] &= 10 * np.log10(sinr) >= fields["sync_sinr_db"]
    metrics = env.unwrapped.metrics()
    assert metrics["coverage_percent"] == pytest.approx(100 * is_covered.sum() / (cell >= 0).sum())
    assert 10 < metrics["coverage_percent"] < 95 and metrics["sweep_percent"] == 100


def test_a_sweep_with_too_few_beams_serves_only_the_cells_that_it_reaches():
    fields = {"n_cells": 2134, "n_beams": 32, "sinks_per_cell": 1, "packet_rate": 200, "episode_slots": 64}
    with pytest.warns(UserWarning, match="reaches only 1,024 of the 2,134 cells.* n_beams to 68 .* 345 or more"):
        metrics = run(make(scenario="direct-to-phone", power="equal", **fields), "greedy")
    assert round(metrics["sweep_percent"], 1) == 48.0 and 47 < metrics["coverage_percent"] <= metrics["sweep_percent"]
    assert (metrics["cell_throughput_mbps"][:1024] > 0).all() and not metrics["cell_throughput_mbps"][1024:].any()


def test_a_cell_that_cannot_see_the_satellite_is_not_covered_and_frees_its_beam():
    with pytest.warns(UserWarning, match="12 of the 19 cells never see"):
        env = make(
            **SMALL, fixed_elevation_deg=90, min_elevation_deg=87, sinks_per_cell=2, sync_sinr_db=-30, power="equal"
        )
    observation, _ = env.reset(seed=0)
    for _ in range(8):
        assert max(swept(observation), default=0) < 7
        observation, *_, info = env.step(np.arange(6))
        assert np.count_nonzero(info["power_w"]) == 6
    metrics = env.unwrapped.metrics()
    assert [metrics["sweep_percent"], metrics["coverage_percent"]] == pytest.approx([100 * 7 / 19] * 2)


@pytest.mark.filterwarnings("ignore:.*cells never see", "ignore:.*reaches only")
def test_a_beam_that_a_hidden_cell_frees_serves_no_cell_beyond_the_sweep():
    env = make(n_cells=37, n_beams=2, sync_period_ms=5, fixed_elevation_deg=60, min_elevation_deg=59, episode_slots=20)
    served = run(env, "greedy")["cell_throughput_mbps"] > 0
    world = env.unwrapped._simulator.world
    assert world.is_hidden[:19].any() and not world.is_hidden[19:].all()
    assert (served == ((world.sweep_slots >= 0) & ~world.is_hidden)).all()


def test_the_highest_scores_get_the_beams_that_the_sweep_leaves():
    env = ScoreActions(make(**SMALL, power="equal"))
    first = swept(env.reset(seed=0)[0])
    best = [cell for cell in range(18, -1, -1) if cell not in first][:3]
    assert np.flatnonzero(env.step(np.linspace(-1, 1, 19))[-1]["power_w"]).tolist() == sorted(first + best)


def test_in_the_joint_env_the_agent_may_choose_the_sink_of_a_swept_cell(tmp_path):
    env = make("BeamHoppingJoint-v0", **SMALL, sinks_per_cell=3, power="equal")
    observation, _ = env.reset(seed=0)
    first = swept(observation)
    served = observation["served_sink"][first].astype(int)
    chosen, other = 3 * first[0] + (served[0] + 1) % 3, 3 * min({*range(19)} - {*first})
    following = env.step([other, chosen, *[served[0]] * 4])[0]
    is_served = following["sink_backlog"] < observation["sink_backlog"]
    assert np.flatnonzero(is_served).tolist() == sorted([chosen, other, *served[1:]])
    (tmp_path / "sinks.csv").write_text("lat,lon\n0,0\n")
    env = make("BeamHoppingJoint-v0", **SMALL, sinks_file=tmp_path / "sinks.csv", power="equal")
    first = swept(env.reset(seed=0)[0])
    assert np.flatnonzero(env.step([1] * 6)[-1]["power_w"]).tolist() == first  # even cells without a sink are lit


def test_batches_and_forks_sweep_as_a_single_env_does():
    fields = SMALL | {"sinks_per_beam": 3, "packet_rate": 500, "state_delay_slots": 2, "sync_sinr_db": 0}
    env, batch = make(**fields).unwrapped, gym.make_vec("BeamHopping-v0", 3, threads=2, **fields)
    env.reset(seed=2), batch.reset(seed=0)
    for slot, actions in enumerate(np.random.default_rng(0).integers(19, size=(23, 3, 6))):
        env = env.fork(0) if slot == 5 else env
        observation, rows = env.step(actions[2])[0], batch.step(actions)[0]
        assert same(observation, {key: values[2] for key, values in rows.items()})
    assert same(env.metrics(), {name: values[2] for name, values in batch.metrics().items()})


@pytest.mark.filterwarnings("ignore:These agents")
def test_a_plan_of_a_swept_episode_scores_as_the_episode_did(cli):
    settings = [f"{name}={value}" for name, value in SMALL.items()]
    assert cli("plan", "--agent", "jbspo", "--seed", 3, "--out", "plan.csv", "--set", *settings)[0] == 0
    assert evaluate("plan.csv", seed=3, **SMALL)["sod"] == pytest.approx(evaluate("jbspo", seed=3, **SMALL)["sod"])


def test_sweeps_that_cannot_work_are_refused_or_warned_of():
    with pytest.raises(InputError, match=r"sync_period_ms \(4.2\) must be a whole multiple of slot_ms"):
        Scenario(sync_period_ms=4.2)
    with pytest.raises(InputError, match="sync_period_ms is for one satellite"):
        Scenario(sync_period_ms=4, n_satellites=2)
    with pytest.warns(UserWarning, match="no beam in 3 of those slots.* n_beams to 4 or more, or sync_period_ms to 5 "):
        make(**SMALL | {"n_beams": 3})
    with pytest.warns(UserWarning, match="cover 7 slots, and a period of the sweep has 8"):
        make(**SMALL | {"episode_slots": 7})
    with warnings.catch_warnings(action="error"):
        make(**SMALL | {"n_beams": 4}), make(**SMALL | {"n_beams": 3, "sync_period_ms": 5})
    assert not {"sweep_percent", "coverage_percent"} & run(make(episode_slots=1), "greedy").keys()
