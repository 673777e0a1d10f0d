"""Train one policy that all beams share, with SuperSuit and SB3: pip install supersuit; python multi_agent.py [STEPS]

It shows the plumbing. A stock MLP on the team's raw reward learns little; `ppo-decentral` is the baseline to beat.
"""

import sys

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import bh_gym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
options = {"per": "beam", "n_satellites": 2, "n_beams": 2, "n_cells": 19, "packet_rate": 4000}
beams = supersuit.pettingzoo_env_to_vec_env_v1(bh_gym.parallel_env(**options))
envs = supersuit.concat_vec_envs_v1(beams, 1, base_class="stable_baselines3")
model = PPO("MlpPolicy", VecNormalize(envs, norm_obs=False), n_steps=128, n_epochs=2).learn(steps)

env = bh_gym.parallel_env(**options)
observations, _ = env.reset(seed=1000)
while env.agents:
    observations, *_ = env.step({agent: model.predict(seen)[0] for agent, seen in observations.items()})
print(f"Shared policy: SOD {env.metrics()['sod']:.0f}")
