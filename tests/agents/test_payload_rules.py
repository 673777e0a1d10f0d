"""The searches for a flexible payload, against trying every action in the env."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play, run

from bh_gym import Scenario
from bh_gym.agents import make_agent
from bh_gym.agents.searches.flexible import menu_of
from bh_gym.physics.payload.bands import band_table
from bh_gym.train import evaluate

BANDS, STEERED, MIXED = {"band_parts": 4}, {"precoding": "steered"}, {"precoding": "mmse"}
CROWDED = {"n_cells": 7, "n_beams": 3, "packet_rate": 40_000, "load_spread": 0.7, "episode_slots": 4, "power": "equal"}


@pytest.mark.parametrize("fields", [{"band_parts": 2, "n_beams": 4}, STEERED, MIXED, MIXED | {"n_beams": 5}])
def test_the_search_finds_the_action_that_lowers_the_sod_most(fields):
    env = make(**CROWDED | fields)
    n_beams, n_bands, narrowed = env.unwrapped.scenario.n_beams, len(env.unwrapped.bands), 0
    sets = [np.resize(own, n_beams) for size in range(1, n_beams + 1) for own in itertools.combinations(range(7), size)]
    bands = itertools.product(range(n_bands), repeat=n_beams) if n_bands > 1 else [()]
    actions = np.array([[*cells, *own] for own in bands for cells in sets])
    for seed in range(3):
        observation, _ = env.reset(seed=seed)
        agent = make_agent("reference", env)
        agent.tuning = agent.tuning._replace(**dict.fromkeys(agent.tuning._fields, 0))  # a claim is then the demand
        before = np.square(observation["demand"], dtype=float).sum()
        best = max(env.unwrapped.fork(0, len(some)).step(some)[1].max() for some in np.array_split(actions, 8))
        action, _ = agent.predict(observation)
        assert before + env.step(action)[1] == pytest.approx(before + best, rel=1e-3)
        narrowed += action[n_beams:].any()
    assert bool(narrowed) == (n_bands > 1)


@pytest.mark.parametrize(("fields", "most"), [(BANDS, 0.9), (STEERED, 0.95), (MIXED, 0.6)])
def test_on_a_hotspot_the_reference_beats_the_same_rule_without_the_knowledge(fields, most):
    options = {"scenario": "hotspot", "seed": 1, "power": "equal", "episode_slots": 160} | fields
    assert evaluate("reference", **options)["sod"] < most * evaluate("jbspo-tuned", **options)["sod"]


@pytest.mark.parametrize(("fields", "most"), [(BANDS, 1.005), (MIXED, 0.97)])
def test_with_several_satellites_it_is_no_worse_than_the_same_rule_without_the_knowledge(fields, most):
    options = {"scenario": "constellation-handheld", "seed": 1, "power": "equal", "episode_slots": 80} | fields
    rule, reference = (evaluate(name, **options)["sod"] for name in ("jbspo-tuned", "reference"))
    assert reference < most * rule


@pytest.mark.filterwarnings("ignore:.*keeps every beam on the whole band")
@pytest.mark.parametrize(("limit_w", "narrows"), [(None, False), (40, True)])
def test_with_optimized_power_it_narrows_a_beam_only_under_a_low_limit(limit_w, narrows):
    env = make(scenario="hotspot", episode_slots=30, max_beam_power_w=limit_w, **BANDS)
    assert any(action[8:].any() for _, action, *_ in play(env, "reference", 1)) == narrows


@pytest.mark.parametrize("parts", range(2, 17))
def test_each_split_of_the_menu_covers_the_band_once(parts):
    menu, table = menu_of(scenario := Scenario(band_parts=parts)), band_table(scenario)
    assert menu.row[0] == 0 and len(menu.row) <= 14 and len(menu.first_of_split) > 2
    for first, stop in itertools.pairwise(menu.first_of_split):
        assert [part for run in table[menu.row[first:stop]] for part in range(*run)] == list(range(parts))


@pytest.mark.parametrize("payload", [BANDS, STEERED, MIXED])
@pytest.mark.parametrize(
    "fields",
    [
        {"scenario": "deadlines", "n_cells": 19, "packet_rate": 9000},
        {"scenario": "operator", "n_cells": 19, "packet_rate": 9000},
        {"scenario": "constellation-handheld", "n_cells": 19, "n_beams": 3, "n_satellites": 2, "neighbours": 6},
        {"scenario": "direct-to-phone", "n_cells": 61, "n_beams": 12, "max_power_w": 150, "packet_rate": 2},
        {"n_cells": 7, "n_beams": 2, "packet_rate": 0},
    ],
    ids=["deadlines", "operator", "fleet", "phones", "idle"],
)
def test_it_runs_on_every_kind_of_scenario_and_a_batch_plays_like_one_env(fields, payload):
    options = fields | payload | {"episode_slots": 40, "power": "equal"}
    env_id = "BeamHoppingConstellation-v0" if "n_satellites" in fields else "BeamHopping-v0"
    envs = gym.make_vec(env_id, 2, **options)
    agent, (observation, _) = make_agent("reference", envs), envs.reset(seed=0)
    for _ in range(40):
        observation, *_ = envs.step(agent.predict(observation)[0])
    single = run(make(env_id, **options), "reference", 1)
    assert envs.metrics()["sod"][1] == single["sod"]
    assert single["throughput_gbps"] >= run(make(env_id, **options), "round-robin", 1)["throughput_gbps"]


@pytest.mark.parametrize("payload", [BANDS, MIXED])
def test_it_keeps_every_cell_in_lock(payload):
    options = {"scenario": "hotspot", "revisit_ms": 8, "episode_slots": 80, "power": "equal"}
    assert evaluate("reference", **options | payload)["lock_losses"] == 0
