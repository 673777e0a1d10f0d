"""Let JBSPO teach a policy by DAgger, with no reward: python imitate_jbspo.py [SLOTS]"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

from bh_gym.train import PointerPolicy, evaluate, export_policy, imitate

slots = int(sys.argv[1]) if len(sys.argv) > 1 else 8000
model = PPO(PointerPolicy, gym.make("BeamHopping-v0"), seed=0)
imitate(model, gym.make_vec("BeamHopping-v0", num_envs=4), slots, dagger=True)

export_policy(model, "student.npz")
for agent in ("student.npz", "greedy", "jbspo"):
    print(f"{agent}: SOD {evaluate(agent, seed=1000)['sod']:.0f}")
