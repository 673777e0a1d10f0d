"""Gymnasium environments for beam hopping on a LEO satellite. Importing registers them."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium

from bh_gym.errors import InputError, require_extra
from bh_gym.scenario import Scenario
from bh_gym.scenario.loading import ScenarioSource, load_scenario

__version__ = "0.4.0"
__all__ = ["InputError", "Scenario", "load_scenario", "load_task", "mixed_batch", "parallel_env"]

gymnasium.register(
    "BeamHopping-v0",
    entry_point="bh_gym.env:BeamHoppingEnv",
    vector_entry_point="bh_gym.vector_env:BeamHoppingVectorEnv",
)
gymnasium.register(
    "BeamHoppingJoint-v0",
    entry_point="bh_gym.joint_env:BeamHoppingJointEnv",
    vector_entry_point="bh_gym.joint_env:BeamHoppingJointVectorEnv",
)
gymnasium.register(
    "BeamHoppingConstellation-v0",
    entry_point="bh_gym.envs.constellation:BeamHoppingConstellationEnv",
    vector_entry_point="bh_gym.envs.constellation:BeamHoppingConstellationVectorEnv",
    kwargs={"scenario": "constellation"},
)


def parallel_env(
    scenario: ScenarioSource = "constellation",
    per: str = "satellite",
    *,
    reward_wrapper: Callable[[gymnasium.Env], gymnasium.Env] | None = None,
    **fields: Any,
) -> Any:
    """Make the constellation env as a multi-agent env, in PettingZoo's parallel API. This needs the extra `multi`.

    Args:
        scenario: Anything that `load_scenario` takes.
        per: "satellite" gives each satellite an agent, and "beam" gives each beam one.
        reward_wrapper: A function that wraps the central env to change the team's reward, such as `TrainingReward`.
        **fields: The env's other arguments, such as `power` or any scenario field.
    """
    require_extra("multi", "parallel_env", "pettingzoo")
    from bh_gym.multi_agent import ParallelBeamHopping

    return ParallelBeamHopping(scenario, per, reward_wrapper, **fields)


def load_task(name: str, seed: int = 0) -> Scenario:
    """The scenario of a task of the suite v2 or systems, such as `load_task("operator")`.

    Only `unseen` differs from seed to seed, with another size, load and pattern of traffic on each. The suite scores
    its draws on the seeds 500,000 to 500,019, so train on others.
    """
    from bh_gym.scoring.suite.draws import task_on

    return task_on(name, seed)


def mixed_batch(
    scenarios: Sequence[ScenarioSource],
    num_envs: int,
    *,
    power: str | None = None,
    teacher: Any = None,
    reward_wrapper: Callable[[gymnasium.vector.VectorEnv], gymnasium.vector.VectorEnv] | None = None,
    **arguments: Any,
) -> Any:
    """Make one batch of `CellObservation`s over scenarios of different sizes, to train one model on all of them.

    Every array is padded at its end to the size of the largest scenario. The key `mask` is 0 for a cell that is
    padding, and a beam that is aimed at one stays dark. The key `beam_satellite` is −1 for an entry of the action that
    is padding, and that entry is ignored. The batch's attribute `scenarios` has the scenario of each env.

    Args:
        scenarios: A list of anything that `load_scenario` takes.
        num_envs: The number of envs. They are divided evenly among the scenarios, in order.
        power: The power rule of all envs. By default each scenario gets that of its `reference`.
        teacher: Any agent that `evaluate` takes, such as "reference". `info["teacher_action"]` then holds what it would
            do in answer to the observation that comes with that `info`.
        reward_wrapper: A function that changes the reward of each scenario's batch, such as `VectorTrainingReward`.
        **arguments: Further arguments for each scenario's batch, such as `autoreset_mode` or any scenario field.
    """
    from bh_gym.train.mixing.batch import MixedBatch

    return MixedBatch(scenarios, num_envs, power, teacher, reward_wrapper, arguments)
