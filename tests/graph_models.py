"""Kept apart from helpers.py, because most tests need no torch."""

import torch
from stable_baselines3 import PPO

from bh_gym.train import GraphPolicy


def opinionated(env, spread=0.4):
    """A graph policy with random weights that are large enough to prefer some cells clearly."""
    model = PPO(GraphPolicy, env, seed=0)
    with torch.no_grad():
        for matrix in model.policy.matrices:
            matrix.normal_(0, spread)
    return model
