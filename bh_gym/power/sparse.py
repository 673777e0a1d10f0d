"""A quick, approximate answer to eq. 14, whose cost grows with the number of lit neighbours and not with K³.

A sink hears each lit neighbour's own power. It hears all farther beams as if they had the mean power. In each round, a
beam pays for a unit of power twice. Its *price* is the SOD that the unit adds at the sinks that hear it. The *charge*
is the same for all beams, and keeps them within the budget. Each beam then takes one Newton step towards the power at
which a further unit saves it just as much as it pays.
"""

import math
from typing import NamedTuple

import numpy as np

from bh_gym.compute.jit import kernel, kernel_inline, kernel_noalloc, kernel_simd
from bh_gym.compute.memory import copy_into
from bh_gym.physics.link import RateCurve, sod_change
from bh_gym.power.barrier import CONVERGED, ITERATION_LIMIT
from bh_gym.power.smooth import EQUAL_POWER_KEPT, in_nats
from bh_gym.power.stage import NOTHING, is_useful

_MOST_ROUNDS = 20  # bounds a slot's time; the powers are feasible after every round
# The search ends when a round changes the objective and the total power by less than these shares. The objective alone
# would end it too early at light load, where every queue is emptied while the powers are still falling.
_SETTLED, _SETTLED_POWER = 1e-6, 1e-2
# Spare power raises all beams by up to this factor. The far interference is only estimated, and without a margin many
# queues would keep a few bits, which take another slot.
_MARGIN = 1.05
_AT_CAP = 0.95  # a beam counts as capped from this share of its cap, since the others' moves push it off a little
_MOST_CHARGES = 20  # that a round tries
_BUDGET_SLACK = 1e-4  # the share of the budget by which a charge may miss it


class Coupling(NamedTuple):
    """The gains among L lit beams, over the noise. Only the P pairs of neighbours are kept apart."""

    own: np.ndarray  # (L,)
    far: np.ndarray  # (L,) the sum over the lit beams that are not neighbours
    hearer: np.ndarray  # (P,) the beam whose sink hears
    speaker: np.ndarray  # (P,) the beam that it hears
    gain: np.ndarray  # (P,)


class _Beams(NamedTuple):
    """Arrays (L,), with amounts in nats and powers in units of P_max / K."""

    own: np.ndarray  # over the gap of the rate curve
    share: np.ndarray  # of the slot; 0 if the beam has nothing to gain
    demand: np.ndarray
    cap: np.ndarray
    cap_power: np.ndarray  # the power that reaches the cap, per unit of `floor`
    limit: np.ndarray  # on the power, which may be infinite
    power: np.ndarray
    floor: np.ndarray  # noise plus interference
    rate: np.ndarray
    pain: np.ndarray  # what a unit of further interference adds to the SOD at the beam's sink
    price: np.ndarray  # the sum of the others' `pain`, times their gains from this beam
    free_power: np.ndarray  # the next power if there is no charge
    give: np.ndarray  # by how much the next power falls with each unit of the charge
    most_power: np.ndarray  # the power that reaches the cap at the present floor, or else the limit


@kernel
def optimise_sparse(
    coupling: Coupling,
    demand: np.ndarray,
    cap: np.ndarray,
    share: np.ndarray,
    limit: np.ndarray,
    budget: float,
    curve: RateCurve,
    power: np.ndarray,
) -> int:
    """Fill `power` (L,) with the best of the rounds, and return the status. The rest is as in `optimise_power`."""
    beams, charge = _at_equal_power(coupling, demand, cap, share, limit, curve), 0.0
    copy_into(power, beams.power)
    lowest = last = _evaluate(coupling, beams)
    status = EQUAL_POWER_KEPT
    for _ in range(_MOST_ROUNDS):
        spent_before = _total(beams.power)
        _set_prices(coupling, beams, charge)
        charge = _spend(beams, budget, charge)
        objective = _evaluate(coupling, beams)
        if objective <= lowest + _SETTLED * abs(lowest):  # of two equally good rounds, the later needs less power
            lowest, status = min(objective, lowest), ITERATION_LIMIT
            copy_into(power, beams.power)
        has_power_settled = abs(_total(beams.power) - spent_before) <= _SETTLED_POWER * spent_before
        if has_power_settled and abs(objective - last) <= _SETTLED * abs(objective):
            status = CONVERGED if status == ITERATION_LIMIT else status
            break
        last = objective
    if status != EQUAL_POWER_KEPT:
        margin = min(_MARGIN, budget / max(_total(power), NOTHING))
        for k in range(len(power)):
            power[k] = min(power[k] * margin, limit[k])
    return status


@kernel
def _at_equal_power(
    coupling: Coupling, demand: np.ndarray, cap: np.ndarray, share: np.ndarray, limit: np.ndarray, curve: RateCurve
) -> _Beams:
    size = len(coupling.own)
    beams = _Beams(
        own=np.zeros(size),
        share=np.zeros(size),
        demand=np.zeros(size),
        cap=np.zeros(size),
        cap_power=np.zeros(size),
        limit=limit,
        power=np.zeros(size),
        floor=np.zeros(size),
        rate=np.zeros(size),
        pain=np.zeros(size),
        price=np.zeros(size),
        free_power=np.zeros(size),
        give=np.zeros(size),
        most_power=np.zeros(size),
    )
    for k in range(size):
        beams.power[k] = min(limit[k], 1.0)
        if is_useful(coupling.own[k], demand[k], cap[k], share[k], limit[k]):
            beams.own[k], beams.share[k] = coupling.own[k] / curve.gap, share[k]
            beams.demand[k], beams.cap[k] = in_nats(demand[k], cap[k], share[k], curve)
            beams.cap_power[k] = math.expm1(beams.cap[k] / share[k]) / beams.own[k]
    return beams


@kernel_inline
def _total(powers: np.ndarray) -> float:
    total = 0.0
    for power in powers:
        total += power
    return total


@kernel_noalloc
def _evaluate(coupling: Coupling, beams: _Beams) -> float:
    """The change in the SOD at the present powers. Fills `floor` and `rate`."""
    size, spent, objective = len(beams.power), _total(beams.power), 0.0
    for k in range(size):
        beams.floor[k] = 1 + coupling.far[k] * spent / size
    for pair in range(len(coupling.gain)):
        beams.floor[coupling.hearer[pair]] += coupling.gain[pair] * beams.power[coupling.speaker[pair]]
    for k in range(size):
        beams.rate[k] = min(beams.share[k] * math.log(1 + beams.own[k] * beams.power[k] / beams.floor[k]), beams.cap[k])
        objective += sod_change(beams.rate[k], beams.demand[k])
    return objective


@kernel_noalloc
def _set_prices(coupling: Coupling, beams: _Beams, charge: float) -> None:
    """Work out each beam's `price`, and from it its Newton step."""
    size, far_price = len(beams.power), 0.0
    for k in range(size):
        worth, _ = _worth_of_power(beams, k)
        # A beam at its cap makes up for interference with more power, so it suffers no more than that costs.
        is_capped = beams.rate[k] >= _AT_CAP * beams.cap[k] and beams.power[k] < beams.limit[k]
        worth = min(worth, beams.price[k] + charge) if is_capped else worth
        beams.pain[k] = worth * beams.power[k] / beams.floor[k]
        far_price += beams.pain[k] * coupling.far[k] / size
    beams.price.fill(far_price)
    for pair in range(len(coupling.gain)):
        beams.price[coupling.speaker[pair]] += coupling.gain[pair] * beams.pain[coupling.hearer[pair]]
    for k in range(size):
        worth, fall = _worth_of_power(beams, k)
        beams.give[k] = 1 / fall if fall > 0 else 0.0
        beams.free_power[k] = beams.power[k] + beams.give[k] * (worth - beams.price[k])
        beams.most_power[k] = min(beams.cap_power[k] * beams.floor[k], beams.limit[k])


@kernel_inline
def _worth_of_power(beams: _Beams, k: int) -> tuple[float, float]:
    """By how much a further unit of beam k's power lowers its own SOD, and how fast that falls with more power."""
    slope, share = beams.own[k] / (beams.floor[k] + beams.own[k] * beams.power[k]), beams.share[k]
    unmet = beams.demand[k] - beams.rate[k]
    return 2 * share * unmet * slope, 2 * share * (unmet + share) * slope**2


@kernel_noalloc
def _spend(beams: _Beams, budget: float, charge: float) -> float:
    """Set the powers at the lowest charge that keeps them within the budget, and return it. `charge` is a guess."""
    too_low, too_high = -1.0, 0.0
    for k in range(len(beams.power)):  # find a charge at which all beams are off
        too_high = max(too_high, beams.free_power[k] / beams.give[k] if beams.give[k] > 0 else 0.0)
    charge = min(charge, too_high)
    for _ in range(_MOST_CHARGES):
        spent, give = _spend_at(beams, charge)
        if abs(spent - budget) <= _BUDGET_SLACK * budget or (charge == 0 and spent <= budget):
            break
        too_low, too_high = (charge, too_high) if spent > budget else (too_low, charge)
        charge = max(charge + (spent - budget) / give, 0.0) if give > 0 else 0.0
        if not too_low < charge < too_high:
            charge = (max(too_low, 0.0) + too_high) / 2
    for k in range(len(beams.power)):
        beams.power[k] *= budget / max(spent, budget)
    return charge


@kernel_simd
def _spend_at(beams: _Beams, charge: float) -> tuple[float, float]:
    """Set the powers at this charge. Returns their sum, and how fast it falls as the charge rises."""
    spent = give = 0.0
    for k in range(len(beams.power)):
        wanted = beams.free_power[k] - beams.give[k] * charge
        beams.power[k] = power = min(max(wanted, 0.0), beams.most_power[k])
        spent += power
        give += beams.give[k] if power == wanted else 0.0
    return spent, give
