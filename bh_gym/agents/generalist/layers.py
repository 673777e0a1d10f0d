"""The generalist's weights and inputs, and the constants that its kernel and its torch version share.

A *link* is a satellite and a cell. A first layer gives each link a *state* of W numbers, from its cell's row and from
the mean of all rows. In a *round*, every link sends one message to the links that it would disturb, and another to
those that would disturb it. A message counts for more if the gain is high and its sender is likely to be lit. Each link
then updates its state from the messages, from the rate that the placed beams leave it, and from the mean state.
After the opening rounds, each round is a *stage*, in which the links with the best scores get some of the beams. Each
pick lowers the scores around it. So the work grows with the links times their neighbours, and not with the beams.
"""

from typing import NamedTuple

import numpy as np

from bh_gym.agents.generalist.columns import COLUMNS
from bh_gym.envs.observation import Observation

# Stored weights were trained with these, so a change needs a new version of the weights format.
STAGES = 8  # each is a round of messages, and then the picks of an eighth of the beams
OPENING_ROUNDS = 2  # before the first stage
MESSAGE_SIZE = 8  # in each of the two directions
FAINT_GAIN = 0.02  # a neighbour whose beam is heard with less than this SNR counts as a far cell
DARK_SCORE = -3.0  # of leaving a beam dark
SPREAD_SCALE, MEAN_SCALE, USUAL_INPUT = 6.0, 2.0, 0.3  # these give the embedding inputs of a size near 1
CROWD_SCALE, SCORE_SCALE, HARM_SCALE = 0.2, 3.0, 6.0
LOGIT_PER_HARM = 0.5  # the harm from a stage's picks lowers a link's chance at once, before its state has heard of it

RATE_INPUT, SHARE_INPUT, CROWD_INPUT, N_INPUTS = range(len(COLUMNS), len(COLUMNS) + 4)  # after the cell's columns
HEARD, CAUSED = 0, MESSAGE_SIZE  # where the two messages start, among those sent and in a link's news
RATE_LEFT, IS_LIT, IS_FREE, CHANCE, RIVAL_CHANCE, HARM, N_NEWS = range(2 * MESSAGE_SIZE, 2 * MESSAGE_SIZE + 7)
CHANCE_LOGIT, SCORE, HARM_AS_FREE, HARM_AS_LIT, N_OUTPUTS = range(5)
N_COUNTS = 2  # a satellite's share of beams left, and by how much its links' chances exceed its beams


class GeneralistLayers(NamedTuple):
    """Float32 matrices (inputs, outputs). With "+ 1", the last row is the bias.

    Those with a first axis R have a matrix for each opening round, and then one that all stages share.
    E and H are the sizes of hidden layers.
    """

    spread: np.ndarray  # (inputs, E) reads how a link's inputs differ from their means over all links
    mean: np.ndarray  # (inputs + 1, E) reads those means
    embed: np.ndarray  # (E + 1, W) gives the first state
    send: np.ndarray  # (R, W + 1, 2 · MESSAGE_SIZE)
    own: np.ndarray  # (R, W, H) reads the link's state
    news: np.ndarray  # (R, N_NEWS, H) reads the messages that the link got, and what the picks have left to it
    pooled: np.ndarray  # (R, W + N_COUNTS + 1, H) reads the mean state and the counts of the link's satellite
    update: np.ndarray  # (R, H, W) is added to the state
    out: np.ndarray  # (W + 1, N_OUTPUTS)

    def is_whole(self, keys: tuple[str, ...]) -> bool:
        """Whether the arrays fit each other, for a network that reads no further `keys`."""
        width = len(self.out) - 1
        return width > 0 and [array.shape for array in self] == layer_shapes(width) and not keys


def layer_shapes(width: int) -> list[tuple[int, ...]]:
    """The shapes of `GeneralistLayers`, for states of this width."""
    n_rounds, embedding, hidden = OPENING_ROUNDS + 1, 4 * width, 3 * width
    return [
        *((N_INPUTS, embedding), (N_INPUTS + 1, embedding), (embedding + 1, width)),
        *((n_rounds, width + 1, 2 * MESSAGE_SIZE), (n_rounds, width, hidden), (n_rounds, N_NEWS, hidden)),
        *((n_rounds, width + N_COUNTS + 1, hidden), (n_rounds, hidden, width), (width + 1, N_OUTPUTS)),
    ]


class Seen(NamedTuple):
    """A batch of `CellObservation`s, with a field for each key."""

    cells: np.ndarray  # (B, N, F)
    mask: np.ndarray  # (B, N)
    beam_satellite: np.ndarray  # (B, L)
    neighbours: np.ndarray  # (B, N, J)
    own_gain: np.ndarray  # (B, M, N)
    neighbour_gain: np.ndarray  # (B, M, N, J)
    far_gain: np.ndarray  # (B, M, N)
    rejection: np.ndarray  # (B, M, M, N)
    slot_share: np.ndarray  # (B, M, N)

    @classmethod
    def of(cls, batch: Observation) -> "Seen":
        """The arrays must have the types of `cell_space`."""
        return cls._make(map(batch.__getitem__, cls._fields))

    def rows(self, first: int, stop: int) -> "Seen":
        """A part of the batch."""
        return Seen._make(part[first:stop] for part in self)
