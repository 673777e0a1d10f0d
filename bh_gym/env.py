"""An entry point that stored Minari datasets name."""

from bh_gym.envs.single import BeamHoppingEnv

__all__ = ["BeamHoppingEnv"]
