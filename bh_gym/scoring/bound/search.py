"""A lower bound on an episode's mean SOD that no policy can beat.

Any prices in the relaxation's dual give a valid bound, so the search here decides only how tight it is.
"""

import math

import numpy as np
from gymnasium.utils import seeding

from bh_gym.engine.episode import Episode
from bh_gym.engine.world import World
from bh_gym.errors import InputError
from bh_gym.scenario import Scenario
from bh_gym.scoring.bound.relaxation import Blocks, Facts, Prices, dual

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


def check_bound_size(world: World) -> None:
    """Refuse an episode whose bound would take more than a few minutes."""
    if world.scenario.is_fleet:
        raise InputError("The lower bound is for one satellite. Leave out --bound.")
    if world.scenario.sinks_per_beam > 1:
        raise InputError("The lower bound takes a beam to serve one sink. Leave out --bound, or set sinks_per_beam=1.")
    if world.scenario._steers:
        raise InputError(
            "The lower bound takes a beam to point at its cell's centre, and a steered beam could beat it. Leave out "
            '--bound, or set precoding="none".'
        )
    if world.scenario.band_parts > 1 and world.curve.stairs:
        raise InputError(
            "The lower bound takes a beam to use the whole band, and with a DVB rate model a narrower beam could beat "
            "it. Leave out --bound, or set band_parts=1."
        )
    if world.scenario.warmup_slots:
        raise InputError("The lower bound is for whole episodes. Leave out --bound, or set warmup_slots=0.")
    if world.scenario.episode_slots > (limit := MAX_SLOT_SINK_PAIRS // world.ground.max_sinks):
        raise InputError(f"On this scenario the bound is limited to {limit:,} slots. Lower episode_slots.")


def sod_lower_bound(scenario: Scenario, seed: int) -> float:
    """The bound in Mbit² per slot, for the episode that `reset(seed=seed)` starts."""
    facts, slots = _facts(scenario, seed), scenario.episode_slots
    total = _total_bound(facts, slots)
    # Where queues run dry the search is slow to settle. Bits left over only add to the SOD, so each
    # cycle on its own, from empty queues, gives a second bound.
    if facts.arrivals.sum() < facts.n_beams * _typical_beam_mbit(facts) * slots:
        total = max(total, sum(_total_bound(*_one_cycle(facts, cycle, slots)) for cycle in range(len(facts.arrivals))))
    return total / slots


def _one_cycle(facts: Facts, cycle: int, slots: int) -> tuple[Facts, int]:
    start, arrivals = cycle * facts.cycle_slots, facts.arrivals[[cycle]]
    gain = facts.own_gain[[start // facts.update_slots]]
    alone = facts._replace(
        own_gain=gain, arrivals=arrivals, arrived=arrivals, cell_arrivals=facts.cell_arrivals[[cycle]]
    )
    return alone, min(facts.cycle_slots, slots - start)


def _typical_beam_mbit(facts: Facts) -> float:
    return facts.curve.smooth_mbit(facts.own_gain[0].mean()) + 1e-9


def _total_bound(facts: Facts, n_slots: int) -> float:
    if not facts.arrivals.any():
        return 0.0
    slots = np.arange(n_slots)
    blocks = _blocks(np.flatnonzero(slots % facts.cycle_slots % _COARSE_SLOTS == 0), len(slots))
    prices = _first_guess(facts, blocks)
    for softness in _SOFTNESS:
        prices = _tighten(facts, blocks, prices, softness, _COARSE_ITERATIONS)

    # The coarse prices are only a start. The bound itself is taken slot by slot, with nothing smoothed.
    middles, knots = blocks.start + (blocks.length - 1) / 2, np.append(blocks.start, len(slots))
    bit = np.column_stack([np.interp(slots, knots, np.append(column, 0)) for column in prices.bit.T])
    prices = Prices(bit, prices.queue, *(np.interp(slots, middles, price) for price in (prices.power, prices.beam)))
    blocks = _blocks(slots, len(slots))
    prices = _tighten(facts, blocks, prices, _SOFTNESS[-1], _FINE_ITERATIONS)
    return max(dual(facts, blocks, prices, np.zeros(len(slots)))[0], 0.0)


def _blocks(start: np.ndarray, slots: int) -> Blocks:
    return Blocks(start, np.diff(start, append=slots))


def _first_guess(facts: Facts, blocks: Blocks) -> Prices:
    """The prices of one pooled queue that K typical beams drain."""
    beam_mbit = _typical_beam_mbit(facts)
    is_first, cycle = blocks.start % facts.cycle_slots == 0, blocks.start // facts.cycle_slots
    balance = np.cumsum(is_first * facts.arrivals.sum(axis=1)[cycle] - facts.n_beams * beam_mbit * blocks.length)
    pooled = balance - np.minimum(np.minimum.accumulate(balance), 0)
    per_cell = (pooled + 0.01 * beam_mbit) * blocks.length / facts.cell_arrivals.shape[1]
    bit = 2 * per_cell[::-1].cumsum()[::-1]
    # Where the queue runs dry, delivering early is worth nothing beyond that point.
    rebate = np.maximum.accumulate(((pooled == 0) * bit)[::-1])[::-1] - 2 * per_cell * (pooled == 0)
    rebate = np.maximum.accumulate(rebate[np.append(is_first[1:], True)][::-1])[::-1]
    worth = (bit - rebate[cycle] + 1e-3 * bit) * beam_mbit / 2
    queue = np.outer(-np.diff(rebate, append=0), np.ones(facts.arrivals.shape[1]))
    # A cell that one beam can barely serve has a queue of its own on top.
    crowded = np.maximum(
        facts.cell_arrivals.cumsum(axis=0)[cycle] - beam_mbit * (blocks.start[:, None] + facts.cycle_slots), 0
    )
    return Prices(bit[:, None] + 2 * (crowded * blocks.length[:, None])[::-1].cumsum(axis=0)[::-1], queue, worth, worth)


def _tighten(facts: Facts, blocks: Blocks, prices: Prices, softness: float, iterations: int) -> Prices:
    """Better prices, by L-BFGS-B on the bound with its maxima smoothed."""
    from scipy.optimize import Bounds, minimize

    worth, rate = prices.power + prices.beam, facts.curve.mbit_per_nat * 0.7
    temperature = softness * np.maximum(worth, 0.02 * worth.mean())
    # Each price is scaled by about the inverse root of its curvature.
    per_block = np.sqrt(temperature / blocks.length / facts.n_beams)
    per_bit = (1 / blocks.length + blocks.length * rate**2 / temperature) ** -0.5
    per_cycle = 0.3 * np.sqrt(temperature[blocks.start % facts.cycle_slots == 0] / facts.cycle_slots) / rate
    scale = _flat(
        Prices(per_bit[:, None] + 0 * prices.bit, per_cycle[:, None] + 0 * prices.queue, per_block, per_block)
    )
    lowest = _flat(Prices(prices.bit - np.inf, 0 * prices.queue, 1e-6 * temperature, 0 * worth))

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = dual(facts, blocks, _shaped(scaled * scale, prices), temperature)
        return -value, -_flat(slope) * scale

    options = {"maxiter": iterations, "maxcor": 8, "ftol": 1e-8}
    limits = Bounds(lowest / scale)
    result = minimize(objective, _flat(prices) / scale, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return _shaped(result.x * scale, prices)


def _flat(prices: Prices) -> np.ndarray:
    return np.concatenate([part.ravel() for part in prices])


def _shaped(flat: np.ndarray, like: Prices) -> Prices:
    parts = np.split(flat, np.cumsum([part.size for part in like])[:-1])
    return Prices(*(part.reshape(model.shape) for part, model in zip(parts, like, strict=True)))


def _facts(scenario: Scenario, seed: int) -> Facts:
    world = World(scenario)
    check_bound_size(world)
    episode = Episode(world, seeding.np_random(seed)[0])
    cell = episode.sinks.cell
    gain, own_gain = np.empty((len(cell), scenario.n_cells), np.float32), []
    for update in range(scenario.episode_updates):
        episode.fill_table(gain, episode.next_sky(update))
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
    most_power = min(float(scenario.n_beams), (scenario.max_beam_power_w or math.inf) / world.unit_w)
    return Facts(first_sink, np.array(own_gain, float), *traffic, *timing, scenario.n_beams, most_power, world.curve)
