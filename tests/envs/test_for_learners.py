"""What the usual learners need: a team's training reward, TorchRL's batch, further keys, and picks in a fleet."""

import copy
import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import make
from torchrl.envs import check_env_specs

import bh_gym
from bh_gym import InputError, load_scenario, wrappers
from bh_gym.torchrl import TorchRLEnv

FLEET = load_scenario("constellation", n_satellites=2, n_beams=2, n_cells=7, episode_slots=5)
CLASSES = load_scenario("deadlines", n_cells=7, n_beams=2, episode_slots=6, switch_loss=0.1)
CENTRAL = "BeamHoppingConstellation-v0"


def team(scenario=FLEET, reward_wrapper=wrappers.TrainingReward):
    return bh_gym.parallel_env(scenario, "beam", reward_wrapper=reward_wrapper)


def step(env, cells):
    return env.step(dict(zip(env.possible_agents, cells, strict=True)))


@pytest.mark.parametrize("gamma", [0, 0.9])
def test_a_team_is_paid_the_wrapped_reward_and_keeps_the_true_sod(gamma):
    reward_wrapper = functools.partial(wrappers.TrainingReward, gamma=gamma)
    env, central = team(FLEET, reward_wrapper), reward_wrapper(make(CENTRAL, scenario=FLEET))
    env.reset(seed=3), central.reset(seed=3)
    for cells in np.random.default_rng(0).integers(7, size=(5, 4)):
        (_, rewards, *_, infos), (_, reward, *_, info) = step(env, cells), central.step(cells)
        assert set(rewards.values()) == {reward} and reward != -info["sod"]
        assert {each["sod"] for each in infos.values()} == {info["sod"]}


def test_copies_and_forks_of_a_team_keep_the_reward_wrapper_and_leave_the_original_alone():
    env = team()
    env.reset(seed=3), step(env, [0, 1, 2, 3])
    *twins, _ = envs = env.fork(seed=1), copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env
    rewards = [step(each, [6, 4, 2, 0])[1] for each in envs]  # no packets arrive in this slot
    assert rewards[:3] == [rewards[3]] * 3 and 0 < rewards[3]["satellite_0_beam_0"] <= 1
    assert [twin.metrics()["sod"] for twin in twins] == [env.metrics()["sod"]] * 3


@pytest.mark.parametrize(
    ("reward_wrapper", "words"),
    [
        (wrappers.CompactObservation, "only the reward"),
        (wrappers.WeightActions, "only the reward"),
        (lambda env: 0.5, "return it wrapped"),
        (lambda env: make(CENTRAL, scenario=FLEET), "return it wrapped"),
        ("TrainingReward", "return it wrapped"),
    ],
)
def test_a_reward_wrapper_that_is_none_is_refused(reward_wrapper, words):
    with pytest.raises(InputError, match=words):
        team(FLEET, reward_wrapper)


@pytest.mark.parametrize("cell", [7, -1, True, 1.5, None])
def test_a_beams_bad_cell_is_refused_by_its_name(cell):
    env = team()
    env.reset(seed=0)
    with pytest.raises(InputError, match="satellite_1_beam_0"):
        step(env, [0, 1, cell, 3])


def test_torchrls_batch_plays_the_episodes_of_its_envs():
    check_env_specs(TorchRLEnv([team(), team()]))
    rollout = TorchRLEnv([team(), team()], seed=10).rollout(12, break_when_any_done=False)
    for number, steps in enumerate(rollout):
        env = team()
        views, _ = env.reset(seed=10 + number)
        for slot, each in enumerate(steps):
            assert np.array_equal(each["agents", "observation"], list(views.values()))
            assert np.array_equal(each["state"], np.r_[views["satellite_0_beam_0"], views["satellite_1_beam_0"]])
            views, rewards, *_ = step(env, each["agents", "action"].numpy())
            following = each["next"]
            assert np.array_equal(following["agents", "observation"], list(views.values()))
            assert following["reward"].item() == pytest.approx(rewards["satellite_0_beam_0"])
            assert following["done"] == following["truncated"] == (slot % 5 == 4) and not following["terminated"]
            if not env.agents:
                views, _ = env.reset()


def test_torchrls_batch_resets_only_the_envs_that_ended_and_can_be_seeded_again():
    envs = [team(), team(load_scenario(FLEET, episode_slots=3))]
    batch = TorchRLEnv(envs, seed=0)
    first = batch.rollout(7, break_when_any_done=False)
    assert [np.flatnonzero(ends).tolist() for ends in first["next", "done"]] == [[4], [2, 5]]
    batch.set_seed(0)
    assert torch.equal(batch.reset()["state"], first["state"][:, 0])


def test_torchrls_batch_pauses_the_envs_that_its_mask_leaves_out():
    envs = [team(), team()]
    batch = TorchRLEnv(envs, seed=0)
    before = batch.rand_action(batch.reset()).set("_step", torch.tensor([False, True]))
    after = batch.step(before)["next"]
    assert [env.metrics()["throughput_gbps"] > 0 for env in envs] == [False, True]
    assert [torch.equal(*pair) for pair in zip(before["state"], after["state"], strict=True)] == [True, False]
    assert (after["reward"] == 0).flatten().tolist() == [True, False]


def test_torchrls_batch_can_wait_for_its_longest_episode():
    batch = TorchRLEnv([team(), team(load_scenario(FLEET, episode_slots=3))], seed=0)
    steps = batch.rollout(9, break_when_any_done=False, break_when_all_done=True)["next"]
    assert steps["done"].squeeze().int().tolist() == [[0, 0, 0, 0, 1], [0, 0, 1, 1, 1]]


@pytest.mark.parametrize(
    ("envs", "words"),
    [
        (team, "takes a list"),
        (list, "takes a list"),
        (lambda: [make()], "takes a list"),
        (lambda: [team()] * 2, "same env twice"),
        (lambda: [bh_gym.parallel_env(FLEET)], 'per="beam"'),
        (lambda: [team(), team(load_scenario(FLEET, n_cells=19))], "differ"),
    ],
)
def test_torchrls_batch_refuses_what_it_cannot_join(envs, words):
    with pytest.raises(InputError, match=words):
        TorchRLEnv(envs())


def test_further_keys_follow_the_compact_observation_as_they_are_scaled():
    views = functools.partial(wrappers.CompactObservation, further_keys=True), wrappers.CompactObservation
    envs = [view(make(scenario=CLASSES)) for view in (*views, wrappers.ScaledObservation)]
    batch = wrappers.VectorCompactObservation(gym.make_vec("BeamHopping-v0", 2, scenario=CLASSES), further_keys=True)
    for env in (*envs, batch):
        env.reset(seed=0)
    for _ in range(3):
        whole, compact, scaled = (env.step([0, 3])[0] for env in envs)
        assert np.array_equal(whole, np.r_[compact, scaled["age"], scaled["dark_slots"], scaled["realtime_backlog"]])
        assert whole in envs[0].observation_space and np.array_equal(batch.step([[0, 3]] * 2)[0][0], whole)
    assert scaled["age"].any() and scaled["realtime_backlog"].any()


def test_discrete_picks_fill_one_satellite_after_another():
    env, plain = wrappers.DiscreteActions(make(CENTRAL, scenario=FLEET)), make(CENTRAL, scenario=FLEET)
    batch = wrappers.VectorDiscreteActions(gym.make_vec(CENTRAL, 2, scenario=FLEET))
    env.reset(seed=0), plain.reset(seed=0), batch.reset(seed=0)
    for cell in (3, 5, 1):
        (observation, reward, *_), (batched, *_) = env.step(cell), batch.step([cell, 0])
        assert reward == 0 and observation in env.observation_space
    assert (
        np.flatnonzero(observation["picked"]).tolist() == [3, 5, 7 + 1] == np.flatnonzero(batched["picked"][0]).tolist()
    )
    assert np.flatnonzero(~env.action_masks()).tolist() == [1, 3, 5]
    assert env.step(6)[1] == plain.step([3, 5, 1, 6])[1] == batch.step([6, 0])[1][0]
