"""An entry point that stored Minari datasets name."""

from bh_gym.envs.batch import BeamHoppingVectorEnv

__all__ = ["BeamHoppingVectorEnv"]
