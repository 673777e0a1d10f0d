"""BeamHoppingJoint-v0."""

from bh_gym.envs.batch import BeamHoppingVectorEnv
from bh_gym.envs.single import BeamHoppingEnv


class BeamHoppingJointVectorEnv(BeamHoppingVectorEnv):
    """`num_envs` copies of `BeamHoppingJointEnv` in lockstep."""

    _kind = "joint"


class BeamHoppingJointEnv(BeamHoppingEnv):
    """Like `BeamHopping-v0`, but the agent chooses the sink that each beam serves, and if you wish its power.

    ## Action space
    The action is `MultiDiscrete([S] * K)`, the sink of each beam. The beam lights that sink's cell. The number of sinks
    differs between episodes, so S leaves room for all, and the unused indices are padding. A beam stays dark if its
    index is padding, or if an earlier beam lights the same cell.

    With `power="agent"`, the sinks are followed by the beams' levels of power, as in `BeamHopping-v0`.

    ## Observation space
    It adds each sink's cell, queue, gains and history to the observation of `BeamHopping-v0`. docs/env.md has the table
    of all keys.

    ## Rewards, starting state and episode end
    These are as in `BeamHopping-v0`, and a seed gives the same episode in both envs.

    ## Arguments
    It takes the arguments of `BeamHopping-v0`.
    """

    _kind = "joint"
    _batch_class = BeamHoppingJointVectorEnv
