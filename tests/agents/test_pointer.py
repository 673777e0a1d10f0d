import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import make, play
from stable_baselines3 import PPO

from bh_gym import InputError
from bh_gym.agents import make_agent
from bh_gym.train import PointerPolicy, evaluate, export_policy
from bh_gym.wrappers import CompactObservation


def stacked(observations):
    return {key: np.stack([each[key] for each in observations]) for key in observations[0]}


@pytest.mark.parametrize("packet_rate", [200, 3000])
def test_exported_weights_choose_what_torch_scores_highest(tmp_path, packet_rate):
    env = make(packet_rate=packet_rate)
    model = PPO(PointerPolicy, env, seed=0)
    export_policy(model, tmp_path / "weights.npz")
    batch = stacked([step[0] for step in itertools.islice(play(env), 100)])
    actions = make_agent(tmp_path / "weights.npz", env).predict(batch)[0]
    assert np.array_equal(actions, model.predict(batch, deterministic=True)[0])
    scores, real = model.policy.pick_log_probabilities(model.policy.obs_to_tensor(batch)[0], torch.as_tensor(actions))
    chosen = scores.gather(-1, torch.as_tensor(actions)[..., None])[..., 0]
    assert real.any() and (scores.max(-1).values - chosen)[real].max() < 1e-5


def test_samples_follow_the_probabilities_that_ppo_learns_from():
    env = make(n_cells=4, n_beams=2)
    policy = PPO(PointerPolicy, env, seed=0).policy
    with torch.no_grad():
        policy.scorer[-1].weight *= 10
        observation = policy.obs_to_tensor(stacked([env.reset(seed=0)[0]] * 6000))[0]
        actions, _, sampled = policy(observation)
        scored = policy.evaluate_actions(observation, actions)[1]
    assert scored == pytest.approx(sampled, abs=1e-4)
    _, first, counts = np.unique(actions, axis=0, return_index=True, return_counts=True)
    assert len(counts) == 12 and counts / 6000 == pytest.approx(scored[first].exp(), abs=0.02)


def test_the_shipped_policy_matches_jbspo_without_torch(python):
    source = """
import sys
from bh_gym.train import evaluate
print(evaluate("ppo")["sod"] / evaluate("jbspo")["sod"], "torch" in sys.modules)
"""
    ratio, loaded = python(source).split()
    assert float(ratio) < 1.01 and loaded == "False"


def test_bad_weights_and_envs_are_explained(tmp_path):
    model, path = PPO(PointerPolicy, make()), tmp_path / "weights.npz"
    export_policy(model, path)
    with pytest.raises(InputError, match="already exists"):
        export_policy(model, path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="truncated"):
        evaluate(str(path))
    for env in (CompactObservation(make()), gym.make("CartPole-v1")):
        with pytest.raises(InputError, match="own observation"):
            PPO(PointerPolicy, env)
