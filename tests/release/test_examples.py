import runpy

import pytest
from helpers import ROOT, run_script


def sods(script, folder, *arguments):
    return [float(line.split()[-1]) for line in run_script(script, folder, *arguments).splitlines()]


def test_own_agent(tmp_path):
    own, jbspo = sods("agents/own_agent.py", tmp_path)
    assert own > jbspo > 0


@pytest.mark.parametrize(("script", "amount"), [("train/ppo.py", "8000"), ("train/imitate_jbspo.py", "1200")])
def test_a_short_seeded_run_beats_greedy(tmp_path, script, amount):
    learned, greedy, jbspo = sods(script, tmp_path, amount)
    assert learned < min(greedy, 1.4 * jbspo)


def test_a_network_of_ones_own_learns_a_mix_of_tasks(tmp_path):
    lines = run_script("train/own_network.py", tmp_path, "100", "paper").splitlines()
    (row,) = (line for line in lines if line.startswith("mine"))
    assert float(row.split()[-1]) < 1.1  # random cells score 3.6


def test_own_models(capsys):
    runpy.run_path(str(ROOT / "examples" / "own_models.py"))
    assert capsys.readouterr().out.count("greedy") == 2


def test_the_geostationary_learner_beats_its_untrained_self_with_and_without_bands(tmp_path):
    lines = run_script("train/geo_bands.py", tmp_path, "--updates", "12", "--episodes", "1").splitlines()
    trained, untrained = (
        [float(line.split()[1]) for line in lines if line.startswith(name)] for name in ("learner", "untrained")
    )
    assert len(trained) == 2 and all(after > before + 20 for after, before in zip(trained, untrained, strict=True))
