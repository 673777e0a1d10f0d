import threading

import gymnasium as gym
import numpy as np
import pytest
from helpers import same

from bh_gym import InputError
from bh_gym.agents import make_agent
from bh_gym.compute import threads
from bh_gym.compute.threads import Threads


@pytest.mark.parametrize(
    ("env_id", "agent", "options"),
    [
        ("BeamHopping-v0", "jbspo", {}),
        ("BeamHopping-v0", "ppo", {"power": "equal", "scenario": "munich", "lifetime_ms": 10}),
        ("BeamHoppingJoint-v0", "planner", {"power": "agent", "scenario": "rain"}),
    ],
)
def test_threads_change_no_result(env_id, agent, options):
    runs = []
    for count in (1, 3):
        envs = gym.make_vec(env_id, 7, threads=count, episode_slots=45, **options)
        policy, (observation, _), steps = make_agent(agent, envs, seed=0), envs.reset(seed=0), []
        for _ in range(50):
            observation, reward, *_ = envs.step(policy.predict(observation)[0])
            steps.append(observation | {"reward": reward})
        runs.append(steps)
    assert all(map(same, *runs))


def test_a_bad_action_in_one_threads_share_changes_no_env():
    envs, twin = (gym.make_vec("BeamHopping-v0", 4, threads=2) for _ in range(2))
    envs.reset(seed=0), twin.reset(seed=0)
    actions = np.tile(np.arange(8), (4, 1))
    with pytest.raises(InputError, match="out of range"):
        envs.step(actions + np.array([[0], [0], [0], [60]]))
    assert same(envs.step(actions)[0], twin.step(actions)[0])


@pytest.mark.parametrize("value", [0, -1, 1.5, "2", True, 10**6])
def test_bad_values_are_refused(value):
    with pytest.raises(InputError, match="threads must be a whole number"):
        gym.make_vec("BeamHopping-v0", 4, threads=value)


@pytest.mark.parametrize(("setting", "count"), [("", 8), ("1", 1), ("3,2", 3), ("64", 8), ("many", 8), ("0", 8)])
def test_the_default_heeds_the_environment_and_the_size_of_the_work(monkeypatch, setting, count):
    monkeypatch.setattr(threads, "core_count", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert (Threads().count(256, 40), Threads().count(4, 2), Threads(2).count(4, 2)) == (count, 1, 2)


def test_work_is_covered_once_on_two_threads_and_errors_come_back():
    both_here, seen = threading.Barrier(2, timeout=20), set()

    def work(first, stop):
        if threading.current_thread() not in seen:
            seen.add(threading.current_thread())
            both_here.wait()
        return list(range(first, stop))

    assert np.concatenate(Threads(2).share(work, 101, 30)).tolist() == list(range(101))
    seen.clear()
    with pytest.raises(ZeroDivisionError):
        Threads(2).share(lambda *run: (work(*run), 1 / (threading.current_thread() is threading.main_thread())), 9, 1)
