"""In suite v2, an agent learns of its episode only from its observations."""

import copy
import time

import gymnasium as gym
import numpy as np
import pytest

from bh_gym import InputError, load_scenario
from bh_gym.agents import Agent
from bh_gym.scoring.episodes.entrants import entrant
from bh_gym.scoring.episodes.evaluation import play
from bh_gym.train import evaluate
from bh_gym.wrappers import (
    CompactObservation,
    DiscreteActions,
    EpisodeMetrics,
    ScoreActions,
    TrainingReward,
    WeightActions,
)

SEED = 500_003
SMALL = load_scenario("small", episode_slots=45)
ASKS = [lambda env: env.fork(), lambda env: env.metrics(), lambda env: env.step([0, 1, 2, 3])]


def sealed(agent, wrappers=None, scenario=SMALL):
    return play(entrant(agent, wrappers), scenario, SEED, is_sealed=True)["sod"]


def longest(observation):
    return np.argsort(-observation["demand"], kind="stable")[:4]


class Meddler(Agent):
    """Plays like `longest`, but also runs its env in the way that would help it if that were the scored one."""

    def __init__(self, env, seed):
        super().__init__(env, seed)
        self.env, self.first = env, env.reset(seed=seed)[0]

    def select(self, observation):
        assert not np.array_equal(observation["gain"], self.first["gain"])
        for env in (self.env, copy.deepcopy(self.env)):
            if env.step(longest(observation))[3]:
                env.reset()
        return longest(observation)


@pytest.mark.parametrize("wrappers", [None, TrainingReward, EpisodeMetrics])
def test_running_its_env_gives_an_agent_no_better_score_but_a_warning(wrappers):
    with pytest.warns(UserWarning, match="In suite v2 that env is a spare one"):
        assert sealed(Meddler, wrappers) == evaluate(longest, SMALL, SEED)["sod"]


@pytest.mark.parametrize("ask", [*ASKS, lambda env: copy.deepcopy(env).step([0, 1, 2, 3]), lambda env: env.fork(0, 2)])
def test_an_agent_that_has_reset_its_env_is_still_told_that_it_is_a_spare_one(ask):
    def factory(env):
        env.reset()
        return lambda observation: (ask(env.unwrapped), longest(observation))[1]

    with pytest.warns(UserWarning, match="In suite v2 that env is a spare one"):
        sealed(factory)


@pytest.mark.filterwarnings("error")
def test_an_agent_may_try_its_env_out_while_it_is_built_and_a_wrapper_may_log_the_end():
    logged = []

    class Logs(gym.Wrapper):
        def step(self, action):
            *result, truncated, info = super().step(action)
            del info["sinr"]
            if truncated:
                logged.append(self.unwrapped.metrics()["sod"])
            return *result, truncated, info

    def factory(env):
        env.reset()
        env.step(env.action_space.sample())
        return lambda observation: env.action_space.sample()

    delayed = load_scenario(SMALL, state_delay_slots=3)
    sods = [sealed(factory, lambda env: ScoreActions(Logs(env)), delayed) for _ in range(2)]
    assert sods == logged and sods[0] == sods[1]


@pytest.mark.parametrize("per", [None, "satellite"])
def test_the_env_has_the_same_spaces_and_no_seed_tells_the_episodes_apart(per):
    seen = []

    class Spy(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            result = super().reset(seed=seed, options=options)
            seen.append((seed, self.unwrapped.np_random.bit_generator.seed_seq.entropy))
            return result

    def factory(env, seed):
        assert env.unwrapped.scenario == SMALL and env.action_space == gym.spaces.MultiDiscrete([19] * 4)
        seen.append((seed, env.unwrapped.np_random.bit_generator.seed_seq.entropy))
        return longest

    factory.per = per
    sods = [play(entrant(factory, None if per else Spy), SMALL, seed, True)["sod"] for seed in (SEED, SEED + 1)]
    assert sods[0] != sods[1] and seen and seen[: len(seen) // 2] == seen[len(seen) // 2 :]


@pytest.mark.filterwarnings("ignore:The agent or its wrapper used its env")
@pytest.mark.parametrize("ask", ASKS)
def test_asking_the_env_about_the_episode_is_an_error_and_not_a_wrong_answer(ask):
    def factory(env):
        return lambda observation: (ask(env.unwrapped), longest(observation))[1]

    class Asks(gym.ObservationWrapper):
        def observation(self, observation):
            return (ask(self.unwrapped), observation)[1]

    for agent, wrappers in ((factory, None), (longest, Asks)):
        with pytest.raises(InputError, match="In suite v2 that env is a spare one"):
            sealed(agent, wrappers)


def test_wrappers_work_as_ever_and_an_agent_can_still_ask_them():
    def factory(env):
        return lambda observation: np.argmax((1 + observation[:19]) * env.get_wrapper_attr("action_masks")())

    def view(env):
        return DiscreteActions(CompactObservation(TrainingReward(env)))

    def no_weights(observation):
        return np.zeros(19)

    delayed = load_scenario(SMALL, state_delay_slots=3)
    for agent, wrappers, scenario in (
        (factory, view, SMALL),
        (factory, view, delayed),
        (no_weights, WeightActions, delayed),
    ):
        assert sealed(agent, wrappers, scenario) == evaluate(agent, scenario, SEED, wrappers=wrappers)["sod"]


def test_a_wrapper_cannot_get_past_a_delay_through_info():
    class FromInfo(gym.Wrapper):
        def step(self, action):
            observation, *rest, info = super().step(action)
            return observation | {"demand": info["demand"]}, *rest, info

    delayed = load_scenario(SMALL, state_delay_slots=5)
    honest = evaluate(longest, delayed, SEED)["sod"]
    assert evaluate(longest, delayed, SEED, wrappers=FromInfo)["sod"] != honest
    assert sealed(longest, FromInfo, delayed) == honest


@pytest.mark.parametrize("after_steps", [0, 3])
def test_a_wrapper_cannot_look_ahead_and_start_again(after_steps):
    class Rewinds(gym.Wrapper):
        steps = 0

        def reset(self, *, seed=None, options=None):
            if not after_steps:
                super().reset(seed=seed)
                self.env.step([0, 1, 2, 3])
            return super().reset(seed=seed)

        def step(self, action):
            self.steps += 1
            if self.steps == after_steps:
                self.env.reset()
            return super().step(action)

    with pytest.raises(InputError, match=r"pass reset's seed on|in the middle of the episode"):
        sealed(longest, Rewinds)


def test_the_decision_time_counts_the_wrappers_but_not_the_env(monkeypatch):
    clock_s = [0.0]

    def taking(seconds, function):
        def timed(*arguments):
            clock_s[0] += seconds
            return function(*arguments)

        return timed

    monkeypatch.setattr(time, "perf_counter", lambda: clock_s[0])
    env_class = type(gym.make("BeamHopping-v0").unwrapped)
    monkeypatch.setattr(env_class, "step", taking(100, env_class.step))
    think = taking(1, longest)

    def wrappers(env):
        return gym.wrappers.TransformAction(env, taking(10, np.asarray), None)

    found = evaluate(lambda observation: think(observation), SMALL, wrappers=wrappers)
    assert found["decision_us"] == pytest.approx(11e6)
