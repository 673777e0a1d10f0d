"""An entry point that stored Minari datasets name."""

from bh_gym.envs.joint import BeamHoppingJointEnv, BeamHoppingJointVectorEnv

__all__ = ["BeamHoppingJointEnv", "BeamHoppingJointVectorEnv"]
