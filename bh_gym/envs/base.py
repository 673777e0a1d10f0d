"""What a single env and a batch share: their simulator, their metrics, and how they are copied."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, cast

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from bh_gym.engine.actions.layout import ActionLayout
from bh_gym.engine.actions.parts import POWER_LEVELS
from bh_gym.engine.measures.distributions import episode_distributions
from bh_gym.engine.measures.metrics import episode_metrics
from bh_gym.engine.measures.places import episode_places
from bh_gym.engine.simulator import Kind, Simulator
from bh_gym.engine.state import State
from bh_gym.envs.arguments import BATCH_ARGUMENTS, FIXED, warn_if_changed
from bh_gym.envs.observation import Observation
from bh_gym.envs.observation.info import handed_out
from bh_gym.envs.observation.observer import Observer
from bh_gym.envs.unwrap import Moment
from bh_gym.errors import InputError, UnknownArgument, check_number, unknown_name, warn
from bh_gym.physics.payload.bands import band_table
from bh_gym.plain import is_list, plain
from bh_gym.scenario import Scenario
from bh_gym.scenario.loading import ScenarioSource, load_scenario

_SHARED_OR_REPLACED = {"spec", "_observer", "_simulator", "_np_random", "_rngs"}  # in a fork


class CopiedWhole:
    """An env or wrapper whose `copy.copy` is a deep copy. A shallow one would step the original too."""

    def __copy__(self) -> Self:
        return copy.deepcopy(self)


class SimulatedEnv(CopiedWhole):
    """An env or a batch, as the Gymnasium face of a simulator."""

    _kind: ClassVar[Kind] = "cells"
    _simulator: Simulator
    _observer: Observer
    _warning_on_use = ""  # a spare env of suite v2 has one, so that no agent mistakes it for the scored env

    def __setattr__(self, name: str, value: Any) -> None:
        if name in FIXED and "_simulator" in vars(self):
            warn_if_changed(name, value, self._simulator)
            if isinstance(known := getattr(type(self), name, None), property) and not known.fset:
                return  # it must go on giving the true value
        if name == "spec" and value is not None:  # Minari stores the arguments as JSON
            value.kwargs = plain(value.kwargs)
        super().__setattr__(name, value)

    @property
    def scenario(self) -> Scenario:
        """The parameters of this env."""
        return self._simulator.scenario

    @property
    def power(self) -> str:
        """The rule that sets the beams' power."""
        return self._simulator.power

    @property
    def satellite_names(self) -> tuple[Any, ...]:
        """The names of the present satellites, in the order of the action.

        Satellites have names with `orbit_file` or `replace_satellites`, and otherwise this is empty. An empty place has
        the name "". A Walker constellation has no satellites before the first reset.

        With `replace_satellites`, a batch gives such a tuple for each env.
        """
        simulator = self._simulator
        if self._observer.is_batch and self.scenario.replace_satellites:
            return tuple(map(simulator.satellite_names, range(simulator.state.sizes["B"])))
        return simulator.satellite_names(env=0)

    @property
    def _action_layout(self) -> ActionLayout:
        return self._simulator.layout

    @functools.cached_property
    def neighbours(self) -> np.ndarray | None:
        """With `neighbours=J`, the (N, J) array of each cell's nearest cells, the nearest first."""
        neighbours = self._simulator.world.neighbours
        return None if neighbours is None else neighbours.copy()

    @property
    def bands(self) -> np.ndarray:
        """The runs of the band that a beam can use. A row holds a run's first part and the part after its last.

        With `band_parts`, the action names a row for each beam. Row 0 is the whole band, and narrower runs follow.
        """
        return band_table(self.scenario)

    def metrics(self) -> dict[str, Any]:
        """The SOD, the throughput, the fairness and other measures of the slots that have run in this episode."""
        return self._measured(episode_metrics)

    def distributions(self) -> dict[str, np.ndarray]:
        """This episode's histograms of delay, SINR and packet time, each sink's throughput, and each cell's delay."""
        return self._measured(episode_distributions, of_sinks=["sink_throughput_mbps"])

    def places(self) -> dict[str, np.ndarray]:
        """The latitude and longitude of each cell's centre and of each sink in this episode, and each sink's cell."""
        return self._measured(episode_places, of_sinks=["sink_lat_deg", "sink_lon_deg", "sink_cell"])

    def _measured(
        self, measure: Callable[[Simulator], dict[str, np.ndarray]], of_sinks: Sequence[str] = ()
    ) -> dict[str, Any]:
        """A single env's arrays `of_sinks` end with its last sink. A batch's keep their padding."""
        self._note_use()
        found = {name: handed_out(rows, self._observer.is_batch) for name, rows in measure(self._simulator).items()}
        if self._observer.is_batch:
            return found
        (episode,) = self._simulator.state.episodes
        return found | {name: found[name][: len(episode.sinks.cell)] for name in of_sinks}

    def _note_use(self) -> None:
        if self._warning_on_use:
            warn(self._warning_on_use)

    def _undelayed_observation(self) -> Observation:
        """The present values of the keys that a delay holds back. A training reward may read them, but not write."""
        state = self._running_state()
        return state.reports[-1] if state.reports else self._observer.read(self._simulator)

    def _last_observation(self) -> Observation:
        """What the env showed last. It is for wrappers that play an agent underneath other wrappers."""
        self._running_state()
        return self._observer.observe_again(self._simulator)

    def _moment(self) -> Moment:
        """For the clock of an agent. It must not raise an error, since that would shut an async batch down."""
        state = self._simulator.state
        marks = self._observer.marks(self._simulator) if state.n_resets else {}
        return Moment([state.n_resets] * state.sizes["B"], [state.slot] * state.sizes["B"], marks)

    def _running_state(self) -> State:
        if not self._simulator.state.episodes:
            raise ResetNeeded("No episode is running. Call reset() before step().")
        return self._simulator.state

    def _twin(self, rngs: list[np.random.Generator]) -> Self:
        """A copy whose future is drawn from `rngs`. It also copies the attributes that a subclass has added."""
        twin = object.__new__(type(self))
        copies: dict[int, Any] = {id(self): twin}  # so that an attribute which refers to the env refers to the fork
        for name, value in cast(dict[str, Any], self.__getstate__()).items():
            if value is not None and name not in _SHARED_OR_REPLACED:
                value = _unseeded(value) if isinstance(value, spaces.Space) else copy.deepcopy(value, copies)
            vars(twin)[name] = value
        twin._simulator = self._simulator.fork(rngs, self._observer.is_batch, copies)
        return twin

    def _new_simulator(
        self, n_envs: int, source: ScenarioSource, power: str, options: dict[str, Any], threads: int | None = None
    ) -> Simulator:
        """`options` are scenario fields and `power_levels`."""
        fields = dict(options)
        if "power_levels" in fields and power != "agent":
            warn('power_levels has no effect without power="agent". Leave it out.')
        power_levels = fields.pop("power_levels", POWER_LEVELS)
        for name in fields:
            if name in BATCH_ARGUMENTS:
                raise UnknownArgument(
                    f"Only the batch that gym.make_vec makes by default takes {name}. Leave it out for a single env, "
                    'and for vectorization_mode="sync" or "async".'
                )
            if name not in (known := Scenario.__dataclass_fields__):
                hint = unknown_name("scenario field", name, known)
                raise UnknownArgument(f"The env got an unexpected keyword argument {name!r}. {hint}")
        scenario = load_scenario(source, **fields)
        if scenario.is_fleet and self._kind != "constellation":
            raise InputError(
                f'This env has one satellite, not {scenario.n_satellites}. Use "BeamHoppingConstellation-v0".'
            )
        return Simulator(scenario, self._kind, n_envs, power, threads, power_levels)


def fork_rngs(seed: Any, n_envs: int) -> list[np.random.Generator]:
    """A generator for each env of a fork, from None, from one seed that counts up, or from a list of seeds.

    None of them repeats the episode that `reset` starts from the same seed, since that may be the real one.
    """
    is_listed = is_list(seed)
    if is_listed and len(seed) != n_envs:
        raise InputError(f"Give one seed, or a list of num_envs seeds. This list has {len(seed)}.")
    for each in seed if is_listed else [0 if seed is None else seed]:
        check_number("seed", each, 0, 2**128, whole=True)
    seeds = [None if seed is None else int(seed[env]) if is_listed else int(seed) + env for env in range(n_envs)]
    return [np.random.default_rng(np.random.SeedSequence(each, spawn_key=[1])) for each in seeds]


def _unseeded(space: Any) -> Any:
    """The same space with a generator of its own, so that sampling it does not move the original's."""
    twin = object.__new__(type(space))
    vars(twin).update(vars(space), _np_random=None)
    if isinstance(space, spaces.Dict):
        twin.spaces = {name: _unseeded(box) for name, box in space.spaces.items()}
    return twin
