"""`CellObservation`: its columns by hand, its gains against the env's, and its memory in every kind of batch."""

import copy
import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from helpers import make, make_two, same

from bh_gym import InputError, load_scenario
from bh_gym.wrappers import CellObservation, CompactObservation, ScaledObservation, VectorCellObservation

FLEET = "BeamHoppingConstellation-v0"
COLUMNS = CellObservation.columns
SMALL = {"scenario": "small", "episode_slots": 6, "cycle_ms": 1}
KINDS = {
    "plain": {},
    "neighbours": {"neighbours": 6},
    "operator": {"switch_loss": 0.2, "revisit_ms": 4, "state_delay_slots": 3},
    "delayed neighbours": {"neighbours": 6, "state_delay_slots": 2},
    "classes": {"realtime_share": 0.3, "lifetime_ms": 3, "reward": "loss"},
    "satellites": {"n_satellites": 3, "handover_loss": 0.3, "switch_loss": 0.1},
    "steps": {"rate_model": "dvb-s2x", "hotspots": 1},
    "no traffic": {"packet_rate": 0},
    "one cell": {"n_cells": 1, "n_beams": 1},
}


def slots(n_slots, **fields):
    """The env's own observations with the wrapper's, under random actions."""
    plain, wrapped = (make(FLEET, scenario="small", cycle_ms=1, power="equal", **fields) for _ in range(2))
    wrapped, rng = CellObservation(wrapped), np.random.default_rng(0)
    yield plain.reset(seed=0)[0], wrapped.reset(seed=0)[0]
    for _ in range(n_slots):
        action = rng.integers(plain.action_space.nvec)
        yield plain.step(action)[0], wrapped.step(action)[0]


def column(seen, name):
    return seen["cells"][:, COLUMNS.index(name)]


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_scenario_has_the_same_columns_within_the_space(kind):
    space = CellObservation(make(FLEET, scenario="small", **KINDS[kind])).observation_space
    assert space["cells"].shape == (KINDS[kind].get("n_cells", 19), len(COLUMNS))
    assert all(seen in space for _, seen in slots(15, **KINDS[kind]))


def test_a_column_is_zero_exactly_where_it_does_not_apply():
    def used(kind):
        table = np.concatenate([seen["cells"] for _, seen in slots(25, **KINDS[kind])])
        return {name for name, values in zip(COLUMNS, table.T, strict=True) if values.any()}

    plain = used("plain")
    by_rules = {"was_lit", "dark", "used_revisit", "revisit_due", "lock_lost", "lit_since"}
    assert used("operator") - plain == by_rules | {"switch_loss", "revisit_pressure", "delay"}
    realtime = {"due_in_1", "due_in_2", "due_in_3", "due_in_5", "realtime", "deadline", "realtime_weight"}
    assert used("classes") - plain == realtime | {"age", "used_lifetime", "growth", "counts_loss"}
    assert used("satellites") - plain == {"further_satellites", "switch_loss", "was_lit", "dark"}
    assert used("steps") - plain == {"has_steps", "is_clustered"}


def test_columns_by_hand():
    history = list(slots(9, realtime_share=0.3, lifetime_ms=10, switch_loss=0.25, revisit_ms=2.5))
    rates = [0.1 * np.log2(1 + own["gain"].reshape(19, 19).diagonal()) for own, _ in history]  # 0.1 Mbit at 1 bit/s/Hz
    (own, seen), rate, usual = history[-1], rates[-1], np.mean(rates, axis=0)
    unit, due, dark = rate.mean(), own["realtime_backlog"].reshape(19, 8), own["dark_slots"]
    root = np.sqrt(due[:, :3].sum(axis=1) / unit)
    expected = {
        "demand": own["demand"] / (own["demand"] + 8 * unit),
        "relative_demand": own["demand"] / (own["demand"] + own["demand"].mean()),
        "fullness": np.minimum(own["sink_demand"] / rate, 1),
        "rate": rate / (rate + unit),
        "rate_over_usual": rate / (rate + usual),
        "used_lifetime": own["age"] / 10,
        "due_in_3": root / (root + 0.5),
        "was_lit": dark == 0,
        "used_revisit": np.minimum(dark / 5, 1),
        "revisit_due": [1 / (6 - slots) if slots <= 5 else 0 for slots in dark],
        "lock_lost": dark > 5,
        "phase": 0.5,
        "switch_loss": 0.25,
        "revisit_pressure": 19 / 4 / 6,
    }
    for name, values in expected.items():
        assert np.any(values), name
        assert column(seen, name) == pytest.approx(np.broadcast_to(values, 19).astype(float), abs=1e-5), name


def test_the_ending_shows_the_last_slots():
    endings = [column(seen, "ending")[0] for _, seen in slots(19, episode_slots=20)]
    assert endings == pytest.approx([math.exp(-(19 - slot) / 5) for slot in range(20)], rel=1e-5)


def all_gains(seen):
    (n_satellites, n_cells), cells = seen["own_gain"].shape, np.arange(len(seen["mask"]))
    gain = np.zeros((n_satellites, n_cells, n_cells), np.float32)
    gain[:, cells[:, None], seen["neighbours"]], gain[:, cells, cells] = seen["neighbour_gain"], seen["own_gain"]
    return gain


def test_without_the_field_every_cell_is_a_neighbour():
    *_, (own, seen) = slots(4, **KINDS["satellites"])
    assert np.array_equal(all_gains(seen).ravel(), own["gain"]) and not seen["far_gain"].any()
    assert np.array_equal(seen["rejection"].ravel(), own["rejection"])
    assert seen["beam_satellite"].tolist() == [0] * 4 + [1] * 4 + [2] * 4
    is_handover = (own["serving"] >= 0) & (own["serving"] != np.arange(3)[:, None])
    assert is_handover.any()
    assert seen["slot_share"] == pytest.approx(np.where(own["dark_slots"], 0.9, 1) * np.where(is_handover, 0.7, 1))


def test_both_forms_of_the_gains_give_the_same_table():
    (*_, (_, whole)), (*_, (_, near)) = slots(5), slots(5, neighbours=6)
    assert near["cells"] == pytest.approx(whole["cells"], abs=1e-5)
    assert np.array_equal(near["neighbours"], whole["neighbours"][:, :6])
    assert near["neighbour_gain"] == pytest.approx(whole["neighbour_gain"][..., :6], rel=1e-4)
    assert near["far_gain"] == pytest.approx(whole["neighbour_gain"][..., 6:].sum(axis=-1), rel=1e-4)


def test_under_a_delay_the_gains_are_the_mean_of_the_reports_and_the_demand_is_estimated():
    # One beam, since the estimate assumes a scheduler whose beams do not jam each other, as random ones do.
    history, present = list(slots(30, n_beams=1, state_delay_slots=8)), list(slots(30, n_beams=1))
    reports = [own["gain"] for own, _ in history[8:]]
    assert all_gains(history[-1][1]).ravel() == pytest.approx(np.mean(reports, axis=0), rel=1e-4, abs=1e-6)
    # The same random actions give the same episode, so the env without a delay knows the truth.
    truth, estimate, report = (column(each[1], "demand") for each in (present[30], history[30], present[22]))
    assert np.abs(estimate - truth).mean() < 0.7 * np.abs(report - truth).mean()


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("kind", ["native", "sync"])
def test_a_batch_shows_what_single_envs_show(kind, mode):
    options = SMALL | KINDS["operator"]
    envs, singles = (
        VectorCellObservation(make_two(kind, mode, **options)),
        [CellObservation(make(**options)) for _ in "ab"],
    )
    rng = np.random.default_rng(0)

    def assert_same(batch, rows):
        assert all(same({key: batch[key][env] for key in batch}, row) for env, row in enumerate(rows))

    assert_same(envs.reset(seed=3)[0], [env.reset(seed=3 + i)[0] for i, env in enumerate(singles)])
    for step in range(1, 14):
        actions = rng.integers(19, size=(2, 4))
        (batch, *_, info), rows = (
            envs.step(actions),
            [env.step(own)[0] for env, own in zip(singles, actions, strict=True)],
        )
        if step % 6 == 0:
            if mode is AutoresetMode.SAME_STEP:
                assert all(map(same, info["final_obs"], rows))
            else:
                assert_same(batch, rows)
                batch = (envs.reset() if mode is AutoresetMode.DISABLED else envs.step(actions))[0]
            rows = [env.reset()[0] for env in singles]
        assert_same(batch, rows)


def test_resetting_one_env_leaves_the_memory_of_the_other():
    envs, other = (
        VectorCellObservation(make_two("sync", AutoresetMode.DISABLED, **SMALL)),
        CellObservation(make(**SMALL)),
    )
    envs.reset(seed=0), other.reset(seed=1)
    for slot in range(4):
        if slot == 2:
            envs.reset(options={"reset_mask": np.array([True, False])})
        batch, row = envs.step(np.tile(np.arange(4) + slot, (2, 1)))[0], other.step(np.arange(4) + slot)[0]
    assert np.array_equal(batch["cells"][1], row["cells"])
    assert batch["cells"][:, 0, COLUMNS.index("elapsed")] == pytest.approx([2 / 52, 4 / 54])


def test_the_arrays_belong_to_the_caller_and_a_copy_keeps_the_memory():
    env = CellObservation(make(**SMALL))
    first = env.reset(seed=0)[0]
    twin = copy.deepcopy(env)
    for values in first.values():
        values[...] = 0
    assert same(env.step([0, 1, 2, 3])[0], twin.step([0, 1, 2, 3])[0])


def test_a_fork_knows_the_slot_and_warns_of_the_lost_means():
    env = make(**SMALL)
    env.reset(seed=0), env.step([0, 1, 2, 3])
    with pytest.warns(UserWarning, match="middle of an episode"):
        seen = CellObservation(env.unwrapped.fork(0)).step([4, 5, 6, 7])[0]
    assert column(seen, "elapsed") == pytest.approx(2 / 52)


@pytest.mark.filterwarnings("ignore:.*(different from the unwrapped|unconventional shape|alternative render)")
def test_it_passes_gymnasiums_checks_and_is_rebuilt_from_its_spec():
    env = CellObservation(make(scenario=load_scenario("small")))
    check_env(env, skip_render_check=True)
    assert gym.make(env.spec).observation_space == env.observation_space


@pytest.mark.parametrize("other", [CompactObservation, ScaledObservation, CellObservation])
def test_it_refuses_an_observation_that_has_been_changed(other):
    with pytest.raises(InputError, match="env's own observation"):
        CellObservation(other(make()))
