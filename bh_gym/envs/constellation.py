"""BeamHoppingConstellation-v0."""

from bh_gym.envs.batch import BeamHoppingVectorEnv
from bh_gym.envs.single import BeamHoppingEnv


class BeamHoppingConstellationEnv(BeamHoppingEnv):
    """M satellites with K beams and a power budget each share N cells, their queues and the band.

    ## Action space
    `MultiDiscrete([N] * (M·K))`: the cell of each beam, satellite by satellite. Of several satellites on one cell, the
    one that served it last serves it, or else the strongest. The rest only interfere.

    ## Observation space
    That of `BeamHopping-v0`, with:
    - `gain` (M·N·N): each satellite's, with the sink pointing at it.
    - `rejection` (M·M·N): entry a, b, n is the relative gain towards b of cell n's sink when it points at a.
    - `serving` (N): the satellite that served each cell last, or −1.

    ## Rewards, starting state and episode end
    As in `BeamHopping-v0`, whose rewards it gives with one satellite. The M highest at the start stay for the whole
    episode. One that sets has gains of 0 and dark beams, and is not replaced.

    ## Arguments
    Those of `BeamHopping-v0`. The id's default scenario is "constellation".
    """

    _shows_fleet = True


class BeamHoppingConstellationVectorEnv(BeamHoppingVectorEnv):
    """`num_envs` copies of `BeamHoppingConstellationEnv` in lockstep."""

    _shows_fleet = True
