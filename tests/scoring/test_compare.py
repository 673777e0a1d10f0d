import json

import numpy as np
import pytest
from helpers import make, run
from scipy import stats

from bh_gym.scoring.studies.intervals import mean_interval, ratio_interval


def test_json_holds_means_over_the_seeds_with_each_agents_power_rule(cli):
    status, out, _ = cli(
        *["compare", "--agents", "jbspo", "greedy", "--set", "packet_rate=2000", "episode_slots=80"],
        *["--seeds", 3, "--first-seed", 5, "--json"],
    )
    agents = json.loads(out)["agents"]
    assert status == 0 and list(agents) == ["jbspo", "greedy"]
    for name, power in (("jbspo", "optimized"), ("greedy", "equal")):
        runs = [run(make(packet_rate=2000, episode_slots=80, power=power), name, seed) for seed in (5, 6, 7)]
        for metric in ("sod", "run_sod", "throughput_gbps", "jain"):
            assert agents[name][metric] == pytest.approx(np.mean([each[metric] for each in runs]))
    assert agents["greedy"]["sod_ratio"] == pytest.approx(agents["greedy"]["sod"] / agents["jbspo"]["sod"])


def test_table_has_a_row_per_agent_with_intervals(cli):
    status, out, _ = cli("compare", "--agents", "greedy", "random", "--seeds", 2)
    rows = [line for line in out.splitlines() if line.startswith(("greedy", "random"))]
    assert status == 0 and len(rows) == 2 and all("±" in row and "[" in row for row in rows)


def test_zero_traffic_and_one_seed_give_valid_json(cli):
    _, out, _ = cli("compare", "--agents", "greedy", "--set", "packet_rate=0", "--seeds", 1, "--json")
    assert "NaN" not in out and json.loads(out)["agents"]["greedy"]["sod"] == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--agents", "gredy"], "Did you mean 'greedy'"),
        (["--agents", "runs/none"], "no run directory"),
        (["--agents", "."], "not a run directory"),
        (["--agents", "nowhere:Agent"], "Cannot import nowhere"),
        (["--set", "n_cell=3"], "Did you mean 'n_cells'"),
        (["--set", "n_cells"], "FIELD=VALUE"),
        (["--set", "n_cells=many"], "whole number"),
        (["--seeds", "0"], "--seeds must be at least 1"),
        (["--out", "/dev/null/results"], "Cannot write"),
    ],
)
def test_bad_input_gets_one_clear_line(cli, arguments, cause):
    status, out, err = cli("compare", *arguments)
    assert (status, out) == (2, "") and cause in err and "Traceback" not in err


def test_intervals_match_scipy():
    rng = np.random.default_rng(0)
    base = rng.uniform(1, 3, 20)
    values = base * rng.normal(1.1, 0.05, 20)
    assert mean_interval(values)[1] == pytest.approx(stats.t.interval(0.95, 19, values.mean(), stats.sem(values)))
    expected = stats.bootstrap(
        (values, base), lambda a, b: a.mean() / b.mean(), paired=True, method="percentile", random_state=rng
    )
    assert ratio_interval(values, base)[1] == pytest.approx(tuple(expected.confidence_interval), abs=2e-3)


def test_repeated_list_flags_add_up(cli):
    arguments = [
        "--agents",
        "greedy",
        "--set",
        "packet_rate=100",
        "--json",
        "--set=episode_slots=5",
        "--agents",
        "random",
    ]
    report = json.loads(cli("compare", *arguments, "--seeds", 1)[1])
    assert (report["scenario"]["packet_rate"], report["scenario"]["episode_slots"]) == (100, 5)
    assert list(report["agents"]) == ["greedy", "random"]


def test_a_narrow_terminal_gets_the_table_in_parts(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    options = "--agents", "greedy", "--seeds", 2, "--set", "episode_slots=5", "--workers", 1
    lines = cli("compare", *options, "--power", "equal")[1].splitlines()  # one rule, so only the legend follows
    headers = [line for line in lines if line.startswith("Agent")]
    assert len(headers) > 1 and max(map(len, lines[:-1])) <= 80 and "Decision (µs)" in headers[-1]
