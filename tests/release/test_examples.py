import runpy
import subprocess
import sys

import pytest
from helpers import ROOT


def sods(script, folder, *arguments):
    done = subprocess.run([sys.executable, ROOT / script, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [float(line.split()[-1]) for line in done.stdout.splitlines()]


def test_own_agent(tmp_path):
    own, jbspo = sods("agents/own_agent.py", tmp_path)
    assert own > jbspo > 0


@pytest.mark.parametrize(("script", "amount"), [("train/ppo.py", "8000"), ("train/imitate_jbspo.py", "1200")])
def test_a_short_seeded_run_beats_greedy(tmp_path, script, amount):
    learned, greedy, jbspo = sods(script, tmp_path, amount)
    assert learned < min(greedy, 1.4 * jbspo)


def test_a_network_of_ones_own_learns_a_mix_of_tasks(tmp_path):
    command = [sys.executable, ROOT / "train" / "own_network.py", "100", "paper"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (row,) = (line for line in done.stdout.splitlines() if line.startswith("mine"))
    assert float(row.split()[-1]) < 1.1  # random cells score 3.6


def test_own_models(capsys):
    runpy.run_path(str(ROOT / "examples" / "own_models.py"))
    assert capsys.readouterr().out.count("greedy") == 2
