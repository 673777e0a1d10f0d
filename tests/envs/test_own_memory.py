"""No copy of an env shares memory with it, and nothing that it hands out is its own."""

import copy
import functools
import pickle
import threading

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, same

import bh_gym
from bh_gym import wrappers
from bh_gym.agents import make_agent
from bh_gym.wrappers.sealing import Switch

SMALL = {"scenario": "small", "power": "equal", "cycle_ms": 0.5, "episode_slots": 12}
CELLS = np.arange(4)


class Counter:
    calls = 0

    def __call__(self, *arguments):
        self.calls += 1
        return self.calls if len(arguments) == 1 else np.full(len(arguments[1]), self.calls)


def closure():
    import math  # a module in the closure cannot be copied, and need not be

    calls = 0

    def advance():
        nonlocal calls
        calls += 1

    def count(*arguments):
        advance()
        return math.floor(calls) if len(arguments) == 1 else np.full(len(arguments[1]), calls)

    return count


def with_default():
    def count(*arguments, counter=Counter()):  # noqa: B008
        return counter(*arguments)

    return count


KINDS = [
    Counter,
    closure,
    with_default,
    lambda: Counter().__call__,
    lambda: functools.partial(Counter.__call__, Counter()),
    lambda: functools.partial(closure()),
    lambda: functools.partial(lambda terms, *arguments: terms[0](*arguments), [closure()]),
]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("field", ["reward", "traffic"])
def test_forks_and_copies_go_on_from_a_functions_memory_and_leave_it_alone(kind, field):
    def started():
        env = make(**SMALL, **{field: kind()}).unwrapped
        env.reset(seed=0), env.step(CELLS)
        return env

    def rewards(env, action=CELLS):
        found = [env.step(action)[1] for _ in range(3)]
        env.reset(seed=0)
        return np.array([*found, env.step(action)[1]])

    env, expected = started(), rewards(started())
    assert len(set(expected)) == 4
    for twin in (env.fork(seed=1), env.fork(seed=1).fork(seed=2), copy.deepcopy(env), copy.copy(env)):
        assert np.array_equal(rewards(twin), expected)
    first, second = rewards(env.fork(seed=1, num_envs=2), [CELLS] * 2).T
    assert np.array_equal(first, expected) and np.array_equal(second[:3], expected[:3])
    assert np.array_equal(rewards(env), expected)


@pytest.mark.parametrize("kind", [Counter, closure])
def test_so_do_the_forks_of_a_batch_and_of_a_team(kind):
    batch = gym.make_vec("BeamHopping-v0", 2, **SMALL, reward=kind())
    batch.reset(seed=0)
    assert [each.step([CELLS] * 2)[1].tolist() for each in (batch.fork(), batch)] == [[1, 2]] * 2
    team = bh_gym.parallel_env(**SMALL, reward=kind())
    team.reset(seed=0)
    assert [each.step({"satellite_0": CELLS})[1] for each in (team.fork(), team)] == [{"satellite_0": 1}] * 2


def weighted(info, weight=2.0):
    return weight


def weighted_by_a_list(info, weights=[2.0]):  # noqa: B006
    return weights[0]


@pytest.mark.parametrize("reward", [weighted, weighted_by_a_list])
def test_a_copy_with_a_plain_function_can_still_be_pickled(reward):
    env = make(**SMALL, reward=reward).unwrapped
    env.reset(seed=0)
    for twin in (env.fork(), copy.deepcopy(env)):
        assert pickle.loads(pickle.dumps(twin)).step(CELLS)[1] == 2


def test_a_function_that_reads_its_env_reads_the_fork():
    env = make(**SMALL, reward=lambda info: env.unwrapped.metrics()["sod"])
    env.reset(seed=0)
    fork = env.unwrapped.fork(seed=0)
    assert fork.step(CELLS)[1] == fork.metrics()["sod"] > 0
    twin = copy.deepcopy(env)
    assert twin.step(CELLS)[1] == twin.unwrapped.metrics()["sod"] > 0
    with pytest.warns(UserWarning, match="in a batch of forks that is still the original"):
        env.unwrapped.fork(num_envs=2)


def test_a_function_that_cannot_be_copied_is_shared_with_a_warning():
    counter = Counter()
    env = make(**SMALL, reward=counter).unwrapped
    env.reset(seed=0)
    counter.lock = threading.Lock()
    with pytest.warns(UserWarning, match="reward function Counter cannot be copied"):
        env.fork().step(CELLS)
    assert counter.calls == 1


def test_a_function_that_refers_to_all_forks_cannot_make_them_grow_without_limit():
    forks = []
    env = make(**SMALL, reward=lambda info: len(forks)).unwrapped
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="holds more than 1 MB") as warned:
        forks.extend(env.fork() for _ in range(30))
    assert len(warned) == 1 and (forks[0].step(CELLS)[1], forks[-1].step(CELLS)[1]) == (0, 30)


def test_a_deep_copy_still_copies_a_large_object():
    counter = Counter()
    counter.table = np.zeros(200_000)
    env = make(**SMALL, reward=counter)
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="holds more than 1 MB"):
        assert copy.deepcopy(env).step(CELLS)[1] == 1 and counter.calls == 0


def scribble(value):
    for each in value.values() if isinstance(value, dict) else ():
        scribble(each)
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        value.fill(7)


@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.parametrize("name", [None, *(name for name in wrappers.__all__ if "Vector" not in name)])
@pytest.mark.parametrize("is_batch", [False, True])
def test_writing_into_an_observation_or_an_info_changes_nothing(name, is_batch, delay):
    def episode(spoil):
        fields = SMALL | {"state_delay_slots": delay, "switch_loss": 0.2}
        env = gym.make_vec("BeamHopping-v0", 2, **fields) if is_batch else make(**fields)
        env = getattr(wrappers, "Vector" * is_batch + name)(env) if name else env
        env.action_space.seed(0)
        result, seen = env.reset(seed=0), []
        for _ in range(12):
            seen.append(copy.deepcopy(result[:2] if len(result) == 5 else result[:1]))
            spoil(result[0]), spoil(result[-1])
            result = env.step(env.action_space.sample())
        return seen

    np.testing.assert_equal(episode(scribble), episode(lambda value: None))


@pytest.mark.filterwarnings("ignore:These weights ignore")
@pytest.mark.parametrize("name", ["jbspo-aware", "jbspo-tuned", "window-planner", "proportional-fair", "guided-tuned"])
def test_an_agent_keeps_no_array_of_an_observation(name):
    def metrics(spoil):
        env = make(**SMALL, state_delay_slots=3)
        agent, (observation, _) = make_agent(name, env, seed=0), env.reset(seed=0)
        for _ in range(12):
            action = agent.predict(observation)[0]
            spoil(observation)
            observation = env.step(action)[0]
        return env.unwrapped.metrics()

    assert same(metrics(scribble), metrics(lambda value: None))


def test_nor_can_a_wrapper_spoil_what_weight_actions_plays_in_a_sealed_episode():
    def metrics(spoil):
        scored, switch = make(**SMALL), Switch(make(**SMALL))
        env = wrappers.WeightActions(switch)
        with switch.routed_to(scored, seed=0):
            observation, _ = env.reset()
            for _ in range(12):
                spoil(observation)
                observation = env.step(np.zeros(19))[0]
        return scored.unwrapped.metrics()

    assert same(metrics(scribble), metrics(lambda value: None))
