"""Agents that play a weights file, and those that ship with the package."""

import functools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from bh_gym.agents.base import JOINT_ENV, Agent
from bh_gym.agents.built_in import BuiltInAgent
from bh_gym.agents.classical.guidance import with_weights
from bh_gym.agents.deadlines.rules import is_switching_costly
from bh_gym.agents.generalist.layers import GeneralistLayers, Seen
from bh_gym.agents.generalist.network import LINK_US, choose_cells
from bh_gym.agents.generalist.view import CellView, unmet_features
from bh_gym.agents.learned import graph, near_graph, pointer
from bh_gym.agents.learned.candidates import candidates_of
from bh_gym.agents.learned.graph_inputs import further_keys, graph_of
from bh_gym.agents.learned.guided import GuidedLayers
from bh_gym.agents.learned.guided_inputs import OPTIONAL_KEYS, guided_inputs, outlook_of
from bh_gym.agents.learned.pointer_features import N_FEATURES
from bh_gym.agents.learned.weights_file import Weights, load_weights
from bh_gym.agents.references import cost_is_loss, make_game, reference_power
from bh_gym.agents.searches.agent import WorthAgent
from bh_gym.agents.worth import check_deadline
from bh_gym.envs.observation import KEYS, Observation
from bh_gym.envs.observation.keys import when_shown
from bh_gym.envs.unwrap import scenario_of, space_of
from bh_gym.errors import CannotRun, unknown_name, warn

GUIDED_LINE_UP = "guided-per-task"  # the benchmark's name for `guided-tuned` with each task's own network
_WEIGHTS = Path(__file__).with_name("weights")


def _warn_of_ignored_keys(shown: Iterable[str], weights: Weights) -> None:
    for key in sorted({*shown} - {*weights.keys}):
        warn(f"These weights ignore the observation's key {key}, because they were trained without it.")


class TrainedAgent(BuiltInAgent):
    """A graph or pointer policy. It always takes its most likely picks, for any N and K."""

    def __init__(self, env: Any, seed: int | None = None, *, weights: Weights) -> None:
        self.env_id, self.power, self.needs_age = weights.env_id, weights.power, "age" in weights.keys
        is_graph = isinstance(weights.layers, graph.GraphLayers)
        self._weights, self._drives_fleet = weights, is_graph
        self.needs_all_gains = not is_graph or scenario_of(env).is_fleet
        super().__init__(env, seed)
        self.per = "satellite" if weights.decentral and self.scenario.is_fleet else None
        self._unit_mbit = weights.slot_scale * self.scenario.slot_mbit
        self._decision_us = pointer.pick_us(self.scenario.n_cells, self.scenario.all_beams)
        self._contacts = near_graph.contacts_from(self._neighbours) if self.scenario.neighbours else None
        if isinstance(weights.layers, graph.GraphLayers):
            shown = further_keys(space_of(env, "observation"))
            self._check_keys(shown)
            _warn_of_ignored_keys(shown, weights)

    def _check_keys(self, shown: Any) -> None:
        for key in self._weights.keys:
            if key not in shown:
                fix = f"It is shown {when_shown(key)}" if key in KEYS else "Use the env that they were trained on"
                raise CannotRun(f"These weights read the key {key}, which this observation lacks. {fix}.")

    def _choose(self, observation: Observation) -> np.ndarray:
        """The K picks, in order. The policies read one observation as a batch of one."""
        return self._choose_all(observation)[0]

    def _choose_all(self, batch: Observation) -> np.ndarray:
        layers, n_beams = self._weights.layers, self.scenario.n_beams
        if isinstance(layers, graph.GraphLayers):
            self._check_keys(batch)
            seen = graph_of(batch, self._picks_sinks, self._weights.keys, self._unit_mbit)
            decentral = self._weights.decentral
            return near_graph.choose_cells(layers, seen, self._contacts, n_beams, decentral, pointer.NO_NOISE)[0]
        assert isinstance(layers, pointer.Layers)
        candidates = candidates_of(batch, self._picks_sinks)
        return pointer.choose(layers, candidates, self._unit_mbit, n_beams, pointer.NO_NOISE)[0]


class GuidedAgent(BuiltInAgent):
    """A guided policy together with its game, so that it drives the env without `WeightActions`."""

    _drives_fleet = True

    def __init__(self, env: Any, seed: int | None = None, *, weights: Weights) -> None:
        assert isinstance(weights.layers, GuidedLayers)
        super().__init__(env, seed)
        self._layers, self._game = weights.layers, make_game(weights.game, env, seed)
        self.power = self._game.power if weights.power == "game" else weights.power
        self.needs_age = self._game.needs_age or "age" in weights.keys
        self.needs_all_gains, self._game._clock = self._game.needs_all_gains, self._clock
        shown = {*OPTIONAL_KEYS}.intersection(space_of(env, "observation"))
        _warn_of_ignored_keys(shown, weights)
        for key in sorted({*weights.keys} - shown):
            warn(f"These weights were trained with the key {key}. This env does not show it, so they read it as 0.")

    def _check_observation(self, observation: Observation) -> None:
        self._game._check_observation(observation)

    def _choose_all(self, batch: Observation) -> np.ndarray:
        game, outlook = self._game, outlook_of(self._game, batch)
        steered = with_weights(batch, self._layers.weights(guided_inputs(batch, game, outlook)))
        return game.play(steered, outlook) if isinstance(game, WorthAgent) else game._choose_all(steered)


class GeneralistAgent(BuiltInAgent):
    """A generalist's network with its `CellView`, so that it drives the env without `CellObservation`."""

    _drives_fleet = True

    def __init__(self, env: Any, seed: int | None = None, *, weights: Weights) -> None:
        assert isinstance(weights.layers, GeneralistLayers)
        self.power = reference_power(scenario_of(env)) if weights.power == "reference" else weights.power
        super().__init__(env, seed)
        self._layers, self._view = weights.layers, CellView(self.scenario)
        for feature in unmet_features(self.scenario, weights.columns):
            warn(
                f"These weights have never met {feature} in training, so they may do badly here. Compare them with the "
                "agent reference, or train them on such a scenario too."
            )

    def _check_observation(self, observation: Observation) -> None:
        super()._check_observation(observation)
        check_deadline(observation, self.scenario)

    def _choose_all(self, batch: Observation) -> np.ndarray:
        seen = Seen.of(self._view(batch, self._clock.read(batch)))
        if len(seen.mask) == 1:
            return choose_cells(self._layers, seen, pointer.NO_NOISE)[0]

        def choose(first: int, stop: int) -> np.ndarray:
            return choose_cells(self._layers, seen.rows(first, stop), pointer.NO_NOISE)[0]

        return np.concatenate(self._threads.share(choose, len(seen.mask), LINK_US * seen.own_gain[0].size))


def agent_of_weights(env: Any, seed: int | None = None, *, weights: Weights) -> Agent:
    """The agent that plays a weights file of any kind."""
    kinds: dict[type, Any] = {GuidedLayers: GuidedAgent, GeneralistLayers: GeneralistAgent}
    return kinds.get(type(weights.layers), TrainedAgent)(env, seed, weights=weights)


class MarginalGreedy(TrainedAgent):
    """Each beam in turn takes the cell whose own SOD reduction, less its harm to the earlier picks, is largest.

    Nothing is learned: it is the pointer policy's feature 0 minus its feature 1.
    """

    def __init__(self, env: Any, seed: int | None = None) -> None:
        signs, none = np.array([1, -1], np.float32), np.zeros(2, np.float32)
        difference = np.zeros((2, N_FEATURES), np.float32)
        difference[:, :2] = np.outer(signs, signs)  # its positive and its negative part pass the ReLUs
        layers = pointer.Layers(difference, none, np.eye(2, dtype=np.float32), none, signs)
        super().__init__(env, seed, weights=Weights(layers, Agent.env_id, Agent.power, 1.0, ""))


@functools.cache
def shipped_weights(name: str) -> Weights:
    """The weights of a built-in agent."""
    return load_weights(_WEIGHTS / f"{name}.npz")


class _Shipped(TrainedAgent):
    _name: str

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed, weights=shipped_weights(self._name))


class ShippedPPO(_Shipped):
    """A trained pointer policy, which chooses cells from hand-made features of the link."""

    _name = "ppo"


class ShippedJointPPO(_Shipped):
    """A trained pointer policy that chooses sinks."""

    _name, env_id = "ppo-joint", JOINT_ENV


class ShippedGraphPPO(_Shipped):
    """A trained graph policy, which chooses cells from the demands and gains."""

    _name = "ppo-graph"


class ShippedOperatorPPO(_Shipped):
    """A graph policy that was trained under an operator's constraints."""

    _name = "ppo-operator"


class ShippedConstellationPPO(_Shipped):
    """A graph policy that was trained to choose for several satellites together."""

    _name = "ppo-constellation"


class ShippedDecentralPPO(_Shipped):
    """A graph policy that each satellite runs alone, without knowing the others' choices."""

    _name = "ppo-decentral"


class ShippedGuided(GuidedAgent):
    """A trained network that tells `deadline-game` which bits are urgent.

    Like that game's constants, it comes in one form for `deadlines` and in another for `deadlines-switching`.
    """

    needs_age = True

    def __init__(self, env: Any, seed: int | None = None) -> None:
        name = "guided-deadlines-switching" if is_switching_costly(scenario_of(env)) else "guided-deadlines"
        super().__init__(env, seed, weights=shipped_weights(name))


class ShippedTunedGuide(GuidedAgent):
    """A trained network that steers `jbspo-tuned` or `deadline-tuned`. There is one for each task of suite v2.

    The option `task` picks the network. By default it is that of `unseen`, which was trained on many sizes and kinds of
    traffic. Where the reward is the loss, the default is that of `deadlines` or of `deadlines-switching`.
    """

    def __init__(self, env: Any, seed: int | None = None, task: str | None = None) -> None:
        scenario, tasks = scenario_of(env), sorted(path.stem for path in (_WEIGHTS / "per-task").glob("*.npz"))
        if task is None and cost_is_loss(scenario):
            task = "deadlines-switching" if is_switching_costly(scenario) else "deadlines"
        elif task is None:
            task = "unseen"
        if task not in tasks:
            raise unknown_name("task", task, tasks)
        super().__init__(env, seed, weights=shipped_weights(f"per-task/{task}"))


class ShippedGeneralist(GeneralistAgent):
    """One trained network for every scenario, with no search behind it. It takes the power rule of `reference`."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed, weights=shipped_weights("generalist"))
