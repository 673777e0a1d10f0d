"""Train the pointer policy in your own SB3 script: python ppo.py [STEPS]"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

from bh_gym.sb3 import SB3VecEnv
from bh_gym.train import PointerPolicy, evaluate, export_policy
from bh_gym.wrappers import VectorTrainingReward

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 60_000
env = SB3VecEnv(VectorTrainingReward(gym.make_vec("BeamHopping-v0", num_envs=16)))
model = PPO(PointerPolicy, env, gamma=0, learning_rate=1e-2, n_steps=64, batch_size=128, n_epochs=1, seed=0)
model.learn(steps)

export_policy(model, "my-policy.npz")
for agent in ("my-policy.npz", "greedy", "jbspo"):
    print(f"{agent}: SOD {evaluate(agent, seed=1000)['sod']:.0f}")
