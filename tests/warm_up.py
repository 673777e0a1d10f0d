"""Compile the common kernels once, beside the linters, so that each test process need not."""

from bh_gym import load_scenario
from bh_gym.train import evaluate

for agent, scenario in (("jbspo", "paper"), ("greedy", "paper"), ("ppo-graph", "munich"), ("jbspo", "constellation")):
    evaluate(agent, load_scenario(scenario, episode_slots=2))
