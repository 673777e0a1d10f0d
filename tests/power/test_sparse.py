import numpy as np
import pytest
import reference
from helpers import make, play, run

from bh_gym import load_scenario
from bh_gym.physics.link import rate_curve
from bh_gym.power import solve_power
from bh_gym.power.sparse import Coupling, optimise_sparse

MEDIUM = {"scenario": "full-size", "n_cells": 217, "n_beams": 22, "max_power_w": 687, "neighbours": None}


@pytest.mark.parametrize(
    ("agent", "fields", "least_share"),
    [
        ("jbspo-fast", MEDIUM, 0.998),
        ("jbspo-fast", MEDIUM | {"packet_rate": 900}, 0.99),
        ("jbspo-fast", MEDIUM | {"hotspots": 2}, 0.995),
        ("random", MEDIUM, 0.99),
        ("jbspo", {"scenario": "paper"}, 0.999),
    ],
)
def test_it_lowers_the_sod_nearly_as_much_as_the_exact_solver(agent, fields, least_share):
    env = make(**fields, power="sparse", episode_slots=120)
    scenario, totals = env.unwrapped.scenario, np.zeros(3)
    unit_w = scenario.max_power_w / scenario.n_beams
    for observation, action, _, info, _ in play(env, agent):
        problem, power_w = reference.lit_problem(observation, action), info["power_w"][np.unique(action)]
        assert power_w.min() >= 0 and power_w.sum() <= scenario.max_power_w * (1 + 1e-12)
        powers = power_w / unit_w, solve_power(*problem, scenario).power_w / unit_w, np.ones(len(power_w))
        totals += [reference.reduction(*problem, power) for power in powers]
    sparse, exact, equal = totals
    assert sparse >= least_share * exact and sparse - equal > 0.7 * (exact - equal) > 0


@pytest.mark.parametrize("fields", [MEDIUM, {}])
@pytest.mark.parametrize("packet_rate", [100, 500])
def test_at_light_load_it_spends_about_as_little_energy_as_the_exact_solver(fields, packet_rate):
    options = fields | {"packet_rate": packet_rate, "episode_slots": 80}
    sparse, exact = (run(make(**options, power=power), "jbspo-fast") for power in ("sparse", "optimized"))
    assert sparse["energy_nj_per_bit"] < 1.15 * exact["energy_nj_per_bit"]
    assert sparse["sod"] == pytest.approx(exact["sod"], rel=0.03)


def test_it_warns_that_it_cannot_aim_at_dvbs_steps():
    with pytest.warns(UserWarning, match="DVB rate model"):
        make(rate_model="dvb-s2x", power="sparse")


def solved(gain, demand, cap, share=None):
    """Every pair of beams counts as neighbours."""
    gain, size = np.array(gain, float), len(demand)
    hearer, speaker = np.array(np.nonzero(~np.eye(size, dtype=bool)), order="C")
    coupling = Coupling(gain.diagonal().copy(), np.zeros(size), hearer, speaker, gain[hearer, speaker])
    amounts, power = np.array([demand, cap, np.ones(size) if share is None else share], float), np.empty(size)
    optimise_sparse(coupling, *amounts, np.full(len(power), np.inf), 8.0, rate_curve(load_scenario()), power)
    return power


def test_hand_cases():
    assert solved([[18]], [50], [50]) == pytest.approx([8], rel=1e-3)
    assert solved([[18]], [50], [0.2]) == pytest.approx([1.05 * 3 / 18])  # 0.2 Mbit takes an SINR of 3, plus the margin
    assert solved([[18]], [50], [0.1], share=[0.5]) == pytest.approx([1.05 * 3 / 18])
    assert solved(18 * np.eye(2), [50, 50], [50, 0]) == pytest.approx([8, 0], rel=1e-3)
    assert solved(18 * np.eye(2), [50, 50], [50, 50], share=[0, 1]) == pytest.approx([0, 8], rel=1e-3)
    # With huge equal demands it is water-filling: both powers plus noise over gain reach the same level.
    assert solved(np.diag([1, 0.25]), [1e4, 1e4], [1e4, 1e4]) == pytest.approx([5.5, 2.5], rel=1e-2)


def test_wild_problems_stay_feasible_and_no_worse_than_equal_power():
    for gain, demand, cap in reference.wild_power_problems(1000):
        power = solved(gain, demand, cap)
        assert power.min() >= 0 and power.sum() <= 8 * (1 + 1e-9)
        equal = reference.reduction(gain, demand, cap, np.ones(len(cap)))
        assert reference.reduction(gain, demand, cap, power) >= equal * (1 - 1e-4) - 1e-12


@pytest.mark.filterwarnings("ignore:The satellite is at")
@pytest.mark.parametrize("fields", [{"n_cells": 1, "n_beams": 1}, {"min_elevation_deg": 90}, {"packet_rate": 0}])
def test_a_lone_cell_no_lit_beam_and_no_traffic(fields):
    for *_, info, _ in play(make(**fields, power="sparse", episode_slots=3), "jbspo-fast"):
        assert np.isfinite(info["sod"]) and (info["power_w"].sum() > 0) == ("n_cells" in fields)
