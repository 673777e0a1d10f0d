"""Eq. 14 for a logarithmic rate curve: the barrier method's start, finish and safety net."""

import math

import numpy as np

from bh_gym.compute.jit import kernel_inline, kernel_noalloc, kernel_small
from bh_gym.compute.memory import copy_into
from bh_gym.physics.link import RateCurve, sod_change
from bh_gym.power.barrier import FINAL_GAP, Problem, evaluate, minimise
from bh_gym.power.linalg import invert_m_matrix

EQUAL_POWER_KEPT = 3
_OVERSHOOT = 1 + 1e-10  # so that rounding cannot leave a sliver of a bit in a queue
_RESTARTS = 3  # each costs a whole solve, and few slots have a better valley than the third
_PROMISING = 0.03  # restart from a point whose SOD reduction is within this share of the best; more tries more
# A start's distance from the constraints and its duality gap. Small ones stay in their valley, and large ones take
# longer steps: so the first is loose and a restart is tight.
_FIRST_MARGIN, _FIRST_GAP = 0.1, 0.05
_RESTART_MARGIN, _RESTART_GAP = 0.02, 0.002
_START_PASSES = 3  # each lets capped beams rise with the others' interference, at K² apiece
_LEAST_START = 0.1  # of the margin, for a beam that is to be off; less costs iterations to leave the boundary
_DIM = 0.1  # a beam below this share of its usual power counts as off; more tries more rearrangements
_MAX_CAP_NATS = 60.0  # beyond any SINR, and safe in exp()


@kernel_inline
def in_nats(demand_mbit: float, cap_mbit: float, share: float, curve: RateCurve) -> tuple[float, float]:
    """A beam's demand, and the most that it is useful to send."""
    demand = demand_mbit / curve.mbit_per_nat
    return demand, min(min(cap_mbit / curve.mbit_per_nat, demand), share * _MAX_CAP_NATS)


@kernel_small
def _pose(
    gain: np.ndarray,
    demand: np.ndarray,
    cap: np.ndarray,
    share: np.ndarray,
    limit: np.ndarray,
    budget: float,
    curve: RateCurve,
) -> Problem:
    size = len(demand)
    own, demand_nats, cap_nats, cap_slope = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    cross, reach = gain.copy(), np.empty((size, size))
    scale, n_limits = 0.0, 0
    for k in range(size):
        own[k] = gain[k, k] / curve.gap
        cross[k, k] = 0.0
        for other in range(size):
            reach[other, k] = cross[k, other]
        demand_nats[k], cap_nats[k] = in_nats(demand[k], cap[k], share[k], curve)
        cap_slope[k] = own[k] / math.expm1(cap_nats[k] / share[k])
        scale -= sod_change(min(cap_nats[k], share[k] * math.log1p(own[k] * min(limit[k], 1.0))), demand_nats[k])
        n_limits = size if limit[k] < budget else n_limits
    return Problem(own, cross, reach, demand_nats, cap_nats, share, cap_slope, limit, n_limits, budget, scale)


@kernel_noalloc
def _start_inside(problem: Problem, wanted: np.ndarray, margin: float, power: np.ndarray) -> None:
    """Powers near `wanted`, which sums to the budget, but `margin` inside every constraint.

    Powers only rise from zero, and more interference only loosens a cap, so each stays feasible.
    """
    size = len(power)
    power.fill(0.0)
    for _ in range(_START_PASSES):
        is_any_capped = False
        for k in range(size):
            floor = 1.0
            for other in range(size):
                floor += problem.cross[k, other] * power[other]
            aim = wanted[k] + _LEAST_START * margin * problem.budget / size
            free = min((1 - margin / 2) * aim, (1 - margin) * problem.limit[k])
            power[k] = min(free, (1 - 2 * margin) * floor / problem.cap_slope[k])
            is_any_capped |= power[k] < free
        if not is_any_capped:
            return


@kernel_small
def _meet_caps(problem: Problem, capped: np.ndarray, power: np.ndarray) -> bool:
    """Put the `capped` beams exactly on their caps. The others keep their power, less any overdraft."""
    size = len(power)
    system = np.empty((size, size))
    for k in range(size):
        for other in range(size):
            system[k, other] = -problem.cross[k, other] if capped[k] else 0.0
        system[k, k] = problem.cap_slope[k] / _OVERSHOOT if capped[k] else 1.0
    if not invert_m_matrix(system):
        return False
    for_noise, for_others = np.empty(size), np.empty(size)
    spare, wanted = problem.budget, 0.0
    for k in range(size):
        for_noise[k], for_others[k] = 0.0, 0.0 if capped[k] else power[k]
        for other in range(size if capped[k] else 0):  # the other rows are those of the identity
            if capped[other]:
                for_noise[k] += system[k, other]
            else:
                for_others[k] += system[k, other] * power[other]
        spare -= for_noise[k]
        wanted += for_others[k]
    if spare < 0:
        return False
    share = spare / wanted if wanted > spare else 1.0
    for k in range(size):
        power[k] = for_noise[k] + share * for_others[k]
    return True


@kernel_small
def _land(problem: Problem, power: np.ndarray) -> float:
    """Step from the interior onto the constraints that bind, and return the objective.

    Without this a queue that the beam can empty would keep a few bits for ever.
    """
    size = len(power)
    floor, rate = np.empty(size), np.empty(size)
    objective = evaluate(problem, power, floor, rate)
    negligible = 2 * FINAL_GAP * problem.scale / size
    capped, landed = np.empty(size, np.bool_), power.copy()
    for k in range(size):
        worth = problem.demand[k] - rate[k]
        can_reach_cap = floor[k] <= problem.limit[k] * problem.cap_slope[k]
        capped[k] = can_reach_cap and (problem.cap[k] - rate[k]) * worth < negligible
        if not capped[k] and rate[k] * worth < negligible:
            landed[k] = 0.0
    if not _meet_caps(problem, capped, landed):
        return objective
    landed_objective = evaluate(problem, landed, floor, rate)
    for k in range(size):
        if landed[k] > problem.limit[k] or (not capped[k] and rate[k] > problem.cap[k]):
            return objective
    if landed_objective > objective:
        return objective
    copy_into(power, landed)
    return landed_objective


@kernel_small
def _trimmed_equal_power(problem: Problem, power: np.ndarray) -> float:
    """Equal power, turned down where it passes a limit or a cap: feasible, and no worse. Returns the objective."""
    size = len(power)
    floor, rate, capped = np.empty(size), np.empty(size), np.empty(size, np.bool_)
    for k in range(size):
        power[k], capped[k] = min(problem.limit[k], 1.0), False
    while True:
        objective = evaluate(problem, power, floor, rate)
        changed = False
        for k in range(size):
            if not capped[k] and rate[k] > problem.cap[k]:
                capped[k] = changed = True
        if not changed or not _meet_caps(problem, capped, power):
            return objective


@kernel_small
def _best_rearrangement(problem: Problem, power: np.ndarray, tried: np.ndarray, best: np.ndarray) -> float:
    """The most promising start in another valley, written to `best`, and its capped objective.

    Between beams that interfere strongly, local minima differ in which one is off. So the moves
    are: turn a beam off, turn one on, or let one that is off take over from a neighbour.
    """
    size = len(power)
    floor, rate, trial = np.empty(size), np.empty(size), np.empty(size)
    lowest, best_off, best_on = math.inf, 0, 0
    share = problem.budget / size
    for off in range(size):
        for on in range(size):
            is_dim = power[on] < _DIM * min(min(share, problem.limit[on]), 1 / problem.cap_slope[on])
            coupling = problem.cross[on, off] * power[off]
            if tried[off, on] or (on != off and not (is_dim and coupling > 1)):
                continue
            copy_into(trial, power)
            if on != off:
                trial[on], trial[off] = power[off], 0.0
            else:
                trial[on] = share if is_dim else 0.0
            spent = 0.0
            for k in range(size):
                spent += trial[k]
            stretch = problem.budget / max(spent, 1e-30)
            for k in range(size):
                trial[k] = min(trial[k] * stretch, problem.limit[k])
            evaluate(problem, trial, floor, rate)
            objective = 0.0
            for k in range(size):
                objective += sod_change(min(rate[k], problem.cap[k]), problem.demand[k]) / problem.scale
            if objective < lowest:
                lowest, best_off, best_on = objective, off, on
                copy_into(best, trial)
    tried[best_off, best_on] = 1.0
    return lowest


@kernel_small
def optimise_smooth(
    gain: np.ndarray,
    demand: np.ndarray,
    cap: np.ndarray,
    share: np.ndarray,
    limit: np.ndarray,
    budget: float,
    curve: RateCurve,
    power: np.ndarray,
) -> tuple[int, int, int]:
    """Fill `power` for beams that all have gain and backlog. Returns status and step counts."""
    problem, size = _pose(gain, demand, cap, share, limit, budget, curve), len(power)
    wanted, trial, tried = np.empty(size), np.empty(size), np.empty((size, size))
    for k in range(size):  # `fill` would take longer to compile
        wanted[k] = budget / size
        for other in range(size):
            tried[k, other] = 0.0
    _start_inside(problem, wanted, _FIRST_MARGIN, power)
    status, newton_steps, fallback_steps = minimise(problem, power, _FIRST_GAP)
    objective = _land(problem, power)

    # A trust-region step means that the problem is not convex here, and may have better minima.
    hopeful_restarts = _RESTARTS if fallback_steps else 0
    # Limits add minima in their corners, which no such step betrays. There, go on while a start is better already.
    for restart in range(hopeful_restarts + problem.n_limits):
        promise = _PROMISING if restart < hopeful_restarts else -FINAL_GAP
        if _best_rearrangement(problem, power, tried, wanted) > objective * (1 - promise):
            break
        _start_inside(problem, wanted, _RESTART_MARGIN, trial)
        trial_status, more_newton, more_fallback = minimise(problem, trial, _RESTART_GAP)
        newton_steps, fallback_steps = newton_steps + more_newton, fallback_steps + more_fallback
        trial_objective = _land(problem, trial)
        if trial_objective < objective:
            objective, status = trial_objective, trial_status
            copy_into(power, trial)

    if _trimmed_equal_power(problem, trial) < objective:
        copy_into(power, trial)
        status = EQUAL_POWER_KEPT
    return status, newton_steps, fallback_steps
