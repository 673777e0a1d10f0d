import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from helpers import make, make_two, play
from stable_baselines3 import SAC, TD3

from bh_gym import InputError, wrappers
from bh_gym.sb3 import SB3VecEnv
from bh_gym.wrappers import CompactObservation, ScoreActions, TrainingReward, VectorTrainingReward


@pytest.mark.parametrize("algorithm", [SAC, TD3])
def test_off_policy_learners_run_on_scores(algorithm):
    env = ScoreActions(CompactObservation(TrainingReward(make(episode_slots=20))))
    model = algorithm("MlpPolicy", env, learning_starts=20, buffer_size=100, batch_size=8, seed=0).learn(45)
    assert len(model.ep_info_buffer) == 2
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space
    assert env.step(model.predict(observation)[0])[4]["delivered_bits"].sum() > 0


def test_scores_light_the_highest_and_ties_favour_no_index():
    env = ScoreActions(make())
    env.reset(seed=0)
    assert set(env.action(np.linspace(1, -1, 61))) == set(range(8))
    counts = np.bincount(np.concatenate([env.action(np.ones(61)) for _ in range(2000)]))
    assert counts == pytest.approx(2000 * 8 / 61, rel=0.25)
    with pytest.raises(InputError, match="NaN"):
        env.step(np.full(61, np.nan))


def test_the_slot_reward_is_the_sod_reduction_and_info_keeps_the_true_sod():
    options = {"n_cells": 1, "n_beams": 1, "power": "equal"}
    plain, wrapped = play(make(**options)), play(TrainingReward(make(**options)))
    for (_, _, true_reward, _, _), (_, _, reward, info, _) in zip(plain, wrapped, strict=True):
        assert info["sod"] == -true_reward
        # A lone beam meets no interference, so it earns all that there is to earn.
        assert reward == pytest.approx(float(info["delivered_bits"].any()), abs=1e-4)


def test_shaping_keeps_the_difference_in_discounted_sod_between_policies():
    gamma, returns = 0.9, []
    for agent in ("jbspo", "random"):
        steps = list(play(TrainingReward(make(), gamma), agent))
        discounts = gamma ** np.arange(len(steps))
        returns.append([discounts @ [step[2] for step in steps], discounts @ [-step[3]["sod"] for step in steps]])
    shaped, true = np.subtract(*returns)
    assert shaped == pytest.approx(true * (1 - gamma) / 80, rel=1e-3)


def test_the_batched_reward_is_the_single_one_across_a_reset():
    single = TrainingReward(make(episode_slots=5), foresight_mbit=2)
    batch = VectorTrainingReward(gym.make_vec("BeamHopping-v0", 1, episode_slots=5), foresight_mbit=2)
    single.reset(seed=0), batch.reset(seed=0)
    for slot in range(8):
        if slot == 5:
            single.reset(), batch.step(np.zeros((1, 8), int))
        assert batch.step(np.arange(8)[None] + slot)[1][0] == pytest.approx(single.step(np.arange(8) + slot)[1])


def test_the_sb3_adapter_takes_gymnasiums_vector_wrappers():
    batch = VectorTrainingReward(gym.make_vec("BeamHopping-v0", 2, "sync", episode_slots=2))
    env = SB3VecEnv(gym.wrappers.vector.FlattenObservation(gym.wrappers.vector.RecordEpisodeStatistics(batch)))
    env.reset()
    steps = [env.step(np.array([np.arange(8)] * 2)) for _ in range(2)]
    last = steps[1][3][1]
    assert last["episode"]["r"] == pytest.approx(steps[0][1][1] + steps[1][1][1])
    assert last["terminal_observation"] in env.observation_space


LIGHT = {"n_cells": 7, "n_beams": 2, "packet_rate": 100, "cycle_ms": 5, "update_ms": 10, "episode_slots": 45}
RULES = [
    {"state_delay_slots": 1},
    {"state_delay_slots": 15, "reward": "throughput", "rain_db": 20, "rain_time_s": 0.01, "rain_spread": 2},
    {"switch_loss": 0.5},
    {"revisit_ms": 1.5},
    {"lifetime_ms": 1, "buffer_packets": 1, "reward": "delay"},
    {"rate_model": "dvb-s2x", "colours": 3},
]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", ["CompactObservation", "ScaledObservation", "ScoreActions", "DiscreteActions"])
def test_every_wrapper_keeps_its_bounds_under_every_rule(name, rule):
    env = wrappers.EpisodeMetrics(getattr(wrappers, name)(TrainingReward(make(**LIGHT | rule))))
    env.reset(seed=0), env.action_space.seed(0)
    truncated, rewards, sods = False, [], []
    while not truncated:
        observation, reward, _, truncated, info = env.step(env.action_space.sample())
        assert observation in env.observation_space
        rewards.append(reward), sods.append(info["sod"])
    assert min(rewards) >= 0 and 0 < max(rewards) < 1.5  # optimized power can beat the equal power of the scale
    assert info["metrics"]["sod"] == pytest.approx(sum(sods) / 45)


@pytest.mark.parametrize("env_id", ["BeamHopping-v0", "BeamHoppingJoint-v0", "BeamHoppingConstellation-v0"])
@pytest.mark.parametrize("gamma", [0, 0.9])
@pytest.mark.parametrize("rule", RULES[:2])
def test_a_delay_does_not_change_the_training_reward(env_id, gamma, rule):
    late = TrainingReward(make(env_id, **LIGHT | rule), gamma)
    late.reset(seed=0)
    for _, action, reward, *_ in play(TrainingReward(make(env_id, **LIGHT | rule | {"state_delay_slots": 0}), gamma)):
        assert late.step(action)[1] == reward


def test_nor_does_gymnasiums_own_delay():
    late = TrainingReward(gym.wrappers.DelayObservation(make(**LIGHT), 2))
    late.reset(seed=0)
    for _, action, reward, *_ in play(TrainingReward(make(**LIGHT))):
        assert late.step(action)[1] == reward


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("kind", ["native", "sync", "async"])
def test_nor_does_it_in_a_batch_across_whole_and_partial_resets(kind, mode):
    rewards = []
    for delay in (0, 3):
        options = LIGHT | {"state_delay_slots": delay, "episode_slots": 12, "power": "equal"}
        envs, found = VectorTrainingReward(make_two(kind, mode, **options)), []
        envs.reset(seed=0), envs.action_space.seed(0)
        for slot in range(40):
            _, reward, _, truncated, _ = envs.step(envs.action_space.sample())
            found.append(reward)
            if mode is AutoresetMode.DISABLED and truncated.any():
                envs.reset(options={"reset_mask": truncated})
            if slot == 10:
                envs.reset(options={"reset_mask": np.array([kind != "native", False])})
        envs.close()
        rewards.append(found)
    assert np.array_equal(*rewards) and 0 < np.max(rewards) <= 1 + 1e-6
