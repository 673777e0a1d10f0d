"""DVB-S2X, rain, the bundled scenarios and the time plan."""

import csv
import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import reference
from helpers import make, play, run

from bh_gym import Scenario
from bh_gym.physics.ground import Ground
from bh_gym.physics.modcods import S2X
from bh_gym.physics.weather.rain import Climate, Rain
from bh_gym.power import solve_power

DVB = {"rate_model": "dvb-s2x", "roll_off": 0.2, "margin_db": 1}
THRESHOLDS = np.array([0] + [10 ** ((mode.esn0_db + 1) / 10) for mode in S2X])
STEP_MBIT = np.array([0] + [mode.bits_per_symbol for mode in S2X]) * 0.1 / 1.2


def stair_mbit(sinr):
    return STEP_MBIT[np.searchsorted(THRESHOLDS, sinr, side="right") - 1]


def saved(gain, demand, cap, power):
    delivered = np.minimum(stair_mbit(reference.sinrs(gain, power)), cap)
    return np.sum(delivered * (2 * demand - delivered))


def test_a_hand_case_on_the_staircase():
    # 31.25 W gives 12.55 dB. Less the margin, that passes 32APSK 2/3-L at 11.10 dB and not 32/45 at 11.75.
    gain = 10**1.255
    solution = solve_power([[gain]], [9], [9], Scenario(**DVB, n_beams=1, max_power_w=31.25))
    assert solution.power_w == pytest.approx([31.25 * 10**1.21 / gain], rel=1e-5)
    assert (np.diff(THRESHOLDS) > 0).all() and (np.diff(STEP_MBIT) > 0).all()


@pytest.mark.parametrize("packet_rate", [300, 3000])
def test_staircase_slots_deliver_their_step_and_beat_equal_power(packet_rate):
    for before, action, _, info, _ in play(make(**DVB, packet_rate=packet_rate)):
        expected = np.minimum(stair_mbit(info["sinr"]), before["sink_demand"])
        assert info["delivered_bits"] / 1e6 == pytest.approx(expected, abs=1e-6) and info["power_w"].sum() <= 250 + 1e-9
        problem, power = reference.lit_problem(before, action), info["power_w"][np.unique(action)] / 31.25
        assert saved(*problem, power) >= saved(*problem, np.ones(len(power))) * (1 - 1e-6)


def test_staircase_power_is_close_to_brute_force():
    fields, shares = DVB | {"n_cells": 19, "n_beams": 3, "max_power_w": 90, "packet_rate": 5000}, []
    steps = np.array(list(itertools.product(range(len(THRESHOLDS)), repeat=3)))
    for before, action, _, info, _ in itertools.islice(play(make(**fields)), 0, None, 8):
        gain, demand, cap = reference.lit_problem(before, action)
        scale = THRESHOLDS[steps] / np.diag(gain)
        system = np.eye(3) - scale[..., None] * (gain - np.diag(np.diag(gain)))
        power = np.linalg.solve(system, scale[..., None])[..., 0]
        delivered = np.minimum(STEP_MBIT[steps], cap)[(power >= -1e-12).all(axis=1) & (power.sum(axis=1) <= 3)]
        best = np.sum(delivered * (2 * demand - delivered), axis=1).max()
        shares.append(saved(gain, demand, cap, info["power_w"][np.unique(action)] / 30) / best)
    assert max(shares) <= 1 + 1e-6 and np.mean(shares) > 0.998 and min(shares) > 0.98


def test_rain_has_its_depth_spread_and_correlations():
    scenario = Scenario(n_cells=8, rain_db=6, rain_distance_km=25, rain_time_s=0.5)
    rain = Rain(Climate(scenario, Ground(scenario), 90), np.random.default_rng(0))
    fade_db = np.array([rain.next_fade_db() for _ in range(30_000)])
    field = np.log(fade_db)
    assert (fade_db.mean(), field.std()) == pytest.approx((6, 0.5), rel=0.02)
    assert np.corrcoef(field[:, 0], field[:, 1])[0, 1] == pytest.approx(np.exp(-10.64 * 3**0.5 / 25), abs=0.02)
    assert np.corrcoef(field[1:, 0], field[:-1, 0])[0, 1] == pytest.approx(np.exp(-0.2 / 0.5), abs=0.02)


def test_rain_lowers_the_gains_and_changes_nothing_else():
    dry, even, wet, again = (
        make(**fields).reset(seed=3)[0] for fields in ({}, {"rain_db": 3, "rain_spread": 0}, *[{"rain_db": 3}] * 2)
    )
    assert even["gain"] == pytest.approx(dry["gain"] * 10**-0.3, rel=1e-5)
    assert np.array_equal(wet["gain"], again["gain"]) and np.array_equal(wet["demand"], dry["demand"])


def test_itu_depths_are_the_known_ones_and_leave_numpy_alone(python):
    source = """
import gymnasium as gym, numpy as np
from bh_gym.physics.weather.rain import itu_depth_db
before = np.geterr(), np.random.get_state()[1].tolist()
place = dict(centre_lat_deg=48.137, centre_lon_deg=11.575, rain_exceedance_percent=0.1)
climate = gym.make("BeamHopping-v0", **place).unwrapped._simulator.world.climate
print(climate.depth_db / itu_depth_db(48.137, 11.575, 20, 90, 0.1))
print(*(itu_depth_db(48.137, 11.575, 20, 45, percent) for percent in (1, 0.1, 0.01)))
assert before == (np.geterr(), np.random.get_state()[1].tolist())
"""
    assert list(map(float, python(source).split())) == pytest.approx([1, 1.21, 4.93, 14.21], rel=0.02)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["paper", "small", "large", "hotspot", "rain", "munich"])
def test_bundled_scenarios_are_listed_and_jbspo_beats_greedy_on_them(cli, name):
    assert f"\n{name} " in cli("scenarios")[1]
    assert run(make(scenario=name))["sod"] < run(make(scenario=name, power="equal"), "greedy")["sod"]


def test_the_plan_is_what_the_env_did_in_both_formats(cli):
    assert cli("plan", "--scenario", "munich", "--set", "episode_slots=50", "--seed", 4)[0] == 0
    rows, plan = (
        list(csv.DictReader(Path("plan.csv").read_text().splitlines())),
        json.loads(Path("plan.json").read_text()),
    )
    assert rows == [{key: str(value) for key, value in row.items()} for row in plan["plan"]]
    steps, modes = list(play(make(scenario="munich", episode_slots=50), seed=4)), {m.name: m for m in S2X}
    assert len(rows) == sum(np.count_nonzero(step[3]["power_w"]) for step in steps)
    for row in plan["plan"]:
        _, action, _, info, _ = steps[row["slot"]]
        assert action[row["beam"]] == row["cell"] and info["power_w"][row["cell"]] == row["power_w"]
        assert row["sinr_db"] == pytest.approx(modes[row["modcod"]].esn0_db + 1, abs=1e-3)
    assert (plan["plan"][0]["slot"], 0) in {(row["slot"], row["sink"]) for row in plan["plan"]}  # Munich is row 0
    assert "already exists" in cli("plan")[2]
