"""Agents by name."""

from typing import Any

from bh_gym.agents.base import Agent
from bh_gym.agents.baselines import Greedy, GreedyWithPower, MaxSinr, Random, RoundRobin
from bh_gym.agents.genetic import Genetic
from bh_gym.agents.jbspo import JBSPO
from bh_gym.errors import unknown_name

AGENTS: dict[str, type[Agent]] = {
    "jbspo": JBSPO,
    "greedy": Greedy,
    "greedy-po": GreedyWithPower,
    "round-robin": RoundRobin,
    "max-sinr": MaxSinr,
    "genetic": Genetic,
    "random": Random,
}


def make_agent(name: str, env: Any, seed: int | None = None) -> Agent:
    """The named agent, set up for `env`. Its `power` attribute is the rule it is judged with."""
    if name not in AGENTS:
        raise unknown_name("agent", name, AGENTS)
    return AGENTS[name](env, seed=seed)
