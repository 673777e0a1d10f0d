"""`power="agent"` in every env, for teams, and for the tools around them."""

import gymnasium as gym
import numpy as np
import pytest
import reference
from helpers import make, play, run, same

import bh_gym
from bh_gym import InputError, wrappers
from bh_gym.agents import Agent, make_agent
from bh_gym.engine.actions.checks import DARK
from bh_gym.train import benchmark, evaluate

CELLS, JOINT, FLEET = "BeamHopping-v0", "BeamHoppingJoint-v0", "BeamHoppingConstellation-v0"
PAIR = {"n_satellites": 2, "n_beams": 2, "n_cells": 19, "max_power_w": 60, "episode_slots": 6}
CHOSEN = {"power": "agent", "power_levels": 6}


def test_the_cells_come_first_and_the_rates_follow_from_the_levels():
    env = make(n_beams=3, **CHOSEN)
    observation, _ = env.reset(seed=0)
    assert env.action_space == gym.spaces.MultiDiscrete([61] * 3 + [7] * 3)
    cells, info = [40, 0, 1], env.step([40, 0, 1, 1, 3, 0])[4]
    assert info["power_w"][cells] == pytest.approx([250 / 6, 125, 0])
    gain = reference.square(observation)[np.ix_(cells, cells)]
    assert info["sinr"][cells] == pytest.approx(reference.sinrs(gain, np.array([0.5, 1.5, 0])))
    # The second beam repeats a cell and stays dark, so its request does not count.
    assert env.step([5, 5, 9, 6, 6, 3])[4]["power_w"][[5, 9]] == pytest.approx([500 / 3, 250 / 3])


def test_each_satellite_shares_out_its_own_power():
    env = make(FLEET, **PAIR, **CHOSEN)
    env.reset(seed=0)
    assert env.step([0, 1, 2, 3, 6, 6, 1, 2])[4]["beam_power_w"] == pytest.approx([30, 30, 10, 20])
    # On cell 0 the second satellite only interferes, so the env lists that beam last.
    assert env.step([0, 1, 0, 3, 1, 2, 6, 3])[4]["beam_power_w"] == pytest.approx([10, 20, 40, 20])


@pytest.mark.parametrize("env_id", [CELLS, FLEET])
def test_equal_levels_are_equal_power_in_a_single_env_a_batch_and_a_fork(env_id):
    fields = PAIR | {"n_satellites": 2 if env_id == FLEET else 1}
    equal, single = make(env_id, **fields, power="equal"), make(env_id, **fields, **CHOSEN)
    batch = gym.make_vec(env_id, 2, **fields, **CHOSEN)
    equal.reset(seed=1), single.reset(seed=1), batch.reset(seed=0), equal.action_space.seed(0)
    forks = single.unwrapped.fork(num_envs=2)
    for cells in (equal.action_space.sample() for _ in range(6)):
        action, reward = np.append(cells, [3] * len(cells)), equal.step(cells)[1]
        rewards = single.step(action)[1], batch.step([action] * 2)[1][1], *forks.step([action] * 2)[1]
        assert rewards == pytest.approx([reward] * 4, rel=1e-12)


@pytest.mark.parametrize("action", [[0, 1], [0, 1, 7, 0], [0, 1, -1, 0], [0, 1, DARK, 0], [0, 19, 0, 0]])
def test_a_bad_action_is_refused(action):
    env = make(n_cells=19, n_beams=2, **CHOSEN)
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"out of range|shape"):
        env.step(action)


@pytest.mark.filterwarnings("ignore:reset.. ignores the options")
@pytest.mark.parametrize(
    ("per", "limits", "actions"),
    [
        ("satellite", [19, 19, 7, 7], [[0, 1, 6, 5], [2, 3, 1, 2]]),
        ("beam", [19, 7], [[0, 6], [1, 5], [2, 1], [3, 2]]),
    ],
)
def test_each_agent_of_a_team_gives_its_cells_and_then_its_levels(per, limits, actions):
    from pettingzoo.test import parallel_api_test

    team, central = bh_gym.parallel_env(per=per, **PAIR, **CHOSEN), make(FLEET, **PAIR, **CHOSEN)
    assert all(team.action_space(name).nvec.tolist() == limits for name in team.possible_agents)
    parallel_api_test(team)
    team.reset(seed=0), central.reset(seed=0)
    team.step(dict(zip(team.agents, actions, strict=True))), central.step([0, 1, 2, 3, 6, 5, 1, 2])
    assert same(team.metrics(), central.unwrapped.metrics())
    with pytest.raises(InputError, match=r"satellite_0.*shape"):
        team.step(dict.fromkeys(team.agents, 0))


def test_torchrl_takes_a_cell_and_a_level_for_each_beam():
    import torch
    from torchrl.envs import check_env_specs

    from bh_gym.torchrl import TorchRLEnv

    envs = [bh_gym.parallel_env(per="beam", **PAIR, **CHOSEN) for _ in range(2)]
    check_env_specs(batch := TorchRLEnv(envs, seed=0))
    step = batch.reset()
    step["agents", "action"] = torch.tensor([[[0, 1], [1, 2], [2, 0], [3, 0]]] * 2)
    batch.step(step)
    assert envs[0].metrics()["peak_beam_power_w"] == pytest.approx(20)


class HalfPower(Agent):
    power, power_levels = "agent", 4

    def select(self, observation):
        return np.append(np.argsort(-observation["demand"])[: self.scenario.all_beams], [1] * self.scenario.all_beams)


class HalfPowerBeam(HalfPower):
    per = "beam"

    def select(self, observation):
        return np.array([observation[-4:].argmax(), 1])


@pytest.mark.filterwarnings("ignore:HalfPower chooses cells")
@pytest.mark.parametrize("delay", [0, 2])
def test_an_agent_that_chooses_cells_and_power_drives_the_joint_env_too(delay):
    fields = PAIR | {"n_satellites": 1, "state_delay_slots": delay}
    env = make(JOINT, **fields, power="agent", power_levels=4)
    agent = HalfPower(env)
    assert agent.predict(env.reset(seed=0)[0])[0][2:].tolist() == [1, 1]
    in_joint, in_cells = (evaluate(each, seed=0, **fields) for each in (agent, HalfPower))
    assert in_joint["sod"] == in_cells["sod"] and in_cells["peak_beam_power_w"] == 15


@pytest.mark.parametrize("agent", [HalfPower, HalfPowerBeam])
def test_it_is_scored_on_several_satellites(agent):
    assert evaluate(agent, "constellation", 0, **PAIR)["peak_beam_power_w"] == 15


def test_the_benchmark_says_what_it_chooses():
    (found,) = benchmark(HalfPower, tasks=["paper"], workers=1)["agents"].values()
    assert found["tasks"]["paper"]["actions"] == "cells and power"


def test_the_planner_chooses_the_power_among_cells_too():
    chosen, optimized, equal = (make(power=power, episode_slots=80) for power in ("agent", "optimized", "equal"))
    sods = [run(env, "planner")["sod"] for env in (chosen, optimized, equal)]
    assert abs(sods[0] - sods[1]) < 0.3 * (sods[2] - sods[1])
    assert all(chosen.action_space.contains(action) for _, action, *_ in play(chosen, "planner"))


@pytest.mark.parametrize("env_id", [CELLS, JOINT])
def test_a_users_wrapper_can_fill_in_the_power_for_a_built_in_agent(env_id):
    env = make(env_id, scenario="small", episode_slots=9, power="agent")
    targets = gym.spaces.MultiDiscrete(env.action_space.nvec[:4])
    env = gym.wrappers.TransformAction(env, lambda action: np.append(action, [250] * 4), targets)
    assert run(env)["sod"] == run(make(env_id, scenario="small", episode_slots=9, power="equal"))["sod"]


@pytest.mark.parametrize("levels", [6, 1000])
def test_a_model_keeps_its_levels(tmp_path, levels):
    from stable_baselines3 import PPO

    model = PPO("MultiInputPolicy", make(scenario="small", episode_slots=5, power="agent", power_levels=levels), seed=0)
    scored = evaluate(model, "small", 0, episode_slots=5)
    if levels != 1000:  # the default levels are known by the action space alone
        model.power = "agent"
    model.save(tmp_path / "model.zip")
    assert evaluate(tmp_path / "model.zip", "small", 0, episode_slots=5)["sod"] == scored["sod"]


@pytest.mark.parametrize("name", ["DiscreteActions", "ScoreActions", "WeightActions"])
def test_what_chooses_only_cells_is_refused(name):
    for prefix, env in ("", make(**CHOSEN)), ("Vector", gym.make_vec(CELLS, 2, **CHOSEN)):
        with pytest.raises(InputError, match=f'{name} does not choose the power.*power="agent"'):
            getattr(wrappers, prefix + name)(env)
        with pytest.raises(InputError, match="does not choose the power"):
            make_agent("jbspo", env)
