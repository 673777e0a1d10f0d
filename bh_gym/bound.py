"""A lower bound on an episode's mean SOD that no policy can beat. docs/bound.md has the argument.

Any prices give a valid bound, so the optimiser decides only how tight it is.
"""

import math
from typing import NamedTuple

import numpy as np
from gymnasium.utils import seeding

from bh_gym.episode import Episode
from bh_gym.errors import InputError
from bh_gym.jit import kernel, kernel_inline
from bh_gym.link import RateCurve, rate_mbit
from bh_gym.scenario import Scenario
from bh_gym.world import World

MAX_SLOT_SINK_PAIRS = 2_000_000
_SOFTNESS = (
    0.1,
    0.03,
    0.01,
    0.003,
    0.001,
    0.0003,
)  # the maxima are smoothed less and less, as a share of a beam's worth
_COARSE_SLOTS, _COARSE_ITERATIONS, _FINE_ITERATIONS = 8, 1000, 150


class _Facts(NamedTuple):
    """An episode as a scheduler that knows the future would see it."""

    first_sink: np.ndarray  # (N + 1,)
    own_gain: np.ndarray  # (updates, S)
    arrivals: np.ndarray  # (cycles, S) Mbit
    arrived: np.ndarray  # (cycles, S) their running sum
    cell_arrivals: np.ndarray  # (cycles, N)
    cycle_slots: int
    update_slots: int
    n_beams: int
    curve: RateCurve


class _Blocks(NamedTuple):
    """J runs of slots, none across a cycle's start."""

    start: np.ndarray
    length: np.ndarray


class _Prices(NamedTuple):
    """The Lagrange multipliers over J blocks of slots, or the bound's slope along them."""

    bit: np.ndarray  # (J, N) W at the block's first slot: what a bit delivered then saves from then on
    queue: np.ndarray  # (cycles, S) μ ≥ 0: on delivering no more than has arrived
    power: np.ndarray  # (J,) ν > 0
    beam: np.ndarray  # (J,) θ ≥ 0


def check_bound_size(world: World) -> None:
    """Refuse an episode whose bound would take more than a few minutes."""
    if world.scenario.episode_slots > (limit := MAX_SLOT_SINK_PAIRS // world.ground.max_sinks):
        raise InputError(f"On this scenario the bound is limited to {limit:,} slots. Lower episode_slots.")


def sod_lower_bound(scenario: Scenario, seed: int) -> float:
    """The bound in Mbit² per slot, for the episode that `reset(seed=seed)` starts."""
    facts = _facts(scenario, seed)
    if not facts.arrivals.any():
        return 0.0
    slots = np.arange(scenario.episode_slots)
    blocks = _blocks(np.flatnonzero(slots % facts.cycle_slots % _COARSE_SLOTS == 0), len(slots))
    prices = _first_guess(facts, blocks)
    for softness in _SOFTNESS:
        prices = _tighten(facts, blocks, prices, softness, _COARSE_ITERATIONS)

    # The coarse prices are only a start. The bound itself is taken slot by slot, with nothing smoothed.
    middles, knots = blocks.start + (blocks.length - 1) / 2, np.append(blocks.start, len(slots))
    bit = np.column_stack([np.interp(slots, knots, np.append(column, 0)) for column in prices.bit.T])
    prices = _Prices(bit, prices.queue, *(np.interp(slots, middles, price) for price in (prices.power, prices.beam)))
    blocks = _blocks(slots, len(slots))
    prices = _tighten(facts, blocks, prices, _SOFTNESS[-1], _FINE_ITERATIONS)
    return max(_dual(facts, blocks, prices, np.zeros(len(slots)))[0] / len(slots), 0.0)


def _blocks(start: np.ndarray, slots: int) -> _Blocks:
    return _Blocks(start, np.diff(start, append=slots))


def _first_guess(facts: _Facts, blocks: _Blocks) -> _Prices:
    """The prices of one pooled queue that K typical beams drain."""
    gain = facts.own_gain[0]
    beam_mbit = facts.curve.mbit_per_nat * math.log1p(gain.mean() / facts.curve.gap) + 1e-9
    is_first, cycle = blocks.start % facts.cycle_slots == 0, blocks.start // facts.cycle_slots
    balance = np.cumsum(is_first * facts.arrivals.sum(axis=1)[cycle] - facts.n_beams * beam_mbit * blocks.length)
    pooled = balance - np.minimum(np.minimum.accumulate(balance), 0)
    per_cell = (pooled + 0.01 * beam_mbit) * blocks.length / facts.cell_arrivals.shape[1]
    bit = 2 * per_cell[::-1].cumsum()[::-1]
    # Where the queue runs dry, delivering early is worth nothing beyond that point.
    rebate = np.maximum.accumulate(((pooled == 0) * bit)[::-1])[::-1] - 2 * per_cell * (pooled == 0)
    rebate = np.maximum.accumulate(rebate[np.append(is_first[1:], True)][::-1])[::-1]
    worth = (bit - rebate[cycle] + 1e-3 * bit) * beam_mbit / 2
    queue = np.outer(-np.diff(rebate, append=0), np.ones(len(gain)))
    # A cell that one beam can barely serve has a queue of its own on top.
    crowded = np.maximum(
        facts.cell_arrivals.cumsum(axis=0)[cycle] - beam_mbit * (blocks.start[:, None] + facts.cycle_slots), 0
    )
    return _Prices(
        bit[:, None] + 2 * (crowded * blocks.length[:, None])[::-1].cumsum(axis=0)[::-1], queue, worth, worth
    )


def _tighten(facts: _Facts, blocks: _Blocks, prices: _Prices, softness: float, iterations: int) -> _Prices:
    """Better prices, by L-BFGS-B on the bound with its maxima smoothed."""
    from scipy.optimize import Bounds, minimize

    worth, rate = prices.power + prices.beam, facts.curve.mbit_per_nat * 0.7
    temperature = softness * np.maximum(worth, 0.02 * worth.mean())
    # Each price is scaled by about the inverse root of its curvature.
    per_block = np.sqrt(temperature / blocks.length / facts.n_beams)
    per_bit = (1 / blocks.length + blocks.length * rate**2 / temperature) ** -0.5
    per_cycle = 0.3 * np.sqrt(temperature[blocks.start % facts.cycle_slots == 0] / facts.cycle_slots) / rate
    scale = _flat(
        _Prices(per_bit[:, None] + 0 * prices.bit, per_cycle[:, None] + 0 * prices.queue, per_block, per_block)
    )
    lowest = _flat(_Prices(prices.bit - np.inf, 0 * prices.queue, 1e-6 * temperature, 0 * worth))

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = _dual(facts, blocks, _shaped(scaled * scale, prices), temperature)
        return -value, -_flat(slope) * scale

    options = {"maxiter": iterations, "maxcor": 8, "ftol": 1e-8}
    limits = Bounds(lowest / scale)
    result = minimize(objective, _flat(prices) / scale, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return _shaped(result.x * scale, prices)


def _flat(prices: _Prices) -> np.ndarray:
    return np.concatenate([part.ravel() for part in prices])


def _shaped(flat: np.ndarray, like: _Prices) -> _Prices:
    parts = np.split(flat, np.cumsum([part.size for part in like])[:-1])
    return _Prices(*(part.reshape(model.shape) for part, model in zip(parts, like, strict=True)))


def _facts(scenario: Scenario, seed: int) -> _Facts:
    world = World(scenario)
    check_bound_size(world)
    episode = Episode(world, seeding.np_random(seed)[0])
    cell = episode.sinks.cell
    gain, own_gain = np.empty((len(cell), scenario.n_cells), np.float32), []
    for update in range(scenario.episode_updates):
        episode.fill_gains(update, gain, np.empty(scenario.n_cells, bool))
        own_gain.append(gain[np.arange(len(cell)), cell])
    cycles = math.ceil(scenario.episode_slots / scenario.cycle_slots)
    arrivals = np.array([episode.arrivals_mbit(cycle) for cycle in range(cycles)], float)
    traffic = (
        arrivals,
        arrivals.cumsum(axis=0),
        np.array([np.bincount(cell, row, scenario.n_cells) for row in arrivals]),
    )
    first_sink = np.searchsorted(cell, np.arange(scenario.n_cells + 1))
    timing = scenario.cycle_slots, scenario.update_slots
    return _Facts(first_sink, np.array(own_gain, float), *traffic, *timing, scenario.n_beams, world.curve)


def _dual(facts: _Facts, blocks: _Blocks, prices: _Prices, temperature: np.ndarray) -> tuple[float, _Prices]:
    """The bound on the total SOD at these prices, and its slope. A block's middle stands for its slots."""
    starts, lengths = blocks
    length = lengths[:, None]
    tangent = -np.diff(prices.bit, axis=0, append=0) / (2 * length)  # y: where q² is replaced by 2yq − y²
    rebate = prices.queue[::-1].cumsum(axis=0)[::-1].copy()  # M: the μ of this cycle and the later ones
    slope = _Prices(np.zeros_like(tangent), -facts.arrivals, *np.tile(-1.0 * facts.n_beams * lengths, (2, 1)))
    middle = prices._replace(bit=prices.bit - (length - 1) * tangent)
    value = -_profits(facts, blocks, middle, rebate, temperature, slope)
    is_first = starts % facts.cycle_slots == 0
    value += (prices.bit[is_first] * facts.cell_arrivals).sum() - (rebate * facts.arrivals).sum()
    value -= (length * np.square(tangent)).sum() + facts.n_beams * lengths @ (prices.power + prices.beam)
    by_bit = slope.bit - np.diff(tangent + slope.bit * (length - 1) / (2 * length), axis=0, prepend=0)
    by_bit[is_first] += facts.cell_arrivals
    return value, slope._replace(bit=by_bit, queue=slope.queue.cumsum(axis=0))


@kernel_inline
def _best_use(
    worth: float, gain: float, cap: float, power_price: float, budget: int, curve: RateCurve
) -> tuple[float, float]:
    """The bits and the power that maximise worth · bits − price · power for a lone beam."""
    if len(curve.step_sinr) == 0:
        sinr = min(max(worth * curve.mbit_per_nat * gain / power_price - 1, 0.0), gain * budget)
        bits = rate_mbit(sinr, curve)
        return (bits, sinr / gain) if bits <= cap else (cap, math.expm1(cap / curve.mbit_per_nat) / gain)
    best_bits = best_sinr = 0.0
    sinr_price = power_price / gain
    for step in range(len(curve.step_sinr)):
        bits, sinr = min(curve.step_mbit[step + 1], cap), curve.step_sinr[step]
        if sinr <= gain * budget and worth * (bits - best_bits) > sinr_price * (sinr - best_sinr):
            best_bits, best_sinr = bits, sinr
    return best_bits, best_sinr / gain


@kernel
def _profits(
    facts: _Facts, blocks: _Blocks, prices: _Prices, rebate: np.ndarray, temperature: np.ndarray, slope: _Prices
) -> float:
    """Σ over slots and cells of the best profit from one sink or none, as a soft maximum if `temperature` > 0.

    Adds what is used to `slope`.
    """
    arrived, starts, lengths = facts.arrived, blocks.start, blocks.length
    n_sinks, total = arrived.shape[1], 0.0
    bits, power, profit = np.empty(n_sinks), np.empty(n_sinks), np.empty(n_sinks)
    for block in range(len(temperature)):
        cycle, gain, soft = (
            starts[block] // facts.cycle_slots,
            facts.own_gain[starts[block] // facts.update_slots],
            temperature[block],
        )
        for cell in range(len(facts.first_sink) - 1):
            sinks, best = range(facts.first_sink[cell], facts.first_sink[cell + 1]), 0.0
            for s in sinks:
                worth, bits[s], power[s] = prices.bit[block, cell] - rebate[cycle, s], 0.0, 0.0
                if worth > 0 and gain[s] > 0:
                    bits[s], power[s] = _best_use(
                        worth, gain[s], arrived[cycle, s], prices.power[block], facts.n_beams, facts.curve
                    )
                profit[s] = worth * bits[s] - prices.power[block] * power[s] - prices.beam[block]
                best = max(best, profit[s])
            total += best * lengths[block]
            if soft > 0:
                odds = math.exp(-best / soft)
                for s in sinks:
                    profit[s] = math.exp((profit[s] - best) / soft) if profit[s] - best > -30 * soft else 0.0
                    odds += profit[s]
                total += lengths[block] * soft * math.log(odds)
                for s in sinks:
                    share = lengths[block] * profit[s] / odds
                    slope.bit[block, cell] -= share * bits[s]
                    slope.queue[cycle, s] += share * bits[s]
                    slope.power[block] += share * power[s]
                    slope.beam[block] += share
    return total
