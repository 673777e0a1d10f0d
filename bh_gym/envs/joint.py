"""BeamHoppingJoint-v0."""

from bh_gym.envs.batch import BeamHoppingVectorEnv
from bh_gym.envs.single import BeamHoppingEnv


class BeamHoppingJointVectorEnv(BeamHoppingVectorEnv):
    """`num_envs` copies of `BeamHoppingJointEnv` in lockstep."""

    _kind = "joint"


class BeamHoppingJointEnv(BeamHoppingEnv):
    """`BeamHopping-v0`, where the agent also chooses the sink that each beam serves and, optionally, the power.

    ## Action space
    `MultiDiscrete([S] * K)`: the sink of each beam, which lights that sink's cell. S leaves room for
    any layout. A beam stays dark if its index is padding or an earlier beam lights the same cell.

    With `power="agent"`, K more entries from 0 to `power_levels` ask for that share of P_max. If the
    lit beams ask for more than P_max together, all are scaled down by one factor to meet it.

    ## Observation space
    That of `BeamHopping-v0`, and each sink's cell, queue, gains and history. docs/env.md has the table of all keys.

    ## Rewards, starting state and episode end
    As in `BeamHopping-v0`. A seed gives the same episode in both.

    ## Arguments
    Those of `BeamHopping-v0`, and:
    - `power`: also "agent".
    - `power_levels`: the steps that P_max is divided into, 1000 by default.
    """

    _kind = "joint"
    _batch_class = BeamHoppingJointVectorEnv
