import dataclasses
import warnings

import gymnasium as gym
import manual
import numpy as np
import pytest
from helpers import make

from bh_gym import InputError, Scenario, load_scenario
from bh_gym.scenario.fields import about


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_beams": 62}, "more than n_cells"),
        ({"packet_rate": -1}, "packet_rate must be a number from 0"),
        ({"packet_rate": float("nan")}, "packet_rate must be"),
        ({"n_cells": 7.5}, "whole number"),
        ({"n_cells": True}, "whole number"),
        ({"n_cells": "19"}, "whole number"),
        ({"packet_rte": 1}, "Did you mean 'packet_rate'"),
        ({"cycle_ms": 20.2}, "multiple of slot_ms"),
        ({"update_ms": 30}, "multiple of cycle_ms"),
        ({"n_cells": 10**9}, "from 1 to 2,500"),
        ({"sink_density_per_m2": 1e-3}, "the limit is 200,000"),
        ({"noise_power_w": 1e-21}, "SNR"),
        ({"power": "optimised"}, "Did you mean 'optimized'"),
        ({"scenario": "papr"}, "Did you mean 'paper'"),
        ({"scenario": "missing.toml"}, "Cannot read missing.toml"),
    ],
)
def test_bad_parameters_are_explained(options, cause):
    with pytest.raises(InputError, match=cause):
        make(**options)


def test_a_batch_past_the_limit_is_refused():
    with pytest.raises(InputError, match="num_envs"):
        gym.make_vec("BeamHopping-v0", 10**7)


def test_scenario_is_frozen_and_the_default_is_the_papers():
    assert load_scenario("paper") == Scenario()
    with pytest.raises(dataclasses.FrozenInstanceError):
        Scenario().n_cells = 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_toml_loads_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    path.write_bytes("# München\r\nn_cells = 19\r\nn_beams = 4\r\n".encode(encoding))
    assert make(scenario=path, n_beams=2).unwrapped.scenario == Scenario(n_cells=19, n_beams=2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("n_cells = ", "not valid TOML"),
        ("n_cels = 3", "Did you mean"),
        ("format_version = 2", "Upgrade"),
        ("#" * 2**21, "limit"),
        ("", "sets nothing"),
    ],
    ids=["syntax", "name", "version", "size", "empty"],
)
def test_bad_files_are_named(tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=f"bad.toml.*{cause}"):
        load_scenario(tmp_path / "bad.toml")


def test_the_manual_and_the_command_describe_every_field(cli):
    assert ["`slot_ms`", "0.5", "0.001 to 10000", "ms", "The length of a slot, T_b"] in manual.field_table()
    listed = [line.split()[0] for line in cli("scenarios", "--fields")[1].splitlines()[2:]]
    assert listed == [field.name for field in dataclasses.fields(Scenario)]


def episode(**fields):
    env_id = "BeamHoppingConstellation-v0" if "n_satellites" in fields else "BeamHopping-v0"
    env = make(
        env_id, **{"scenario": "paper", "n_cells": 7, "n_beams": 3, "episode_slots": 450, "power": "equal"} | fields
    )
    env.reset(seed=0)
    limits = env.action_space.nvec
    return [env.step((np.arange(len(limits)) + slot // 2 % 4) % limits)[1] for slot in range(420)]


# The centre only matters beside files, a delay and the neighbours only to agents, and the yearly rain has a slow test.
# The altitudes need a file of orbits, and the warm-up changes only the metrics.
ELSEWHERE = "centre", "state", "neighbours", "rain_ex", "orbit_alt", "warmup"
NUMBERS = [f for f in dataclasses.fields(Scenario) if about(f).limits and not f.name.startswith(ELSEWHERE)]
OTHER = {"min_elevation_deg": 90, "episode_slots": 9000, "cycle_ms": 10, "update_ms": 100, "slot_ms": 1, "n_beams": 2}
OTHER |= {"switch_loss": 0.5, "revisit_ms": 1}


@pytest.mark.parametrize("field", NUMBERS, ids=lambda field: field.name)
def test_a_number_either_changes_an_episode_or_is_warned_of(field):
    value = OTHER.get(field.name, min(field.default * 1.5 if field.default else 3, about(field).limits[1]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        changed = episode(**{field.name: round(value) if "int" in str(field.type) else value}) != episode()
    assert changed != any("no effect" in str(each.message) for each in caught)
