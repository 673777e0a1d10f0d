"""Which hand-made game a learner steers in a scenario."""

from typing import Any, Literal

from bh_gym.agents.base import Agent
from bh_gym.agents.classical.aware import AwareJBSPO
from bh_gym.agents.classical.jbspo import JBSPO
from bh_gym.agents.deadlines.rules import DeadlineGame
from bh_gym.envs.unwrap import scenario_of
from bh_gym.scenario import Scenario

GameName = Literal["deadline-game", "jbspo"]


def game_name(scenario: Scenario) -> GameName:
    """The best hand-made game for this scenario's reward."""
    cares_for_deadlines = scenario.reward == "loss" or (scenario.has_classes and scenario.reward != "sod")
    return "deadline-game" if cares_for_deadlines else "jbspo"


def weights_per_cell(scenario: Scenario) -> int:
    """There is one for each traffic class."""
    return 2 if scenario.has_classes else 1


def make_game(name: GameName, env: Any, seed: int | None = None) -> Agent:
    """That game as an agent. With one satellite, JBSPO also follows an operator's rules, if there are any."""
    if name == "deadline-game":
        return DeadlineGame(env, seed)
    return JBSPO(env, seed) if scenario_of(env).is_fleet else AwareJBSPO(env, seed)
