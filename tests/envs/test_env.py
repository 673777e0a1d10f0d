import copy
import dataclasses
import functools
import gc
import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import make, play, same
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from bh_gym import InputError, Scenario
from bh_gym.sb3 import SB3VecEnv

ACTION = np.arange(8) * 7


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("power", ["equal", "optimized"])
def test_both_checkers_are_silent(power):
    check_env(make(power=power).unwrapped, skip_render_check=True)
    sb3_check_env(make(power=power))


def test_spaces_follow_the_contract():
    env = make(n_cells=19, n_beams=4)
    assert env.action_space == gym.spaces.MultiDiscrete([19] * 4)
    shapes = {key: space.shape for key, space in env.observation_space.items()}
    assert shapes == {"demand": (19,), "sink_demand": (19,), "gain": (361,), "cycle_phase": (1,)}
    assert all(step[4] in env.observation_space for step in play(env))


def test_a_seed_repeats_and_unseeded_resets_differ():
    env = make()
    first, second = env.reset(seed=3)[0], env.reset()[0]
    assert same(first, env.reset(seed=3)[0]) and same(second, env.reset()[0])
    assert not same(first, second)
    assert not same(make().reset()[0], make().reset()[0])


def test_arrivals_do_not_depend_on_actions():
    totals = []
    for agent in ("jbspo", "random"):
        steps = list(play(make(), agent, seed=5))
        totals.append(steps[-1][4]["demand"] + sum(step[3]["delivered_bits"] for step in steps) / 1e6)
    assert totals[0] == pytest.approx(totals[1], rel=1e-6)


def test_episode_ends_by_truncation_and_then_needs_a_reset():
    env = make(episode_slots=3)
    env.reset(seed=0)
    assert [env.step(ACTION)[2:4] for _ in range(3)] == [(False, False), (False, False), (False, True)]
    with pytest.raises(gym.error.ResetNeeded):
        env.step(ACTION)


def test_a_cell_named_twice_is_lit_once():
    env = make(power="equal")
    env.reset(seed=0)
    power_w = env.step([3] * 7 + [9])[4]["power_w"]
    assert np.flatnonzero(power_w).tolist() == [3, 9] and power_w.sum() == 62.5


@pytest.mark.parametrize("batched", [False, True])
def test_no_returned_array_is_reused(batched):
    env = gym.make_vec("BeamHopping-v0", 2) if batched else make()
    arrays = list(env.reset(seed=0)[0].values())
    for _ in range(3):
        observation, *others, info = env.step(np.array([ACTION] * 2) if batched else ACTION)
        arrays += [v for v in (*observation.values(), *others, *info.values()) if isinstance(v, np.ndarray)]
    assert not any(np.shares_memory(*pair) for pair in itertools.combinations(arrays, 2))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_mid_episode_copy_continues_identically(clone):
    env = make(episode_slots=500)
    list(itertools.islice(play(env), 55))
    twin = clone(env)
    for _ in range(445):
        ours, theirs = env.step(ACTION), twin.step(ACTION)
        assert same(ours[0], theirs[0]) and same(ours[4], theirs[4])
    assert same(env.reset()[0], twin.reset()[0])


def test_resets_leave_the_scenario_alone_and_keep_no_objects():
    scenario = Scenario(n_cells=19)
    env, before = make(scenario=scenario), dataclasses.asdict(scenario)
    counts = []
    for _ in range(2):
        for _ in range(500):
            env.reset()
        gc.collect()
        counts.append(len(gc.get_objects()))
    assert counts[1] - counts[0] < 100
    assert dataclasses.asdict(env.unwrapped.scenario) == dataclasses.asdict(scenario) == before


@pytest.mark.parametrize("power", ["equal", "optimized"])
def test_single_batched_and_sb3_envs_give_the_same_trajectories(power):
    options = {"power": power, "episode_slots": 50}
    singles = [make(**options) for _ in range(3)]
    batch, adapter = (
        gym.make_vec("BeamHopping-v0", 3, **options),
        SB3VecEnv(gym.make_vec("BeamHopping-v0", 3, **options)),
    )
    adapter.seed(7)
    batch.action_space.seed(0)
    expected = [env.reset(seed=7 + i)[0] for i, env in enumerate(singles)]
    seen = [batch.reset(seed=7)[0], adapter.reset()]
    for slot in range(1, 120):
        for observation, i in itertools.product(seen, range(3)):
            assert same({key: values[i] for key, values in observation.items()}, expected[i])
        actions = batch.action_space.sample()
        steps = [env.step(action) for env, action in zip(singles, actions, strict=True)]
        ours, theirs = batch.step(actions), adapter.step(actions)
        expected, seen = [step[0] for step in steps], [ours[0], theirs[0]]
        assert ours[1].tolist() == [step[1] for step in steps] == pytest.approx(theirs[1])
        assert ours[3].tolist() == theirs[2].tolist() == [slot % 50 == 0] * 3
        assert same({key: ours[4][key][2] for key in steps[2][4]}, steps[2][4])
        if slot % 50 == 0:
            assert same(theirs[3][1]["terminal_observation"], expected[1]) and theirs[3][1]["TimeLimit.truncated"]
            expected, seen[0] = [env.reset()[0] for env in singles], batch.step(actions)[0]


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (np.arange(7), "shape"),
        (ACTION[None], "shape"),
        (ACTION + 12, "Entry 7 .* 61, which is out of range"),
        (ACTION - 1, "out of range"),
        (ACTION * 1e30, "out of range"),
        (ACTION + 0.5, "fractions"),
        (ACTION * np.nan, "NaN"),
        (ACTION > 0, "whole numbers"),
        (None, "whole numbers"),
        ([[1], [1, 2]], "whole numbers"),
    ],
)
def test_a_bad_action_is_explained_and_changes_nothing(action, cause):
    env, twin = make(), make()
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(InputError, match=cause):
        env.step(action)
    assert same(env.step(ACTION.astype(float))[0], twin.step(ACTION.astype(np.int32))[0])


def test_one_bad_action_changes_no_env_of_a_batch():
    env, twin = (gym.make_vec("BeamHopping-v0", 2) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(InputError, match="out of range"):
        env.step(np.array([ACTION, ACTION + 60]))
    assert same(env.step([ACTION] * 2)[0], twin.step([ACTION] * 2)[0])


@pytest.mark.parametrize("env_id", ["BeamHopping-v0", "BeamHoppingJoint-v0", "BeamHoppingConstellation-v0"])
@pytest.mark.parametrize("slots", [39, 40, 41, 80])
def test_metrics_cover_the_slots_that_ran_however_the_episode_was_cut(env_id, slots):
    options = {
        "n_cells": 7,
        "n_beams": 2,
        "power": "equal",
        "packet_rate": 3500,
        "buffer_packets": 70,
        "lifetime_ms": 40,
    }
    whole, cut = make(env_id, episode_slots=slots, **options), make(env_id, max_episode_steps=slots, **options)
    batch = gym.make_vec(env_id, 1, max_episode_steps=slots, **options)
    for env in (whole, cut, batch):
        env.reset(seed=0)
        assert not np.any(env.unwrapped.metrics()["offered_gbps"])
        for _ in range(slots):
            info = env.step(np.ones(env.action_space.shape, int))[4]
    right = whole.unwrapped.metrics()
    assert right["dropped_packets"] > 0 and same(cut.unwrapped.metrics(), right)
    assert same({name: info["metrics"][name][0] for name in right}, right)


@pytest.mark.parametrize(
    "replaced", [functools.partial, lambda make: lambda *words, **options: make(*words, **options)]
)
def test_the_env_builds_and_warns_when_a_library_has_replaced_make(monkeypatch, replaced):
    monkeypatch.setattr(gym, "make", replaced(gym.make))
    with pytest.warns(UserWarning, match="episode_slots=401"):
        make(max_episode_steps=401)
