"""BeamHoppingConstellation-v0."""

from bh_gym.envs.batch import BeamHoppingVectorEnv
from bh_gym.envs.single import BeamHoppingEnv


class BeamHoppingConstellationVectorEnv(BeamHoppingVectorEnv):
    """`num_envs` copies of `BeamHoppingConstellationEnv` in lockstep."""

    _kind = "constellation"


class BeamHoppingConstellationEnv(BeamHoppingEnv):
    """M satellites, each with K beams and its own power, serve the same N cells on the same band.

    ## Action space
    The action is `MultiDiscrete([N] * (M·K))`, the cell of each beam, with the first satellite's beams first. If
    several satellites aim at one cell, the one that served it last serves it, or else the strongest. The other beams
    only interfere.

    With `power="agent"`, all M·K cells are followed by the beams' levels of power, in the same order. Each satellite
    shares out its own power.

    ## Observation space
    The observation is that of `BeamHopping-v0`, with the gains of each satellite. It also shows how much a sink hears
    of the satellites that it does not point at, and which one served each cell last. docs/env.md has the table of all
    keys.

    ## Rewards, starting state and episode end
    These are as in `BeamHopping-v0`. An episode uses the M satellites that are highest in the sky at its start. If one
    of them sets, its gains are 0 and its beams stay dark, unless `replace_satellites` lets another take its place.

    ## Arguments
    It takes the arguments of `BeamHopping-v0`, and its default scenario is "constellation".
    """

    _kind = "constellation"
    _batch_class = BeamHoppingConstellationVectorEnv
