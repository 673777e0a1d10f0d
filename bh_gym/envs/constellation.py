"""BeamHoppingConstellation-v0."""

from bh_gym.envs.batch import BeamHoppingVectorEnv
from bh_gym.envs.single import BeamHoppingEnv


class BeamHoppingConstellationVectorEnv(BeamHoppingVectorEnv):
    """`num_envs` copies of `BeamHoppingConstellationEnv` in lockstep."""

    _kind = "constellation"


class BeamHoppingConstellationEnv(BeamHoppingEnv):
    """M satellites with K beams and a power budget each share N cells, their queues and the band.

    ## Action space
    `MultiDiscrete([N] * (M·K))`: the cell of each beam, satellite by satellite. Of several satellites on one cell, the
    one that served it last serves it, or else the strongest. The rest only interfere.

    ## Observation space
    That of `BeamHopping-v0` with the gains of each satellite. It also shows how well a sink rejects the satellites that
    it does not point at, and which one served each cell last. docs/env.md has the table of all keys.

    ## Rewards, starting state and episode end
    As in `BeamHopping-v0`, whose rewards it gives with one satellite. The M highest at the start stay for the whole
    episode. One that sets has gains of 0 and dark beams, and is not replaced.

    ## Arguments
    Those of `BeamHopping-v0`. The id's default scenario is "constellation".
    """

    _kind = "constellation"
    _batch_class = BeamHoppingConstellationVectorEnv
