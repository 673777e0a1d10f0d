"""Agents by name."""

import inspect
import os
from pathlib import Path
from typing import Any

from bh_gym.agents.base import Agent
from bh_gym.agents.classical.aware import AwareJBSPO
from bh_gym.agents.classical.baselines import (
    Greedy,
    GreedyWithPower,
    LongestDelay,
    MaxSinr,
    ProportionalFair,
    Random,
    RoundRobin,
    SpacedGreedy,
)
from bh_gym.agents.classical.decentral import BalancedJBSPO, NearestJBSPO, SelfishJBSPO
from bh_gym.agents.classical.fast import FastJBSPO
from bh_gym.agents.classical.genetic import Genetic
from bh_gym.agents.classical.jbspo import JBSPO
from bh_gym.agents.classical.shared import SharedJBSPO
from bh_gym.agents.deadlines.rules import DeadlineGame, EarliestDeadline, WeightedDelay
from bh_gym.agents.learned.trained import (
    MarginalGreedy,
    ShippedConstellationPPO,
    ShippedDecentralPPO,
    ShippedGeneralist,
    ShippedGraphPPO,
    ShippedGuided,
    ShippedJointPPO,
    ShippedOperatorPPO,
    ShippedPPO,
    ShippedTunedGuide,
    agent_of_weights,
)
from bh_gym.agents.learned.weights_file import load_weights
from bh_gym.agents.planning.follower import PlanFollower, is_plan_name
from bh_gym.agents.planning.planner import CellPlanner, Planner, SinkPlanner
from bh_gym.agents.planning.window import WindowPlanner
from bh_gym.agents.references import Reference
from bh_gym.agents.tuned.for_deadlines import TunedDeadlineGame
from bh_gym.agents.tuned.for_sod import TunedJBSPO
from bh_gym.errors import InputError, unknown_name, warn

AGENTS: dict[str, type[Agent]] = {
    "jbspo": JBSPO,
    "jbspo-fast": FastJBSPO,
    "jbspo-aware": AwareJBSPO,
    "jbspo-tuned": TunedJBSPO,
    "jbspo-selfish": SelfishJBSPO,
    "jbspo-nearest": NearestJBSPO,
    "jbspo-balanced": BalancedJBSPO,
    "jbspo-shared": SharedJBSPO,
    "greedy": Greedy,
    "greedy-po": GreedyWithPower,
    "round-robin": RoundRobin,
    "max-sinr": MaxSinr,
    "genetic": Genetic,
    "spaced-greedy": SpacedGreedy,
    "longest-delay": LongestDelay,
    "proportional-fair": ProportionalFair,
    "earliest-deadline": EarliestDeadline,
    "weighted-delay": WeightedDelay,
    "deadline-game": DeadlineGame,
    "deadline-tuned": TunedDeadlineGame,
    "random": Random,
    "marginal-greedy": MarginalGreedy,
    "ppo-graph": ShippedGraphPPO,
    "ppo-operator": ShippedOperatorPPO,
    "ppo-constellation": ShippedConstellationPPO,
    "ppo-decentral": ShippedDecentralPPO,
    "ppo": ShippedPPO,
    "ppo-joint": ShippedJointPPO,
    "guided-deadlines": ShippedGuided,
    "guided-tuned": ShippedTunedGuide,
    "planner": Planner,
    "planner-sinks": SinkPlanner,
    "planner-cells": CellPlanner,
    "window-planner": WindowPlanner,
    "reference": Reference,
    "generalist": ShippedGeneralist,
}


def make_agent(name: str | os.PathLike[str], env: Any, seed: int | None = None, **options: Any) -> Agent:
    """Make a built-in agent, such as `make_agent("jbspo", env)`.

    The agent's attributes `env_id` and `power` say which env and which power rule it was made for.

    Args:
        name: A name from `bh-gym agents`, or the path of an exported .npz file or of a time plan.
        env: The env that the agent will drive. It may be a batch.
        seed: The seed of the agent's randomness.
        **options: The agent's own options, such as the planner's `fairness`.
    """
    name = str(name)
    if name.endswith(".npz"):
        if options:
            warn(f"A weights file takes no options, so {', '.join(options)} has no effect.")
        return agent_of_weights(env, seed, weights=load_weights(Path(name)))
    if is_plan_name(name):
        for option in options.keys() - {"power"}:
            raise unknown_name("option of a plan", option, ["power"])
        return PlanFollower(env, seed, path=Path(name), **options)
    if name not in AGENTS:
        raise unknown_name("agent", name, AGENTS)
    check_options(name, options)
    return AGENTS[name](env, seed=seed, **options)


def check_options(name: str, options: dict[str, Any]) -> None:
    """Refuse an option that the named agent does not have."""
    known = sorted(inspect.signature(AGENTS[name]).parameters.keys() - {"env", "seed"})
    for option in options.keys() - known:
        raise unknown_name(f"{name} option", option, known) if known else InputError(f"{name} takes no options.")
