"""The generalist as a kernel. `train/policies/generalist_torch.py` is the same network, and is the easier to read."""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.agents.generalist import layers as net
from bh_gym.agents.generalist.edges import Edges, add_messages, reversed_edges, speakers_of, within_cells
from bh_gym.agents.generalist.layers import GeneralistLayers, Seen
from bh_gym.compute.jit import kernel, kernel_inline, kernel_noalloc, kernel_simd, kernel_step_alloc
from bh_gym.compute.quick import quick_argmin, quick_log, quick_sum
from bh_gym.engine.state import NONE

LINK_US = 1.3  # the rough cost of a decision, for each link
_BLOCK_ROWS = 128  # BLAS would start threads for a larger product, and waking them takes longer than the work
_TINY, _LOWEST = 1e-9, -1e30


class _Board(NamedTuple):
    """One env's decision so far. Unless it says otherwise, an array has a row for each of the M·N links."""

    n_cells: int
    n_beams: int  # of each satellite
    rejection: np.ndarray  # (M, M, N)
    speakers: Edges  # the links of the same satellite that a link's sink hears
    listeners: Edges  # those whose sinks hear the link
    sibling_speakers: Edges  # the links to the same cell, weighted by how much the sink hears of their satellites
    sibling_listeners: Edges
    signal: np.ndarray  # the SNR
    disturbance: np.ndarray  # the noise plus the interference of the picks, over the noise
    units_per_nat: np.ndarray  # turns ln(1 + SINR) into what the link would carry, over the mean of the cells
    barred: np.ndarray  # infinity where the cell is taken or cannot see the satellite, and otherwise 0
    is_lit: np.ndarray
    beams_left: np.ndarray  # (M,)
    first_cell: np.ndarray  # (M,) that of each satellite's first beam, or NONE
    state: np.ndarray
    outputs: np.ndarray  # these still lack their bias
    scores: np.ndarray
    harm: np.ndarray  # what the picks since the last round have taken from the scores
    # The rest is working space. With it, the rounds make no arrays, and so need not count references.
    chance: np.ndarray
    rate: np.ndarray
    sent: np.ndarray
    relayed: np.ndarray  # messages on their way between the links of different satellites
    news: np.ndarray
    hidden: np.ndarray
    of_news: np.ndarray
    change: np.ndarray
    pooled: np.ndarray  # (W + N_COUNTS,) one satellite's mean state and counts
    of_pooled: np.ndarray  # (H,)


@kernel_step_alloc
def choose_cells(layers: GeneralistLayers, seen: Seen, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The actions (B, L) with their log-probabilities. `noise` (B, L, N) is added to the scores, unless it is empty.

    Without noise, the log-probabilities are left at 0.
    """
    actions, log_probabilities = np.zeros(seen.beam_satellite.shape, np.int64), np.zeros(len(seen.mask), np.float32)
    for env in range(len(actions)):
        board = _new_board(layers, seen, env)
        _embed(layers, seen.cells[env], seen.slot_share[env], board)
        all_beams, n_placed = len(board.beams_left) * board.n_beams, 0
        for index in range(net.OPENING_ROUNDS):
            _round(layers, index, board)
        for stage in range(net.STAGES):
            _round(layers, net.OPENING_ROUNDS, board)
            while n_placed * net.STAGES < (stage + 1) * all_beams:
                satellite, cell = _best(board)
                beam = (satellite + 1) * board.n_beams - board.beams_left[satellite]
                if len(noise):
                    cell, log_probability = _draw(board, satellite, noise[env, beam])
                    log_probabilities[env] += log_probability
                actions[env, beam] = cell
                _place(layers, board, satellite, cell)
                n_placed += 1
    return actions, log_probabilities


@kernel
def _new_board(layers: GeneralistLayers, seen: Seen, env: int) -> _Board:
    """Padding comes after the real cells, satellites and beams, so the board simply leaves it out."""
    n_cells, n_satellites, all_beams = int(quick_sum(seen.mask[env])), 0, 0
    for satellite in seen.beam_satellite[env]:
        n_satellites, all_beams = max(n_satellites, satellite + 1), all_beams + (satellite >= 0)
    _, width, hidden_size = layers.own.shape
    n_links, n_beams = n_satellites * n_cells, all_beams // n_satellites
    unit_nats, faint = _unit_nats(seen.own_gain[env]), np.empty(n_links, np.float32)
    speakers = speakers_of(seen, env, n_cells, 1 / (1 + unit_nats), faint)
    sibling_speakers = within_cells(seen.rejection[env], n_satellites, n_cells)
    board = _Board(
        n_cells=n_cells,
        n_beams=n_beams,
        rejection=seen.rejection[env],
        speakers=speakers,
        listeners=reversed_edges(speakers),
        sibling_speakers=sibling_speakers,
        sibling_listeners=reversed_edges(sibling_speakers),
        signal=np.empty(n_links, np.float32),
        disturbance=np.empty(n_links, np.float32),
        units_per_nat=np.empty(n_links, np.float32),
        barred=np.empty(n_links, np.float32),
        is_lit=np.zeros(n_links, np.float32),
        beams_left=np.full(n_satellites, n_beams),
        first_cell=np.full(n_satellites, NONE),
        state=np.empty((n_links, width), np.float32),
        outputs=np.empty((n_links, net.N_OUTPUTS), np.float32),
        scores=np.empty(n_links, np.float32),
        harm=np.empty(n_links, np.float32),
        chance=np.empty(n_links, np.float32),
        rate=np.empty(n_links, np.float32),
        sent=np.empty((n_links, 2 * net.MESSAGE_SIZE), np.float32),
        relayed=np.empty((n_links, 2 * net.MESSAGE_SIZE), np.float32),
        news=np.empty((n_links, net.N_NEWS), np.float32),
        hidden=np.empty((n_links, hidden_size), np.float32),
        of_news=np.empty((n_links, hidden_size), np.float32),
        change=np.empty((n_links, width), np.float32),
        pooled=np.empty(width + net.N_COUNTS, np.float32),
        of_pooled=np.empty(hidden_size, np.float32),
    )
    for link in range(n_links):
        satellite, cell = divmod(link, n_cells)
        board.signal[link], board.disturbance[link] = seen.own_gain[env, satellite, cell], 1
        board.units_per_nat[link] = seen.slot_share[env, satellite, cell] / unit_nats
        board.barred[link] = 0 if board.signal[link] > 0 else np.inf
        for other in range(n_satellites):  # a far cell is taken to be lit for its share of the time
            board.disturbance[link] += (
                board.rejection[satellite, other, cell] * faint[other * n_cells + cell] * n_beams / n_cells
            )
    return board


@kernel_inline
def _unit_nats(own_gain: np.ndarray) -> float:
    """The mean of ln(1 + SNR) from the strongest satellite, over the cells in view."""
    total, n_in_view = _TINY, _TINY
    for cell in range(own_gain.shape[1]):
        strongest = np.float32(0)
        for satellite in range(len(own_gain)):
            strongest = max(strongest, own_gain[satellite, cell])
        total += float(quick_log(np.float32(1) + strongest))
        n_in_view += strongest > 0
    return total / n_in_view


@kernel
def _multiply(rows: np.ndarray, matrix: np.ndarray, product: np.ndarray) -> None:
    """rows @ matrix, without the bias if the matrix has one."""
    for first in range(0, len(rows), _BLOCK_ROWS):
        np.dot(rows[first : first + _BLOCK_ROWS], matrix[: rows.shape[1]], product[first : first + _BLOCK_ROWS])


@kernel_simd
def _affine(vector: np.ndarray, matrix: np.ndarray, result: np.ndarray) -> None:
    for column in range(len(result)):
        result[column] = matrix[-1, column]
    for row in range(len(vector)):
        for column in range(len(result)):
            result[column] += vector[row] * matrix[row, column]


@kernel_simd
def _mean_into(rows: np.ndarray, mean: np.ndarray) -> None:
    """Fill the start of `mean`."""
    share = np.float32(1 / len(rows))
    mean.fill(0)
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            mean[column] += share * rows[row, column]


@kernel_simd
def _add_to_rows(rows: np.ndarray, vector: np.ndarray, lowest: np.float32) -> None:
    for row in range(len(rows)):
        for column in range(len(vector)):
            rows[row, column] = max(rows[row, column] + vector[column], lowest)


@kernel_simd
def _activate(hidden: np.ndarray, of_news: np.ndarray, of_pooled: np.ndarray) -> None:
    for row in range(len(hidden)):
        for column in range(len(of_pooled)):
            hidden[row, column] = max(hidden[row, column] + of_news[row, column] + of_pooled[column], np.float32(0))


@kernel_simd
def _add(target: np.ndarray, source: np.ndarray) -> None:
    flat_target, flat_source = target.reshape(-1), source.reshape(-1)
    for i in range(len(flat_target)):
        flat_target[i] += flat_source[i]


@kernel_simd
def _fill_rates(signal: np.ndarray, disturbance: np.ndarray, units_per_nat: np.ndarray, rate: np.ndarray) -> None:
    for link in range(len(rate)):
        rate[link] = units_per_nat[link] * quick_log(np.float32(1) + signal[link] / disturbance[link])


@kernel
def _embed(layers: GeneralistLayers, cells: np.ndarray, slot_share: np.ndarray, board: _Board) -> None:
    n_links, first_edge = len(board.state), board.speakers.first
    inputs, mean = np.empty((n_links, net.N_INPUTS), np.float32), np.empty(net.N_INPUTS, np.float32)
    _fill_rates(board.signal, board.disturbance, board.units_per_nat, board.rate)
    for link in range(n_links):
        satellite, cell = divmod(link, board.n_cells)
        for column in range(cells.shape[1]):
            inputs[link, column] = cells[cell, column]
        inputs[link, net.RATE_INPUT], inputs[link, net.SHARE_INPUT] = board.rate[link] / 2, slot_share[satellite, cell]
        levels = board.speakers.level[first_edge[link] : first_edge[link + 1]]
        inputs[link, net.CROWD_INPUT] = net.CROWD_SCALE * quick_sum(levels)
    _mean_into(inputs, mean)
    for link in range(n_links):
        for column in range(len(mean)):
            inputs[link, column] = np.float32(net.SPREAD_SCALE) * (inputs[link, column] - mean[column])
    for column in range(len(mean)):
        mean[column] = net.MEAN_SCALE * (mean[column] - net.USUAL_INPUT)
    of_mean = np.empty(layers.spread.shape[1], np.float32)
    hidden = np.empty((n_links, len(of_mean)), np.float32)
    _multiply(inputs, layers.spread, hidden)
    _affine(mean, layers.mean, of_mean)
    _add_to_rows(hidden, of_mean, np.float32(0))
    _multiply(hidden, layers.embed, board.state)
    _add_to_rows(board.state, layers.embed[-1], np.float32(-np.inf))
    _score(layers, board)


@kernel_inline
def _output(layers: GeneralistLayers, board: _Board, link: int, column: int) -> np.float32:
    return board.outputs[link, column] + layers.out[-1, column]


@kernel_noalloc
def _round(layers: GeneralistLayers, index: int, board: _Board) -> None:
    """Every link gets its news, and changes its state and its score."""
    n_cells, width = board.n_cells, board.state.shape[1]
    _gather_news(layers, index, board)
    _multiply(board.state, layers.own[index], board.hidden)
    _multiply(board.news, layers.news[index], board.of_news)
    for satellite, beams_left in enumerate(board.beams_left):
        own = slice(satellite * n_cells, (satellite + 1) * n_cells)
        _mean_into(board.state[own], board.pooled)
        board.pooled[width] = beams_left / board.n_beams
        board.pooled[width + 1] = min(quick_sum(board.chance[own]) / board.n_beams - 1, 2)
        _affine(board.pooled, layers.pooled[index], board.of_pooled)
        _activate(board.hidden[own], board.of_news[own], board.of_pooled)
    _multiply(board.hidden, layers.update[index], board.change)
    _add(board.state, board.change)
    _score(layers, board)


@kernel_inline
def _score(layers: GeneralistLayers, board: _Board) -> None:
    _multiply(board.state, layers.out, board.outputs)
    for link in range(len(board.scores)):
        board.scores[link], board.harm[link] = net.SCORE_SCALE * _output(layers, board, link, net.SCORE), 0


@kernel_simd
def _weigh(sent: np.ndarray, bias: np.ndarray, chance: np.ndarray) -> None:
    for link in range(len(sent)):
        weight = chance[link]
        for column in range(len(bias)):
            sent[link, column] = weight * (sent[link, column] + bias[column])


@kernel_noalloc
def _gather_news(layers: GeneralistLayers, index: int, board: _Board) -> None:
    news, sent, bias, one = board.news, board.sent, layers.send[index, -1], np.float32(1)
    _fill_rates(board.signal, board.disturbance, board.units_per_nat, board.rate)
    _multiply(board.state, layers.send[index], sent)
    news.fill(0)
    for satellite, beams_left in enumerate(board.beams_left):
        for link in range(satellite * board.n_cells, (satellite + 1) * board.n_cells):
            is_free, chance = beams_left > 0 and board.barred[link] == 0, board.is_lit[link]
            if is_free:
                logit = (
                    _output(layers, board, link, net.CHANCE_LOGIT) - np.float32(net.LOGIT_PER_HARM) * board.harm[link]
                )
                chance = one / (one + math.exp(-logit))
            news[link, net.RATE_LEFT], news[link, net.IS_LIT] = 2 * board.rate[link] - 1, board.is_lit[link]
            news[link, net.IS_FREE], news[link, net.CHANCE], board.chance[link] = is_free, chance, chance
            news[link, net.HARM] = board.harm[link] * np.float32(1 / net.HARM_SCALE)
    _weigh(sent, bias, board.chance)
    if len(board.beams_left) == 1:
        add_messages(board.speakers, sent, news, net.HEARD)
        add_messages(board.listeners, sent, news, net.CAUSED)
        return
    # A sink hears every satellite, so the messages also pass between the links to its cell.
    board.relayed.fill(0)
    add_messages(board.speakers, sent, board.relayed, net.HEARD)
    add_messages(board.sibling_speakers, board.relayed, news, net.HEARD)
    add_messages(board.sibling_listeners, sent, board.relayed, net.CAUSED)
    add_messages(board.listeners, board.relayed, news, net.CAUSED)
    for cell in range(board.n_cells):
        total = np.float32(0)
        for link in range(cell, len(news), board.n_cells):
            total += board.chance[link]
        for link in range(cell, len(news), board.n_cells):
            news[link, net.RIVAL_CHANCE] = total - board.chance[link]


@kernel_noalloc
def _best(board: _Board) -> tuple[int, int]:
    """The satellite and the cell with the best score. To stay dark, a beam repeats its satellite's first cell."""
    best_satellite, best_cell, highest = NONE, NONE, -np.inf
    for satellite, beams_left in enumerate(board.beams_left):
        own = slice(satellite * board.n_cells, (satellite + 1) * board.n_cells)
        barred, scores = board.barred[own], board.scores[own]
        cell = quick_argmin(barred, -1.0, scores)
        score = max(scores[cell] - barred[cell], _LOWEST)
        if board.first_cell[satellite] != NONE and score < net.DARK_SCORE:
            cell, score = board.first_cell[satellite], net.DARK_SCORE
        if beams_left and (best_satellite == NONE or score > highest):
            best_satellite, best_cell, highest = satellite, cell, score
    return best_satellite, best_cell


@kernel
def _draw(board: _Board, satellite: int, noise: np.ndarray) -> tuple[int, float]:
    """The satellite's best cell under noise, with the logarithm of that cell's chance under Gumbel noise."""
    scores, best, highest, total = np.empty(board.n_cells), 0, -np.inf, 0.0
    for cell in range(len(scores)):
        link = satellite * board.n_cells + cell
        scores[cell] = (
            net.DARK_SCORE if cell == board.first_cell[satellite] else board.scores[link] - board.barred[link]
        )
        highest = max(highest, scores[cell])
        if scores[cell] + noise[cell] > scores[best] + noise[best]:
            best = cell
    if highest == -np.inf:
        return best, 0.0
    for score in scores:
        total += math.exp(score - highest)
    return best, scores[best] - highest - math.log(total)


@kernel_noalloc
def _place(layers: GeneralistLayers, board: _Board, satellite: int, cell: int) -> None:
    """Light the cell if it is free. Until the next round, the scores around it change by a learned amount of harm."""
    n_cells, speakers, listeners = board.n_cells, board.speakers, board.listeners
    link = satellite * n_cells + cell
    board.beams_left[satellite] -= 1
    if board.first_cell[satellite] == NONE:
        board.first_cell[satellite] = cell
    if board.barred[link] == np.inf:  # the beam stays dark
        return
    board.is_lit[link], harm = 1, net.HARM_SCALE * (1 + _output(layers, board, link, net.HARM_AS_LIT))
    for other in range(len(board.beams_left)):
        rival = other * n_cells + cell
        board.barred[rival] = np.inf
        for entry in range(listeners.first[link], listeners.first[link + 1]):
            heard_in = listeners.link[entry] - satellite * n_cells
            listener, rejection = other * n_cells + heard_in, board.rejection[other, satellite, heard_in]
            own_harm = net.HARM_SCALE * (1 + _output(layers, board, listener, net.HARM_AS_FREE))
            board.disturbance[listener] += rejection * listeners.gain[entry]
            _take_harm(board, listener, own_harm * rejection * listeners.level[entry])
        for entry in range(speakers.first[rival], speakers.first[rival + 1]):
            _take_harm(
                board, speakers.link[entry], harm * board.rejection[satellite, other, cell] * speakers.level[entry]
            )


@kernel_inline
def _take_harm(board: _Board, link: int, harm: float) -> None:
    board.scores[link] -= harm
    board.harm[link] += harm
