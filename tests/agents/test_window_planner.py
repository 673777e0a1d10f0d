"""The window planner: its cost against plain NumPy, its search against brute force, and what it may see."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play

from bh_gym import InputError
from bh_gym.agents import make_agent
from bh_gym.agents.planning.annealing import anneal
from bh_gym.agents.planning.draft import Forecast
from bh_gym.train import evaluate

RULES = {"switch_loss": 0.2, "revisit_ms": 20}
SMALL = {"scenario": "small", "episode_slots": 100, "switch_loss": 0.2, "revisit_ms": 6}


def random_forecast(rng, n_cells, n_slots):
    return Forecast(
        demand_mbit=rng.uniform(0, 3, (n_cells, n_slots)).cumsum(axis=1),
        slot_weight=rng.uniform(0.5, 2, n_slots),
        gain=rng.uniform(0, 3, (n_cells, n_cells)) + 10 * np.eye(n_cells),
        visit_limit_mbit=rng.uniform(0.5, 2, n_cells),
        mbit_per_nat=0.7,
        gap=1.3,
        share_after_switch=1 - 0.3,
        dark_slots=rng.integers(0, 3, n_cells),
        revisit_slots=rng.integers(2, 5, n_cells),
        late_penalty=5.0,
    )


def cost(plan, forecast):
    total, sent, dark = 0.0, np.zeros(len(forecast.gain)), forecast.dark_slots.copy()
    for slot, cells in enumerate(map(list, plan)):
        heard = forecast.gain[np.ix_(cells, cells)]
        rate = 0.7 * np.log1p(heard.diagonal() / (1 + heard.sum(axis=1) - heard.diagonal()) / 1.3)
        sent[cells] += np.minimum(rate * np.where(dark[cells] > 0, 0.7, 1), forecast.visit_limit_mbit[cells])
        dark += 1
        dark[cells] = 0
        total += forecast.slot_weight[slot] * np.square(forecast.demand_mbit[:, slot] - sent).sum()
        total += 5.0 * np.count_nonzero(dark > forecast.revisit_slots)
    return total


@pytest.mark.parametrize(("n_cells", "n_beams", "n_slots"), [(9, 3, 20), (5, 1, 1), (4, 4, 6), (30, 2, 9), (9, 3, 200)])
def test_the_search_keeps_an_exact_account_of_the_cost(n_cells, n_beams, n_slots):
    rng = np.random.default_rng(n_cells)
    for temperature in (1e-3, 10, 1e4):
        forecast = random_forecast(rng, n_cells, n_slots)
        plan = np.array([rng.permutation(n_cells)[:n_beams] for _ in range(n_slots)])
        before = cost(plan, forecast)
        rise = anneal(plan, forecast, np.full(30, float(temperature)), np.ones(1, np.uint64))
        assert before + rise == pytest.approx(cost(plan, forecast), rel=1e-9)
        assert all(len(set(cells)) == n_beams for cells in plan)


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_best_plan_of_a_tiny_problem(seed):
    forecast, plan = random_forecast(np.random.default_rng(seed), 4, 3), np.array([[0, 1]] * 3)
    anneal(plan, forecast, np.geomspace(10, 0.01, 3000), np.ones(1, np.uint64))
    plans = itertools.product(itertools.combinations(range(4), 2), repeat=3)
    assert cost(plan, forecast) == pytest.approx(min(cost(each, forecast) for each in plans))


@pytest.mark.parametrize(("options", "window"), [({}, 40), ({"window_slots": 7}, 7)])
def test_within_a_window_it_follows_the_plan_whatever_it_sees(options, window):
    env, other = make(**SMALL), make(**SMALL)
    seen, unrelated = ([step[0] for step in play(each, "greedy", seed)] for each, seed in ((env, 0), (other, 1)))
    misled = seen[:1] + unrelated[1:]
    first, second = (
        np.array([agent.predict(observation)[0] for observation in observations])
        for agent, observations in ((make_agent("window-planner", env, 0, **options), each) for each in (seen, misled))
    )
    assert np.array_equal(first[:window], second[:window])
    assert not np.array_equal(first[window : 2 * window], second[window : 2 * window])


def test_it_keeps_the_revisits_and_comes_level_with_the_rule_that_decides_every_slot():
    planned, decided = ([evaluate(name, seed=s, **RULES) for s in (0, 1)] for name in ("window-planner", "jbspo-aware"))
    assert sum(each["sod"] for each in planned) < 1.03 * sum(each["sod"] for each in decided)
    assert [each["lock_losses"] for each in planned] == [0, 0]
    assert evaluate("window-planner:window_slots=3", state_delay_slots=4, **SMALL)["lock_losses"] == 0


def test_each_episode_and_each_env_of_a_batch_gets_its_own_plan():
    alone = [step[1] for step in play(make(**SMALL), "window-planner")]
    envs = gym.make_vec("BeamHopping-v0", 2, **SMALL)
    agent = make_agent("window-planner", envs, seed=0)
    for length in (13, 100, 100):  # nobody tells the agent of the resets
        observation, actions = envs.reset(seed=0)[0], []
        for _ in range(length):
            actions.append(agent.predict(observation)[0])
            observation = envs.step(actions[-1])[0]
        assert np.array_equal(np.array(actions)[:, 0], alone[:length])


def test_a_bad_window_is_explained():
    for window in (0, 2.5, 4001, "long"):
        with pytest.raises(InputError, match="window_slots must be a whole number from 1 to 4,000"):
            make_agent("window-planner", make(), window_slots=window)
    with pytest.warns(UserWarning, match="an episode ends after 400"):
        make_agent("window-planner", make(), window_slots=500)
