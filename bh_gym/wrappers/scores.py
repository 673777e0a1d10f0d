"""Actions as one score per cell, for learners with continuous actions."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from bh_gym.envs.unwrap import layout_of, scenario_of, seeds_of
from bh_gym.errors import CannotRun, InputError
from bh_gym.wrappers.base import BatchWrapper, SingleWrapper


class _Ranking:
    """The K highest scores of each env. Ties fall by a stream that follows the env's seed, whoever gave it."""

    def __init__(self, env: Any, space: spaces.Space[Any]) -> None:
        scenario, self._layout = scenario_of(env), layout_of(env)
        if self._layout.by_sink or scenario.is_fleet or space != self._layout.new_space():
            raise CannotRun("ScoreActions scores cells, so it must wrap BeamHopping-v0, and no other action wrapper.")
        self._layout.check_targets_suffice("ScoreActions")
        self._layout.warn_of_unused_bands("ScoreActions")
        self._env, self._n_cells, self._n_beams = env, scenario.n_cells, scenario.n_beams
        # A sweep leaves beams only for the first cells of an action. Without one, the released order must stay.
        self._order = slice(None, None, -1 if scenario.sync_slots else 1)
        self._streams: dict[int, tuple[Any, np.random.Generator]] = {}
        self.space = spaces.Box(-1, 1, (scenario.n_cells,), np.float32)

    def follow_seeds(self, restart: bool) -> None:
        for env, seed in enumerate(seeds_of(self._env)):
            if restart or env not in self._streams or self._streams[env][0] != seed:
                self._streams[env] = seed, np.random.default_rng([*np.ravel(seed).tolist(), 1])

    def best(self, action: Any, batch: tuple[int, ...]) -> np.ndarray:
        scores = np.asarray(action)
        if scores.shape != (*batch, self._n_cells) or scores.dtype.kind not in "iuf" or np.isnan(scores).any():
            raise InputError(f"Give {self._n_cells} scores, one per cell, and no NaN. Got shape {scores.shape}.")
        if not self._streams:
            self.follow_seeds(restart=True)
        ties = np.reshape([rng.random(self._n_cells) for _, rng in self._streams.values()], scores.shape)
        return self._layout.completed(np.lexsort((ties, scores))[..., -self._n_beams :][..., self._order])


class ScoreActions(SingleWrapper, gymnasium.ActionWrapper):
    """Make the action one score for each cell, for learners with continuous actions, such as SAC and TD3.

    The beams go to the cells with the highest scores. An untrained policy gives many cells the top score of 1, so ties
    are broken at random, from the env's seed.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        self._ranking = _Ranking(env, env.action_space)
        self.action_space = self._ranking.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        """Reset the env, and with a seed the tie-breaker too."""
        result = super().reset(seed=seed, options=options)
        self._ranking.follow_seeds(restart=seed is not None)
        return result

    def action(self, action: np.ndarray) -> np.ndarray:
        """The cells with the K highest scores."""
        return self._ranking.best(action, ())


class VectorScoreActions(BatchWrapper):
    """`ScoreActions` for a batch."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._ranking = _Ranking(env, env.single_action_space)
        self.single_action_space = self._ranking.space
        self.action_space = batch_space(self._ranking.space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        """Reset the envs, and with a seed the tie-breakers too."""
        result = super().reset(seed=seed, options=options)
        self._ranking.follow_seeds(restart=any(each is not None for each in np.ravel(seed)))
        return result

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Any]:
        """Light each env's K highest. A step that only resets draws no ties, so each env matches a single one."""
        ignored = self._ignored_actions()
        return super().step(self._ranking.best(actions, (self.num_envs,)) if ignored is None else ignored)
