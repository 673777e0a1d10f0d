"""Agents with the term `per`, and the PettingZoo env under other libraries' habits."""

import copy
import functools
import pickle

import numpy as np
import pytest
import supersuit
from helpers import make, run
from stable_baselines3 import PPO

import bh_gym
from bh_gym import InputError, load_scenario
from bh_gym.agents import Agent, make_agent
from bh_gym.train import evaluate

FLEET = load_scenario("constellation-handheld", n_satellites=3, n_beams=2, n_cells=19, episode_slots=12)


def in_pettingzoo(new_agent, per, scenario=FLEET):
    env = bh_gym.parallel_env(scenario, per)
    copies = {name: new_agent(env) for name in env.possible_agents}
    observations, _ = env.reset(seed=1000)
    while env.agents:
        actions = {name: copies[name].predict(seen, deterministic=True)[0] for name, seen in observations.items()}
        observations = env.step(actions)[0]
    return env.metrics()["sod"]


class BySatellite(Agent):
    per, slot = "satellite", 0

    def reset(self):
        self.slot = 0

    def select(self, observation):
        self.slot += 1
        worth = observation["demand"] * observation["gain"][:: self.scenario.n_cells + 1]
        return np.roll(np.argsort(-worth), -2 * int(observation["satellite"][0]) - self.slot % 3)[:2]


class ByBeam(Agent):
    def __init__(self, env, seed=None):
        super().__init__(env, seed)
        self.per = "beam"

    def select(self, observation):
        number = observation[-self.scenario.all_beams :].argmax()
        return np.argsort(-observation[: self.scenario.n_cells])[number]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("kind", "per"), [(BySatellite, "satellite"), (ByBeam, "beam")])
@pytest.mark.parametrize("scenario", [FLEET, load_scenario("small", n_beams=2, episode_slots=12)])
def test_a_team_scores_what_it_does_in_pettingzoo(kind, per, scenario):
    instance = kind(bh_gym.parallel_env(scenario, per))
    scores = [evaluate(agent, scenario)["sod"] for agent in (kind, instance, instance)]
    assert scores == [in_pettingzoo(kind, per, scenario)] * 3 and getattr(instance, "slot", 12) == 12


@pytest.mark.parametrize("name", ["ppo-decentral", "jbspo-shared"])
def test_the_built_in_decentral_agents_are_teams_and_score_as_on_the_central_env(name):
    central = make("BeamHoppingConstellation-v0", scenario=FLEET)
    assert make_agent(name, central).per == "satellite"
    own_loop = in_pettingzoo(lambda env: make_agent(name, env, seed=1000), "satellite")
    assert evaluate(name, FLEET)["sod"] == own_loop == run(central, name, 1000)["sod"]


def test_a_copy_gets_its_own_observation_and_no_way_to_the_env():
    envs, seen = [], []

    class Curious:
        per = "satellite"

        def __init__(self, env):
            envs.append(env)

        def predict(self, observation):
            seen.append(observation)
            return [0, 1]

    with pytest.warns(UserWarning, match="share a variable"):
        evaluate(Curious, FLEET)
    assert len(envs) == 3 and not any(env.has_wrapper_attr(name) for env in envs for name in ("_simulator", "fork"))
    assert all(each in envs[0].observation_space for each in seen) and seen[0]["gain"].size == 19**2
    assert all(values.base is None for each in seen for values in each.values())
    with pytest.raises(InputError, match="cannot run the env"):
        envs[0].step([0, 1])


def test_copies_that_pass_notes_within_a_slot_are_noticed():
    class Posting(Agent):
        per, board = "satellite", []

        def select(self, observation):
            self.board[:] = [] if len(self.board) == 2 else [*self.board, "taken"]
            return [0, 1]

    class GivenABoard(Posting):
        def __init__(self, env, board):
            super().__init__(env)
            self.board = board

    for team in (Posting, functools.partial(GivenABoard, board=[])):
        with pytest.warns(UserWarning, match="share a variable"):
            evaluate(team, FLEET)


def test_a_teams_mistakes_are_explained():
    def too_many(observation):
        return [0, 1, 2]

    too_many.per = "satellite"
    with pytest.raises(InputError, match="satellite_0: An action must have shape"):
        evaluate(too_many, FLEET)
    with pytest.raises(InputError, match="cannot take wrappers"):
        evaluate(too_many, FLEET, wrappers=lambda env: env)


def through_supersuit(env, copies):
    return supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), copies, 0, "stable_baselines3")


@pytest.mark.filterwarnings("ignore:The `render_mode`")
def test_a_model_from_supersuit_is_scored_in_memory_and_saved(tmp_path):
    model = PPO("MlpPolicy", through_supersuit(bh_gym.parallel_env(FLEET, "beam"), 1), n_steps=32)
    model.power = "optimized"
    with pytest.raises(InputError, match=r"set model\.per"):
        evaluate(model, FLEET)
    model.per = "beam"
    model.save(tmp_path / "team.zip")
    right = in_pettingzoo(lambda env: model, "beam")
    assert evaluate(model, FLEET)["sod"] == evaluate(tmp_path / "team.zip", FLEET)["sod"] == right


@pytest.mark.parametrize("seed", [None, 0])
def test_supersuits_copies_play_their_own_episodes_and_keep_the_last_info(seed):
    def starts():
        env = bh_gym.parallel_env(FLEET, "beam")
        env.reset(seed=seed)
        envs = through_supersuit(env, 3)
        return envs, envs.reset()[::6]

    envs, first = starts()
    assert len(np.unique(first, axis=0)) == 3 and np.array_equal(first, starts()[1]) == (seed is not None)
    for _ in range(12):
        _, rewards, _, infos = envs.step(np.arange(18) % 6)
    assert [-info["sod"] for info in infos] == pytest.approx(rewards) and infos[0]["metrics"]["sod"] > 0


def test_a_copy_of_a_seeded_env_still_has_its_future():
    env = bh_gym.parallel_env(FLEET, "beam")
    _, infos = env.reset(seed=0)
    copies = [copy.deepcopy(env), copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env]
    assert len({each.reset()[0]["satellite_0_beam_0"].tobytes() for each in copies}) == 1
    # TorchRL takes every key of a reset's info for the spec of all later ones.
    assert all(not info and info["sod"] == info.get("sod") == 0 for info in infos.values())
