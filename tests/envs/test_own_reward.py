"""A user's reward function."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play

from bh_gym import InputError
from bh_gym.train import compare
from bh_gym.wrappers import TrainingReward, VectorTrainingReward

SMALL = {"scenario": "small", "episode_slots": 90}


def rewards(**options):
    return [reward for _, _, reward, _, _ in play(make(**options), "greedy")]


@pytest.mark.parametrize(
    ("name", "function", "fields"),
    [
        ("sod", lambda info: -info["sod"], {}),
        ("throughput", lambda info: info["delivered_bits"].sum() * 1e-6, {}),
        ("delay", lambda info: -info["backlog_bits"].sum() * 1e-6 * 0.5, {}),
        ("loss", lambda info: -info["dropped_bits"].sum() * 1e-6, {"lifetime_ms": 12, "buffer_packets": 80}),
        (
            "loss",
            lambda info: -(info["dropped_bits"] + 4 * info["realtime_dropped_bits"]).sum() * 1e-6,
            {"realtime_share": 0.3, "lifetime_ms": 12},
        ),
    ],
)
def test_a_function_can_rebuild_each_built_in_reward(name, function, fields):
    built_in = rewards(**SMALL, **fields, reward=name)
    assert any(built_in) and rewards(**SMALL, **fields, reward=function) == pytest.approx(built_in)


def test_it_gets_the_ages_and_cannot_change_the_info():
    def spoiling(info):
        info["delivered_bits"] *= 0
        return info["age_ms"].sum()

    for _, _, reward, info, following in play(make(**SMALL, observe_age=True, reward=spoiling), "greedy"):
        assert reward == following["age"].sum() and info["delivered_bits"].any()


@pytest.mark.parametrize("result", [np.nan, -np.inf, None, "1", np.ones(3), [1.0], 1j, 10**400, np.array(np.nan)])
def test_a_result_that_is_no_finite_number_is_refused(result):
    def my_reward(info):
        return result

    for env in (make(**SMALL, reward=my_reward), gym.make_vec("BeamHopping-v0", 2, **SMALL, reward=my_reward)):
        env.reset(seed=0)
        with pytest.raises(InputError, match="The reward function my_reward returned"):
            env.step(env.action_space.sample())


@pytest.mark.parametrize("result", [2, np.float32(2), np.array(2.0), np.int64(2)])
def test_any_kind_of_number_is_taken(result):
    assert rewards(scenario="small", episode_slots=1, reward=lambda info: result) == [2.0]


def test_a_study_runs_it_in_this_process_and_saves_nothing(tmp_path):
    with pytest.warns(UserWarning, match="objects in memory"):
        report = compare(["greedy"], **SMALL, seeds=1, reward=lambda info: 0, out=tmp_path)
    assert report["scenario"]["reward"] == "<lambda>" and not report["failed"] and not list(tmp_path.rglob("*.json"))


def test_a_training_reward_says_that_it_replaces_the_function():
    with pytest.warns(UserWarning, match="replaces your reward function"):
        TrainingReward(make(**SMALL, reward=lambda info: 0))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_training_reward_for_the_loss_weighs_the_classes(mode):
    options = {"scenario": "deadlines", "episode_slots": 9, "autoreset_mode": mode}
    envs = VectorTrainingReward(gym.make_vec("BeamHopping-v0", 2, **options), gamma=0.9)
    envs.reset(seed=0)
    for _ in range(9):
        _, paid, _, _, info = envs.step(envs.action_space.sample())
        weighted_bits = (info["delivered_bits"] + 4 * info["realtime_delivered_bits"]).sum(axis=1)
        assert paid == pytest.approx(weighted_bits * 1e-6 / 80)
