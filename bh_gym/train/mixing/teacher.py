"""What any agent would do in each env of a batch that someone else drives."""

import contextlib
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from bh_gym.agents.base import JOINT_ENV
from bh_gym.agents.built_in import BuiltInAgent
from bh_gym.engine.actions.checks import DARK, checked_actions, whole_action
from bh_gym.engine.actions.layout import ActionLayout
from bh_gym.envs.batch import seed_of_each
from bh_gym.envs.infos import with_masks
from bh_gym.envs.observation import Observation
from bh_gym.envs.unwrap import attribute_of, is_joint, last_observation, layout_of, scenario_of
from bh_gym.errors import CannotRun, InputError
from bh_gym.scoring.episodes.entrants import Entrant, entrant
from bh_gym.scoring.episodes.seating import make_env_and_player
from bh_gym.wrappers.base import BatchWrapper

TEACHER_ACTION = "teacher_action"


def without_padding(actions: np.ndarray, layout: ActionLayout) -> np.ndarray:
    """The actions of a mixed batch, for envs with this layout. A beam that is aimed at padding stays dark."""
    own = actions[:, : len(layout.limits)]
    return np.where(own < layout.limits[: own.shape[1]], own, DARK)


class _BatchTeacher:
    """One of our own agents, which decides for a whole batch at once.

    If it needs more than the batch shows, such as all the gains, a *twin* of the batch runs the same episodes for it.
    """

    def __init__(self, entered: Entrant, envs: Any, own_env: gymnasium.Env) -> None:
        self._envs, needed = envs, scenario_of(own_env)
        self._twin: Any = None
        if needed != scenario_of(envs):
            assert own_env.spec
            self._twin = gymnasium.make_vec(own_env.spec.id, envs.num_envs, scenario=needed, power=entered.power)
        self._agent = entered.source.builds[0](self._twin or envs, 0).agent

    def start(self, seeds: list[int | None]) -> np.ndarray:
        observation = self._twin.reset(seed=seeds)[0] if self._twin else last_observation(self._envs)
        return self._agent.predict(observation)[0]

    def follow(self, actions: np.ndarray) -> np.ndarray:
        if not self._twin:
            return self._agent.predict(last_observation(self._envs))[0]
        return self._agent.predict(self._twin.step(without_padding(actions, layout_of(self._twin)))[0])[0]


class _SingleTeachers:
    """Any other agent. Each env gets a copy of it, on a single env that runs the same episodes."""

    def __init__(self, entered: Entrant, envs: Any, env_id: str | None) -> None:
        seats = [make_env_and_player(entered, scenario_of(envs), 0, env_id=env_id) for _ in range(envs.num_envs)]
        first, *others = (player for _, player in seats)
        self._envs, self._players = [env for env, _ in seats], [first, *(other.apart_from(first) for other in others)]
        self._episodes, self._n_beams = contextlib.ExitStack(), scenario_of(envs).n_beams
        self._name, self._layout = str(entered), layout_of(self._envs[0])

    def start(self, seeds: list[int | None]) -> np.ndarray:
        self._episodes.close()
        for player in self._players:
            self._episodes.enter_context(player.episode())
        return self._actions([env.reset(seed=seed)[0] for env, seed in zip(self._envs, seeds, strict=True)])

    def follow(self, actions: np.ndarray) -> np.ndarray:
        pairs = zip(self._envs, without_padding(actions, self._layout), strict=True)
        return self._actions([env.step(action)[0] for env, action in pairs])

    def _actions(self, observations: Sequence[Observation]) -> np.ndarray:
        pairs = zip(self._players, observations, strict=True)
        return np.array([self._as_label(player.act(seen)) for player, seen in pairs])

    def _as_label(self, action: Any) -> np.ndarray:
        """The action's targets. A plan's dark beam repeats another target of its satellite, as a learner's has to."""
        try:
            action = checked_actions(whole_action(action, self._layout), self._layout)
        except InputError as error:
            raise InputError(f"The teacher {self._name} has given a bad action. {error}") from None
        targets = self._layout.targets(action).reshape(-1, self._n_beams)
        return np.where(targets < 0, targets.max(axis=1, keepdims=True, initial=0), targets).ravel()


def teacher_for(given: Any, envs: Any) -> _BatchTeacher | _SingleTeachers:
    """Call the result's `start` after each reset of `envs`, and its `follow` after each step. Both give the labels."""
    core, name = envs.unwrapped, "The teacher"
    layout_of(core).check_targets_suffice(name)
    layout_of(core).check_no_bands("Learning from a teacher")
    entered, env_id = entrant(given, power=attribute_of(core, "power")), JOINT_ENV if is_joint(core) else None
    own_env, player = make_env_and_player(entered, scenario_of(core), 0, env_id=env_id)
    if is_joint(own_env) and not env_id:
        raise CannotRun(f"{entered} chooses sinks, but these envs take cells. Choose a teacher such as reference.")
    is_ours = isinstance(player.agent, BuiltInAgent) and player.agent is not given and not player.agent.per
    if is_ours and not entered.own_code and not callable(given) and player.agent.power != "agent":
        return _BatchTeacher(entered, core, own_env)
    return _SingleTeachers(entered, core, env_id)


class Taught(BatchWrapper):
    """One of our own batches, whose `info` holds the teacher's action for each observation."""

    def __init__(self, env: VectorEnv, teacher: Any) -> None:
        super().__init__(env)
        self._teacher = teacher_for(teacher, env)
        self._labels: np.ndarray | None = None

    def _labelled(self, info: dict[str, Any]) -> dict[str, Any]:
        return info | with_masks({TEACHER_ACTION: np.array(self._labels)}, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """Reset the envs."""
        is_reset = np.any((options or {}).get("reset_mask", True))
        seeds = seed_of_each(seed, self.num_envs)
        if self._labels is None:  # the teacher's own envs have to begin with the same random numbers
            seeds = [int(np.random.default_rng().integers(2**32, 2**62)) if each is None else each for each in seeds]
        observation, info = super().reset(seed=seeds, options=options)
        if is_reset:
            self._labels = self._teacher.start(seeds)
        return observation, self._labelled(info)

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Any]:
        """Step the envs."""
        only_resets = self._only_resets.all()
        observation, reward, terminated, truncated, info = super().step(actions)
        actions = np.asarray(actions)
        # An autoreset is either a step of its own, or part of the episode's last step.
        has_restarted = only_resets or "final_obs" in info
        if has_restarted and not only_resets:
            self._teacher.follow(actions)  # so that its own envs draw the last slot's random numbers too
        self._labels = self._teacher.start([None] * self.num_envs) if has_restarted else self._teacher.follow(actions)
        return observation, reward, terminated, truncated, self._labelled(info)
