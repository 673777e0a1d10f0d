"""Forks and copies of an env."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, same

import bh_gym
from bh_gym import InputError, wrappers
from bh_gym.env import BeamHoppingEnv

CELLS, JOINT, FLEET = "BeamHopping-v0", "BeamHoppingJoint-v0", "BeamHoppingConstellation-v0"
SMALL = {"n_cells": 7, "n_beams": 2, "power": "equal", "cycle_ms": 5, "update_ms": 10, "episode_slots": 60}
MODELS = {"switch_loss": 0.2, "revisit_ms": 3, "state_delay_slots": 4, "lifetime_ms": 12, "buffer_packets": 40}
MODELS |= {"rain_db": 3, "rain_time_s": 0.05, "burst_off_ms": 20, "hotspots": 1}


def steps(env, count, first=0):
    """Each step's observation, reward and info as one flat dict, under actions that follow from the slot."""
    limits, found = env.action_space.nvec if not hasattr(env, "num_envs") else env.single_action_space.nvec, []
    for slot in range(first, first + count):
        action = (slot * 3 + np.arange(len(limits)) * 5) % limits
        observation, reward, _, _, info = env.step(np.broadcast_to(action, env.action_space.shape))
        info = {f"info {key}": value for key, value in info.items() if key[0] != "_" and key != "metrics"}
        found.append(observation | info | {"reward": reward})
    return found


def started(env_id=CELLS, slots=13, **options):
    env = make(env_id, **SMALL | options).unwrapped
    env.reset(seed=5)
    steps(env, slots)
    return env


@pytest.mark.parametrize("env_id", [CELLS, JOINT, FLEET])
@pytest.mark.parametrize("options", [{}, MODELS])
def test_a_fork_has_the_same_present_and_another_future_and_leaves_the_original_alone(env_id, options):
    env, untouched = started(env_id, **options), started(env_id, **options)
    fork = env.fork(seed=1)
    assert type(fork) is type(env) and same(fork.metrics(), env.metrics())
    forked = steps(fork, 47, 13)
    for step in forked[6:]:
        step["demand"].fill(-1)  # a user's edits must not reach the original
    fork.reset()
    real = steps(env, 47, 13)
    assert all(map(same, real, steps(untouched, 47, 13))) and same(env.reset()[0], untouched.reset()[0])
    assert all(map(same, forked[:6], real[:6]))  # the next packets arrive after slot 19
    assert [step["reward"] for step in forked] != [step["reward"] for step in real]


@pytest.mark.parametrize("env_id", [CELLS, JOINT, FLEET])
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("slots", [0, 13])
def test_env_i_of_a_forked_batch_is_the_fork_with_seed_plus_i(env_id, count, slots):
    env = started(env_id, slots, **MODELS)
    batch, single = env.fork(seed=8, num_envs=count), env.fork(seed=8 + count - 1)
    assert type(batch) is type(gym.make_vec(env_id, **SMALL))
    for rows, step in zip(steps(batch, 60 - slots), steps(single, 60 - slots), strict=True):
        assert same({key: values[-1] for key, values in rows.items()}, step)
    assert same({name: rows[-1] for name, rows in batch.metrics().items()}, single.metrics())
    after_autoreset = batch.step(batch.action_space.sample())[0]
    assert after_autoreset in batch.observation_space
    assert same({key: rows[-1] for key, rows in after_autoreset.items()}, single.reset()[0])


def test_forks_with_one_seed_in_a_list_share_their_future():
    env = started(**MODELS)
    rewards = steps(env.fork(seed=[3, 7, 3], num_envs=3), 47)[-1]["reward"]
    assert rewards[0] == rewards[2] == steps(env.fork(3), 47)[-1]["reward"] != rewards[1]


def test_a_reset_of_a_fork_does_not_replay_the_real_episode():
    env = started()
    assert not same(env.fork(seed=5).reset()[0], env.reset(seed=5)[0])


def test_a_subclass_keeps_its_attributes_apart_and_is_told_that_a_batch_lacks_its_step():
    class Logging(BeamHoppingEnv):
        def step(self, action):
            self.log.append(action)
            return super().step(action)

    env = Logging(**SMALL)
    env.log = []
    env.reset(seed=0), steps(env, 2), steps(fork := env.fork(), 3)
    assert (len(env.log), len(fork.log)) == (2, 5)
    with pytest.warns(UserWarning, match=r"does not run Logging\.step"):
        env.fork(num_envs=2)


@pytest.mark.parametrize("options", [{}, MODELS])
def test_a_training_reward_can_be_put_on_a_fork(options):
    env = wrappers.TrainingReward(make(**SMALL | options))
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0, 1])
    env.reset(seed=5), steps(env, 13)
    single = wrappers.TrainingReward(env.unwrapped.fork())
    batch = wrappers.VectorTrainingReward(env.unwrapped.fork(num_envs=1))
    assert single.step([0, 1])[1] == batch.step([[0, 1]])[1][0] == env.step([0, 1])[1] > 0


def test_a_batch_forks_env_by_env():
    envs = gym.make_vec(CELLS, 2, max_episode_steps=30, **SMALL | MODELS)
    envs.reset(seed=4), steps(envs, 13)
    fork, single = envs.fork(seed=1), started(**MODELS).fork(seed=2)
    assert steps(fork, 17, 13)[-1]["reward"][1] == steps(single, 17, 13)[-1]["reward"]
    assert not fork.step(fork.action_space.sample())[1].any()  # it has reached the time limit, and only resets
    assert same(fork.fork().metrics(), fork.metrics())
    with pytest.raises(InputError, match="Leave out num_envs"):
        envs.fork(num_envs=3)


def own_traffic(time_ms, sink_km, rng):
    return rng.random(len(sink_km))


@pytest.mark.parametrize("options", [{}, {"traffic": own_traffic}, {"packet_rate": 0, "rain_db": 3}])
@pytest.mark.parametrize("slots", [0, 9])
def test_no_seed_shows_the_real_future_not_even_after_a_refused_action(options, slots):
    def future(env):
        return steps(env, 40)[-1]

    env = started(slots=slots, **options)
    with pytest.raises(InputError):
        env.step([99, 0])
    own_seed, again, *unseeded = (future(env.fork(seed)) for seed in (5, 5, None, None))
    assert same(own_seed, again) and not same(*unseeded) and not same(own_seed, future(env))


def test_the_arrivals_of_forks_keep_each_sinks_load():
    env = started(JOINT, slots=9, hotspots=1, hotspot_radius_km=5, episode_slots=4000, update_ms=2000)
    forks, dark = env.fork(seed=0, num_envs=400), np.full(2, env.action_space.nvec[0] - 1)
    is_real = env.fork().step(dark)[0]["sink_cell"] >= 0
    backlog = forks.step(np.tile(dark, (400, 1)))[0]["sink_backlog"][:, is_real]
    mean_mbit = steps(env, 3990)[-1]["sink_offered"][is_real]
    assert mean_mbit.max() > 2 * mean_mbit.min()
    assert backlog.var(axis=0) / 0.01 == pytest.approx(mean_mbit, rel=0.3)  # a Poisson count's variance is its mean


def test_a_trace_stays_as_it_is(tmp_path):
    rows = "".join(f"{time_ms},{time_ms % 7},{time_ms + 1}\n" for time_ms in range(30))
    (tmp_path / "trace.csv").write_text(f"time_ms,cell,mbit\n{rows}")
    env = started(traffic_file=tmp_path / "trace.csv")
    assert all(map(same, steps(env.fork(seed=1), 47), steps(env, 47)))


def test_sampling_a_forks_spaces_does_not_move_the_originals():
    env, untouched = started(), started()
    env.action_space.seed(0), untouched.action_space.seed(0)
    env.fork().action_space.sample()
    assert np.array_equal(env.action_space.sample(), untouched.action_space.sample())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"seed": seed}, "seed must be") for seed in (-1, 1.5, "1", [-1])]
    + [({"seed": [1, 2], "num_envs": 3}, "This list has 2")]
    + [({"num_envs": count}, "num_envs must be") for count in (0, 2.5, 10**9)],
)
def test_bad_arguments_are_explained(arguments, cause):
    with pytest.raises(InputError, match=cause):
        started().fork(**arguments)


def test_there_is_nothing_to_fork_before_a_reset():
    for env in (make().unwrapped, gym.make_vec(CELLS, 2), bh_gym.parallel_env()):
        with pytest.raises(gym.error.ResetNeeded):
            env.fork()


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    "build",
    [
        lambda: make(JOINT, **SMALL | MODELS).unwrapped,
        lambda: gym.make_vec(FLEET, 2, **SMALL | MODELS),
        lambda: wrappers.ScaledObservation(wrappers.TrainingReward(make(**SMALL | MODELS))),
        lambda: wrappers.VectorTrainingReward(gym.make_vec(CELLS, 2, **SMALL | MODELS)),
    ],
)
def test_a_copy_keeps_the_real_future_and_shares_no_state(build, clone):
    env = build()
    env.reset(seed=5), steps(env, 13)
    assert all(map(same, steps(clone(env), 47), steps(env, 47)))


@pytest.mark.parametrize("clone", [copy.copy, lambda env: env.fork(seed=0)])
def test_a_pettingzoo_env_is_copied_and_forked_too(clone):
    env = bh_gym.parallel_env(per="beam", **SMALL)
    env.reset(seed=0)
    twin, actions = clone(env), {agent: number % 7 for number, agent in enumerate(env.agents)}
    rewards = [twin.step(actions)[1] for _ in range(60)]
    assert not twin.agents and env.step(actions)[1] == rewards[0]
