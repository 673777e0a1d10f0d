"""Several trainings as one entry, the validation split, and each episode's ratio."""

import csv
import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from bh_gym import InputError
from bh_gym.scenario.fields import effective_fields
from bh_gym.scoring.episodes.trainings import trainings_of, with_name
from bh_gym.scoring.studies.intervals import interval_of, mean_interval, ratio_interval, resampled_geometric_means
from bh_gym.scoring.suite.line_ups import line_ups
from bh_gym.scoring.suite.references import reference_warnings
from bh_gym.scoring.suite.tasks import V2, suite_named, tasks
from bh_gym.train import benchmark, compare, evaluate

TINY = {"n_cells": 7, "n_beams": 2, "episode_slots": 40}

V2_VALIDATION = suite_named("v2", "validation")


def test_the_bootstrap_draws_trainings_as_well_as_seeds():
    rng = np.random.default_rng(0)
    table = np.array([1.35, 1.62, 1.35, 1.2, 1.5])[:, None] * rng.lognormal(0, 0.15, 20)
    reference = rng.uniform(0.9, 1.1, 20)
    draws = [(rng.integers(5, size=5), rng.integers(20, size=20)) for _ in range(6000)]
    means = [np.exp(np.log(table[trainings][:, seeds]).mean()) for trainings, seeds in draws]
    ratios = [table[trainings][:, seeds].mean() / reference[seeds].mean() for trainings, seeds in draws]
    assert interval_of(resampled_geometric_means(table)) == pytest.approx(np.percentile(means, [2.5, 97.5]), abs=0.01)
    assert ratio_interval(table, reference)[1] == pytest.approx(np.percentile(ratios, [2.5, 97.5]), abs=0.01)
    assert np.ptp(ratio_interval(table, reference)[1]) > np.ptp(ratio_interval(table.mean(axis=0), reference)[1]) + 0.05


def test_the_t_interval_covers_the_true_mean_of_three_trainings_and_one_does_not():
    rng = np.random.default_rng(0)
    tables = rng.normal(0, 1, (2000, 3, 1)) + rng.normal(0, 0.5, (2000, 1, 10)) + rng.normal(0, 0.3, (2000, 3, 10))
    three, one = ([mean_interval(table)[1] for table in own] for own in (tables, tables[:, 0]))
    assert 0.93 < np.mean([low < 0 < high for low, high in three]) < 0.98
    assert np.mean([low < 0 < high for low, high in one]) < 0.4


def test_the_benchmark_scores_trainings_as_one_entry_and_writes_each_episode(cli):
    agents = "mine=greedy+round-robin+max-sinr", "greedy", "round-robin", "max-sinr"
    command = "benchmark", "--suite", "v2", "--tasks", "paper", "--agents", *agents, "--out", "saved"
    report = json.loads(cli(*command, "--json", "--csv", "all.csv")[1])
    mine, *alone = report["agents"].values()
    scores, ratios = [each["score"] for each in alone], mine["tasks"]["paper"]["ratios"]
    assert (mine["trainings"], alone[0]["trainings"], report["split"]) == (3, 1, "test")
    assert mine["score"] == pytest.approx(stats.gmean(scores)) and mine["training_scores"] == pytest.approx(scores)
    assert ratios == [ratio for each in alone for ratio in each["tasks"]["paper"]["ratios"]]
    assert np.ptp(np.log(mine["score_ci95"])) > 2 * max(np.ptp(np.log(each["score_ci95"])) for each in alone)
    rows = list(csv.DictReader(Path("all.csv").read_text().splitlines()))
    assert [float(row["ratio"]) for row in rows] == ratios * 2
    row = rows[21]
    assert (row["agent"], row["training"], row["task"], row["seed"]) == ("mine", "2", "paper", "500001")
    assert float(row["sod"]) == evaluate("round-robin", seed=500_001)["sod"]
    assert float(row["sod"]) / float(row["reference_cost"]) == float(row["ratio"])
    low, high = np.exp(stats.ttest_1samp(np.log(scores), 0).confidence_interval())
    assert f"their 95 % t-interval is [{low:.3f}, {high:.3f}]" in cli(*command)[1]
    assert "already exists" in cli(*command, "--csv", "all.csv")[2]


def test_compare_does_so_too_and_says_which_intervals_leave_out_the_training():
    def mine(observation):
        return [0, 4]

    report = compare({"both": ["greedy", "max-sinr"], "rule": "greedy", "own": mine, "net": "ppo-graph"}, **TINY)
    sods = [[evaluate(each, seed=seed, **TINY)["sod"] for seed in range(1000, 1005)] for each in ("greedy", "max-sinr")]
    both = report["agents"]["both"]
    assert both["trainings"] == 2 and both["sod"] == pytest.approx(np.mean(sods))
    assert both["sod_ci95"] == pytest.approx(mean_interval(sods)[1])
    assert "For own, net, the intervals cover the luck of the episodes, but not that of a training." in report["notes"]
    assert all(note in str(report) for note in report["notes"]) and "For both, the intervals" in str(report)
    assert "training" not in str(compare(["greedy"], seeds=2, **TINY))


def test_a_plus_joins_trainings_unless_it_is_part_of_a_name_or_a_number(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a+b.zip", "c+d.csv", "lr=1"):
        Path(name).touch()
    for whole in ("a+b", "c+d.csv:power=equal", "planner:fairness=1e+0", "c++"):
        assert trainings_of(whole) == [whole]
    assert trainings_of("run0+1/run+base+2") == ["run0", "1/run", "base", "2"]
    assert with_name("mine=x+y") == ("mine", "x+y") and with_name("lr=1+y") == ("lr=1+y", "lr=1+y")
    assert with_name("mine=greedy") == ("mine", "greedy")
    assert [with_name(whole)[0] for whole in ("lr=1", "runs/lr=2")] == ["lr=1", "runs/lr=2"]
    with pytest.raises(InputError, match=r"called 'mine'\. Give each a name"):
        compare(["mine=greedy+random", "mine=random+max-sinr"])
    assert with_name("planner:fairness=1+planner")[0] == "planner:fairness=1+planner"


def test_trainings_may_be_given_by_task_and_must_be_alike():
    expected = [{"paper": "greedy", "munich": "jbspo"}, {"paper": "random", "munich": "jbspo"}]
    for agents in (
        ["mine@all=greedy+random", "mine@munich=jbspo"],
        {"mine": {"paper": ["greedy", "random"], "all": "jbspo"}},
        {"mine": expected},
    ):
        assert line_ups(agents, ["paper", "munich"], None, V2) == {"mine": expected}
    with pytest.warns(UserWarning, match="same training twice"):
        line_ups({"mine": ["greedy", "greedy"]}, ["paper"], None, V2)
    for trainings, cause in (
        ([], "list of trainings is empty"),
        (["greedy", "planner"], "choose cells and sinks and power"),
        ({"paper": "ppo+greedy", "all": "ppo+greedy+random"}, "2 trainings for paper, and 3"),
        (["greedy", {"munich": "greedy"}], "can run none of the tasks"),
    ):
        with pytest.raises(InputError, match=cause):
            benchmark({"mine": trainings}, "v2", ["paper"])


def test_the_validation_split_is_frozen_and_has_the_same_tasks_on_other_seeds_and_draws():
    frozen = json.dumps([json.loads(V2_VALIDATION.file.read_text()), list(V2_VALIDATION.seeds)]).encode()
    assert hashlib.sha256(frozen).hexdigest()[:16] == "c4e6148b8ef93f56"
    assert V2_VALIDATION.seeds[-1] < 1000 and list(tasks(V2_VALIDATION)) == list(tasks(V2))
    for name, task in tasks(V2_VALIDATION).items():
        ours, theirs = ([effective_fields(each) for each in own.scenarios.values()] for own in (task, tasks(V2)[name]))
        assert not any(each in theirs for each in ours) if name == "unseen" else ours == theirs
        assert task.reference._replace(costs=[]) == tasks(V2)[name].reference._replace(costs=[])
    quick = [(name, task.reference.agent) for name, task in tasks(V2_VALIDATION).items() if name != "full-size"]
    assert reference_warnings(quick, V2_VALIDATION) == []


def test_a_result_on_the_validation_split_says_so():
    report = benchmark("greedy", "v2", ["unseen"], split="validation")
    scenario = tasks(V2_VALIDATION)["unseen"].scenario_on(803)
    expected = evaluate("greedy", scenario, 803)["sod"] / evaluate("reference", scenario, 803)["sod"]
    assert report["agents"]["greedy"]["tasks"]["unseen"]["ratios"][3] == pytest.approx(expected, rel=0.01)
    assert (report["split"], report["seeds"][0]) == ("validation", 800) and "Suite v2, validation split" in str(report)
    with pytest.raises(InputError, match="Suite v1 has no validation split, but v2 and systems have one"):
        benchmark("greedy", split="validation")
    with pytest.raises(InputError, match="Did you mean 'validation'"):
        benchmark("greedy", "v2", split="valid")
