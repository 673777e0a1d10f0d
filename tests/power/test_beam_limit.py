"""`max_beam_power_w`, under every power rule."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
import reference
from helpers import make, play, run

from bh_gym import InputError, Scenario, load_scenario
from bh_gym.agents import make_agent
from bh_gym.engine.world import World
from bh_gym.physics.link import rate_curve
from bh_gym.power import solve_power
from bh_gym.reports.links.budget import budget_rows
from bh_gym.scoring.bound.search import sod_lower_bound

CELLS, JOINT, FLEET = "BeamHopping-v0", "BeamHoppingJoint-v0", "BeamHoppingConstellation-v0"


@pytest.fixture(scope="module")
def slots():
    problems = []
    for agent, packet_rate in itertools.product(("jbspo", "greedy-po"), (300, 2000, 6000)):
        steps = list(play(make(packet_rate=packet_rate, episode_slots=200), agent))
        problems += [reference.lit_problem(step[0], step[1]) for step in steps[::4]]
    return [problem for problem in problems if problem[2].any()]


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("limit_w", [15.6, 35.0, 45.0])
def test_the_optimizer_matches_scipy_and_beats_clipping(slots, limit_w):
    limit, scenario, found = limit_w / reference.BEAM_W, Scenario(max_beam_power_w=limit_w), []
    for problem in slots:
        power_w = solve_power(*problem, scenario).power_w
        assert power_w.min() >= 0 and power_w.max() <= limit_w and power_w.sum() <= 250 * (1 + 1e-12)
        clipped = np.minimum(solve_power(*problem).power_w, limit_w) / reference.BEAM_W
        starts = None, reference.best_subset_power(*problem, limit)
        scipys = (reference.scipy_power(*problem, "SLSQP", limit=limit, start=start) for start in starts)
        found.append([reference.reduction(*problem, power) for power in (power_w / reference.BEAM_W, clipped, *scipys)])
    ours, clippeds, scipys, from_best_subset = np.transpose(found)
    assert len(ours) > 200 and np.mean(ours >= 0.999 * scipys) >= 0.99
    assert np.mean(ours >= 0.995 * from_best_subset) >= 0.97
    assert np.mean(clippeds >= 0.999 * scipys) < 0.9


def test_hand_cases():
    limited = Scenario(max_beam_power_w=50)
    assert solve_power([[18.0]], [50.0], [50.0], limited).power_w == pytest.approx([50], rel=1e-3)
    # The busy cell would take nearly all the power. What its limit frees goes to the other, up to that one's queue.
    problem = np.diag([18.0, 18.0]), [500, 0.4], [500, 0.4]
    assert solve_power(*problem).power_w[1] < 1
    assert solve_power(*problem, limited).power_w == pytest.approx([50, 31.25 * 15 / 18], rel=1e-3)


def test_one_of_two_beams_that_disturb_each_other_is_turned_off():
    """Neither gains from a little less power, so both at their limits is a local minimum."""
    problem = [[13.8, 8.2], [10.2, 15.2]], [4.6, 4.7], [4.6, 4.7]
    assert solve_power(*problem, Scenario(max_beam_power_w=20)).power_w == pytest.approx([0, 20], abs=0.01)


def test_wild_problems_keep_to_the_limit_and_are_never_worse_than_equal_power():
    scenarios = [Scenario(max_beam_power_w=limit_w) for limit_w in (1e-3, 10, 31.25, 100)]
    for (gain, demand, cap), scenario in zip(reference.wild_power_problems(1000), itertools.cycle(scenarios)):
        power_w = solve_power(gain, demand, cap, scenario).power_w
        assert power_w.min() >= 0 and power_w.max() <= scenario.max_beam_power_w and power_w.sum() <= 250.0000001
        equal = np.full(len(cap), min(scenario.max_beam_power_w / reference.BEAM_W, 1))
        ours, theirs = (reference.reduction(gain, demand, cap, power) for power in (power_w / reference.BEAM_W, equal))
        assert ours >= theirs * (1 - 1e-4) - 1e-12


@pytest.mark.parametrize("limit_w", [20, 33])
def test_the_search_among_dvb_modes_comes_close_to_trying_them_all(limit_w):
    fields = {"rate_model": "dvb-s2", "n_cells": 19, "n_beams": 2, "max_power_w": 62.5, "packet_rate": 5000}
    scenario, shares = Scenario(**fields, max_beam_power_w=limit_w), []
    curve, limit = rate_curve(scenario), limit_w / reference.BEAM_W
    targets = np.array(list(itertools.product([0, *curve.step_sinr * (1 + 1e-7)], repeat=2)))

    def saved(gain, demand, cap, power):
        mbit = np.minimum(curve.step_mbit[curve.step_sinr.searchsorted(reference.sinrs(gain, power), "right")], cap)
        return np.sum(mbit * (2 * demand - mbit))

    for observation, action, *_ in play(make(**fields, episode_slots=40), "greedy-po"):
        gain, *amounts = problem = reference.lit_problem(observation, action)
        own = np.diag(gain)
        least = np.linalg.solve(np.diag(own) - targets[..., None] * (gain - np.diag(own)), targets[..., None])[..., 0]
        allowed = least[(least.min(axis=1) >= -1e-12) & (least.max(axis=1) <= limit) & (least.sum(axis=1) <= 2)]
        power_w = solve_power(*problem, scenario).power_w
        assert power_w.max() <= limit_w
        best = max(saved(gain, *amounts, power) for power in allowed)
        shares.append(saved(gain, *amounts, power_w / reference.BEAM_W) / best)
    assert np.mean(shares) > 0.998 and max(shares) < 1 + 1e-9


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_sparse_power_comes_close_to_scipy_and_beats_clipping():
    fields = {"scenario": "hotspot", "power": "sparse", "episode_slots": 60}
    env, found = make(**fields, max_beam_power_w=36), []
    for observation, action, _, info, _ in play(env):
        problem, power = reference.lit_problem(observation, action), info["power_w"][np.unique(action)] / 31.25
        clipped = np.minimum(solve_power(*problem).power_w, 36) / 31.25
        powers = power, reference.scipy_power(*problem, "SLSQP", limit=36 / 31.25), clipped
        found.append([reference.reduction(*problem, each) for each in powers])
    ours, scipys, clippeds = np.sum(found, axis=0)
    assert scipys - ours < 0.2 * (scipys - clippeds)


@pytest.mark.parametrize("limit_w", [15.6, 37.3])
@pytest.mark.parametrize(
    ("env_id", "power", "fields"),
    [
        *((env_id, power, {}) for env_id in (CELLS, JOINT, FLEET) for power in ("equal", "optimized", "agent")),
        (CELLS, "sparse", {"neighbours": 12}),
        (CELLS, "optimized", {"rate_model": "dvb-s2x", "switch_loss": 0.2}),
        (FLEET, "optimized", {"rate_model": "dvb-s2x"}),
    ],
)
def test_no_beam_passes_the_limit_and_the_metric_is_the_peak(env_id, power, fields, limit_w):
    env = make(env_id, power=power, max_beam_power_w=limit_w, episode_slots=25, **fields).unwrapped
    env.reset(seed=0), env.action_space.seed(0)
    infos = [env.step(env.action_space.sample())[4] for _ in range(25)]
    peak_w = max(info.get("beam_power_w", info["power_w"]).max() for info in infos)
    assert env.metrics()["peak_beam_power_w"] == peak_w <= limit_w
    assert peak_w > (0.99 * min(limit_w, 31.25) if power == "equal" else 0.97 * limit_w)


def test_the_peak_starts_anew_and_follows_each_env_of_a_batch():
    envs = gym.make_vec(CELLS, 2, n_beams=2, power="agent", power_levels=10)
    for levels, peaks_w in ([[8, 1], [2, 3]], [200, 75]), ([[1, 1], [0, 0]], [25, 0]):
        envs.reset(seed=0)
        envs.step(np.hstack([[[0, 1]] * 2, levels]))
        envs.step(np.array([[0, 1, 0, 0]] * 2))
        assert envs.metrics()["peak_beam_power_w"] == pytest.approx(peaks_w)


def test_requests_are_cut_to_the_limit_before_they_are_scaled_down():
    env = make(n_beams=3, power="agent", power_levels=10, max_beam_power_w=125)
    env.reset(seed=0)
    assert env.step([0, 1, 2, 10, 2, 3])[4]["power_w"][:3] == pytest.approx([125, 50, 75])
    assert env.step([0, 1, 2, 10, 10, 5])[4]["power_w"][:3] == pytest.approx([250 / 3] * 3)


def test_explain_gives_the_envs_powers():
    env = make(max_beam_power_w=36, switch_loss=0.3, episode_slots=30)
    agent = make_agent("jbspo", env, seed=0)
    for observation, _, _, info, _ in play(env):
        decision = agent.explain(observation)
        assert decision.power.power_w == pytest.approx(info["power_w"][decision.lit_cells], abs=0.02)


def test_the_planner_spends_what_the_limit_frees():
    def spent_w(**limit):
        steps = play(make(JOINT, scenario="hotspot", power="agent", episode_slots=40, **limit), "planner")
        return np.array([np.sort(info["power_w"])[-8:] for *_, info, _ in steps])

    assert spent_w(max_beam_power_w=33).sum(axis=1).mean() > 10 + spent_w().clip(max=33).sum(axis=1).mean()


def test_a_limit_below_the_equal_share_is_a_smaller_satellite():
    limited, smaller = {"max_beam_power_w": 10}, {"max_power_w": 80}
    sods = [run(make(power="equal", episode_slots=60, **each), "greedy")["sod"] for each in (limited, smaller, {})]
    assert sods[0] == pytest.approx(sods[1], rel=1e-5) and sods[0] > 1.1 * sods[2]
    ours, theirs = ([row[2] for row in budget_rows(World(Scenario(**each)))] for each in (limited, smaller))
    assert ours == theirs


def test_the_lower_bound_rises_with_the_limit_and_still_holds():
    free, limited = (load_scenario("small", episode_slots=40, max_beam_power_w=limit_w) for limit_w in (None, 5))
    assert 1.1 * sod_lower_bound(free, 0) < sod_lower_bound(limited, 0) <= run(make(scenario=limited))["sod"]


@pytest.mark.parametrize("limit_w", [0, -1, np.nan, np.inf, "15", True])
def test_a_limit_that_is_not_a_positive_number_is_refused(limit_w):
    with pytest.raises(InputError, match="max_beam_power_w must be a number from"):
        make(max_beam_power_w=limit_w)


def test_a_limit_that_can_never_bind_is_warned_of():
    with pytest.warns(UserWarning, match="max_beam_power_w has no effect unless it is below max_power_w"):
        make(max_beam_power_w=250)
