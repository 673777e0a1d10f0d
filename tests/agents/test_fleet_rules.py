"""The simple rules with several satellites, and the reference's care for handovers."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play

from bh_gym.agents import make_agent
from bh_gym.train import evaluate

FLEET = "BeamHoppingConstellation-v0"
SIMPLE = "greedy", "round-robin", "longest-delay", "proportional-fair"
SMALL = {"n_cells": 7, "n_satellites": 2, "n_beams": 2, "power": "equal", "observe_age": True, "episode_slots": 14}


def shown(env, own_gain, **keys):
    """The env's first observation, with these values."""
    observation = env.reset(seed=0)[0] | {"gain": np.array([np.diag(row) for row in own_gain]).ravel()}
    return {key: np.asarray(values, np.float32) for key, values in (observation | keys).items()}


@pytest.mark.filterwarnings("ignore:.*cannot tell which slot")
@pytest.mark.parametrize(
    ("agent", "handover_loss", "expected"),
    [
        ("greedy", 0, [6, 5, 4, 3]),  # the stronger satellite takes the first two
        ("greedy", 0.2, [3, 5, 6, 4]),  # cell 6 stays with the weaker one, and cell 3 with the stronger
        ("longest-delay", 0, [0, 1, 2, 3]),
        ("proportional-fair", 0, [6, 5, 4, 3]),  # none has been served, and a long queue allows a high rate
        ("round-robin", 0, [0, 1, 2, 3]),
    ],
)
def test_a_simple_rule_by_hand(agent, handover_loss, expected):
    env, queues = make(FLEET, handover_loss=handover_loss, **SMALL), 0.01 * np.arange(1, 8)
    keys = {"demand": queues, "sink_demand": queues, "age": queues[::-1], "serving": [0, -1, -1, 0, -1, 2, 1]}
    observation = shown(env, [[9] * 7, [3] * 7], **keys)
    assert (
        make_agent(agent, make(FLEET, handover_loss=handover_loss, **SMALL)).predict(observation)[0].tolist()
        == expected
    )


def test_a_cell_goes_only_to_a_satellite_that_sees_it_and_an_idle_one_keeps_out_of_the_way():
    env, queues = make(FLEET, **SMALL), [1, 2, 3, 0, 0, 0, 0]
    for weaker, expected in ([1, 1, 0, 1, 1, 1, 1], [2, 1, 0, 0]), ([0, 0, 0, 1, 1, 1, 1], [2, 1, 0, 0]):
        observation = shown(env, [[9] * 7, weaker], demand=queues, sink_demand=queues)
        assert make_agent("greedy", env).predict(observation)[0].tolist() == expected
    observation = shown(env, [[9] * 7, [1, 3, 3, 3, 2, 3, 3]], sink_demand=[1, 0, 0, 0, 0, 0, 0])
    assert make_agent("greedy", env).predict(observation)[0].tolist() == [0, 0, 4, 4]


@pytest.mark.filterwarnings("ignore")
def test_round_robin_skips_no_cell_while_a_place_is_empty():
    fields = {"n_cells": 8, "replace_satellites": True, "min_elevation_deg": 60}
    envs = (make(FLEET, **SMALL | fields) for _ in range(30))
    seed, env = next(
        (s, e) for s, e in enumerate(envs) if e.reset(seed=s) and e.unwrapped.satellite_names.count("") == 1
    )
    lit = [np.flatnonzero(info["power_w"]).tolist() for *_, info, _ in play(env, "round-robin", seed)]
    assert lit[:5] == [[0, 1], [2, 3], [4, 5], [6, 7], [0, 1]]


@pytest.mark.parametrize("agent", [*SIMPLE, "reference"])
def test_a_batch_is_played_as_its_single_envs_are(agent):
    fields = SMALL | {"scenario": "passes", "n_cells": 19, "lifetime_ms": 20}
    batch = gym.make_vec(FLEET, 2, **fields)
    player, (observations, _) = make_agent(agent, batch), batch.reset(seed=0)
    for _, expected, *_ in play(make(FLEET, **fields), agent, seed=1):
        actions = player.predict(observations)[0]
        assert actions[1].tolist() == expected.tolist()
        observations, *_ = batch.step(actions)


def test_the_reference_loses_least_and_hands_over_less_than_jbspo():
    fields = {"scenario": "passes", "episode_slots": 300, "packet_rate": 2200}
    reference, jbspo, *simple = (evaluate(agent, seed=0, **fields) for agent in ("reference", "jbspo", *SIMPLE))
    assert reference["loss_percent"] < 0.7 * min(each["loss_percent"] for each in simple)
    assert reference["loss_percent"] < jbspo["loss_percent"]
    assert reference["handovers_per_slot"] < jbspo["handovers_per_slot"] / 4


def test_with_kept_satellites_only_the_reference_weighs_handovers():
    fields = {"scenario": "constellation", "n_cells": 19, "n_beams": 1, "episode_slots": 60}
    free, costly = (
        [evaluate(agent, handover_loss=loss, **fields) for agent in ("reference", "jbspo-tuned")] for loss in (0, 0.5)
    )
    assert free[0]["sod"] == free[1]["sod"] and costly[0]["sod"] < costly[1]["sod"]
    assert costly[0]["handovers_per_slot"] < costly[1]["handovers_per_slot"] / 2


@pytest.mark.filterwarnings("ignore")
def test_round_robin_is_even_among_cells_that_only_some_satellites_see():
    fields = {"n_cells": 19, "cell_radius_km": 150, "sinks_per_cell": 1, "min_elevation_deg": 45, "episode_slots": 100}
    steps = list(play(make(FLEET, **SMALL | fields), "round-robin"))
    first, second = steps[0][0]["gain"].reshape(2, 19, 19).diagonal(axis1=1, axis2=2) > 0
    visits = sum(info["power_w"] > 0 for *_, info, _ in steps)
    assert (first != second).sum() > 2 and visits.sum() == 400
    for alike in filter(np.any, (first & second, first & ~second, second & ~first)):
        assert np.ptp(visits[alike]) <= 2


def test_at_a_light_load_the_reference_makes_no_needless_handovers():
    fields = {"scenario": "passes", "episode_slots": 100, "packet_rate": 3}
    reference, greedy = (evaluate(agent, seed=0, **fields)["handovers_per_slot"] for agent in ("reference", "greedy"))
    assert reference < 1.5 * greedy


def test_compare_chooses_agents_that_can_run_on_several_satellites(cli):
    status, out, _ = cli(
        "compare", "--seeds", 1, "--set", "n_satellites=2", "n_cells=7", "n_beams=1", "episode_slots=2"
    )
    assert status == 0 and "\nreference " in out and "\ngreedy " in out
