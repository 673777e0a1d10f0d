"""Schedulers: JBSPO, the baselines and the shipped policies.

It may import the envs and the layers below them, and never `train`.
"""

from bh_gym.agents.base import Agent
from bh_gym.agents.registry import make_agent

__all__ = ["Agent", "make_agent"]
