"""Actions as weights that steer a hand-made game."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from bh_gym.agents.classical.guidance import with_weights
from bh_gym.agents.references import game_name, make_game, weights_per_cell
from bh_gym.envs.unwrap import attribute_of, last_observation, layout_of, scenario_of, space_of
from bh_gym.errors import InputError, warn
from bh_gym.wrappers.base import BatchWrapper, SingleWrapper


class _Steering:
    """The scenario's game, played on the env's own observation with a learner's weights."""

    def __init__(self, env: Any, tuned: bool, sweeps: int | None) -> None:
        scenario, self._core = scenario_of(env), env.unwrapped
        if space_of(env, "action") != space_of(self._core, "action"):
            raise InputError("WeightActions needs the env's own actions. Leave out the other wrapper of the actions.")
        layout_of(env).check_targets_suffice("The game of WeightActions")
        layout_of(env).warn_of_unused_bands("WeightActions")
        if not isinstance(tuned, bool | np.bool_):
            raise InputError(f"tuned must be True or False, not {tuned!r}.")
        if sweeps is not None and not tuned:
            warn("sweeps has no effect without tuned=True.")
        self._game = make_game(game_name(scenario, tuned), self._core, sweeps=sweeps)
        if self._game.power == "equal" and attribute_of(env, "power") != "equal":
            warn(
                "In this scenario the game of WeightActions loses fewer bits at equal power, but this env optimizes "
                'the power. Make it with power="equal". To score your model in the same way, set model.power = "equal".'
            )
        self._size = scenario.n_cells * weights_per_cell(scenario)
        self.space = spaces.Box(-1, 1, (self._size,), np.float32)

    def inner_action(self, action: Any, starts: np.ndarray) -> np.ndarray:
        """`starts` says which envs have just been reset. For a single env it has no axis."""
        shape = (*starts.shape, self._size)
        try:
            weights = np.asarray(action, np.float32)
        except (TypeError, ValueError):
            raise InputError(f"The weights must be an array of numbers with shape {shape}, not {action!r}.") from None
        if weights.shape != shape:
            raise InputError(f"The weights must have shape {shape}, as the action space does, not {weights.shape}.")
        if not np.isfinite(weights).all():
            raise InputError("The weights hold NaN or infinity. Give numbers from −1 to 1.")
        return self._game.predict(with_weights(last_observation(self._core), weights), episode_start=starts)[0]


class WeightActions(SingleWrapper, gymnasium.ActionWrapper):
    """Make the action a weight for each cell and traffic class, and let a hand-made game choose the cells.

    The learner then decides what is urgent, and the game deals with interference. A weight w from −1 to 1 multiplies
    what the game thinks of those bits by e^(2w), and a weight outside that range is clipped. So if all weights are 0,
    the game plays as it does by itself.

    With two classes the action has 2N entries: the bulk and then the real-time weight of cell 0, then those of cell 1,
    and so on. With one class it has N entries.

    The game is `deadline-game` if the reward is the loss, or if there are two classes and the reward is not the SOD.
    Otherwise it is `jbspo`, or `jbspo-aware` for one satellite under an operator's constraints. If the env has the
    field `neighbours`, the game is played on those, as `jbspo-fast` plays it.

    The game reads the env's own observation, whatever wrappers change it for the learner.

    Args:
        env: The env, with its own actions.
        tuned: Steer `deadline-tuned` or `jbspo-tuned` instead. They are the references of suite v2.
        sweeps: How long a tuned game searches in each slot. A small number, such as 2, makes training faster.
    """

    def __init__(self, env: gymnasium.Env, tuned: bool = False, sweeps: int | None = None) -> None:
        super().__init__(env, tuned=tuned, sweeps=sweeps)
        self._steering = _Steering(env, tuned, sweeps)
        self._starts = np.array(True)
        self.action_space = self._steering.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the env and the game."""
        self._starts = np.array(True)
        return super().reset(seed=seed, options=options)

    def action(self, action: np.ndarray) -> np.ndarray:
        """The game's choice under these weights."""
        cells = self._steering.inner_action(action, self._starts)
        self._starts = np.array(False)
        return cells


class VectorWeightActions(BatchWrapper):
    """`WeightActions` for a batch."""

    def __init__(self, env: VectorEnv, tuned: bool = False, sweeps: int | None = None) -> None:
        super().__init__(env)
        self._steering = _Steering(env, tuned, sweeps)
        self._starts = np.ones(env.num_envs, bool)  # whose next observation is the first of an episode
        self.single_action_space = self._steering.space
        self.action_space = batch_space(self._steering.space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """Reset the envs, and their games."""
        self._starts = self._starts | np.asarray((options or {}).get("reset_mask", True), bool)
        return super().reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Any]:
        """Play each env's game under its weights, and step the envs."""
        ignored, resets_now = self._ignored_actions(), self._only_resets
        cells = self._steering.inner_action(actions, self._starts) if ignored is None else ignored
        observation, reward, terminated, truncated, info = super().step(cells)
        self._starts = resets_now if self._resets_late else terminated | truncated
        return observation, reward, terminated, truncated, info
