"""Gymnasium environments for beam hopping on a LEO satellite. Importing registers them."""

import gymnasium

from bh_gym.errors import InputError
from bh_gym.scenario import Scenario
from bh_gym.scenario.loading import load_scenario

__version__ = "0.1.0"
__all__ = ["InputError", "Scenario", "load_scenario"]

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
