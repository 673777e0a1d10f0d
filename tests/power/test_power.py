import numpy as np
import pytest
import reference
from helpers import make, play
from scipy.optimize import approx_fprime

from bh_gym import InputError, Scenario
from bh_gym.physics.link import rate_curve
from bh_gym.power import barrier, linalg, smooth, solve_power


@pytest.fixture(scope="module")
def slots():
    """Power problems from light load to overload, with cells spread out (JBSPO) and crowded (greedy)."""
    problems = []
    for agent in ("jbspo", "greedy-po", "random"):
        for seed, packet_rate in enumerate((200, 1000, 2000, 3000, 6000)):
            steps = list(play(make(packet_rate=packet_rate), agent, seed))
            problems += [reference.lit_problem(step[0], step[1]) for step in steps[::2]]
    return [problem for problem in problems if problem[2].any()]


def solved(problem):
    return solve_power(*problem).power_w / reference.BEAM_W


def test_feasible_converged_and_never_worse_than_equal_power(slots):
    assert len(slots) > 2000
    for gain, demand, cap in slots:
        power = solved((gain, demand, cap))
        assert power.min() >= 0 and power.sum() <= 8 * (1 + 1e-12)
        assert (reference.rates(gain, power) <= cap * (1 + 1e-8) + 1e-14).all()
        equal = reference.reduction(gain, demand, cap, np.ones(len(cap)))
        assert reference.reduction(gain, demand, cap, power) >= equal * (1 - 1e-9)
    solutions = [solve_power(*problem) for problem in slots]
    assert np.mean([solution.status == "converged" for solution in solutions]) > 0.995
    assert any(solution.trust_region_steps for solution in solutions)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_within_a_thousandth_of_scipy_in_99_percent_of_slots(slots):
    close = []
    for index, problem in enumerate(slots[::2]):
        methods = ["SLSQP", "trust-constr"] if index % 40 == 0 else ["SLSQP"]
        best = max(reference.reduction(*problem, reference.scipy_power(*problem, method)) for method in methods)
        close.append(reference.reduction(*problem, solved(problem)) >= 0.999 * best)
    assert np.mean(close) >= 0.99


def test_hand_cases():
    alone = solve_power([[18.0]], [50.0], [50.0])
    assert alone.power_w == pytest.approx([250], rel=1e-3)
    capped = solve_power([[18.0]], [50.0], [0.2])  # 0.2 Mbit takes an SINR of 3
    assert capped.power_w == pytest.approx([31.25 * 3 / 18])
    assert solve_power(np.eye(2), [0, 0], [0, 0]).power_w.tolist() == [0, 0]


def test_light_load_empties_the_queues_exactly():
    steps = list(play(make(packet_rate=200)))
    assert not steps[-1][4]["demand"].any()


def test_wild_problems_stay_feasible():
    for gain, demand, cap in reference.wild_power_problems(2000):
        power = solved((gain, demand, cap))
        assert power.min() >= 0 and power.sum() <= 8 * (1 + 1e-9)
        equal = reference.reduction(gain, demand, cap, np.ones(len(cap)))
        assert reference.reduction(gain, demand, cap, power) >= equal * (1 - 1e-4) - 1e-12


def test_barrier_derivatives_match_finite_differences(slots):
    gain, demand, cap = slots[-1]
    size, curve = len(cap), rate_curve(Scenario())
    problem = smooth._pose(gain, demand, cap, np.linspace(0.5, 1, size), np.full(size, np.inf), 8.0, curve)

    def derivatives(power):
        floor, rate, downhill, inward = np.empty((4, size))
        hessian, slack = np.zeros((size, size)), np.concatenate([power, np.ones(size + 1)])
        objective = barrier.evaluate(problem, power, floor, rate)
        barrier._derivatives(problem, floor, rate, slack, 0 * slack, False, downhill, inward, hessian, np.empty(size))
        return objective, -downhill, hessian

    power = np.linspace(0.3, 1.2, size)
    _, gradient, hessian = derivatives(power)
    assert gradient == pytest.approx(approx_fprime(power, lambda p: derivatives(p)[0]), abs=1e-6)
    slopes = approx_fprime(power, lambda p: reference.rates(gain, p))
    assert reference.rate_slopes(gain, power) == pytest.approx(slopes, abs=1e-6)
    assert hessian == pytest.approx(np.tril(approx_fprime(power, lambda p: derivatives(p)[1])), abs=1e-5)


@pytest.mark.parametrize("size", [8, 16, 39])  # less than one set of lanes, just one, and several with a rest
def test_linear_algebra_matches_numpy(size):
    rng = np.random.default_rng(0)
    root, right, factor, answer = rng.random((size, size)), rng.random(size), np.zeros((size, size)), np.zeros(size)
    matrix = root @ root.T + np.eye(size)
    assert linalg.cholesky(matrix, factor)
    linalg.cholesky_solve(factor, right, answer)
    assert answer == pytest.approx(np.linalg.solve(matrix, right))

    linalg.trust_region_step(2 * matrix, right, factor, 100.0, answer)
    assert answer == pytest.approx(np.linalg.solve(2 * matrix, right))
    indefinite = matrix - 3 * np.eye(size)
    linalg.trust_region_step(indefinite, right, factor, 5.0, answer)
    assert answer @ matrix @ answer == pytest.approx(25)
    assert answer @ indefinite @ answer / 2 - right @ answer < 0
    assert not linalg.cholesky(indefinite, factor)

    for part in (1, size - 2, size):
        summed, rows = np.zeros((part, part)), root[:part, :part].copy()
        linalg.add_outer_products(summed, rows, right[:part])
        assert summed == pytest.approx(np.tril(rows.T * right[:part] @ rows))

    inverse = (size + 1) * np.eye(size) - root
    assert linalg.invert_m_matrix(inverse)
    assert inverse == pytest.approx(np.linalg.inv((size + 1) * np.eye(size) - root))
    assert not linalg.invert_m_matrix(2 * np.eye(size) - root)


@pytest.mark.parametrize("arguments", [(np.eye(2), [1], [1]), ([[np.nan]], [1], [1]), (np.eye(9), [1] * 9, [1] * 9)])
def test_bad_problems_are_refused(arguments):
    with pytest.raises(InputError):
        solve_power(*arguments)
