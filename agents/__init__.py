"""Schedulers: JBSPO, the baselines and the shipped policies."""

from bh_gym.agents.base import Agent
from bh_gym.agents.registry import make_agent

__all__ = ["Agent", "make_agent"]
