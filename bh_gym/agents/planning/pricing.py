"""The planner's search: beams bid for sinks at a price for power and for interference.

It maximises Σ x (2d − x) over the sinks, with x the bits delivered and d the sink's claim. Amounts
are in nats of the smooth rate curve, and powers in units of P_max / K. It works in float32, as it
only ranks choices; the power stage has the last word.
"""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel, kernel_inline, kernel_noalloc, kernel_simd
from bh_gym.physics.link import RateCurve, sod_change

_MAX_CAP_NATS = 30.0  # beyond any SINR, and safe in float32
_TYPICAL_NATS = 3.0  # the rate at which a nat's worth is taken; higher makes short queues bid for less power
_MAX_ROUNDS, _RESTART_ROUNDS = 6, 2  # of all beams bidding; more settle a few more slots, and cost time in each
_BALANCE_PASSES = 2  # powers and tolls depend on each other; more passes agree better, at K² each
_PRICE_SPAN, _BISECTIONS = 3.0, 8  # how far one pass can move the price, against how finely it finds it
_LEAST_SPENT = 0.95  # a budget spent below this share is held by caps, and stretching further would buy nothing
_OPENING_PRICE = 0.5  # of the keenest sink's worth of power; lower lets the first bidders take the whole budget
_TAKEN = 1e15  # the price of a cell that is already lit
# The rows of _Market.sinks. The last four are written anew for each move.
_OWN, _CLAIM, _SLOPE, _CAP, _CAP_SINR, _FLOOR, _PRICE, _POWER, _PROFIT = range(9)


class _Market(NamedTuple):
    source: np.ndarray  # (C,) the waiting sinks' indices in the observation
    cell: np.ndarray  # (C,)
    gain: np.ndarray  # (S, N) as observed
    sinks: np.ndarray  # (9, ≥C)
    lowest_sinr: float  # below this a staircase delivers nothing
    pick: np.ndarray  # (K,) or -1
    reach: np.ndarray  # (K, ≥C) each beam's gain at every sink
    power: np.ndarray  # (K,)
    toll: np.ndarray  # (K,) what a unit of interference costs this beam
    burden: np.ndarray  # (N,) the tolls that a unit of power on this cell would pay
    scratch: np.ndarray  # (4, K)


@kernel_simd
def _bid(sinks: np.ndarray, lowest_sinr: np.float32, budget: np.float32) -> None:
    """Each sink's best power, by water-filling within its cap, and the profit that it brings."""
    one = np.float32(1)
    for c in range(sinks.shape[1]):
        quality, price = sinks[_OWN, c] / sinks[_FLOOR, c], sinks[_PRICE, c]
        sinr = min(max(sinks[_SLOPE, c] * quality / price - one, lowest_sinr), sinks[_CAP_SINR, c], quality * budget)
        # Borchardt's approximation of the logarithm, within 0.1 % up to 22 dB. Unlike log(), it vectorises.
        root = np.sqrt(np.sqrt(one + sinr))
        rate = (
            np.float32(24) * sinr / ((one + root) * (one + root * root) * (one + root + np.float32(4) * np.sqrt(root)))
        )
        rate, power = min(rate, sinks[_CAP, c]), sinr / quality
        sinks[_POWER, c] = power
        sinks[_PROFIT, c] = rate * (sinks[_CLAIM, c] + sinks[_CLAIM, c] - rate) - price * power


@kernel_inline
def _aim(market: _Market, beam: int, pick: int) -> None:
    if pick != market.pick[beam] and pick >= 0:
        cell = market.cell[pick]
        for c in range(len(market.source)):
            market.reach[beam, c] = market.gain[market.source[c], cell]
    market.pick[beam] = pick


@kernel_inline
def _first_largest(bits: np.ndarray) -> int:
    """The argmax of floats, if any is positive. They rank as their bits do, and over integers both loops vectorise."""
    largest, first = np.int32(0), np.int32(len(bits) - 1)
    for c in range(len(bits)):
        largest = max(largest, bits[c])
    for c in range(len(bits)):
        first = min(first, np.int32(c) if bits[c] == largest else np.int32(len(bits) - 1))
    return int(first)


@kernel_noalloc
def _move(market: _Market, beam: int, price: float, banned_cell: int) -> bool:
    """Move a beam to the most profitable sink, given the others. Returns whether that is a change."""
    sinks, burden, floor, held = market.sinks, market.burden, market.sinks[_FLOOR], market.pick[beam]
    burden.fill(price)
    floor.fill(1.0)
    for other in range(len(market.pick)):
        pick = market.pick[other]
        if other != beam and pick >= 0:
            toll, power = np.float32(market.toll[other]), np.float32(market.power[other])
            heard, reach = market.gain[market.source[pick]], market.reach[other]
            for cell in range(len(burden)):
                burden[cell] += toll * heard[cell]
            burden[market.cell[pick]] = _TAKEN
            for c in range(len(floor)):
                floor[c] += power * reach[c]
    if banned_cell >= 0:
        burden[banned_cell] = _TAKEN
    prices, cells = sinks[_PRICE], market.cell
    for c in range(len(cells)):
        prices[c] = burden[cells[c]]
    _bid(sinks, np.float32(market.lowest_sinr), np.float32(len(market.pick)))
    best = _first_largest(sinks[_PROFIT, : len(market.cell)].view(np.int32))
    if not sinks[_PROFIT, best] > (max(sinks[_PROFIT, held], 0.0) if held >= 0 else 0.0):
        return False
    _aim(market, beam, best)
    market.power[beam] = sinks[_POWER, best]
    market.toll[beam] = sinks[_PRICE, best] * sinks[_POWER, best] / floor[best]
    return True


@kernel_inline
def _floor(market: _Market, beam: int) -> float:
    total = 1.0
    for other in range(len(market.pick)):
        if other != beam and market.pick[other] >= 0:
            total += market.power[other] * market.reach[other, market.pick[beam]]
    return total


@kernel_noalloc
def _balance(market: _Market, price: float) -> tuple[float, float]:
    """Share the budget among the picks. Returns the price at which it is spent, and the SOD saved."""
    sinks, size, saved = market.sinks, len(market.pick), 0.0
    slope, noise, most, burden = market.scratch[0], market.scratch[1], market.scratch[2], market.scratch[3]
    for _ in range(_BALANCE_PASSES):
        for k in range(size):
            pick, slope[k], noise[k], most[k], burden[k] = market.pick[k], 0.0, 0.0, 0.0, 0.0
            if pick >= 0:
                noise[k] = _floor(market, k) / sinks[_OWN, pick]
                slope[k], most[k] = sinks[_SLOPE, pick], sinks[_CAP_SINR, pick] * noise[k]
                for other in range(size):
                    if other != k and market.pick[other] >= 0:
                        burden[k] += market.toll[other] * market.reach[k, market.pick[other]]
        low, high = price / _PRICE_SPAN, price * _PRICE_SPAN
        for _ in range(_BISECTIONS):
            price, total = math.sqrt(low * high), 0.0
            for k in range(size):
                market.power[k] = min(max(slope[k] / (price + burden[k]) - noise[k], 0.0), most[k])
                total += market.power[k]
            low, high = (price, high) if total > size else (low, price)
        # Spend the budget exactly, so that two sets of picks compare fairly.
        stretch = size / max(total, _LEAST_SPENT * size)
        for k in range(size):
            if market.pick[k] >= 0:
                market.power[k] *= stretch
                market.toll[k] = (price + burden[k]) * market.power[k] / (noise[k] * sinks[_OWN, market.pick[k]])
    for k in range(size):
        pick = market.pick[k]
        if pick >= 0:
            sinr = market.power[k] * sinks[_OWN, pick] / _floor(market, k)
            saved -= sod_change(min(math.log1p(sinr), sinks[_CAP, pick]), sinks[_CLAIM, pick])
    return price, saved


@kernel
def _open_market(
    cell: np.ndarray, backlog: np.ndarray, gain: np.ndarray, claim: np.ndarray, n_beams: int, curve: RateCurve
) -> _Market:
    source, cells, count = np.empty(len(cell), np.uint32), np.empty(len(cell), np.uint32), 0
    for s in range(len(cell)):
        if 0 <= cell[s] < gain.shape[1] and min(backlog[s], claim[s], gain[s, cell[s]]) > 1e-15:
            source[count], cells[count] = s, cell[s]
            count += 1
    lanes = -(-count // 32) * 32  # whole SIMD blocks
    sinks, is_stairs = np.ones((9, lanes), np.float32), len(curve.step_sinr) > 0
    lowest_sinr = curve.step_sinr[0] / curve.gap if is_stairs else 0.0
    most_nats = curve.step_mbit[-1] / curve.mbit_per_nat if is_stairs else _MAX_CAP_NATS
    for c in range(count):
        s = source[c]
        nats = claim[s] / curve.mbit_per_nat
        cap = min(backlog[s] / curve.mbit_per_nat, nats, most_nats)
        sinks[_OWN, c], sinks[_CLAIM, c], sinks[_CAP, c] = gain[s, cell[s]] / curve.gap, nats, cap
        sinks[_SLOPE, c] = 2 * nats - min(cap, _TYPICAL_NATS)  # a nat's mean worth over a slot
        sinks[_CAP_SINR, c] = max(math.expm1(cap), lowest_sinr)
    pick, beams, reach = np.empty(n_beams, np.int64), np.zeros((6, n_beams)), np.zeros((n_beams, lanes), np.float32)
    pick.fill(-1)
    burden = np.empty(gain.shape[1], np.float32)
    return _Market(
        source[:count], cells[:count], gain, sinks, lowest_sinr, pick, reach, beams[4], beams[5], burden, beams[:4]
    )


@kernel_noalloc
def _search(market: _Market, restarts: int, best: np.ndarray, best_state: np.ndarray) -> None:
    """Best response to prices, then `restarts` times again with one beam driven from its cell."""
    size, price, best_saved = len(best), 1e-30, 0.0
    for c in range(len(market.cell)):
        own = market.sinks[_OWN, c]
        price = max(price, _OPENING_PRICE * market.sinks[_SLOPE, c] * own / (1 + own))
    best_price = price
    for attempt in range(restarts + 1):
        first, banned_cell = attempt % size, -1
        if attempt:
            if best[first] < 0:
                continue
            for k in range(size):
                _aim(market, k, best[k])
                market.power[k], market.toll[k] = best_state[0, k], best_state[1, k]
            price, banned_cell, market.pick[first] = best_price, int(np.int64(market.cell[best[first]])), -1
        for _ in range(_RESTART_ROUNDS if attempt else _MAX_ROUNDS):
            moved = False
            for turn in range(size):
                moved |= _move(market, (first + turn) % size, price, banned_cell)
            if not moved:
                break
            price, saved = _balance(market, price)
            if saved > best_saved:
                best_saved, best_price = saved, price
                for k in range(size):
                    best[k], best_state[0, k], best_state[1, k] = market.pick[k], market.power[k], market.toll[k]


@kernel
def choose_sinks(
    cell: np.ndarray,
    backlog: np.ndarray,
    gain: np.ndarray,
    claim: np.ndarray,
    n_beams: int,
    curve: RateCurve,
    restarts: int,
) -> np.ndarray:
    """At most K sinks in distinct cells. `cell`, `backlog` and `claim` are (S,), and `gain` is (S, N)."""
    market = _open_market(cell, backlog, gain, claim, n_beams, curve)
    best, count = market.pick.copy(), 0
    if len(market.cell):  # a move reads the best bid, so there must be one
        _search(market, restarts, best, np.empty((2, n_beams)))
    for k in range(n_beams):
        if best[k] >= 0:
            best[count] = market.source[best[k]]
            count += 1
    return best[:count]
