"""BeamHoppingJoint-v0."""

from bh_gym.envs.batch import BeamHoppingVectorEnv
from bh_gym.envs.single import BeamHoppingEnv


class BeamHoppingJointEnv(BeamHoppingEnv):
    """`BeamHopping-v0`, where the agent also chooses the sink that each beam serves and, optionally, the power.

    ## Action space
    `MultiDiscrete([S] * K)`: the sink of each beam, which lights that sink's cell. S leaves room for
    any layout. A beam stays dark if its index is padding or an earlier beam lights the same cell.

    With `power="agent"`, K more entries from 0 to `power_levels` ask for that share of P_max. If the
    lit beams ask for more than P_max together, all are scaled down by one factor to meet it.

    ## Observation space
    That of `BeamHopping-v0`, and:
    - `sink_cell` (S): each sink's cell, or −1 for padding.
    - `sink_backlog` (S): its queue, Mbit.
    - `sink_gain` (S·N, row-major): its SNR from a P_max/K beam aimed at each cell.
    - `sink_offered` (S): its mean arrivals per cycle so far, Mbit.
    - `sink_satisfaction` (S): the share of its arrivals delivered so far.
    - `served_sink` (N): the sink that `BeamHopping-v0` would serve in each cell, or −1.
    - `sink_age` (S), whenever there is `age`: its oldest bit, ms.

    ## Rewards, starting state and episode end
    As in `BeamHopping-v0`. A seed gives the same episode in both.

    ## Arguments
    Those of `BeamHopping-v0`, and:
    - `power`: also "agent".
    - `power_levels`: the steps that P_max is divided into, 1000 by default.
    """

    _by_sink = True


class BeamHoppingJointVectorEnv(BeamHoppingVectorEnv):
    """`num_envs` copies of `BeamHoppingJointEnv` in lockstep."""

    _by_sink = True
