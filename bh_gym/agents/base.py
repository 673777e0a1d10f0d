"""What every agent shares: Stable-Baselines3's `predict`, on single and batched observations."""

import contextlib
import functools
from typing import Any

import numpy as np

from bh_gym.agents.sinks import guessed_sinks, sinks_of
from bh_gym.engine.actions.layout import ActionLayout
from bh_gym.envs.observation import Observation, single_observations
from bh_gym.envs.observation.gains import NEAR_KEYS, is_missing_gain, needs_all_gains
from bh_gym.envs.unwrap import attribute_of, is_joint, layout_of, scenario_of, seeds_of, space_of
from bh_gym.errors import CannotRun, InputError, NeedsAllGains, warn
from bh_gym.physics.link import RateCurve, rate_curve
from bh_gym.scenario import Scenario

JOINT_ENV, CONSTELLATION_ENV = "BeamHoppingJoint-v0", "BeamHoppingConstellation-v0"


class NeedsJointEnv(CannotRun):
    """An agent that chooses sinks was given another env. The error carries the agent, so its terms can be read."""

    agent: "Agent"


def env_id_for(scenario: Scenario, own: str) -> str:
    """The env of an agent that names `own`. Several satellites have only one."""
    return CONSTELLATION_ENV if scenario.is_fleet else own


class Agent:
    """The base class for a scheduler. Subclass it and write `select`.

    An agent that chooses cells can also drive the joint env. Each beam then serves the sink that it would serve in
    BeamHopping-v0. Under a delay, the agent has to guess which that is.

    Args:
        env: The env that the agent will drive. It may be a batch, and it may be wrapped.
        seed: The seed of `rng`. Without one, the agent's randomness follows the env's seed.

    Attributes:
        scenario: The env's `Scenario`, with sizes such as `n_cells`, `n_beams` and `n_satellites`.
        env_id: The env on which the agent is scored. Set it to "BeamHoppingJoint-v0" to choose sinks.
        power: The power rule under which it is scored: "optimized", "equal", "sparse" or "agent".
        needs_age: Set this to True if the agent reads `age` from the observation.
        needs_all_gains: Set this to True if it reads `gain`, which the scenario field `neighbours` takes away.
        per: Set this to "satellite" or "beam" to be scored as one copy for each, which sees only its own observation.
    """

    power = "optimized"
    env_id = "BeamHopping-v0"
    needs_age = False
    needs_all_gains = False
    per: str | None = None
    _drives_fleet = True  # whether it can schedule several satellites
    _env_power: str | None = None  # the power rule of the env that it was made from
    _action_layout: ActionLayout | None = None  # of that env
    _power_levels = 0  # of that env, if it lets the agent choose the power

    def __init__(self, env: Any, seed: int | None = None) -> None:
        self.scenario = scenario_of(env)
        self._seeding_env = env if seed is None else None
        if seed is not None:
            self.rng = np.random.default_rng(seed)
        with contextlib.suppress(AttributeError):
            self._env_power = attribute_of(env, "power")
        self._action_layout, self._in_joint_env = layout_of(env).seen_through(space_of(env, "action")), is_joint(env)
        self._power_levels = self._action_layout.power_levels
        name = type(self).__name__
        if self.scenario.is_fleet and (self._picks_sinks or not self._drives_fleet):
            raise CannotRun(
                f"{name} schedules one satellite, so it cannot run on {self.scenario.n_satellites}. Try jbspo."
            )
        if self._picks_sinks and not self._in_joint_env:
            error = NeedsJointEnv(
                f'This {name} chooses sinks, so it cannot drive this env. Use gym.make("{JOINT_ENV}").'
            )
            error.agent = self
            raise error
        if self.needs_all_gains and self.scenario.neighbours:
            raise needs_all_gains(name)
        if type(self).__init__ is Agent.__init__:  # any other `__init__` may go on to set `power`
            self._check_power(' If it does, set its power to "agent".')

    def _check_power(self, other_fix: str = "") -> None:
        if self._power_levels and self.power != "agent":
            raise InputError(
                f'This {type(self).__name__} does not choose the power. Make the env with power="{self.power}".'
                + other_fix
            )

    @property
    def _picks_sinks(self) -> bool:
        return self.env_id == JOINT_ENV

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        """A NumPy generator for the agent's own randomness. Without a seed, it follows the env's at its first use."""
        return np.random.default_rng([seeds_of(self._seeding_env)[0], 2])

    @functools.cached_property
    def _curve(self) -> RateCurve:
        return rate_curve(self.scenario)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"rng": self.rng, "_seeding_env": None}

    def select(self, observation: Observation) -> np.ndarray:
        """Choose the action for one observation of one env.

        The action is an array with the cell of each beam. In the joint env it names sinks instead. With
        `power="agent"`, each beam's level of power follows.
        """
        raise NotImplementedError(f"{type(self).__name__} must define select(observation).")

    def predict(
        self,
        observation: Observation,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = False,
    ) -> tuple[np.ndarray, Any]:
        """Choose the action for an observation, or an action for each observation of a batch.

        The arguments are those of Stable-Baselines3, so the result is the pair of the action and the unchanged `state`.
        """
        try:
            return self._for_env(observation, self._decide(observation, episode_start)), state
        except KeyError as error:
            if self.scenario.neighbours and is_missing_gain(error):
                raise needs_all_gains(type(self).__name__) from error
            raise

    def _decide(self, observation: Any, episode_start: np.ndarray | None) -> np.ndarray:
        """The agent's own choice. For an agent that chooses cells, these are still cells, even in the joint env."""
        if self.per == "beam" and isinstance(observation, np.ndarray):  # a beam sees a plain vector
            select: Any = self.select
            return np.apply_along_axis(select, -1, observation)
        self._check_observation(observation)
        if observation["demand"].ndim == 1:
            return np.asarray(self.select(observation))
        return np.array([self.select(single) for single in single_observations(observation)])

    def _for_env(self, observation: Observation, action: np.ndarray) -> np.ndarray:
        """The env's action for the agent's own choice."""
        if (layout := self._action_layout) is None:
            return action
        if self._in_joint_env and not self._picks_sinks:
            action = layout.with_targets(action, self._sinks_for(observation, layout.targets(action)))
        return layout.completed(action)

    def _sinks_for(self, observation: Observation, cells: np.ndarray) -> np.ndarray:
        if not self.scenario.state_delay_slots:
            return sinks_of(cells, observation["served_sink"], observation["sink_cell"].shape[-1])
        warn(
            f"{type(self).__name__} chooses cells, but the joint env needs sinks. Under state_delay_slots it must "
            "guess which sinks have the longest queues, so it scores a little differently than in BeamHopping-v0."
        )
        return guessed_sinks(cells, observation, self._curve)

    def _check_observation(self, observation: Observation) -> None:
        """Refuse an observation that does not fit the scenario, because kernels do not check the sizes of arrays."""
        n_cells, n_satellites = self.scenario.n_cells, self.scenario.n_satellites
        try:
            demand = observation["demand"]
            fits = demand.shape[-1] == n_cells and observation["sink_demand"].shape == demand.shape
            if self._in_joint_env:
                cell = observation["sink_cell"]  # even an agent that chooses cells needs it, to name their sinks
            if self._picks_sinks:
                fits &= observation["sink_gain"].size == cell.size * n_cells
                fits &= all(
                    observation[f"sink_{key}"].shape == cell.shape for key in ("backlog", "offered", "satisfaction")
                )
            n_shown = 1 if self.per == "satellite" and "satellite" in observation else n_satellites
            if n_satellites > 1:
                fits &= observation["rejection"].size == demand.size * n_shown * n_satellites
            if fits and demand.ndim <= 2 and self._gains_fit(observation, n_shown):
                return
        except (KeyError, IndexError, TypeError, AttributeError):
            pass
        if isinstance(observation, dict) and "neighbour_gain" in observation:
            raise (InputError if self.scenario.neighbours else NeedsAllGains)(
                f"This {type(self).__name__} was made for {n_cells} cells and neighbours={self.scenario.neighbours}, "
                "and the observation is from another env. Make the agent from the env it drives."
            )
        raise InputError(
            f"This agent needs the env's own observation for {n_cells} cells: a dict of arrays such as demand "
            "and gain. Make the agent from the env it drives, and pass no (obs, info) pair."
        )

    def _gains_fit(self, observation: Observation, n_satellites: int) -> bool:
        n_rows, n_neighbours = observation["demand"].size * n_satellites, self.scenario.neighbours
        if "gain" in observation or not n_neighbours:
            return observation["gain"].size == n_rows * self.scenario.n_cells
        return [observation[key].size for key in NEAR_KEYS] == [n_rows, n_rows * n_neighbours, n_rows]
