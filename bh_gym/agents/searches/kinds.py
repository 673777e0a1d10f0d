"""The searches. Each finds the actions (B, M·K) that deliver much of a `Worth`, and a rule can use any of them."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from bh_gym.agents.built_in import BuiltInAgent
from bh_gym.agents.classical.choices import padded
from bh_gym.agents.classical.fast import NearGame
from bh_gym.agents.planning.pricing import choose_sinks
from bh_gym.agents.searches.annealed_game import BLUR, GameRules, play_annealed_games, with_dark_beams_named
from bh_gym.agents.searches.waiting import Contest, action_for, contenders, gains_among
from bh_gym.agents.searches.worth_game import Starts, play_worth_games
from bh_gym.agents.worth import Worth
from bh_gym.engine.state import NONE
from bh_gym.envs.observation import Observation, own_gains, single_observations
from bh_gym.scenario import Scenario

CROWDING = 0.03  # see `Starts`
_COOLING = 0.4  # the last blurred sweep has this share of the first one's temperature
_CALM_SWEEPS = 2  # these have no blur, and come last
_CELLS_PER_BEAM = 3  # that contend, unless a search asks for more
_LINK_AND_BEAM_US, _MOVE_AND_LINK_US = 0.07, 0.01  # the rough costs of best response and of annealing


class Advice(NamedTuple):
    """What a rule may tell a search besides the worth. The docstring of each search names the fields that it uses."""

    link_share: np.ndarray  # (B, M, N) float32: a factor on that satellite's rate in that cell, below 1 for a handover
    caution: np.ndarray  # (B,) how many times the interference counts
    pinned: np.ndarray  # (B, M·K) the cell that each beam must take, or NONE
    is_open: np.ndarray  # (B, N) whether the other beams can earn anything there
    seeds: np.ndarray  # (B,) for the search's randomness
    worth_slope: float  # see `GameRules`


class Search(Protocol):
    """A way to place the beams."""

    def cells(self, agent: BuiltInAgent, batch: Observation, worth: Worth, advice: Advice) -> np.ndarray:
        """The actions. `batch` gives the gains, and `agent` the scenario and the threads."""


def gains_and_rejection(batch: Observation, scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """`gain` (B, M, N, N) and `rejection` (B, M, M, N). A single satellite has no other to reject."""
    n_satellites, n_cells = scenario.n_satellites, scenario.n_cells
    gain = np.ascontiguousarray(batch["gain"], np.float32).reshape(-1, n_satellites, n_cells, n_cells)
    shown = batch["rejection"] if scenario.is_fleet else np.ones_like(batch["demand"])
    return gain, np.ascontiguousarray(shown, np.float32).reshape(-1, n_satellites, n_satellites, n_cells)


def _in_nats(agent: BuiltInAgent, worth: Worth, advice: Advice) -> Worth:
    """The worth for a game whose rates are in nats."""
    return worth._replace(slot_share=worth.slot_share * agent._curve.mbit_per_nat * advice.is_open)


def contests_in(
    agent: BuiltInAgent, batch: Observation, worth: Worth, advice: Advice, cells_per_beam: int = _CELLS_PER_BEAM
) -> Iterator[tuple[Contest, Observation]]:
    """Each env's contest among at most so many waiting cells, and its observation."""
    in_nats, beams = _in_nats(agent, worth, advice), np.arange(agent.scenario.all_beams)
    for env, observation in enumerate(single_observations(batch)):
        own, fixed = Worth._make(rows[env] for rows in in_nats), advice.pinned[env][advice.pinned[env] != NONE]
        cells = contenders(own, own_gains(observation), advice.link_share[env], fixed, cells_per_beam * len(beams))
        contest = Contest(
            cells=cells,
            worth=Worth._make(values[cells].astype(np.float32) for values in own),
            worth_slope=np.float32(advice.worth_slope),
            gap=agent._curve.gap,
            link_share=advice.link_share[env].take(cells, axis=1),
            caution=advice.caution.item(env),
            pinned=np.where(beams < len(fixed), beams, NONE),
            seed=advice.seeds.item(env),
        )
        yield contest, observation


class BestResponse(NamedTuple):
    """The paper's search: the beams take turns to move, until none wants to. It follows no advice."""

    n_starts: int = 2  # one loses 1 % more bits, and more than two gain nothing

    def cells(self, agent: BuiltInAgent, batch: Observation, worth: Worth, advice: Advice) -> np.ndarray:
        """The best end of the games."""
        scenario = agent.scenario
        if scenario.is_fleet:  # every satellite's link to a cell has that cell's queues
            worth = Worth._make(np.tile(values, scenario.n_satellites) for values in worth)
        gain, rejection = gains_and_rejection(batch, scenario)
        starts = Starts(scenario.n_beams, self.n_starts, CROWDING)

        def play(first: int, stop: int) -> np.ndarray:
            own = Worth._make(rows[first:stop] for rows in worth)
            return play_worth_games(own, gain[first:stop], rejection[first:stop], agent._curve, starts)

        # Only the game is shared among threads, since NumPy calls would fight over Python's lock.
        cost_us = _LINK_AND_BEAM_US * scenario.all_beams * scenario.n_cells
        return np.concatenate(agent._threads.share(play, len(gain), cost_us))


class AmongNeighbours(NamedTuple):
    """Best response in which a sink hears only its cell's neighbours, for one satellite. It follows no advice."""

    game: NearGame

    def cells(self, agent: BuiltInAgent, batch: Observation, worth: Worth, advice: Advice) -> np.ndarray:
        """The cells after a few rounds of moves."""
        return self.game.play(batch, worth.bulk, batch["sink_demand"] > 0, worth)


class Annealing(NamedTuple):
    """Best response with a blur that fades, so that the beams can leave a poor equilibrium. It follows all advice."""

    sweeps: int  # how many have a blur
    temperature: float = 0.05  # of the first of those

    def cells(self, agent: BuiltInAgent, batch: Observation, worth: Worth, advice: Advice) -> np.ndarray:
        """The cells after the best sweep."""
        scenario, in_nats = agent.scenario, _in_nats(agent, worth, advice)
        rules = self.rules(agent, advice)
        gain, rejection = gains_and_rejection(batch, scenario)

        def play(first: int, stop: int) -> np.ndarray:
            envs = slice(first, stop)
            own = Worth._make(np.ascontiguousarray(rows[envs], np.float32) for rows in in_nats)
            own_advice = advice.link_share[envs], advice.caution[envs], advice.pinned[envs], advice.seeds[envs]
            cells = play_annealed_games(own, gain[envs], rejection[envs], *own_advice, rules)
            return with_dark_beams_named(cells, scenario.n_beams)

        cost_us = (
            _MOVE_AND_LINK_US * len(rules.temperatures) * scenario.all_beams * scenario.n_satellites * scenario.n_cells
        )
        return np.concatenate(agent._threads.share(play, len(gain), cost_us))

    def rules(self, agent: BuiltInAgent, advice: Advice, calm_sweeps: int = _CALM_SWEEPS) -> GameRules:
        """The rules, as `play_annealed_games` takes them."""
        blurred = self.temperature * _COOLING ** (np.arange(self.sweeps) / max(self.sweeps - 1, 1))
        temperatures = np.concatenate([[0], blurred, np.zeros(calm_sweeps)])
        return GameRules(agent.scenario.n_beams, agent._curve.gap, advice.worth_slope, temperatures, BLUR)


class AmongWaiting(NamedTuple):
    """`Annealing` without the idle cells, for either form of the gains. It follows all advice."""

    sweeps: int = 0
    calm_sweeps: int = 1

    def cells(self, agent: BuiltInAgent, batch: Observation, worth: Worth, advice: Advice) -> np.ndarray:
        """The cells after the best sweep."""
        rules = Annealing(self.sweeps).rules(agent, advice, self.calm_sweeps)
        neighbours, actions = None if "gain" in batch else agent._neighbours, []
        for contest, observation in contests_in(agent, batch, worth, advice):
            gains = gains_among(contest.cells, observation, neighbours, agent.scenario.all_beams)
            actions.append(action_for(contest.annealed(*gains, rules), contest, observation))
        return np.array(actions)


class Pricing(NamedTuple):
    """The planner's search, which allows for unequal powers. It follows the caution.

    It is for one satellite and the SOD, so it takes `Worth.bulk` as the demand, for the bits of both classes.
    """

    sweeps: int  # the number of restarts

    def cells(self, agent: BuiltInAgent, batch: Observation, worth: Worth, advice: Advice) -> np.ndarray:
        """The cells of the best restart."""
        n_beams, cells = agent.scenario.n_beams, np.arange(agent.scenario.n_cells)
        gain = gains_and_rejection(batch, agent.scenario)[0].squeeze(axis=1)
        cautious = gain * advice.caution.astype(np.float32)[:, None, None]
        cautious[:, cells, cells] = gain[:, cells, cells]
        games = zip((worth.bulk_mbit + worth.realtime_mbit).astype(np.float32), cautious, worth.bulk, strict=True)
        picks = (choose_sinks(cells, *game, n_beams, agent._curve, self.sweeps) for game in games)
        return np.array([padded(own, n_beams) for own in picks])
