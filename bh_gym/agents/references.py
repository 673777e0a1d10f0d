"""Which hand-made rule suits a scenario: as the reference, as a divisor, and as the game that a learner steers."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from bh_gym.agents.base import Agent
from bh_gym.agents.built_in import BuiltInAgent
from bh_gym.agents.classical.aware import AwareJBSPO
from bh_gym.agents.classical.fast import fast_power
from bh_gym.agents.classical.jbspo import JBSPO
from bh_gym.agents.deadlines.rules import DeadlineGame, power_for_deadlines
from bh_gym.agents.tuned.for_deadlines import TunedDeadlineGame
from bh_gym.agents.tuned.for_packets import PacketGame
from bh_gym.agents.tuned.for_sod import TunedJBSPO
from bh_gym.envs.unwrap import scenario_of
from bh_gym.scenario import Scenario

GameName = Literal["deadline-game", "jbspo", "deadline-tuned", "jbspo-tuned"]
TUNED_GAMES: dict[str, Any] = {"deadline-tuned": TunedDeadlineGame, "jbspo-tuned": TunedJBSPO}


class Cost(NamedTuple):
    """What a scenario is scored by. Lower is better."""

    metric: str
    name: str
    label: str


SOD, LOSS = Cost("sod", "SOD", "SOD (Mbit²)"), Cost("loss_percent", "loss", "Loss (%)")
PACKET_TIME = Cost("packet_time_ms", "packet time", "Time of a packet (ms)")


def cost_of_reward(scenario: Scenario) -> Cost:
    """The cost that the reward measures, or else the SOD."""
    return {"loss": LOSS, "packets": PACKET_TIME}.get(str(scenario.reward), SOD)


class Reference(Agent):
    """The best hand-made rule for the scenario: a tuned rule that weighs handovers, or one for the packets' times."""

    def __new__(cls, env: Any, seed: int | None = None) -> Any:
        """Return the agent that `reference` stands for in this env, and not an instance of this class."""
        scenario = scenario_of(env)
        rule = (PacketGame if cost_is_packet_time(scenario) else TUNED_GAMES[reference_name(scenario)])(env, seed)
        rule.weighs_handovers = True  # under their own names, the tuned rules keep their released numbers
        rule.use_payload()
        return rule


def reference_name(scenario: Scenario) -> GameName:
    """The agent that `reference` stands for, unless the cost is the packets' time."""
    return game_name(scenario, tuned=True)


def usual_rule(
    use: Literal["compare", "train", "experiment", "imitate"], scenarios: Sequence[Scenario] = (), tuned: bool = False
) -> str:
    """The agent that a command divides its scores by, or that it imitates.

    These differ, but they must stay as they are, or today's ratios could not be set beside those of earlier releases.
    A policy that steers a `tuned` game is set against a tuned one.
    """
    if use != "compare" and all(cost_is_packet_time(each) or each.replace_satellites for each in scenarios):
        return "reference"
    if use in ("train", "experiment") and all(scenario.reward == "loss" for scenario in scenarios):
        return "deadline-tuned" if tuned else "deadline-game"
    if use in ("train", "imitate") and all(scenario.neighbours and not scenario.is_fleet for scenario in scenarios):
        return "jbspo-fast"
    if use == "experiment" and all(scenario.has_operator_rules and not scenario.is_fleet for scenario in scenarios):
        return "jbspo-aware"
    return "jbspo-tuned" if tuned else "jbspo"


def cost_is_loss(scenario: Scenario) -> bool:
    """Whether the scenario's reference keeps the loss low, and not the SOD."""
    return scenario.reward == "loss" or (scenario.has_classes and scenario.reward not in ("sod", "packets"))


def cost_is_packet_time(scenario: Scenario) -> bool:
    """Whether the scenario's reference keeps the packets' time low."""
    return scenario.reward == "packets"


def game_name(scenario: Scenario, tuned: bool = False) -> GameName:
    """The hand-made game for this scenario's reward. The `tuned` one is stronger, but slower."""
    if cost_is_loss(scenario):
        return "deadline-tuned" if tuned else "deadline-game"
    return "jbspo-tuned" if tuned else "jbspo"


def weights_per_cell(scenario: Scenario) -> int:
    """There is one for each traffic class."""
    return 2 if scenario.has_classes else 1


def make_game(name: GameName, env: Any, seed: int | None = None, sweeps: int | None = None) -> BuiltInAgent:
    """That game as an agent. With one satellite, JBSPO also follows an operator's constraints, if there are any.

    If the env shows only the gains from one satellite's neighbours, the game is played on those. A tuned game then
    needs all the gains. Only a tuned game has `sweeps`.
    """
    if name in TUNED_GAMES:
        return TUNED_GAMES[name](env, seed, sweeps)
    scenario = scenario_of(env)
    fast = bool(scenario.neighbours) and not scenario.is_fleet
    if name == "deadline-game":
        return DeadlineGame(env, seed, fast)
    return JBSPO(env, seed) if scenario.is_fleet else AwareJBSPO(env, seed, fast)


def game_power(scenario: Scenario) -> str:
    """The power rule that the scenario's game asks for."""
    fast = bool(scenario.neighbours)
    if cost_is_loss(scenario):
        return power_for_deadlines(scenario, fast)
    return fast_power(scenario) if fast else Agent.power


def reference_power(scenario: Scenario) -> str:
    """The power rule of `reference`."""
    if cost_is_packet_time(scenario):
        return PacketGame.power
    return power_for_deadlines(scenario) if cost_is_loss(scenario) else Agent.power
