"""Gymnasium environments for beam hopping on a LEO satellite. Importing registers them."""

from collections.abc import Callable
from typing import Any

import gymnasium

from bh_gym.errors import InputError, require_extra
from bh_gym.scenario import Scenario
from bh_gym.scenario.loading import ScenarioSource, load_scenario

__version__ = "0.3.0"
__all__ = ["InputError", "Scenario", "load_scenario", "parallel_env"]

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
