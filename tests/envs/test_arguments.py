"""An env's arguments, as other libraries hand them over, and after it has been made."""

import collections
import datetime
import json
import types
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import make, same
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

import bh_gym
from bh_gym import Scenario, wrappers
from bh_gym.sb3 import SB3VecEnv
from bh_gym.train import compare

SMALL = {"scenario": "small", "power": "equal", "episode_slots": 3}
# Like Hydra's ListConfig and DictConfig, these are a sequence and a mapping, but neither a list nor a dict.
ListConfig, DictConfig = collections.UserList, types.MappingProxyType


def batch(mode=None):
    return gym.make_vec("BeamHopping-v0", 2, mode, **SMALL)


def set_and_reset(env, name, value):
    setattr(env, name, value)
    env.reset()


def set_in_dummy(name, value):
    envs = DummyVecEnv([lambda: Monitor(make(**SMALL))])
    envs.set_attr(name, value)
    envs.reset()


class Mine(gym.Wrapper):
    def reset(self, **arguments):
        return self.env.reset(**arguments)


WAYS = {
    "env": lambda *change: setattr(make(**SMALL).unwrapped, *change),
    "batch": lambda *change: setattr(batch(), *change),
    "team": lambda *change: setattr(bh_gym.parallel_env(**SMALL), *change),
    "set_wrapper_attr": lambda *change: make(**SMALL).set_wrapper_attr(*change),
    "sync": lambda *change: batch("sync").set_attr(*change),
    "sb3": lambda *change: SB3VecEnv(batch()).set_attr(*change),
    "sb3, one env": lambda *change: SB3VecEnv(batch()).set_attr(*change, indices=[1]),
    "sb3, sync": lambda *change: SB3VecEnv(batch("sync")).set_attr(*change),
    "gym.make's wrapper": lambda *change: set_and_reset(make(**SMALL), *change),
    "our wrapper": lambda *change: set_and_reset(wrappers.VectorEpisodeMetrics(batch()), *change),
    "a user's wrapper": lambda *change: set_and_reset(Mine(make(**SMALL)), *change),
    "DummyVecEnv": set_in_dummy,
}


@pytest.mark.parametrize("way", WAYS)
def test_changing_an_argument_of_a_live_env_is_warned_of(way):
    for name, value in ("packet_rate", 450), ("power", "optimized"), ("scenario", Scenario()), ("neighbours", 6):
        with pytest.warns(UserWarning, match=f"Setting {name} on an env has no effect"):
            WAYS[way](name, value)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        WAYS[way]("n_cells", 19), WAYS[way]("my_own_note", 1)


@pytest.mark.filterwarnings("ignore:Setting")
def test_the_env_goes_on_giving_its_true_arguments():
    for env in (make(**SMALL).unwrapped, batch(), bh_gym.parallel_env(**SMALL)):
        env.power, env.scenario = "optimized", Scenario()
        assert (env.power, env.scenario.n_cells) == ("equal", 19)


@pytest.mark.filterwarnings("error")
def test_a_users_wrapper_may_have_such_a_name_for_itself():
    class Curriculum(gym.Wrapper):
        packet_rate = 1

    envs = gym.make_vec("BeamHopping-v0", 2, "sync", wrappers=[Curriculum], **SMALL)
    SB3VecEnv(envs).set_attr("packet_rate", 450)
    envs.reset()
    assert envs.get_attr("packet_rate") == (450, 450)


@pytest.mark.filterwarnings("error")
def test_so_may_a_subclass():
    env = make(**SMALL).unwrapped
    env.reward, env.neighbours = 0.3, {0: [1]}
    assert (env.reward, env.neighbours) == (0.3, {0: [1]})


def test_any_kind_of_list_is_taken():
    assert Scenario(orbit_file="a.tle", orbit_altitudes_km=ListConfig([300, 600])).orbit_altitudes_km == (300, 600)
    env = make(**SMALL).unwrapped
    env.reset(seed=0)
    first, second = (env.fork(kind([4, 5]), num_envs=2).reset()[0] for kind in (list, ListConfig))
    assert same(first, second)
    report = compare(ListConfig(["greedy", "random"]), DictConfig({"episode_slots": 3}), seeds=1, workers=1)
    assert list(report["agents"]) == ["greedy", "random"]


def test_numpys_numbers_are_taken_as_text_too():
    assert Scenario(orbit_file="a.tle", satellite=np.int64(44713)).satellite == "44713"


def test_the_spec_holds_only_what_json_can():
    fields = {"n_beams": np.int64(2), "packet_rate": np.float32(500), "observe_age": np.True_, "colours": np.int8(3)}
    scenario = DictConfig({"n_cells": np.int32(7), "episode_slots": np.uint8(5)})
    env = wrappers.TrainingReward(make(scenario=scenario, **fields), gamma=np.float32(0.5))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario and isinstance(again, wrappers.TrainingReward)
    envs = gym.make_vec("BeamHopping-v0", np.int64(2), scenario=scenario, **fields)
    assert json.loads(envs.spec.to_json())["kwargs"]["n_beams"] == 2
    env.unwrapped.spec = EnvSpec("A-v0", kwargs={"a": ListConfig([np.arange(2)]), "b": datetime.date(2026, 1, 2)})
    assert env.unwrapped.spec.kwargs == {"a": [[0, 1]], "b": "2026-01-02"}
