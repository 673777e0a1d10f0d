"""The generalist's network in torch, for its gradients. `agents/generalist/network.py` is the same as a kernel.

Tensors are (B, M, N), for B envs, M satellites and N cells. They may end in padding along M and N.
Those with several numbers for each link have these on an axis before B, because torch is then twice as fast.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from bh_gym.agents.generalist import layers as net
from bh_gym.agents.generalist.layers import GeneralistLayers, Seen, layer_shapes
from bh_gym.train.policies.base import EXCLUDED

WIDTH = 16
_TINY = 1e-9
_UPDATE_SCALE = 0.3  # at the start, so that the many rounds do not blow the states up


class Turn(NamedTuple):
    """One beam of each env is about to be placed."""

    is_active: Tensor  # (B,) false in an env that has fewer beams than others
    beam: Tensor  # (B, M) the entry of the action that each satellite would fill next
    is_free: Tensor  # (B, M, N)
    is_dark: Tensor  # (B, M, N) marks the cell of a satellite's first beam, which a later one repeats to stay dark
    logits: Tensor  # (B, M, N) the scores of both, and `EXCLUDED` or less for all else


Choose = Callable[[Turn], tuple[Tensor, Tensor]]  # gives each env's satellite and cell


def new_layers(rng: np.random.Generator, width: int = WIDTH) -> GeneralistLayers:
    """The weights of an untrained network."""
    matrices = (rng.uniform(-1, 1, shape) / np.sqrt(shape[-2]) for shape in layer_shapes(width))
    layers = GeneralistLayers._make(matrix.astype(np.float32) for matrix in matrices)
    return layers._replace(update=layers.update * np.float32(_UPDATE_SCALE))


def _apply(matrix: Tensor, inputs: Tensor) -> Tensor:
    """A layer, on the first axis of the inputs. If the matrix has a further row, that is the bias."""
    flat = inputs.flatten(1)
    result = matrix.T @ flat if len(matrix) == len(inputs) else torch.addmm(matrix[-1:].T, matrix[:-1].T, flat)
    return result.unflatten(1, inputs.shape[1:])


def _summed(messages: Tensor, levels: Tensor) -> Tensor:
    """The messages (C, B, M, N) summed over the cells, with the weights (B, M, senders, receivers)."""
    return (messages.movedim(0, 2) @ levels).movedim(2, 0)


class _Board:
    """The gains, and what the picks so far have done to each link."""

    def __init__(self, seen: Any) -> None:
        n_envs, most_satellites, most_cells = seen.own_gain.shape
        self.envs, satellites = (torch.arange(count, device=seen.mask.device) for count in (n_envs, most_satellites))
        self.satellites, self.rejection, self.signal = satellites, seen.rejection, seen.own_gain
        self.beams_left = (seen.beam_satellite[:, None] == satellites[:, None]).sum(-1)  # (B, M)
        self.n_satellites, self.n_beams = (self.beams_left > 0).sum(1), self.beams_left.amax(1)  # (B,)
        self.n_cells = seen.mask.sum(1)[:, None, None]
        self.is_real = (self.beams_left > 0)[..., None] * seen.mask[:, None]

        strongest = seen.own_gain.amax(1)
        unit_nats = ((strongest.log1p().sum(1) + _TINY) / ((strongest > 0).sum(1) + _TINY))[:, None, None]
        self.units_per_nat = seen.slot_share / unit_nats
        strong = seen.neighbour_gain * (seen.neighbour_gain >= net.FAINT_GAIN)
        # Entry n, m is about what cell n hears from a beam on cell m. Products with it are faster than with a list.
        self.gain = strong.new_zeros(n_envs, most_satellites, most_cells, most_cells)
        self.gain.scatter_add_(-1, seen.neighbours.long()[:, None].expand_as(strong), strong)
        self.level = self.gain.log1p().div_(1 + unit_nats[..., None])
        faint = seen.far_gain + (seen.neighbour_gain - strong).sum(-1)
        self.disturbance = 1 + (seen.rejection * faint[:, None]).sum(2) * self.n_beams[:, None, None] / self.n_cells

        self.is_open, self.is_lit = seen.own_gain > 0, torch.zeros_like(seen.own_gain)
        self.is_first = torch.zeros_like(self.is_open)  # marks the cell of each satellite's first beam
        self.harm = torch.zeros_like(seen.own_gain)  # what the picks since the last round take from each score

    def rates(self) -> Tensor:
        """What one more beam would carry on each link, over the mean of the cells."""
        return self.units_per_nat * (self.signal / self.disturbance).log1p()

    def pass_messages(self, to_listeners: Tensor, to_speakers: Tensor) -> list[Tensor]:
        """What each link gets from the links that it hears, and from those that would hear it."""
        heard = _summed(to_listeners, self.level.mT)
        if len(self.satellites) > 1:
            heard = (self.rejection * heard.contiguous()[:, :, None]).sum(3)
            to_speakers = (self.rejection * to_speakers[:, :, :, None]).sum(2)
        return [heard, _summed(to_speakers, self.level)]

    def free(self) -> Tensor:
        """Marks the links that can still be lit."""
        return self.is_open & (self.beams_left > 0)[..., None]

    def turn(self, is_active: Tensor, scores: Tensor) -> Turn:
        """The choice for the next beam."""
        is_done, is_free = (self.beams_left == 0)[..., None], self.free()
        is_dark, beam = self.is_first & ~is_done, (self.satellites + 1) * self.n_beams[:, None] - self.beams_left
        logits = torch.where(is_free, scores, torch.where(is_dark, net.DARK_SCORE, EXCLUDED * (1.0 + is_done)))
        return Turn(is_active, beam * (self.beams_left > 0), is_free, is_dark, logits)

    def place(self, turn: Turn, outputs: Tensor, satellite: Tensor, cell: Tensor) -> None:
        """Aim the beams of this turn."""
        is_own = (self.satellites == satellite[:, None]) & turn.is_active[:, None]
        is_cell = nn.functional.one_hot(cell, self.signal.shape[-1]).bool()[:, None]
        is_lit = (turn.is_active & turn.is_free[self.envs, satellite, cell])[:, None, None]
        self.is_first = self.is_first | is_cell & (is_own & (self.beams_left == self.n_beams[:, None]))[..., None]
        self.beams_left = self.beams_left - is_own.long()
        self.is_lit = self.is_lit + is_lit * is_own[..., None] * is_cell
        self.is_open = self.is_open & ~(is_lit & is_cell)
        self.disturbance = self.disturbance + is_lit * self.heard_from(self.gain, satellite, cell)
        self.harm = self.harm + is_lit * self.harm_of(outputs, satellite, cell)

    def heard_from(self, table: Tensor, satellite: Tensor, cell: Tensor) -> Tensor:
        """The `gain` or the `level` with which each link hears this beam."""
        return table[self.envs, satellite, :, cell][:, None] * self.rejection[self.envs, :, satellite]

    def harm_of(self, outputs: Tensor, satellite: Tensor, cell: Tensor) -> Tensor:
        """What this beam takes from each link's score until the next round."""
        caused = self.level[self.envs, :, cell] * self.rejection[self.envs, satellite, :, cell][..., None]
        to_beam = (1 + outputs[net.HARM_AS_LIT, self.envs, satellite, cell])[:, None, None] * caused
        from_beam = (1 + outputs[net.HARM_AS_FREE]) * self.heard_from(self.level, satellite, cell)
        return net.HARM_SCALE * (to_beam + from_beam)


class Network(nn.Module):
    """The weights as parameters, and a decision from start to end."""

    def __init__(self, layers: GeneralistLayers) -> None:
        super().__init__()
        self.matrices = nn.ParameterList(map(torch.tensor, layers))

    def layers(self) -> GeneralistLayers:
        """The present weights, for the kernel."""
        return GeneralistLayers._make(matrix.detach().cpu().numpy().copy() for matrix in self.matrices)

    def decide(self, observation: Mapping[str, Tensor], choose: Choose) -> None:
        """Place all beams of a batch of `CellObservation`s where `choose` says."""
        layers: Any = GeneralistLayers._make(self.matrices)
        seen = Seen._make(observation[key] for key in Seen._fields)
        board = _Board(seen)
        state, all_beams = _embed(layers, seen, board), board.n_satellites * board.n_beams
        outputs, n_placed = _apply(layers.out, state), torch.zeros_like(all_beams)
        for stage in range(net.STAGES):
            for index in range(net.OPENING_ROUNDS if stage else 0, net.OPENING_ROUNDS + 1):
                state = state + _change(layers, index, board, state, outputs)
                outputs = _apply(layers.out, state)
            board.harm = torch.zeros_like(board.harm)
            n_picks = (all_beams * (stage + 1) / net.STAGES).ceil() - n_placed
            for pick in range(int(n_picks.max())):
                turn = board.turn(pick < n_picks, net.SCORE_SCALE * outputs[net.SCORE] - board.harm)
                board.place(turn, outputs, *choose(turn))
                n_placed = n_placed + turn.is_active

    def log_probabilities(self, observation: Mapping[str, Tensor], actions: Tensor) -> tuple[Tensor, Tensor]:
        """For each beam, those (B, L, N) of its cells, given the picks before it. Also, which picks (B, L) count.

        The turn always goes to the satellite with the best score, so the action is enough to find the order of picks.
        """
        envs, beams, of_cells, counts = torch.arange(len(actions), device=actions.device), [], [], []

        def choose(turn: Turn) -> tuple[Tensor, Tensor]:
            satellite = turn.logits.amax(2).argmax(1)
            beam = turn.beam[envs, satellite]
            beams.append(torch.where(turn.is_active, beam, actions.shape[1]))  # an idle turn goes to a spare entry
            of_cells.append(turn.logits[envs, satellite].log_softmax(-1))
            counts.append((turn.is_free | turn.is_dark)[envs, satellite, actions[envs, beam]])
            return satellite, actions[envs, beam]

        self.decide(observation, choose)
        shape, places = (len(actions), actions.shape[1] + 1), (envs[:, None], torch.stack(beams, 1))
        by_beam = (
            of_cells[0].new_zeros(*shape, observation["mask"].shape[1]).index_put(places, torch.stack(of_cells, 1))
        )
        return by_beam[:, :-1], counts[0].new_zeros(shape).index_put(places, torch.stack(counts, 1))[:, :-1]

    def imitation_loss(self, observation: Mapping[str, Tensor], actions: Tensor) -> Tensor:
        """Minus the mean log-probability of a right pick, which is any of the teacher's cells that is still free.

        The teacher's beams have no order, so the network draws one from its own preferences. Once the teacher's cells
        have run out, it is right to stay dark.
        """
        n_envs, n_satellites, n_cells = observation["own_gain"].shape
        satellite, n_links = observation["beam_satellite"].long(), n_satellites * n_cells
        links = torch.where((satellite >= 0) & (actions >= 0), satellite * n_cells + actions, n_links)
        is_wanted = links.new_zeros(n_envs, n_links + 1, dtype=torch.bool).scatter_(1, links, True)[:, :n_links]
        turns = []

        def choose(turn: Turn) -> tuple[Tensor, Tensor]:
            logits, is_right = turn.logits.flatten(1), is_wanted & turn.is_free.flatten(1)
            is_right |= turn.is_dark.flatten(1) & ~is_right.any(1, keepdim=True)
            turns.append((logits, is_right, turn.is_active))
            gumbel = -torch.rand_like(logits).clamp_(min=_TINY).log_().neg_().log_()
            link = torch.where(is_right, logits.detach(), logits.detach() + EXCLUDED).add_(gumbel).argmax(1)
            return link // n_cells, link % n_cells

        self.decide(observation, choose)
        # On such small tensors, torch takes about as long for all turns as for one.
        logits, is_right, is_active = map(torch.stack, zip(*turns, strict=True))
        losses = logits.logsumexp(-1) - (logits + EXCLUDED * ~is_right).logsumexp(-1)
        return ((losses * (is_active & is_right.any(-1))).sum(0) / (satellite >= 0).sum(1)).mean()


def _embed(layers: Any, seen: Any, board: _Board) -> Tensor:
    of_link = torch.stack([board.rates() / 2, seen.slot_share, net.CROWD_SCALE * board.level.sum(-1)])
    inputs = torch.cat([seen.cells.movedim(-1, 0)[:, :, None].expand(-1, *of_link.shape[1:]), of_link])
    mean = (inputs * board.is_real).sum((2, 3), keepdim=True) / board.is_real.sum((1, 2), keepdim=True)
    of_mean = _apply(layers.mean, net.MEAN_SCALE * (mean - net.USUAL_INPUT))
    return _apply(layers.embed, (_apply(layers.spread, net.SPREAD_SCALE * (inputs - mean)) + of_mean).relu_())


def _change(layers: Any, index: int, board: _Board, state: Tensor, outputs: Tensor) -> Tensor:
    """What a round adds to the states. A link's messages count as much as its chance of being lit."""
    is_free, n_beams = board.free(), board.n_beams[:, None]
    chance = is_free * (outputs[net.CHANCE_LOGIT] - net.LOGIT_PER_HARM * board.harm).sigmoid() + board.is_lit
    sent = chance * _apply(layers.send[index], state)
    rival_chance = chance.sum(1, keepdim=True) - chance
    left = torch.stack(
        [2 * board.rates() - 1, board.is_lit, is_free, chance, rival_chance, board.harm / net.HARM_SCALE]
    )
    news = torch.cat([*board.pass_messages(*sent.split(net.MESSAGE_SIZE)), left])
    counts = torch.stack([board.beams_left / n_beams, (chance.sum(-1) / n_beams - 1).clamp(max=2)])
    mean_state = (state * (board.is_real / board.n_cells)).sum(-1)
    pooled = _apply(layers.pooled[index], torch.cat([mean_state, counts]))
    hidden = _apply(layers.own[index], state) + _apply(layers.news[index], news) + pooled[..., None]
    return _apply(layers.update[index], hidden.relu_())
