"""Train one policy that all beams share, with SuperSuit and SB3: pip install supersuit; python multi_agent.py [STEPS]

It shows the plumbing. A stock MLP on the team's raw reward learns little; `jbspo-shared` is the baseline to beat.
"""

import sys

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import bh_gym
from bh_gym.train import evaluate

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
scenario = bh_gym.load_scenario("constellation", n_satellites=2, n_beams=2, n_cells=19, packet_rate=4000)
beams = supersuit.pettingzoo_env_to_vec_env_v1(bh_gym.parallel_env(scenario, per="beam"))
envs = supersuit.concat_vec_envs_v1(beams, 1, base_class="stable_baselines3")
model = PPO("MlpPolicy", VecNormalize(envs, norm_obs=False), n_steps=128, n_epochs=2).learn(steps)

model.per, model.power = "beam", "optimized"  # so that it is scored with one copy for each beam
print(f"Shared policy: SOD {evaluate(model, scenario)['sod']:.0f}")
