"""The suite `systems`."""

import hashlib
import json

import numpy as np
import pytest
import result_tables
from helpers import ROOT, csv_rows
from scipy import stats

from bh_gym import InputError, load_scenario, load_task
from bh_gym.scenario.fields import effective_fields
from bh_gym.scoring.episodes.evaluation import rollout
from bh_gym.scoring.episodes.seating import make_env_and_player
from bh_gym.scoring.suite.references import reference_warnings
from bh_gym.scoring.suite.tasks import SYSTEMS, suite_named, tasks
from bh_gym.train import benchmark, evaluate

TASKS, FIRST_SEED = tasks(SYSTEMS), SYSTEMS.seeds[0]
WANTED = {
    "direct-to-phone": ("packet_time_ms", "direct-to-phone", {}),
    "passes": ("loss_percent", "passes", {"episode_slots": 120_000 // 5}),
    "hotspot-bands": ("sod", "hotspot", {"band_parts": 4, "max_beam_power_w": 250 / 8}),
    "hotspot-precoding": ("sod", "hotspot", {"precoding": "mmse"}),
}


@pytest.mark.parametrize(("split", "digest"), [("test", "1ec482b9a13c0098"), ("validation", "3f0f49646b387ba6")])
def test_a_split_is_frozen_and_its_references_give_their_costs(split, digest):
    suite = suite_named("systems", split)
    frozen = json.dumps([json.loads(suite.file.read_text()), list(suite.seeds)]).encode()
    assert hashlib.sha256(frozen).hexdigest()[:16] == digest, "a change makes a new suite"
    assert list(tasks(suite)) == list(WANTED)
    for name, (metric, scenario, fields) in WANTED.items():
        assert tasks(suite)[name].reference.metric == metric and load_task(name) == tasks(suite)[name].scenario_on(
            suite.seeds[-1]
        )
        assert effective_fields(load_task(name)) == effective_fields(load_scenario(scenario, **fields))
    assert reference_warnings([(name, "reference") for name in WANTED], suite) == []


@pytest.mark.parametrize("name", WANTED)
def test_the_agent_reference_begins_as_the_frozen_one_did(name):
    env, player = make_env_and_player("reference", load_task(name), FIRST_SEED, is_sealed=True)
    assert env.unwrapped.power == TASKS[name].reference.power
    with np.load(SYSTEMS.actions_file) as recorded:
        pairs = zip(recorded[f"{name} reference"][:40], rollout(env, player, FIRST_SEED), strict=False)
        assert (
            np.mean([np.array_equal(frozen, step.action) for frozen, step in pairs]) > 0.5
        )  # rounding may tip a choice


def test_a_score_divides_each_tasks_own_cost_by_the_references(tmp_path):
    csv = tmp_path / "episodes.csv"
    report = benchmark("random", "systems", ["direct-to-phone", "hotspot-bands"], power="equal", csv=csv)
    found = report["agents"]["random"]
    for name, entry in found["tasks"].items():
        cost = next(row[entry["metric"]] for row in csv_rows(csv) if row["task"] == name)
        assert entry["metric"] == WANTED[name][0] and entry["ratios"][0] == pytest.approx(
            cost / TASKS[name].reference.costs[0]
        )
    assert found["score"] == pytest.approx(stats.gmean([entry["ratios"] for entry in found["tasks"].values()], None))
    assert found["tasks"]["direct-to-phone"]["coverage_percent"] > 90 and not found["complete"]
    assert "Suite systems, in part" in str(report) and "a file's time" in str(report)


def test_a_task_of_another_suite_names_its_suite():
    with pytest.raises(InputError, match="--suite systems"):
        benchmark("greedy", "v2", ["passes"])


@pytest.mark.parametrize("name", ["hotspot-bands", "hotspot-precoding"])
def test_a_stored_network_scores_what_the_leaderboard_says(name):
    published = result_tables.board("systems")["generalist-per-task"]["tasks"][name]["ratios"][:4]
    network = ROOT / "train" / "shipped" / "systems" / f"{name}.npz"
    costs = [evaluate(network, load_task(name), seed)["sod"] for seed in SYSTEMS.seeds[:4]]
    assert np.divide(costs, TASKS[name].reference.costs[:4]) == pytest.approx(published, rel=0.02)
