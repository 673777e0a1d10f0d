"""The paper's equations in plain NumPy and SciPy, sharing no code with the package."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.special import jv

SLOT_MBIT = 200e6 * 0.5e-3 / 1e6
BEAM_W = 250 / 8


def pattern(angle_rad, half_power_deg=1.5):
    u = np.maximum(2.07123 * np.sin(angle_rad) / np.sin(np.radians(half_power_deg)), 1e-9)
    return (jv(1, u) / (2 * u) + 36 * jv(3, u) / u**3) ** 2


def gains(satellite_km, cell_km, sink_km):
    to_cell, to_sink = cell_km - satellite_km, sink_km - satellite_km
    range_km = np.linalg.norm(to_sink, axis=1)
    angle = np.arctan2(np.linalg.norm(np.cross(to_sink[:, None], to_cell[None]), axis=2), to_sink @ to_cell.T)
    loss_db = 20 * np.log10(range_km) + 20 * np.log10(20) + 92.44778 + 7
    return BEAM_W * 10 ** ((36.2 + 20 - loss_db[:, None]) / 10) * pattern(angle) / 7.96e-13


def sinrs(gain, power):
    signal = np.diag(gain) * power
    return signal / (1 + gain @ power - signal)


def rates(gain, power):
    return SLOT_MBIT * np.log2(1 + np.maximum(sinrs(gain, power), 0))


def rate_slopes(gain, power):
    cross = gain - np.diag(np.diag(gain))
    return SLOT_MBIT / np.log(2) * (gain / (1 + gain @ power)[:, None] - cross / (1 + cross @ power)[:, None])


def square(observation):
    size = len(observation["demand"])
    return observation["gain"].reshape(size, size).astype(float)


def lit_problem(observation, cells):
    cells = np.unique(cells)
    demand, cap = (observation[key][cells].astype(float) for key in ("demand", "sink_demand"))
    return square(observation)[np.ix_(cells, cells)], demand, cap


def utility(gain, demand, cells):
    """Eq. 12."""
    rate = rates(gain[np.ix_(cells, cells)], np.ones(len(cells)))
    return np.sum(rate**2 - 2 * demand[list(cells)] * rate)


def potential(gain, demand, cells):
    """Eq. 13."""
    lit = np.isin(np.arange(len(demand)), cells)
    return np.sum((rates(gain, lit.astype(float)) - demand) ** 2)


def reduction(gain, demand, cap, power):
    """The fall in SOD that these powers (in units of P_max / K) bring."""
    delivered = np.minimum(rates(gain, power), cap)
    return np.sum(delivered * (2 * demand - delivered))


def wild_power_problems(count):
    """The gains, demands and caps of up to 8 beams, over many orders of magnitude."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        size = rng.integers(1, 9)
        gain = 10 ** rng.uniform(-6, 3, (size, size)) * (rng.random((size, size)) < 0.9)
        cap = 10 ** rng.uniform(-12, 4, size)
        yield gain, cap * rng.choice([1, 3, 1000], size), cap


def game(gain, demand, n_beams, rng):
    """Algorithm 1."""
    waiting = np.flatnonzero(demand > 0)
    if len(waiting) <= n_beams:
        return waiting
    cells = list(rng.choice(waiting, n_beams, replace=False))
    while True:
        before = list(cells)
        for beam in range(n_beams):
            options = [cells[beam], *np.setdiff1d(waiting, cells)]
            costs = [utility(gain, demand, [*cells[:beam], cell, *cells[beam + 1 :]]) for cell in options]
            cells[beam] = options[np.argmin(costs)]
        if cells == before:
            return np.array(cells)


def best_subset_power(gain, demand, cap, limit, budget=8.0):
    """Of all the ways to turn some beams off and share the power equally among the rest, the best."""
    is_on = (np.arange(1, 2 ** len(demand))[:, None] >> np.arange(len(demand))) % 2
    powers = is_on * np.minimum(budget / is_on.sum(axis=1, keepdims=True), limit)
    signal = powers * np.diag(gain)
    delivered = np.minimum(SLOT_MBIT * np.log2(1 + signal / (1 + powers @ gain.T - signal)), cap)
    return powers[np.sum(delivered * (2 * demand - delivered), axis=1).argmax()]


def scipy_power(gain, demand, cap, method, budget=8.0, limit=np.inf, start=None):
    """Eq. 14, by default from equal power. The result is put back within its bounds, so it cannot cheat."""
    size = len(demand)
    scale = max(reduction(gain, demand, cap, np.ones(size)), 1e-12)

    def objective(power):
        rate = rates(gain, power)
        return np.sum(rate * (rate - 2 * demand)) / scale

    constraints = [
        LinearConstraint(np.ones((1, size)), -np.inf, budget),
        NonlinearConstraint(lambda power: rates(gain, power) - cap, -np.inf, 0),
    ]
    slope = None
    if method == "SLSQP":  # it runs thousands of times, and exact derivatives are several times faster
        constraints = [
            {"type": "ineq", "fun": lambda power: budget - power.sum(), "jac": lambda power: -np.ones(size)},
            {"type": "ineq", "fun": lambda power: cap - rates(gain, power), "jac": lambda p: -rate_slopes(gain, p)},
        ]

        def slope(power):
            return 2 * (rates(gain, power) - demand) @ rate_slopes(gain, power) / scale

    limits = {"bounds": Bounds(0, min(budget, limit)), "constraints": constraints}
    start = np.full(size, min(limit, 1.0)) if start is None else start
    result = minimize(objective, start, method=method, jac=slope, **limits)
    power = result.x.clip(0, limit)
    return power * min(1, budget / max(power.sum(), 1e-12))
