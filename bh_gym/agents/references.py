"""Which hand-made game a learner steers in a scenario."""

from typing import Any, Literal

from bh_gym.agents.base import Agent
from bh_gym.agents.built_in import BuiltInAgent
from bh_gym.agents.classical.aware import AwareJBSPO
from bh_gym.agents.classical.fast import fast_power
from bh_gym.agents.classical.jbspo import JBSPO
from bh_gym.agents.deadlines.rules import DeadlineGame, power_for_deadlines
from bh_gym.agents.tuned.for_deadlines import TunedDeadlineGame
from bh_gym.agents.tuned.for_sod import TunedJBSPO
from bh_gym.envs.unwrap import scenario_of
from bh_gym.scenario import Scenario

GameName = Literal["deadline-game", "jbspo", "deadline-tuned", "jbspo-tuned"]
TUNED_GAMES = {"deadline-tuned": TunedDeadlineGame, "jbspo-tuned": TunedJBSPO}


def game_name(scenario: Scenario, tuned: bool = False) -> GameName:
    """The hand-made game for this scenario's reward. The `tuned` one is stronger, but slower."""
    if scenario.reward == "loss" or (scenario.has_classes and scenario.reward != "sod"):
        return "deadline-tuned" if tuned else "deadline-game"
    return "jbspo-tuned" if tuned else "jbspo"


def weights_per_cell(scenario: Scenario) -> int:
    """There is one for each traffic class."""
    return 2 if scenario.has_classes else 1


def make_game(name: GameName, env: Any, seed: int | None = None, sweeps: int | None = None) -> BuiltInAgent:
    """That game as an agent. With one satellite, JBSPO also follows an operator's rules, if there are any.

    If the env shows only the gains from the neighbours, the game is played on those. A tuned game needs all the gains,
    and only it has `sweeps`.
    """
    if name in TUNED_GAMES:
        return TUNED_GAMES[name](env, seed, sweeps)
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
