import itertools
import os

import gymnasium as gym
import numpy as np
import pytest
import reference
from helpers import make, play, run

from bh_gym import InputError
from bh_gym.agents import make_agent
from bh_gym.agents.classical import near_game
from bh_gym.agents.registry import AGENTS
from bh_gym.compute.quick import quick_log
from bh_gym.train import evaluate
from bh_gym.wrappers import WeightActions

MEDIUM = {"scenario": "full-size", "n_cells": 169, "n_beams": 17, "max_power_w": 531, "episode_slots": 120}


def test_the_quick_logarithm_agrees_with_numpys():
    for x in np.float32([1, 2, 0.5**0.5, 2**0.5, *10 ** np.random.default_rng(0).uniform(-9, 12, 500)]):
        assert quick_log(x) == pytest.approx(np.log(float(x)), rel=2e-7, abs=2e-7)


def plain_game(observation, neighbours, n_beams):
    """The same rules in NumPy, which works out the whole potential for every move."""
    n_cells, demand = len(neighbours), observation["demand"].astype(float)
    heard = observation["neighbour_gain"].reshape(n_cells, -1).astype(float)
    caution = 1 + np.minimum(16 * observation["far_gain"] / heard.sum(axis=1), 1)
    gain = np.diag(observation["own_gain"].astype(float))
    np.put_along_axis(gain, neighbours, heard * caution[:, None], 1)

    def best_beside(others):
        free = np.setdiff1d(np.flatnonzero(observation["sink_demand"] > 0), others)
        return min(free, key=lambda cell: reference.utility(gain, demand, [*others, cell]))

    cells = []
    for _ in range(n_beams):
        cells.append(best_beside(cells))
    for _, beam in itertools.product(range(near_game.ROUNDS), range(n_beams)):
        cells[beam] = best_beside(cells[:beam] + cells[beam + 1 :])
    return cells


@pytest.mark.parametrize("neighbours", [1, 8, 69])
def test_it_makes_the_moves_of_a_plain_implementation(neighbours):
    env = make(n_cells=70, n_beams=9, tx_pattern="aperture", neighbours=neighbours, power="equal", episode_slots=60)
    for observation, action, *_ in list(play(env, "jbspo-fast"))[::12]:
        assert action.tolist() == plain_game(observation, env.unwrapped.neighbours, 9)


def test_it_acts_alike_on_both_observations_and_in_a_batch():
    near, dense = (gym.make_vec("BeamHopping-v0", 3, **MEDIUM, neighbours=count) for count in (36, None))
    rows = near.reset(seed=0)[0]
    actions = make_agent("jbspo-fast", near).predict(rows)[0]
    for env in (near, dense):
        assert np.array_equal(make_agent("jbspo-fast", env).predict(dense.reset(seed=0)[0])[0], actions)
    last = {key: values[2].astype(float) for key, values in rows.items()}
    assert np.array_equal(make_agent("jbspo-fast", near).predict(last)[0], actions[2])
    with pytest.raises(InputError, match="made for 169 cells and neighbours=36"):
        make_agent("jbspo-fast", near).predict(make(**MEDIUM, neighbours=6).reset(seed=0)[0])


@pytest.mark.parametrize(
    ("agent", "fields", "metric", "worst"),
    [
        ("jbspo", MEDIUM, "sod", 1.03),
        ("jbspo", {"scenario": "paper"}, "sod", 1.02),
        ("jbspo-aware", {"scenario": "operator", "neighbours": 36}, "sod", 1.05),
        ("deadline-game", {"scenario": "deadlines-switching", "neighbours": 36}, "loss_percent", 1.15),
    ],
)
def test_a_fast_game_scores_about_as_well_as_the_full_one(agent, fields, metric, worst):
    names = "jbspo-fast" if agent == "jbspo" else f"{agent}:fast=true", agent
    fast, full = (sum(evaluate(name, seed=seed, **fields)[metric] for seed in range(2)) for name in names)
    assert 0.9 < fast / full < worst and fast != full


def test_it_lights_only_waiting_cells_and_keeps_every_lock():
    env = make(neighbours=12, packet_rate=5, episode_slots=45)
    for observation, action, *_ in play(env, "jbspo-fast"):
        waiting = np.flatnonzero(observation["sink_demand"])
        assert set(action) <= set(waiting) or not len(waiting)
        assert len(set(action)) == np.clip(len(waiting), 1, 8)
    fields = {"scenario": "hotspot", "neighbours": 18, "revisit_ms": 5, "episode_slots": 100}
    assert (
        evaluate("jbspo-aware:fast=true", **fields)["lock_losses"]
        == 0
        < evaluate("jbspo-fast", **fields)["lock_losses"]
    )


@pytest.mark.parametrize(("scenario", "game"), [("paper", "jbspo-fast"), ("deadlines", "deadline-game:fast=true")])
def test_zero_weights_give_the_fast_game_and_a_weight_draws_a_beam(scenario, game):
    fields = {"scenario": scenario, "neighbours": 18, "episode_slots": 30}
    env = WeightActions(make(**fields, power="sparse"))
    env.reset(seed=4)
    favour = np.full(env.action_space.shape, -1.0).reshape(61, -1)
    favour[shunned := np.setdiff1d(np.arange(61), env.action(0 * favour.ravel()))[0]] = 1
    assert shunned in env.action(favour.ravel())
    for _ in range(30):
        env.step(0 * favour.ravel())
    assert env.unwrapped.metrics()["sod"] == evaluate(game, seed=4, **fields)["sod"]


SHORT = {"scenario": "small", "observe_age": True, "episode_slots": 6}
ON_NEIGHBOURS = {
    *("greedy", "greedy-po", "spaced-greedy", "longest-delay", "proportional-fair", "round-robin", "random"),
    *("jbspo-fast", "ppo-graph", "guided-deadlines", "generalist"),
}
FOR_OTHER_ENVS = {"ppo-joint", "ppo-operator", "ppo-constellation", "ppo-decentral"}


@pytest.mark.filterwarnings("ignore:These weights")
@pytest.mark.parametrize("name", sorted(ON_NEIGHBOURS))
def test_these_agents_play_on_the_neighbours_as_on_all_gains(name):
    near, dense = (run(make(**SHORT, neighbours=count), name)["sod"] for count in (18, None))
    assert near == pytest.approx(dense, rel=0.02 * name.startswith("guided"))  # that one then plays the fast game


@pytest.mark.parametrize("name", sorted(AGENTS.keys() - ON_NEIGHBOURS - FOR_OTHER_ENVS))
def test_the_other_agents_refuse_the_neighbours_and_name_the_field(name):
    with pytest.raises(InputError, match="with the field neighbours"):
        run(make(**SHORT, neighbours=18), name)


def test_it_makes_the_same_choices_as_plain_python(python):
    call = "evaluate('jbspo-fast', 'small', neighbours=6, episode_slots=2)"
    plain = python(
        f"from bh_gym.train import evaluate\nprint({call}['sod'])", env=os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )
    assert float(plain) == pytest.approx(evaluate("jbspo-fast", "small", neighbours=6, episode_slots=2)["sod"])


def test_the_power_rule_follows_the_rate_model_and_the_option_is_checked():
    assert [make_agent("jbspo-fast", make(rate_model=model)).power for model in ("shannon", "dvb-s2x")] == [
        "sparse",
        "optimized",
    ]
    with pytest.raises(InputError, match="true or false"):
        make_agent("jbspo-aware", make(), fast="yes")
    with pytest.raises(InputError, match="without the option fast"):
        make_agent("jbspo-aware", env := make(), fast=True).explain(env.reset(seed=0)[0])
    with pytest.raises(InputError, match="FastJBSPO schedules one satellite"):
        evaluate("jbspo-fast", "constellation")
    for name, options in (("jbspo-fast", {}), ("deadline-game", {"fast": True})):
        with pytest.raises(InputError, match="one satellite"):
            make_agent(name, make("BeamHoppingConstellation-v0", observe_age=True), **options)
