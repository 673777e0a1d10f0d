import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import bh_gym.agents
from bh_gym import Scenario
from bh_gym.train import evaluate


def rows(name):
    return list(csv.reader(Path("out", name).read_text(encoding="utf-8").splitlines()))[1:]


def test_the_report_holds_fresh_figures_and_keeps_names_as_text(cli):
    name = "=<b>$x^$.npz"
    shutil.copy(Path(bh_gym.agents.__file__).with_name("learned") / "weights" / "ppo.npz", name)
    command = ["reproduce", "--out", "out", "--seeds", 2, "--set", "episode_slots=30"]
    status, out, _ = cli(*command, "--agents", name)
    assert status == 0 and "Not tested" in out
    assert [len(list(Path("out").glob(f"fig*.{kind}"))) for kind in ("png", "pdf", "csv")] == [6, 6, 6]

    def gbps(agent):
        return np.mean([evaluate(agent, Scenario(episode_slots=30), seed)["throughput_gbps"] for seed in (1000, 1001)])

    points = {(agent, float(rate)): float(mean) for agent, rate, mean, *_ in rows("fig5-throughput.csv")}
    assert points["greedy", 3000] == pytest.approx(gbps("greedy"))
    assert points[f"'{name}", 3000] == points["ppo", 3000]
    claims = {row[0]: row for row in rows("claims.csv")}
    assert claims["Throughput gain over greedy"][2].startswith(f"{100 * gbps('jbspo') / gbps('greedy') - 100:.1f} %")
    excess = [float(row[2]) for row in rows("fig3-convergence.csv")]
    assert excess == sorted(excess, reverse=True) and excess[0] > excess[-1] == 0
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "=&lt;b&gt;$x^$.npz" in page and "<b>" not in page and page.count("data:image/png") == 6

    status, _, err = cli(*command)
    assert status == 2 and "--overwrite" in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["--agents", "nobody"], "Unknown agent"), (["--set", "cels=3"], "Unknown"), (["--out", "/dev/null/x"], "Cannot")],
)
def test_bad_input_stops_it_before_any_work(cli, arguments, cause):
    status, _, err = cli("reproduce", *arguments)
    assert status == 2 and cause in err and not Path("results").exists()
