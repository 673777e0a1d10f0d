"""What a single env and a batch share: their simulator, their metrics, and how they are copied."""

import copy
from typing import Any, ClassVar, Self

from bh_gym.engine.metrics import episode_metrics
from bh_gym.engine.simulator import Kind, Simulator
from bh_gym.envs.observation import Observation
from bh_gym.envs.observation.info import handed_out
from bh_gym.envs.observation.observer import Observer
from bh_gym.errors import InputError, UnknownArgument, unknown_name, warn
from bh_gym.scenario import Scenario
from bh_gym.scenario.loading import ScenarioSource, load_scenario

POWER_LEVELS = 1000


class CopiedWhole:
    """An env or wrapper whose `copy.copy` is a deep copy. A shallow one would step the original too."""

    def __copy__(self) -> Self:
        return copy.deepcopy(self)


class SimulatedEnv(CopiedWhole):
    """An env or a batch, as the Gymnasium face of a simulator."""

    _kind: ClassVar[Kind] = "cells"
    _simulator: Simulator
    _observer: Observer

    @property
    def scenario(self) -> Scenario:
        """The parameters of this env."""
        return self._simulator.scenario

    @property
    def power(self) -> str:
        """The rule that sets the beams' power."""
        return self._simulator.power

    def metrics(self) -> dict[str, Any]:
        """SOD, throughput, fairness and more, over the slots that have run in this episode."""
        return {
            name: handed_out(rows, self._observer.is_batch) for name, rows in episode_metrics(self._simulator).items()
        }

    def _undelayed_observation(self) -> Observation:
        """Under a delay, the present state. It is for training rewards, which must not change it."""
        return self._simulator.state.reports[-1]

    def _new_simulator(
        self, n_envs: int, source: ScenarioSource, power: str, options: dict[str, Any], threads: int | None = None
    ) -> Simulator:
        """`options` are scenario fields and, in the joint env, `power_levels`."""
        fields, is_joint = dict(options), self._kind == "joint"
        if is_joint and "power_levels" in fields and power != "agent":
            warn('power_levels has no effect without power="agent". Leave it out.')
        power_levels = fields.pop("power_levels", POWER_LEVELS) if is_joint else POWER_LEVELS
        for name in fields:
            if name not in (known := Scenario.__dataclass_fields__):
                hint = unknown_name("scenario field", name, known)
                raise UnknownArgument(f"The env got an unexpected keyword argument {name!r}. {hint}")
        scenario = load_scenario(source, **fields)
        if scenario.is_fleet and self._kind != "constellation":
            raise InputError(
                f'This env has one satellite, not {scenario.n_satellites}. Use "BeamHoppingConstellation-v0".'
            )
        return Simulator(scenario, self._kind, n_envs, power, power_levels, threads)
