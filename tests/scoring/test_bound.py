import copy
import itertools
import json

import numpy as np
import pytest
from helpers import make
from scipy.optimize import approx_fprime

from bh_gym import Scenario, load_scenario
from bh_gym.scoring.bound import relaxation
from bh_gym.scoring.bound import search as bound
from bh_gym.scoring.bound.search import sod_lower_bound
from bh_gym.train import evaluate

TINY = {"n_cells": 2, "sink_density_per_m2": 4e-9, "slot_ms": 0.5, "cycle_ms": 1, "packet_rate": 6e4}


def least_sod(env, actions, slots):
    """The best total over every sequence of actions, which is the best that any policy can do on this seed."""
    if slots == 0:
        return 0.0
    totals = []
    for action in actions:
        branch = copy.deepcopy(env)
        totals.append(branch.step(action)[4]["sod"] + least_sod(branch, actions, slots - 1))
    return min(totals)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("fields", "levels"),
    [
        ({"n_beams": 1, "max_power_w": 30, "episode_slots": 5}, [(4,)]),
        ({"n_beams": 1, "max_power_w": 30, "episode_slots": 5, "rate_model": "dvb-s2x", "lifetime_ms": 1.5}, [(4,)]),
        ({"n_beams": 2, "max_power_w": 30, "episode_slots": 3, "cell_radius_km": 25, "sink_density_per_m2": 0}, None),
    ],
    ids=["shannon", "staircase", "two beams"],
)
def test_no_sequence_of_actions_beats_the_bound(fields, levels, seed):
    scenario = Scenario(**TINY | fields)
    env = make("BeamHoppingJoint-v0", scenario=scenario, power="agent", power_levels=4).unwrapped
    sinks = np.flatnonzero(env.reset(seed=seed)[0]["sink_cell"] >= 0)
    choices = itertools.product(
        itertools.combinations(sinks, scenario.n_beams), levels or [(k, 4 - k) for k in range(5)]
    )
    best = (
        least_sod(env, [np.concatenate(choice) for choice in choices], scenario.episode_slots) / scenario.episode_slots
    )
    assert 0.6 * best < sod_lower_bound(scenario, seed) <= best * (1 + 1e-9)


def test_the_bound_is_exact_for_one_sink():
    scenario = Scenario(n_cells=1, n_beams=1, sink_density_per_m2=0, packet_rate=2e5, episode_slots=100)
    assert sod_lower_bound(scenario, 0) == pytest.approx(evaluate("greedy", scenario, 0)["sod"], rel=1e-3)


def test_the_slope_matches_finite_differences():
    facts = bound._facts(Scenario(n_cells=3, n_beams=2, episode_slots=50, packet_rate=9000), 0)
    blocks = bound._blocks(np.array([0, 7, 30, 40]), 50)
    prices = relaxation.Prices(
        np.array([[90.0, 70, 80], [70, 60, 65], [40, 30, 20], [20, 9, 15]]),
        0 * facts.arrivals + 2,
        *np.full((2, 4), 5.0),
    )

    def dual(flat):
        return relaxation.dual(facts, blocks, bound._shaped(flat, prices), np.full(4, 2.0))

    flat = bound._flat(prices)
    assert bound._flat(dual(flat)[1]) == pytest.approx(approx_fprime(flat, lambda x: dual(x)[0], 1e-6), abs=1e-3)


@pytest.mark.parametrize("name", ["hotspot", "rain", "munich"])
def test_the_planner_stays_above_it(name):
    scenario = load_scenario(name, episode_slots=60)
    assert 0 < sod_lower_bound(scenario, 2) < evaluate("planner", scenario, 2)["sod"]


def test_at_light_load_it_is_close_below_the_planner():
    scenario = Scenario(packet_rate=800, episode_slots=100)
    assert 0.7 < sod_lower_bound(scenario, 2) / evaluate("planner", scenario, 2)["sod"] < 1


def test_compare_shows_the_distance_for_agents_of_both_envs(cli):
    command = ["compare", "--agents", "jbspo", "planner", "--bound", "--seeds", 2, "--set", "episode_slots=60"]
    report = json.loads(cli(*command, "--json")[1])
    jbspo, planner = report["agents"].values()
    assert planner["bound_ratio"] == pytest.approx(planner["sod"] / report["bound"]["sod"])
    assert 1 < planner["bound_ratio"] < jbspo["bound_ratio"] < 1.3
    assert "SOD / bound" in cli(*command)[1]
    assert "limited to" in cli("compare", "--bound", "--set", "episode_slots=40000")[2]
    assert sod_lower_bound(Scenario(packet_rate=0), 0) == 0
