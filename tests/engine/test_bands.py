"""A run of the band for each beam, against hand calculations and a spectrum that is added up part by part."""

import csv
import math
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import make
from scipy.optimize import minimize

from bh_gym import InputError, Scenario, mixed_batch, parallel_env
from bh_gym.physics.link import rate_curve
from bh_gym.train import compare, evaluate
from bh_gym.wrappers import CompactObservation, DiscreteActions, ScoreActions, VectorDiscreteActions, WeightActions

SMALL = {"n_cells": 7, "n_beams": 3, "band_parts": 4, "episode_slots": 20, "packet_rate": 40_000}
WHOLE, LOW_HALF, MIDDLE_HALF, HIGH_HALF, LOWEST_QUARTER = 0, 3, 4, 5, 6


def sinrs(gain, power, runs, n_parts=4):
    """The SINRs, and the beams' shares of the band, from the power and the noise in each part."""
    uses = np.array([[first <= part < stop for part in range(n_parts)] for first, stop in runs])
    spectrum = np.asarray(power)[:, None] * uses / uses.sum(axis=1, keepdims=True)
    heard = gain * (uses @ spectrum.T)
    return heard.diagonal() / (uses.mean(axis=1) + heard.sum(axis=1) - heard.diagonal()), uses.mean(axis=1)


def test_the_table_lists_every_run_once_with_the_whole_band_first():
    env = make(n_beams=2, band_parts=3, power="agent", power_levels=10)
    assert env.unwrapped.bands.tolist() == [[0, 3], [0, 2], [1, 3], [0, 1], [1, 2], [2, 3]]
    assert env.action_space.nvec.tolist() == [61, 61, 11, 11, 6, 6]
    assert make().unwrapped.bands.tolist() == [[0, 1]] and len(make(band_parts=16).unwrapped.bands) == 136


def test_two_neighbours_by_hand():
    def step(*bands):
        env = make(**SMALL | {"n_beams": 2}, power="equal")
        gain = env.reset(seed=0)[0]["gain"].reshape(7, 7)
        info = env.step([0, 1, *bands])[-1]
        return gain[0, 0], gain[0, 1], info["sinr"][0], info["delivered_bits"][0]

    own, other, sinr, bits = step(LOW_HALF, HIGH_HALF)  # half of the noise, no interference, and 100 MHz for 0.5 ms
    assert (sinr, bits) == pytest.approx((2 * own, 50_000 * math.log2(1 + 2 * own)))
    assert step(LOW_HALF, MIDDLE_HALF)[2] == pytest.approx(own / (1 / 2 + other / 2))
    assert step(LOWEST_QUARTER, WHOLE)[2] == pytest.approx(own / (1 / 4 + other / 4))
    assert step(WHOLE, LOWEST_QUARTER)[2] == pytest.approx(own / (1 + other))


@pytest.mark.parametrize(
    ("power", "fields"),
    [
        ("equal", {"switch_loss": 0.25, "realtime_share": 0.3}),
        ("optimized", {"max_beam_power_w": 120}),
        ("optimized", {"rate_model": "dvb-s2x"}),
        ("sparse", {}),
        ("agent", {}),
    ],
)
def test_random_actions_deliver_what_the_spectrum_allows(power, fields):
    env, rng, capacity, switched = make(**SMALL, **fields, power=power), np.random.default_rng(0), 0, 0
    scenario, (observation, _) = env.unwrapped.scenario, env.reset(seed=1)
    curve = rate_curve(scenario)
    for _ in range(20):
        cells, bands = rng.permutation(7)[:3], rng.integers(10, size=3)
        levels = rng.integers(1, 500, size=3 * (power == "agent"))
        following, *_, info = env.step([*cells, *levels, *bands])
        gain = observation["gain"].reshape(7, 7)[np.ix_(cells, cells)]
        sinr, width = sinrs(gain, info["power_w"][cells] / (250 / 3), env.unwrapped.bands[bands])
        whole_mbit = curve.step_mbit[curve.step_sinr.searchsorted(sinr)] if curve.stairs else 0.1 * np.log2(1 + sinr)
        lost = scenario.switch_loss * (observation.get("dark_slots", np.zeros(7))[cells] > 0)
        mbit = np.minimum(width * whole_mbit * (1 - lost), observation["sink_demand"][cells])
        assert info["sinr"][cells] == pytest.approx(sinr, rel=1e-5) and info["power_w"].sum() <= 250 + 1e-9
        assert info["delivered_bits"][cells] == pytest.approx(1e6 * mbit, rel=1e-5)
        capacity, switched, observation = capacity + width @ whole_mbit, switched + width * lost @ whole_mbit, following
    assert env.unwrapped.metrics()["switch_loss_percent"] == pytest.approx(100 * switched / capacity, rel=1e-5)


def test_optimized_power_on_bands_is_scipys():
    env, cells, bands = make(**SMALL), [0, 1, 2], [WHOLE, LOWEST_QUARTER, HIGH_HALF]
    observation, _ = env.reset(seed=2)
    gain, demand = observation["gain"].reshape(7, 7)[:3, :3], observation["demand"][:3].astype(float)

    def saved(power):
        sinr, width = sinrs(gain, power, env.unwrapped.bands[bands])
        mbit = np.minimum(0.1 * width * np.log2(1 + sinr), observation["sink_demand"][:3])
        return mbit @ (2 * demand - mbit)

    budget = {"type": "ineq", "fun": lambda power: 3 - power.sum()}
    best = -minimize(lambda p: -saved(p), np.ones(3), bounds=[(0, 3)] * 3, constraints=budget).fun  # both are local
    assert saved(env.step([*cells, *bands])[-1]["power_w"][:3] / (250 / 3)) == pytest.approx(best, rel=1e-4)
    assert best > 1.01 * saved(np.ones(3))


def test_the_joint_env_and_several_satellites_have_bands_too():
    joint = make("BeamHoppingJoint-v0", **SMALL, power="equal")
    observation, _ = joint.reset(seed=0)
    cells, bands = [4, 0, 5], [LOW_HALF, MIDDLE_HALF, WHOLE]
    sinks = [np.flatnonzero(observation["sink_cell"] == cell)[-1] for cell in cells]
    gain = observation["sink_gain"].reshape(-1, 7)[np.ix_(sinks, cells)]
    sinr, _ = sinrs(gain, np.ones(3), joint.unwrapped.bands[bands])
    assert joint.step([*sinks, *bands])[-1]["sinr"][cells] == pytest.approx(sinr, rel=1e-5)

    fields = {"scenario": "constellation-handheld", "n_satellites": 3, "power": "equal"} | SMALL | {"n_beams": 1}
    fleet, team = make("BeamHoppingConstellation-v0", **fields), parallel_env(per="beam", **fields)
    observation, _ = fleet.reset(seed=0)
    gain, rejection = observation["gain"].reshape(3, 7, 7), observation["rejection"].reshape(3, 3, 7)
    heard = [[gain[b, cells[a], cells[b]] * rejection[a, b, cells[a]] for b in range(3)] for a in range(3)]
    sinr, _ = sinrs(np.array(heard), np.ones(3), fleet.unwrapped.bands[bands])
    _, reward, *_, info = fleet.step([*cells, *bands])
    assert info["sinr"][cells] == pytest.approx(sinr, rel=1e-5) and sinr.all()
    team.reset(seed=0)
    actions = dict(zip(team.agents, [[4, LOW_HALF], [0, MIDDLE_HALF], 5], strict=True))  # the last names no band
    assert set(team.step(actions)[1].values()) == {reward}


def test_a_batch_and_a_fork_equal_single_envs():
    envs, single = gym.make_vec("BeamHopping-v0", 2, **SMALL), make(**SMALL)
    envs.reset(seed=4), single.reset(seed=5), envs.action_space.seed(0)
    for _ in range(5):
        actions, fork = envs.action_space.sample(), single.unwrapped.fork(0)
        assert envs.step(actions)[1][1] == single.step(actions[1])[1] == fork.step(actions[1])[1]


@pytest.mark.parametrize("agent", ["jbspo", "jbspo-tuned", "planner", "ppo-graph", "generalist"])
def test_an_agent_that_chooses_no_band_scores_as_without_bands(agent):
    assert (
        evaluate(agent, "small", episode_slots=30, band_parts=4)["sod"]
        == evaluate(agent, "small", episode_slots=30)["sod"]
    )


def test_an_action_without_bands_gets_the_whole_band():
    envs, plain = (gym.make_vec("BeamHopping-v0", 2, **SMALL | {"band_parts": parts}) for parts in (4, 1))
    envs.reset(seed=0), plain.reset(seed=0)
    assert (envs.step([[0, 1, 2]] * 2)[1] == plain.step([[0, 1, 2]] * 2)[1]).all()
    assert (
        evaluate(lambda env: Fixed([0, 1, 2]), **SMALL)["sod"]
        == evaluate(lambda env: Fixed([0, 1, 2, 0, 0, 0]), **SMALL)["sod"]
    )


class Fixed:
    def __init__(self, action, power="equal"):
        self.action, self.power = np.array(action), power

    def predict(self, observation):
        return self.action


def test_another_power_rule_takes_away_an_agents_levels_but_not_its_bands():
    with_levels = evaluate(lambda env: Fixed([0, 1, 2, 9, 9, 9, 3, 5, 0], "agent"), **SMALL, power="equal")
    assert with_levels["sod"] == evaluate(lambda env: Fixed([0, 1, 2, 3, 5, 0]), **SMALL)["sod"]


def test_the_sweep_keeps_the_whole_band_and_a_further_sink_shares_its_beams_run():
    fields = {"n_beams": 2, "sync_period_ms": 3.5, "sinks_per_beam": 2, "sinks_per_cell": 2, "packet_bits": 100}
    env = make("BeamHoppingJoint-v0", **SMALL | fields | {"packet_rate": 35_000}, power="equal")
    observation, _ = env.reset(seed=0)
    (swept,), backlog, gain = (
        np.flatnonzero(observation["sync_cells"]),
        observation["sink_backlog"],
        observation["sink_gain"],
    )
    cell = (swept + 1) % 7
    first, second, gain = 2 * cell, 2 * cell + 1, gain.reshape(-1, 7)
    info = env.step([first, first, LOWEST_QUARTER, HIGH_HALF])[-1]
    rates = [0.025 * math.log2(1 + gain[sink, cell] / (1 / 4 + gain[sink, swept] / 4)) for sink in (first, second)]
    second_mbit = (1 - backlog[first] / rates[0]) * rates[1]
    assert 0 < second_mbit < backlog[second]
    assert info["delivered_bits"][cell] == pytest.approx(1e6 * (backlog[first] + second_mbit), rel=1e-5)
    heard = observation["gain"].reshape(7, 7)[swept]
    assert info["sinr"][swept] == pytest.approx(heard[swept] / (1 + heard[cell]), rel=1e-5)


def test_a_quarter_of_the_band_has_four_times_the_flux_in_each_mhz():
    fields = SMALL | {"n_beams": 1, "measure_flux": True}
    whole, narrow = (evaluate(lambda env, b=band: Fixed([0, b]), **fields) for band in (WHOLE, LOWEST_QUARTER))
    assert narrow["peak_flux_dbw_m2_mhz"] - whole["peak_flux_dbw_m2_mhz"] == pytest.approx(10 * math.log10(4))


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"band_parts": 17}, "band_parts.* 1 to 16"),
        ({"band_parts": 2, "colours": 3}, "Set colours=1 or band_parts=1"),
        ({"band_parts": 2, "precoding": "steered"}, "Set precoding=none or band_parts=1"),
    ],
)
def test_fields_that_do_not_fit_are_refused(fields, words):
    with pytest.raises(InputError, match=words):
        Scenario(**fields)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        ([0, 1, 2, 0, 10, 0], "0 to 9"),
        ([0, 1, 2, 0, 0, -1], "Entry 5"),
        ([0, 1, 2, 0], "shape"),
        ([0, [1], 2], "array"),
    ],
)
def test_a_bad_band_is_refused(action, words):
    env = make(**SMALL)
    env.reset(seed=0)
    with pytest.raises(InputError, match=words):
        env.step(action)


def test_the_bound_is_refused_where_a_narrow_beam_could_reach_a_step_of_dvb():
    with pytest.raises(InputError, match="narrower beam could beat"):
        compare(["greedy"], seeds=1, bound=True, rate_model="dvb-s2", **SMALL)


def test_learners_of_cells_alone_are_refused(cli):
    with pytest.raises(InputError, match="set band_parts=1"):
        mixed_batch(["small"], 1, band_parts=2)
    code, _, message = cli("train", "--mix", "band_parts=2", "--steps", 1)
    assert code and "set band_parts=1" in message


def test_discrete_actions_pick_a_cell_and_a_band_at_once():
    env, plain = DiscreteActions(make(**SMALL)), make(**SMALL)
    flat, batch = (
        DiscreteActions(CompactObservation(make(**SMALL))),
        VectorDiscreteActions(gym.make_vec("BeamHopping-v0", 2, **SMALL)),
    )
    for each in (env, plain, flat, batch):
        each.reset(seed=0)
    for pick in (7 * MIDDLE_HALF + 2, 7 * LOWEST_QUARTER + 6):
        seen, vector, rows = env.step(pick)[0], flat.step(pick)[0], batch.step([pick, 0])[0]
    assert env.action_space.n == 70 and seen in env.observation_space and vector in flat.observation_space
    assert np.argwhere(seen["picked_parts"].reshape(4, 7)).tolist() == [[0, 6], [1, 2], [2, 2]]
    assert (
        vector[-35:].tolist() == [*seen["picked_parts"], *seen["picked"]]
        and (rows["picked_parts"][0] == seen["picked_parts"]).all()
    )
    assert np.flatnonzero(~env.action_masks()).tolist() == [7 * band + cell for band in range(10) for cell in (2, 6)]
    assert env.step(1)[1] == batch.step([1, 0])[1][0] == plain.step([2, 6, 1, MIDDLE_HALF, LOWEST_QUARTER, WHOLE])[1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("power", ["equal", "optimized"])
def test_an_exported_plan_holds_the_bands_and_gives_its_score_again(cli, power):
    Path("banded.py").write_text("def choose(observation):\n    return [0, 1, 2, 4, 4, 9]\n")
    fields = SMALL | {"hotspots": 1, "hotspot_gain": 300}  # so that the optimizer leaves some beams without power
    settings = [f"{name}={value}" for name, value in fields.items()]
    assert cli("plan", "--agent", "banded:choose", "--power", power, "--set", *settings)[0] == 0
    rows = list(csv.DictReader(Path("plan.csv").read_text().splitlines()))
    runs = {(row["cell"], row["band"], row["band_from_mhz"], row["band_to_mhz"]) for row in rows}
    assert runs <= {("0", "4", "50.0", "150.0"), ("1", "4", "50.0", "150.0"), ("2", "9", "150.0", "200.0")}
    assert any(":" in row["unpowered_beams"] for row in rows) == (power == "optimized")
    score = evaluate("banded:choose", seed=1000, power=power, **fields)["sod"]
    assert [evaluate(name, seed=1000, **fields)["sod"] for name in ("plan.csv", "plan.json")] == [score, score]
    with pytest.warns(UserWarning, match="bands in plan.csv are not followed"):
        assert evaluate("plan.csv", seed=1000, **fields | {"band_parts": 1})["sod"] != score
    with pytest.warns(UserWarning, match="plan.csv, line 2: this beam uses .* and not what band_from_mhz"):
        evaluate("plan.csv", seed=1000, **fields | {"band_parts": 8})
    assert "cannot hold a beam's band" in cli("plan", "--format", "sns3", "--set", *settings)[2]


@pytest.mark.filterwarnings("error")
def test_a_plans_band_may_be_blank_and_matters_only_with_bands(tmp_path):
    def score(band, second=HIGH_HALF, **fields):
        (path := tmp_path / f"plan-{band}.csv").write_text(f"slot,cell,band\n0,0,{band}\n0,1,{second}\n")
        return evaluate(str(path), power="equal", **SMALL | fields)["sod"]

    assert score("") == evaluate(lambda env: Fixed([0, 1, 1, WHOLE, HIGH_HALF, WHOLE]), **SMALL)["sod"]
    assert score("Ka", "Ka", band_parts=1) == score(WHOLE, WHOLE)
    for band in ("Ka", "10", "1.5", "inf"):
        with pytest.raises(InputError, match=r"line 2: .* from 0 to 9"):
            score(band)


def test_what_leaves_the_bands_unused_says_so(tmp_path):
    (path := tmp_path / "plan.csv").write_text("slot,cell,band_from_mhz,band_to_mhz\n0,0,0,200\n0,1,100,200\n")
    with pytest.warns(UserWarning, match="line 3: this beam uses 0 to 200 MHz"):
        evaluate(str(path), **SMALL)
    for wrapper in (ScoreActions, WeightActions):
        with pytest.warns(UserWarning, match=f"{wrapper.__name__} chooses no bands"):
            wrapper(make(**SMALL))
    with pytest.warns(UserWarning, match="reference keeps every beam on the whole band"):
        evaluate("reference", **SMALL)
    with warnings.catch_warnings(action="error"):
        compare(["reference"], seeds=1, power="equal", **SMALL)


def test_an_action_without_bands_is_checked_like_any_other():
    env = make(**SMALL)
    env.reset(seed=0)
    with pytest.raises(InputError, match="whole numbers"):
        env.step([True, False, True])


def test_a_picture_shows_where_in_the_band_a_beam_lies():
    def orange(band):
        env = make(**SMALL | {"n_beams": 1}, render_mode="rgb_array", power="equal")
        env.reset(seed=0), env.step([0, band])
        return (env.render() == (213, 94, 0)).all(axis=-1)

    low, high = orange(LOW_HALF), orange(HIGH_HALF)
    (_, only_low), (_, only_high) = np.nonzero(low & ~high), np.nonzero(high & ~low)
    assert min(len(only_low), len(only_high)) > 200 and only_low.max() < only_high.min()
