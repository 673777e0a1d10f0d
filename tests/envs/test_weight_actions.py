"""Steering a hand-made game with weights."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play, same
from stable_baselines3 import PPO, SAC

from bh_gym import InputError
from bh_gym.agents import make_agent
from bh_gym.train import evaluate
from bh_gym.wrappers import CompactObservation, ScaledObservation, ScoreActions, VectorWeightActions, WeightActions

SIZE = {"n_cells": 12, "n_beams": 3, "episode_slots": 30}
DEADLINES = SIZE | {"scenario": "deadlines", "packet_rate": 20_000}


@pytest.mark.parametrize(
    ("env_id", "fields", "game", "per_cell"),
    [
        ("BeamHopping-v0", {"scenario": "deadlines-switching", "power": "equal"}, "deadline-game", 2),
        ("BeamHoppingJoint-v0", {"realtime_share": 0.3, "reward": "loss"}, "deadline-game", 2),
        ("BeamHopping-v0", {"realtime_share": 0.3}, "jbspo", 2),
        (
            "BeamHoppingConstellation-v0",
            {"scenario": "deadlines", "n_satellites": 2, "state_delay_slots": 2, "reward": "delay"},
            "deadline-game",
            2,
        ),
        ("BeamHopping-v0", {"lifetime_ms": 5, "reward": "loss"}, "deadline-game", 1),
        ("BeamHopping-v0", {}, "jbspo", 1),
        ("BeamHopping-v0", {"scenario": "operator"}, "jbspo-aware", 1),
        ("BeamHoppingConstellation-v0", {"n_satellites": 2}, "jbspo", 1),
    ],
)
def test_zero_weights_give_the_game_and_others_steer_it(env_id, fields, game, per_cell):
    plain, wrapped = make(env_id, **SIZE, **fields), WeightActions(ScaledObservation(make(env_id, **SIZE, **fields)))
    assert wrapped.action_space == gym.spaces.Box(-1, 1, (12 * per_cell,))
    agent, (observation, _), _ = make_agent(game, plain), plain.reset(seed=0), wrapped.reset(seed=0)
    steered, visits = copy.deepcopy(wrapped), np.zeros(2)
    for_cell_5 = np.repeat(np.where(np.arange(12) == 5, 1.0, -1.0), per_cell)
    for _ in range(12):
        observation, *_, info = plain.step(agent.predict(observation)[0])
        assert same(wrapped.step(np.zeros(12 * per_cell))[4], info)
        visits += [each["sinr"][5] > 0 for each in (info, steered.step(for_cell_5)[4])]
    assert visits[1] > visits[0]


@pytest.mark.parametrize("reward", ["loss", "sod"])
def test_the_second_weight_of_a_cell_is_that_of_its_real_time_bits(reward):
    def losses(bulk, realtime):
        env = WeightActions(make(**DEADLINES | {"realtime_deadline_ms": 1.5, "reward": reward}))
        env.reset(seed=0)
        for _ in range(30):
            env.step(np.tile([bulk, realtime], 12))
        return [env.unwrapped.metrics()[f"{name}_loss_percent"] for name in ("bulk", "realtime")]

    assert losses(1, -1)[0] < losses(-1, 1)[0] and losses(1, -1)[1] > losses(-1, 1)[1]
    assert losses(7, -9) == losses(1, -1)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_a_batch_runs_like_single_envs_across_an_autoreset(mode):
    options = DEADLINES | {"episode_slots": 9}
    envs, single = (
        VectorWeightActions(gym.make_vec("BeamHopping-v0", 2, mode, **options)),
        WeightActions(make(**options)),
    )
    envs.reset(seed=0)
    single.reset(seed=1)
    for step in range(14):
        weights = envs.action_space.sample()
        observation = single.reset()[0] if step == 9 else single.step(weights[1])[0]
        assert same({key: rows[1] for key, rows in envs.step(weights)[0].items()}, observation)


def test_a_fork_can_be_wrapped_without_a_reset():
    env = make(**DEADLINES)
    *_, observation = next(play(env, "greedy"))
    lit = WeightActions(env.unwrapped.fork(0)).step(np.zeros(24))[4]["sinr"].nonzero()[0]
    assert {*lit} <= {*make_agent("deadline-game", env).predict(observation)[0]} and len(lit)


@pytest.mark.parametrize(
    ("learner", "options"), [(PPO, {"n_steps": 32, "batch_size": 16}), (SAC, {"buffer_size": 200})]
)
def test_stable_baselines_trains_through_it_and_is_scored(learner, options):
    def wrap(env):
        return WeightActions(CompactObservation(env))

    model = learner("MlpPolicy", wrap(make(**DEADLINES)), seed=0, policy_kwargs={"net_arch": [8]}, **options).learn(110)
    own, random = evaluate(model, wrappers=wrap, **DEADLINES), evaluate("random", **DEADLINES)
    assert own["loss_percent"] < random["loss_percent"]


def test_bad_input_is_refused():
    env = WeightActions(make(**DEADLINES))
    env.reset(seed=0)
    for weights, message in ((np.zeros(12), r"shape \(24,\)"), (np.full(24, np.nan), "NaN"), ("a", "array of numbers")):
        with pytest.raises(InputError, match=message):
            env.step(weights)
    with pytest.raises(InputError, match="does not choose the power"):
        WeightActions(make("BeamHoppingJoint-v0", power="agent"))
    with pytest.warns(UserWarning, match='Make it with power="equal"'):
        WeightActions(make(scenario="deadlines-switching"))
    with pytest.raises(InputError, match="the env's own actions"):
        WeightActions(ScoreActions(make()))
