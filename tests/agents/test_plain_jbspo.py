"""The readable JBSPO in agents/, held to the compiled one."""

import itertools
import json
import runpy

import numpy as np
import pytest
import reference
from helpers import ROOT, make, play

from bh_gym import InputError
from bh_gym.agents import make_agent
from bh_gym.power import solve_power

PlainJBSPO = runpy.run_path(str(ROOT / "agents" / "plain_jbspo.py"))["PlainJBSPO"]


def slots(every, **fields):
    """The plain agent, and observations with the compiled agent's cells."""
    env = make(**fields, episode_slots=80)
    plain = PlainJBSPO(make(**fields, power="agent", power_levels=PlainJBSPO.power_levels), seed=0)
    return plain, [(observation, cells) for observation, cells, *_ in itertools.islice(play(env), 0, None, every)]


class StartsAt:
    def __init__(self, cells):
        self.cells = cells

    def choice(self, *arguments, **options):
        return self.cells.copy()


def test_both_games_have_the_same_utility_and_the_same_equilibria():
    plain, seen = slots(4)
    compiled, utilities = make_agent("jbspo", make(), seed=0), []
    for observation, cells in seen:
        gain, demand = reference.square(observation), observation["demand"].astype(float)
        waiting, plain.rng = np.flatnonzero(observation["sink_demand"]), np.random.default_rng(0)
        utilities.append(
            [plain.utility(each, gain, demand) for each in (plain.play_game(waiting, gain, demand), cells)]
        )
        assert utilities[-1][1] == pytest.approx(compiled.explain(observation).sweep_sod[-1] - demand @ demand, 1e-5)
        plain.rng = StartsAt(cells)
        assert np.array_equal(plain.play_game(waiting, gain, demand), cells)
    ours, theirs = np.sum(utilities, axis=0)
    assert ours == pytest.approx(theirs, rel=0.005)


@pytest.mark.parametrize("fields", [{}, {"scenario": "hotspot", "max_beam_power_w": 36}])
def test_both_optimizers_lower_the_sod_equally(fields):
    plain, seen = slots(20, **fields)
    found = []
    for problem in (reference.lit_problem(*each) for each in seen if np.count_nonzero(each[0]["sink_demand"]) >= 8):
        compiled = solve_power(*problem, plain.scenario).power_w / reference.BEAM_W
        found.append(
            [reference.reduction(*problem, power) for power in (plain.optimize_power(*problem), compiled, np.ones(8))]
        )
    ours, theirs, equal = np.sum(found, axis=0)
    assert abs(ours - theirs) < 0.05 * (theirs - equal)


@pytest.mark.parametrize("packet_rate", [300, 4500])
def test_it_runs_in_compare_and_scores_like_the_compiled_agent(cli, monkeypatch, packet_rate):
    monkeypatch.chdir(ROOT / "agents")
    fields = "episode_slots=20", f"packet_rate={packet_rate}"
    agents = "plain_jbspo:PlainJBSPO", "jbspo", "greedy"
    status, out, err = cli(
        "compare", "--agents", *agents, "--scenario", "small", "--set", *fields, "--seeds", 1, "--json"
    )
    assert status == 0, err
    plain, compiled, greedy = json.loads(out)["agents"].values()
    assert abs(plain["sod"] - compiled["sod"]) < 0.25 * abs(greedy["sod"] - compiled["sod"])
    assert plain["sod"] == pytest.approx(compiled["sod"], rel=0.02)


def test_it_refuses_what_the_paper_does_not_model():
    with pytest.raises(InputError, match="Try jbspo"):
        PlainJBSPO(make(power="agent", rate_model="dvb-s2"))
    with pytest.raises(InputError, match='power="agent"'):
        PlainJBSPO(make())


def test_it_takes_the_levels_of_the_env_that_it_is_given():
    env = make(scenario="small", power="agent")
    action = PlainJBSPO(env, seed=0).predict(env.reset(seed=0)[0])[0]
    assert env.action_space.contains(action) and 1000 <= action[4:].sum() <= 1004
