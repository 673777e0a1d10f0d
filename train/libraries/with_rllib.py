"""Train RLlib's PPO on this machine, and score it: pip install "ray[rllib]", then python with_rllib.py [ITERATIONS]"""

import sys

import gymnasium as gym
import numpy as np
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.tune import register_env

from bh_gym.train import compare
from bh_gym.wrappers import CompactObservation, TrainingReward


def training_env(config: dict) -> gym.Env:
    return CompactObservation(TrainingReward(gym.make("bh_gym:BeamHopping-v0", scenario="small")))


ray.init(address="local", include_dashboard=False)
register_env("beam-hopping", training_env)
config = PPOConfig().environment("beam-hopping").env_runners(num_env_runners=0)
algorithm = config.training(gamma=0, lr=1e-3, num_epochs=4).build_algo()
for _ in range(int(sys.argv[1]) if len(sys.argv) > 1 else 10):
    algorithm.train()
module = algorithm.get_module()


def act(observation: np.ndarray) -> np.ndarray:
    logits = module.forward_inference({"obs": torch.from_numpy(observation)[None]})["action_dist_inputs"]
    return logits.reshape(4, 19).argmax(dim=1).numpy()  # each of the 4 beams has a logit for each of the 19 cells


print(compare({"rllib": act, "random": "random"}, "small", wrappers=CompactObservation))
