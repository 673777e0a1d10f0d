"""`run_experiment`, with a learner whose every score is known, and the three baselines that use it."""

import dataclasses
import importlib
import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import ROOT
from stable_baselines3 import DQN

from bh_gym import InputError, load_scenario
from bh_gym.train import ExperimentArgs, compare, evaluate, run_experiment

BASELINES = ROOT / "train"
TINY = {"n_cells": 7, "n_beams": 2, "episode_slots": 10}
SETTINGS = ["--set", *(f"{field}={value}" for field, value in TINY.items()), "--episodes", 2]
ROWS = "trained", "untrained", "random", "reference"


@pytest.fixture
def script(outcome_of, monkeypatch):
    """Call a script's main function with these arguments on its command line, through `outcome_of`."""

    def run(main, *arguments):
        monkeypatch.setattr(sys, "argv", ["mine.py", *map(str, arguments)])
        return outcome_of(main)

    return run


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes longer than all else in a tiny run."""
    monkeypatch.setattr("bh_gym.train.experiment.reporter.save_curve", lambda *_, **__: None)


@dataclasses.dataclass
class Ranks:
    """Lights the cells of these ranks, where rank 0 has the largest demand."""

    ranks: list

    def predict(self, observation):
        return np.argsort(-observation["demand"])[self.ranks]

    def save(self, path):
        path.write_text(json.dumps(self.ranks))

    @classmethod
    def load(cls, path):
        return cls(json.loads(path.read_text()))


GOOD, POOR, AWFUL = [0, 1], [5, 6], [6, 6]


def learner(*stages, then=None):
    """A script whose one model takes these ranks at these steps."""

    def train(args, scenario, report):
        model = Ranks([])
        print("A library chatters.")
        for steps, model.ranks in stages:
            report(steps, model)
        if then:
            raise then

    return lambda: run_experiment(ExperimentArgs, train, suffix=".json")


def mean_score(agent, seeds, scenario="small", metric="sod", **fields):
    return pytest.approx(np.mean([evaluate(agent, scenario, seed, **TINY | fields)[metric] for seed in seeds]))


def test_the_best_validated_model_is_saved_and_scored_on_other_seeds(script):
    stages = (0, POOR), (4, AWFUL), (50, GOOD), (59, AWFUL), (70, POOR), (75, AWFUL)
    status, out, err = script(learner(*stages), *SETTINGS, "--steps", 100, "--json")
    result, folder = json.loads(out), Path("runs/mine")
    assert status == 0 and "chatters" in err and result == json.loads((folder / "experiment.json").read_text())
    for row, agent in zip(ROWS, (Ranks(GOOD), Ranks(POOR), "random", "jbspo"), strict=True):
        assert result[row] == mean_score(agent, [1000, 1001]), row
    assert (result["steps"], result["best_steps"], Ranks.load(folder / "model.json")) == (75, 50, Ranks(GOOD))
    curve = np.genfromtxt(folder / "progress.csv", delimiter=",", names=True)
    assert curve["steps"].tolist() == [0, 50, 70, 75] and curve["sod"][1] == mean_score(Ranks(GOOD), [900, 901])
    assert (folder / "learning-curve.png").read_bytes().startswith(b"\x89PNG")


def test_a_training_that_does_harm_shows_in_the_table(script, no_pictures):
    status, out, _ = script(learner((0, GOOD), (1, POOR)), *SETTINGS)
    ratios = {line.split()[0]: float(line.partition("[")[0].split()[-1]) for line in out.splitlines()[4:8]}
    expected = compare({"trained": Ranks(POOR), "untrained": Ranks(GOOD), "random": "random"}, "small", seeds=2, **TINY)
    ranked = [pytest.approx(agent["sod_ratio"], abs=5e-4) for agent in expected["agents"].values()] + [1]
    assert status == 0 and ratios == dict(zip(ROWS, ranked, strict=True)) and ratios["trained"] > ratios["untrained"]


@pytest.mark.filterwarnings("ignore:With reward=")
@pytest.mark.parametrize(
    ("scenario", "fields", "metric", "reference"),
    [("deadlines", {}, "loss_percent", "deadline-game"), ("small", {"switch_loss": 0.3}, "sod", "jbspo-aware")],
)
def test_the_score_and_the_reference_are_the_scenarios(script, no_pictures, scenario, fields, metric, reference):
    more = [word for field, value in fields.items() for word in ("--set", f"{field}={value}")]
    _, out, _ = script(learner((0, POOR), (1, GOOD)), *SETTINGS, *more, "--scenario", scenario, "--json")
    result = json.loads(out)
    assert (result["metric"], result["reference_agent"]) == (metric, reference)
    assert result["reference"] == mean_score(reference, [1000, 1001], scenario, metric, **fields)
    assert load_scenario(result["scenario"]) == load_scenario(scenario, **TINY | fields)


def test_a_scenario_without_traffic_has_no_ratio(script):
    status, out, _ = script(learner((0, POOR), (1, GOOD)), *SETTINGS, "--set", "packet_rate=0")
    assert status == 0 and out.splitlines()[4].split() == ["trained", "optimized", "0", "-"]


def test_nothing_is_overwritten(script, no_pictures):
    main = learner((0, POOR), (1, GOOD))
    assert [script(main, *SETTINGS)[0] for _ in range(2)] == [0, 0]
    before = {path: path.read_bytes() for path in Path("runs").glob("*/*")}
    assert {path.parent.name for path in before} == {"mine", "mine-2"}
    for out, words in (("runs/mine", "not empty. Choose another --out"), ("runs/mine/model.json", "Cannot write")):
        status, _, err = script(main, *SETTINGS, "--out", out)
        assert status == 2 and words in err
    assert before == {path: path.read_bytes() for path in Path("runs").glob("*/*")}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--steps 0", "--steps must be"),
        ("--seed -1", "--seed must be"),
        ("--episodes 0", "--episodes must be"),
        ("--scenario smal", "Did you mean 'small'"),
        ("--set n_cells", "FIELD=VALUE"),
        ("--set n_beam=3", "n_beams"),
    ],
)
def test_bad_arguments_get_a_message_and_leave_no_folder(script, arguments, words):
    status, _, err = script(learner(), *arguments.split())
    assert status == 2 and words in err and not Path("runs").exists()


@pytest.mark.parametrize(("stages", "words"), [([(5, GOOD)], "report(0, model)"), ([(0, GOOD)], "no steps")])
def test_a_learner_that_reports_too_little_is_told(script, no_pictures, stages, words):
    status, out, err = script(learner(*stages), *SETTINGS)
    assert status == 2 and words in err and not out


def test_ctrl_c_keeps_the_best_model(script, no_pictures):
    status, _, err = script(learner((0, POOR), (50, GOOD), then=KeyboardInterrupt), *SETTINGS, "--steps", 100)
    assert status == 130 and "runs/mine/model.json" in err and Ranks.load(Path("runs/mine/model.json")) == Ranks(GOOD)


def baseline(name):
    return lambda: runpy.run_path(str(BASELINES / f"{name}.py"), run_name="__main__")


@pytest.mark.filterwarnings("error::UserWarning")  # TorchRL's networks hold an idle iterator, which is no memory
@pytest.mark.parametrize(("name", "steps"), [("dqn", 12_000), ("mappo", 8000), ("qmix", 6000)])
@pytest.mark.parametrize("options", ["", "--network per-cell --gamma 0.5"])
def test_a_baseline_learns_and_its_saved_model_gives_its_score(script, no_pictures, name, steps, options):
    # Packets arrive in every slot, so a cell that is neglected soon costs much.
    fields = {"cycle_ms": 0.5, "episode_slots": 25}
    settings = ["--set", *(f"{field}={value}" for field, value in (TINY | fields).items()), "--episodes", 2]
    training = *options.split(), "--seed", 1, "--steps", steps, "--power", "equal"
    status, out, err = script(baseline(name), *settings, *training, "--out", "run", "--json")
    assert status == 0, err
    result, names = json.loads(out), runpy.run_path(str(BASELINES / f"{name}.py"))
    assert result["trained"] < 0.8 * result["untrained"]
    if name == "dqn":
        model, wrappers = "run/model.zip", names["view"]
    else:
        model, wrappers = names["Beam"].load("run/model.pt"), None
        assert (model.per, model.power) == ("beam", "equal")
    assert result["trained"] == mean_score(model, [1000, 1001], wrappers=wrappers, **fields)
    with pytest.raises(InputError, match="made by a training script"):
        evaluate("run")


@pytest.mark.parametrize(("name", "defined"), [("dqn", "view"), ("mappo", "Beam"), ("qmix", "Beam")])
def test_a_baseline_is_still_run_and_imported_from_examples(script, no_pictures, monkeypatch, name, defined):
    released = ROOT / "examples" / "baselines"

    def main():
        runpy.run_path(str(released / f"{name}.py"), run_name="__main__")

    helps = [script(each, "--help")[1].partition("[OPTIONS]")[2] for each in (main, baseline(name))]
    assert helps[0] == helps[1] != ""
    assert script(main, *SETTINGS, "--steps", 300, "--out", "run")[0] == 0 and len(weights("run"))
    monkeypatch.syspath_prepend(released)
    monkeypatch.setitem(sys.modules, name, None)  # so that the test leaves no such module behind
    del sys.modules[name]
    assert getattr(importlib.import_module(name), defined).__module__ == name


def weights(folder):
    (file,) = Path(folder).glob("model.*")
    saved = DQN.load(file).policy.state_dict() if file.suffix == ".zip" else torch.load(file)["weights"]
    return torch.cat([values.flatten() for values in saved.values()])


@pytest.mark.parametrize("name", ["dqn", "mappo", "qmix"])
def test_a_seed_fixes_a_baselines_weights_and_avoids_the_scored_episodes(script, no_pictures, monkeypatch, name):
    seeds, seeded = [], np.random.SeedSequence
    monkeypatch.setattr(np.random, "SeedSequence", lambda seed=None: seeds.append(seed) or seeded(seed))
    arguments = *SETTINGS, "--set", "n_satellites=2", "--scenario", "deadlines", "--network", "per-cell", "--steps", 300
    for out, seed in ("first", 990), ("again", 990), ("other", 991):
        assert script(baseline(name), *arguments, "--seed", seed, "--out", out)[0] == 0
    assert torch.equal(weights("first"), weights("again")) and not torch.equal(weights("first"), weights("other"))
    # Validation and scoring use the first four, and SB3 gives --seed to the action space.
    training = {seed for seed in seeds if isinstance(seed, int)} - {900, 901, 1000, 1001, 990, 991}
    assert len(training) == 2 * 32 and min(training) > 1_000_000


def test_a_beams_model_is_refused_by_the_other_script_and_by_another_scenario(tmp_path):
    mappo, qmix = (runpy.run_path(str(BASELINES / f"{name}.py"))["Beam"] for name in ("mappo", "qmix"))
    for own, other in (mappo, qmix), (qmix, mappo):
        own("per-cell", n_inputs=4 * 7 + 1 + 2, n_cells=7, n_beams=2, power="equal").save(tmp_path / "model.pt")
        with pytest.raises(InputError, match="script that trained it"):
            other.load(tmp_path / "model.pt")
        model = own.load(tmp_path / "model.pt")
        assert evaluate(model, "small", **TINY)["sod"] > 0
        with pytest.raises(InputError, match="does not fit"):
            evaluate(model, "small", **TINY | {"n_beams": 3})
        with pytest.raises(InputError, match=r"libraries\.md"):
            evaluate(tmp_path / "model.pt", "small", **TINY)


@pytest.mark.parametrize(("name", "library"), [("dqn", "stable_baselines3"), ("mappo", "torchrl"), ("qmix", "torchrl")])
def test_a_baseline_names_the_missing_extra(script, monkeypatch, name, library):
    for module in [library, *(each for each in sys.modules if each.startswith(f"{library}."))]:
        monkeypatch.setitem(sys.modules, module, None)
    message, *_ = script(baseline(name))
    assert library in message and 'pip install ".[baselines]"' in message


@pytest.mark.parametrize("name", ["dqn", "mappo", "qmix"])
@pytest.mark.parametrize("arguments", ["--gamma 1", "--learning-rate nan", "--batch-size 0", "--batch-size 20000"])
def test_a_baseline_refuses_bad_settings(script, name, arguments):
    status, _, err = script(baseline(name), *arguments.split())
    assert status == 2 and arguments.split()[0] in err and not Path("runs").exists()


def test_mappo_refuses_a_batch_size_that_leaves_a_rest(script):
    status, _, err = script(baseline("mappo"), "--batch-size", 31)
    assert status == 2 and "must divide" in err


def test_the_manuals_own_learner_runs(script, no_pictures):
    page = (ROOT / "docs" / "libraries.md").read_text(encoding="utf-8")
    source = page[page.index("# a2c.py") :].partition("```")[0]
    status, out, err = script(lambda: exec(source, {"__name__": "__main__"}), *SETTINGS, "--steps", 200, "--json")
    assert status == 0, err
    assert json.loads(out)["steps"] == 200 and Path("runs/mine/model.zip").exists()


@pytest.mark.parametrize(("name", "network"), [("dqn", "per-cell"), ("mappo", "mlp"), ("qmix", "per-cell")])
def test_a_baseline_chooses_bands_and_its_saved_model_does_too(script, no_pictures, name, network):
    settings = ["--set", *(f"{field}={value}" for field, value in TINY.items()), "band_parts=3", "--episodes", 1]
    status, out, err = script(baseline(name), *settings, "--network", network, "--steps", 64, "--out", "run", "--json")
    assert status == 0, err
    names = runpy.run_path(str(BASELINES / f"{name}.py"))
    model = "run/model.zip" if name == "dqn" else names["Beam"].load("run/model.pt")
    assert json.loads(out)["trained"] == mean_score(model, [1000], wrappers=names.get("view"), band_parts=3)
    with pytest.raises(InputError):  # it names a band, for which this env has no place
        mean_score(model, [1000], wrappers=names.get("view"))
