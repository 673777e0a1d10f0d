"""Which hand-made game a learner steers in a scenario."""

from typing import Any, Literal

from bh_gym.agents.base import Agent
from bh_gym.agents.classical.aware import AwareJBSPO
from bh_gym.agents.classical.fast import fast_power
from bh_gym.agents.classical.jbspo import JBSPO
from bh_gym.agents.deadlines.rules import DeadlineGame, power_for_deadlines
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
    """That game as an agent. With one satellite, JBSPO also follows an operator's rules, if there are any.

    If the env shows only the gains from the neighbours, the game is played on those.
    """
    scenario = scenario_of(env)
    fast = bool(scenario.neighbours)
    if name == "deadline-game":
        return DeadlineGame(env, seed, fast)
    return JBSPO(env, seed) if scenario.is_fleet else AwareJBSPO(env, seed, fast)


def game_power(scenario: Scenario) -> str:
    """The power rule that the scenario's game asks for."""
    fast = bool(scenario.neighbours)
    if game_name(scenario) == "deadline-game":
        return power_for_deadlines(scenario, fast)
    return fast_power(scenario) if fast else Agent.power
