import json
from pathlib import Path

import numpy as np
import pytest
from scipy.constants import Boltzmann

from bh_gym import load_scenario
from bh_gym.reports.links.calibration import CASES, sample
from bh_gym.train import evaluate


def test_the_calibration_meets_3gpps_points(cli):
    status, out, _ = cli("calibrate", "--json")
    pairs = [
        points.values() for case in json.loads(out)["cases"].values() for points in case.values() if points["3gpp"]
    ]
    assert status == 0 and len(pairs) == 10 and Path("calibration.png").exists()
    assert all((np.abs(np.subtract(*pair)) <= [0.5, 0.3, 0.5]).all() for pair in pairs)
    assert "already exists" in cli("calibrate", "--out", "calibration.png")[2]
    assert "does not use" in cli("calibrate", "--set", "packet_rate=1")[2]


def test_it_follows_altitude_and_beam_width():
    low, high, wide = (sample(CASES[6], **f) for f in ({}, {"altitude_km": 1200}, {"tx_half_power_deg": 0.44}))
    assert np.median(high["coupling_loss_db"] - low["coupling_loss_db"]) == pytest.approx(6.02, abs=0.02)
    assert wide["sir_db"] == pytest.approx(low["sir_db"], abs=0.05)  # the grid scales with the beam


@pytest.mark.parametrize(
    ("name", "dbw_per_mhz", "kelvin"), [("ntn-ka", 4, 10 ** ((39.7 - 15.9) / 10)), ("ntn-s", 34, 290 * 10**0.7)]
)
def test_the_scenarios_hold_the_standards_parameters(name, dbw_per_mhz, kelvin):
    scenario = load_scenario(name)
    density = 10 * np.log10(scenario.max_power_w / scenario.n_beams / scenario.bandwidth_mhz) + scenario.tx_gain_dbi
    assert density == pytest.approx(dbw_per_mhz, abs=1e-3)
    assert scenario.noise_power_w / (Boltzmann * scenario.bandwidth_mhz * 1e6) == pytest.approx(kelvin, rel=1e-4)


def test_fixed_beams_light_every_cell_on_the_same_power(cli):
    fields = {"n_cells": 7, "n_beams": 2, "episode_slots": 20}
    settings = [f"{name}={value}" for name, value in fields.items()]
    status, out, _ = cli("fixed-beams", "--seeds", 1, "--loads", 1, "--workers", 1, "--set", *settings)
    tables = out.split("The highest load")
    rows, carried = ([line.split() for line in table.splitlines() if "Fixed, reuse 3" in line] for table in tables)
    fixed = fields | {"n_beams": 7, "colours": 3}
    expected = evaluate("round-robin", **fixed)["throughput_gbps"]
    rates = [3000 * float(carried[0][5]) * factor for factor in (0.95, 1.1)]
    below, above = (evaluate("round-robin", packet_rate=rate, **fixed)["satisfied_percent"] for rate in rates)
    assert below >= 95 > above
    assert status == 0 and [row[0] for row in rows] == ["Even", "Hotspot"]
    assert rows[0][4] == "equal" and float(rows[0][6]) == pytest.approx(expected, abs=0.005)
    assert Path("fixed-beams.png").exists()
