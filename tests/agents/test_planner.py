import itertools

import numpy as np
import pytest
import reference
from helpers import make, play, run

from bh_gym import Scenario
from bh_gym.agents.planning import pricing
from bh_gym.physics.link import rate_curve
from bh_gym.power import solve_power
from bh_gym.train import evaluate

JOINT = "BeamHoppingJoint-v0"


@pytest.mark.parametrize("scenario", ["paper", "small", "large", "hotspot", "rain", "munich"])
def test_the_planner_beats_jbspo(scenario):
    assert evaluate("planner", scenario, 1)["sod"] < 0.98 * evaluate("jbspo", scenario, 1)["sod"]


def test_the_shipped_joint_policy_beats_jbspo():
    assert evaluate("ppo-joint", seed=1)["sod"] < 0.98 * evaluate("jbspo", seed=1)["sod"]


def test_fairness_buys_sink_satisfaction_with_sod():
    runs = [evaluate(f"planner:fairness={fairness}", seed=1) for fairness in (0, 0.3, 1)]
    for metric in ("sod", "sink_jain", "worst_sink_satisfaction"):
        assert runs[0][metric] < runs[1][metric] < runs[2][metric]


def test_the_search_is_close_to_trying_every_set_of_sinks():
    fields = {"n_cells": 7, "n_beams": 2, "max_power_w": 62.5, "packet_rate": 6000}
    scenario, shares = Scenario(**fields), []
    for before, *_ in itertools.islice(play(make(JOINT, **fields)), 0, None, 13):
        cell, backlog = before["sink_cell"].astype(int), before["sink_backlog"]
        gain, claim = before["sink_gain"].reshape(len(cell), -1), before["demand"][cell].astype(float)

        def saved(sinks, cell=cell, gain=gain, claim=claim, backlog=backlog):
            problem = gain[np.ix_(sinks, cell[sinks])].astype(float), claim[sinks], backlog[sinks]
            return reference.reduction(*problem, solve_power(*problem, scenario).power_w / 31.25)

        pairs = [[a, b] for a, b in itertools.combinations(np.flatnonzero(backlog), 2) if cell[a] != cell[b]]
        picks = pricing.choose_sinks(cell, backlog, gain, claim, 2, rate_curve(scenario), 4)
        shares.append(saved(picks) / max(map(saved, pairs)))
    # Seven touching cells are the hardest case for prices, which take interference to be linear.
    assert np.mean(shares) > 0.97 and np.median(shares) > 0.99


def test_the_fast_logarithm_is_within_a_thousandth():
    sinks, sinr = np.ones((9, 64), np.float32), np.geomspace(1e-6, 150, 64)
    sinks[pricing._CAP_SINR], sinks[pricing._PRICE], sinks[pricing._CAP], sinks[pricing._CLAIM] = sinr, 1e-9, 30, 50
    pricing._bid(sinks, np.float32(0), np.float32(1e3))
    assert sinks[pricing._PROFIT] == pytest.approx(np.log1p(sinr) * (100 - np.log1p(sinr)), rel=1e-3)


def test_rounded_power_keeps_the_budget_and_wastes_none_below_the_lowest_step():
    for _, action, _, info, _ in play(make(JOINT, scenario="munich", power="agent"), "planner"):
        assert action[8:].sum() <= 1000 and np.array_equal(info["power_w"] > 0, info["delivered_bits"] > 0)


def test_bad_options_are_explained(cli):
    assert "from 0 to 1" in cli("compare", "--agents", "planner:fairness=2")[2]
    assert "Did you mean 'fairness'" in cli("compare", "--agents", "planner:fairnes=1")[2]


def test_on_the_main_env_it_chooses_cells_about_as_well_as_jbspo():
    assert run(make(), "planner")["sod"] == pytest.approx(run(make())["sod"], rel=0.02)
