"""An agent that reads `gain` is scored on the same episode without the field `neighbours`."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import make
from stable_baselines3 import PPO

from bh_gym import InputError, load_scenario
from bh_gym.agents import Agent, make_agent
from bh_gym.train import compare, evaluate
from bh_gym.wrappers import ScaledObservation

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DENSE = load_scenario("small", episode_slots=12)
NEAR = load_scenario(DENSE, neighbours=6)
K = DENSE.n_beams


def strongest(observation):
    return np.argsort(-observation["gain"][:: DENSE.n_cells + 1] * observation["demand"])[:K]


def careless(observation):
    try:
        return strongest(observation)
    except Exception:
        return np.arange(K)


def polite(observation):
    return np.arange(K) if observation.get("gain") is None else strongest(observation)


def late(observation):
    return strongest({**observation}) if observation["cycle_phase"] > 0.1 else np.arange(K)


class Strongest(Agent):
    def select(self, observation):
        return strongest(observation)


class ReadsTheSpace:
    def __init__(self, env):
        self.size = env.observation_space["gain"].shape

    def reset(self):
        self.choose = strongest

    def predict(self, observation):
        return self.choose(observation)


class EachSatellite(Strongest):
    per = "satellite"


class Choosing(gym.ObservationWrapper):
    def observation(self, observation):
        return {"choice": polite(observation)}


@pytest.mark.parametrize(
    "agent", ["jbspo", "planner", "ppo", strongest, careless, polite, late, Strongest, ReadsTheSpace, EachSatellite]
)
def test_it_scores_what_it_scores_without_the_field(agent):
    near, dense = evaluate(agent, NEAR), evaluate(agent, DENSE)
    assert near["sod"] == dense["sod"] and near["saw_all_gains"] == 1 and "saw_all_gains" not in dense


def test_so_do_instances_models_and_agents_behind_wrappers():
    env = make(scenario=DENSE)
    for agent, wrappers in (
        (make_agent("jbspo", env), None),
        (PPO("MultiInputPolicy", env), None),
        (strongest, ScaledObservation),
        (lambda observation: observation["choice"], Choosing),
    ):
        assert evaluate(agent, NEAR, wrappers=wrappers)["sod"] == evaluate(agent, DENSE, wrappers=wrappers)["sod"]


def test_an_agent_that_can_read_the_neighbours_gets_them():
    seen = []

    def either(observation):
        seen.append("gain" in observation)
        return np.arange(K)

    report = compare([either, "jbspo"], NEAR, seeds=1)
    assert [row.split()[-2] for row in str(report).splitlines() if row.startswith(("either", "jbspo"))] == ["no", "yes"]
    assert seen == [False] * 12 and report["agents"]["jbspo"]["sod"] == evaluate("jbspo", DENSE)["sod"]


def test_an_agent_that_fails_for_no_clear_reason_is_told_what_it_was_given():
    size = gym.spaces.flatdim(make(scenario=DENSE).observation_space)

    def flat(observation):
        return np.argsort(np.concatenate(list(observation.values())).reshape(size)[: DENSE.n_cells])[:K]

    with pytest.warns(UserWarning, match=r"flat fails on the observation with neighbours \(ValueError.*all the gains"):
        assert evaluate(flat, NEAR)["sod"] == evaluate(flat, DENSE)["sod"]


def test_a_fault_in_an_agent_for_the_neighbours_is_not_hidden():
    with pytest.raises(IndexError):
        evaluate(lambda observation: observation["own_gain"][99], NEAR)


def test_in_a_users_own_loop_the_message_names_the_field():
    for env in (make(scenario=NEAR), gym.make_vec("BeamHopping-v0", 2, scenario=NEAR)):
        for agent in (Strongest(env), make_agent("jbspo", make(scenario=DENSE))):
            with pytest.raises(InputError, match="neighbours=None"):
                agent.predict(env.reset(seed=0)[0])


def test_commands_switch_the_field_off_and_a_dataset_never_does_so_silently(cli):
    Path("dense_agent.py").write_text("def act(observation):\n    return observation['gain'][:19].argsort()[-4:]\n")
    scenario = "--scenario", "small", "--set", "episode_slots=3"
    assert cli("plan", *scenario, "neighbours=6", "--agent", "dense_agent:act", "--out", "a.csv")[0] == 0
    assert cli("plan", *scenario, "neighbours=none", "--agent", "dense_agent:act", "--out", "b.csv")[0] == 0
    assert Path("a.csv").read_text() == Path("b.csv").read_text()
    assert cli("render", *scenario, "neighbours=6", "--agents", "dense_agent:act", "jbspo", "--frames", 1)[0] == 0
    status, _, err = cli("collect", *scenario, "neighbours=6")
    assert status != 0 and "--set neighbours=none" in err
