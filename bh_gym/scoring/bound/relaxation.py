"""An episode without interference, and its Lagrangian dual.

Let x_st be the bits that sink s receives in slot t, and q_nt the demand of cell n after that slot. The total SOD is the
sum of all q_nt². Each of these steps can only lower that sum.

1. Drop interference, lifetimes, deadlines and buffers. A beam of power p then delivers at most its rate at the sink's
   own gain times p, and at most all that has arrived for the sink so far.
2. Replace each square by a tangent, since q² ≥ 2yq − y² for any y. The sum is then a constant minus Σ W_nt x_st, where
   W_nt is twice the sum of the cell's y from slot t on.
3. Add each constraint that ties sinks and slots together, as a price times a term that is never positive for a real
   schedule. `Prices` lists them: μ for a sink's arrivals, ν for the power, and θ for the number of beams.
4. Minimise what is left, which falls apart by cell and slot. A cell stays dark, or serves the sink, at the power, with
   the largest (W − M) x − ν p − θ. M is the sum of the sink's μ from this cycle on. That maximum is found exactly.

So every choice of y, μ, ν and θ gives a valid bound, and `search.py` looks for a good one.
"""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel, kernel_inline
from bh_gym.physics.link import RateCurve, rate_mbit


class Facts(NamedTuple):
    """An episode as a scheduler that knows the future would see it."""

    first_sink: np.ndarray  # (N + 1,)
    own_gain: np.ndarray  # (updates, S)
    arrivals: np.ndarray  # (cycles, S) Mbit
    arrived: np.ndarray  # (cycles, S) their running sum
    cell_arrivals: np.ndarray  # (cycles, N)
    cycle_slots: int
    update_slots: int
    n_beams: int
    most_power: float  # of one beam, in units of P_max / K
    curve: RateCurve


class Blocks(NamedTuple):
    """J runs of slots, none across a cycle's start."""

    start: np.ndarray
    length: np.ndarray


class Prices(NamedTuple):
    """The Lagrange multipliers over J blocks of slots, or the bound's slope along them."""

    bit: np.ndarray  # (J, N) W at the block's first slot: what a bit delivered then saves from then on
    queue: np.ndarray  # (cycles, S) μ ≥ 0: on delivering no more than has arrived
    power: np.ndarray  # (J,) ν > 0
    beam: np.ndarray  # (J,) θ ≥ 0


def dual(facts: Facts, blocks: Blocks, prices: Prices, temperature: np.ndarray) -> tuple[float, Prices]:
    """The bound on the total SOD at these prices, and its slope. A block's middle stands for its slots."""
    starts, lengths = blocks
    length = lengths[:, None]
    tangent = -np.diff(prices.bit, axis=0, append=0) / (2 * length)  # y: where q² is replaced by 2yq − y²
    rebate = prices.queue[::-1].cumsum(axis=0)[::-1].copy()  # M: the μ of this cycle and the later ones
    slope = Prices(np.zeros_like(tangent), -facts.arrivals, *np.tile(-1.0 * facts.n_beams * lengths, (2, 1)))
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
    worth: float, gain: float, cap: float, power_price: float, most_power: float, curve: RateCurve
) -> tuple[float, float]:
    """The bits and the power that maximise worth · bits − price · power for a lone beam."""
    if len(curve.step_sinr) == 0:
        sinr = min(max(worth * curve.mbit_per_nat * gain / power_price - 1, 0.0), gain * most_power)
        bits = rate_mbit(sinr, curve)
        return (bits, sinr / gain) if bits <= cap else (cap, math.expm1(cap / curve.mbit_per_nat) / gain)
    best_bits = best_sinr = 0.0
    sinr_price = power_price / gain
    for step in range(len(curve.step_sinr)):
        bits, sinr = min(curve.step_mbit[step + 1], cap), curve.step_sinr[step]
        if sinr <= gain * most_power and worth * (bits - best_bits) > sinr_price * (sinr - best_sinr):
            best_bits, best_sinr = bits, sinr
    return best_bits, best_sinr / gain


@kernel
def _profits(
    facts: Facts, blocks: Blocks, prices: Prices, rebate: np.ndarray, temperature: np.ndarray, slope: Prices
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
                        worth, gain[s], arrived[cycle, s], prices.power[block], facts.most_power, facts.curve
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
