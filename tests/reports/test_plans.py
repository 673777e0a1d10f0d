"""Plans as agents, and the pair of files for sns3."""

import itertools
import json
import os
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT, V1, make, play

from bh_gym import InputError
from bh_gym.agents import make_agent
from bh_gym.inputs import plans
from bh_gym.train import benchmark, compare, evaluate

TINY = {"n_cells": 7, "n_beams": 2, "episode_slots": 12}
FLEET = {"scenario": "constellation", "n_cells": 19, "n_satellites": 3, "n_beams": 2, "handover_loss": 0.3}


def options(fields):
    fields = {"scenario": "paper"} | fields
    return ["--scenario", fields.pop("scenario"), "--set", *(f"{name}={value}" for name, value in fields.items())]


def scores(agent, **fields):
    return {name: value for name, value in evaluate(agent, **fields).items() if name != "decision_us"}


@pytest.mark.parametrize(
    ("agent", "fields"),
    [
        ("greedy-po", {"scenario": "munich"}),  # most beams get no power
        ("random", {"scenario": "small", "packet_rate": 5}),  # in most slots, none does
        ("greedy", {"scenario": "small", "packet_rate": 50}),  # equal power, and spare beams
        ("jbspo-aware", {"scenario": "operator"}),
        ("jbspo-fast", {"scenario": "small", "neighbours": 6}),
        ("deadline-game", {"scenario": "deadlines-switching"}),
        ("random", FLEET | {"packet_rate": 100}),
        ("random", {"n_beams": 1, "min_elevation_deg": 82}),  # many slots are dark, as most cells see no satellite
    ],
)
@pytest.mark.filterwarnings("error", "ignore:.*sinks lie outside", "ignore:.*below min_elevation_deg")
def test_an_exported_plan_gives_every_metric_again(cli, agent, fields):
    fields = fields | {"episode_slots": 45}
    assert cli("plan", "--agent", agent, *options(fields))[0] == 0
    assert scores("plan.csv", **fields) == scores("plan.json", **fields) == scores(agent, **fields)


@pytest.mark.parametrize(("agent", "name"), [("jbspo-aware", "plan.txt"), ("round-robin", "plan.txt:power=equal")])
def test_an_sns3_plan_gives_its_score_again(cli, agent, name):
    fields = {"scenario": "operator", "episode_slots": 45}
    assert name in cli("plan", "--agent", agent, "--format", "sns3", *options(fields))[1]
    assert evaluate(name, **fields)["sod"] == pytest.approx(evaluate(agent, **fields)["sod"], rel=1e-6)


def lit_cells(path, env_id="BeamHopping-v0"):
    steps = play(make(env_id, power="equal", **TINY), path)
    return [np.flatnonzero(info["power_w"]).tolist() for _, _, _, info, _ in steps]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "slot,cell\n0,4\n0,0\n1,4\n1,0\n2,6\n"),
        ("a.csv", "Our plan\r\n\r\nCell ID;Note;Time slot\r\n6;late;2\r\n0;;0\r\n4;;1,0\r\n4;;0\r\n0;;1\r\n"),
        ("a.dat", "# slot  cell\n  0  4\n  0  0\n  1  4\n  1  0\n  2  6\n"),
        ("a.json", json.dumps([{"slot": s, "cell": c} for s, c in [(0, 4), (0, 0), (1, 4), (1, 0), (2, 6)]])),
        ("a.csv", "slot,beam,cell\n0,A,4\n0,B,0\n1,1,4\n1,0,0\n2,1,6\n"),
        ("a.csv", "slot,beam1,beam2\n0,0,4\n1,4,0\n2,,6\n"),
        ("a.csv", "Time (ms);Beam 0;Beam 1;Note\n0;0;4;a\n0,5;4;0;b\n1;6;-1;c\n"),
        ("a.csv", "start_us,duration_us,B1,B2\n0,1000,0,4\n1000,500,6,\n"),
        ("a.json", json.dumps({"slot": [0, 1, 2], "beam_0": [0, 0, 6], "beam_1": [4, 4, None]})),
        ("a.csv", "cell,0,1,2\n0,1,1,0\n3,0,0,0\n4,1,1,0\n6,0,0,1\n"),
        ("a.tsv", "Cell \\ Slot\tSlot 2\tSlot 0\tSlot 1\n6\tx\t\t\n4\t\tX\tx\n0\t\tx\tx\n"),
        ("a.csv", "slot,cell_0,cell_4,cell_6\n0,True,True,False\n1,1.0,1.0,0.0\n2,0,0,1\n"),
        ("a.csv", "start_ms,duration_ms,cell\n0,1,0\n0,0.5,4\n0.5,0.5,4\n1,0.5,6\n"),
        ("a.csv", "Cell,Start time [s],End time [s]\n6,0.001,0.0015\n0,0,0.001\n4,0,0.001\n"),
        ("a.csv", "slot,time_ms,cell,duration_slots\n0,0,0,2\n0,0,4,2\n2,1,6,1\n"),
        ("a.txt", "2,1,5\n1,7\n"),
        ("a.txt", "\ufeff2, 5, 1\r\n\r\n1, 7,\r\n"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_every_form_of_a_plan_lights_the_same_cells_and_repeats(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode())
    assert lit_cells(tmp_path / name) == [[0, 4], [0, 4], [6]] * 4


@pytest.mark.parametrize("env_id", ["BeamHopping-v0", "BeamHoppingJoint-v0"])
def test_a_slot_without_a_cell_is_dark(tmp_path, env_id):
    (tmp_path / "a.csv").write_text("slot,cell\n0,1\n1,\n2,3\n3,\n")
    assert lit_cells(tmp_path / "a.csv", env_id) == [[1], [], [3], []] * 3


def test_a_dark_slot_cannot_be_recorded_and_an_own_env_keeps_its_power_rule(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    Path("a.csv").write_text("slot,cell,power_w\n0,1,125\n1,,\n")
    status, _, err = cli("collect", "--agent", "a.csv", "--dataset", "dark-v0", "--episodes", 1, *options(TINY))
    assert status == 2 and "a dataset cannot hold it" in err and not list(tmp_path.rglob("*.hdf5"))
    with pytest.warns(UserWarning, match='Pass power="equal" to gym.make') as caught:
        make_agent("a.csv", make(**TINY))
    assert len(caught) == 1


def test_a_plan_drives_a_batch_through_several_episodes(tmp_path):
    (tmp_path / "a.txt").write_text("2,1,2\n3,3,4\n")
    envs = gym.make_vec("BeamHopping-v0", 2, **TINY)
    agent, observation, first_cells = make_agent(tmp_path / "a.txt", envs), envs.reset(seed=0)[0], []
    for _ in range(25):
        actions = agent.predict(observation)[0]
        first_cells.append(actions[:, 0].tolist())
        observation = envs.step(actions)[0]
    assert first_cells[:12] == first_cells[13:] == ([[0, 0]] * 2 + [[2, 2]] * 3) * 2 + [[0, 0]] * 2


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", "slot,cell\n0,1\n\n1,7\n0,9\n", "line 4: cell 7 is out of range.* 0 to 6"),
        ("a.csv", "slot,cell\n0,1\n1,2\n0,3\n0,4\n", "line 5: slot 0 lights more cells than the 2 beams"),
        ("a.csv", "slot,cell\n0,1\n0,-1\n", "line 3: cell is '-1'"),
        ("a.csv", 'slot,cell\n0,"1,3"\n', "line 2: .* one row for each lit cell"),
        ("a.csv", "slot,cell,satellite\n0,1,\n", "line 2: this cell has no satellite"),
        ("a.csv", "slot,cell\n0.5,1\n", "line 2: slot is '0.5'"),
        ("a.csv", "slot,cell,satellite\n0,1,1\n", "line 2: satellite 1 is out of range"),
        ("a.csv", "slot,cell,unpowered_beams\n0,1,1=9\n", "line 2: cell 9 is out of range"),
        ("a.csv", "slot,cell,power_rule\n0,1,equal\n1,1,sparse\n", "line 3: power_rule is 'sparse'"),
        ("a.csv", "time,beam\n0,1\n", "no header line that names these columns: slot; cell"),
        ("a.csv", "start_ms,duration_ms,cell\n0,1,0\n1,0.75,2\n", "line 3: duration_ms is 0.75, which is 1.5 slots"),
        ("a.csv", "time_s,cell\n0,1\n0.0007,2\n", "line 3: time_s is 0.0007, which is 1.4 slots of 0.5 ms"),
        ("a.csv", "start_ms,end_ms,cell\n1,1,0\n", "line 2: this visit lasts for no slot"),
        ("a.csv", "start_ms,end_ms,duration_ms,cell\n1,2,2,0\n", "line 2: .* do not add up to the end"),
        ("a.csv", "start,duration,cell\n0,1,0\n", "'start' has no unit"),
        ("a.csv", "start_slot,end_slot,cell\n0,1,0\n", "Give duration_slots instead"),
        ("a.csv", "start_ms,duration_ms,cell\n0,9,0\n1,9,1\n2,1,2\n", "line 4: slot 4 lights more cells"),
        ("a.csv", "slot,beam1,beam2\n0,1,2\n1,1,x\n", "line 3: beam2 is 'x'"),
        ("a.csv", "slot,0,1\n0,1,0\n1,4,5\n", "line 3: the column '0' holds '4'.*slot,beam1,beam2"),
        ("a.csv", "cell,0,1\n0,1,0\n7,0,1\n", "line 3: cell 7 is out of range"),
        ("a.csv", "cell,0,0\n0,1,0\n", "not clear what the numbered columns are"),
        ("a.csv", "cell,beam1\n0,1\n", "not clear what the numbered columns are"),
        ("a.csv", "0,1\n1,2\n", "line 1: .* add the header slot,cell"),
        ("a.txt", "1,1,2\n1,8,2\n", "line 2: beam 8 is out of range.* 1 to 7"),
        ("a.txt", "1,1,2\n5,1,2,3\n", "line 2: slot 1 lights more cells"),
        ("a.txt", "1,1,2\n#REF!,1,2\n", "line 2: '#REF!' is not a whole number"),
        ("a.txt", "1,1,2\n4\n", "line 2: it has no beam"),
        ("a.json", '{"plan": [\n{"slot": 0, "cell": 1},\n{"slot": 1, "cell": 70}]}', "line 3, record 2: cell 70"),
        ("a.json", '{"format_version": 2, "plan": []}', "Upgrade"),
        ("a.xlsx", "PK\x03\x04", "not a text file"),
    ],
)
def test_a_faulty_plan_is_refused_with_its_line(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        evaluate(tmp_path / name, **TINY)


@pytest.mark.parametrize(
    "text",
    [
        *("slot,cell\n" + "0,1\n" * 6, "1,1,2,3\n" * 2, json.dumps([{"slot": 0, "cell": 1}] * 6)),
        *("slot,b1,b2\n" + "0,1,2\n" * 3, "cell,0,1,2\n0,1,1,1\n1,1,1,1\n"),
        "slot,n_slots,cell\n0,9,0\n1,1,1\n3,1,1\n",  # the long visit is cut into five pieces
    ],
)
def test_a_plan_past_the_limit_is_refused(tmp_path, monkeypatch, text):
    for module in (plans, plans.plan, plans.shapes, plans.sns3, plans.tables):
        monkeypatch.setattr(module, "MAX_VISITS", 5)
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match="limit of 5"):
        plans.read_plan(tmp_path / "a.txt", 0.5)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("slot,cell\n0,\n", "names no cell"),
        ("slot,cell\n1,1\n", "counted from 0"),
        ("slot,cell\n0,1\n1,1\n3,2\n", "no row for slot 2"),
        ("cell,1,2\n0,1,1\n", "no column for slot 0.*counted from 0"),
        ("start_ms,duration_ms,cell\n0,2,0\n0,1,1\n3,1,0\n", "no row for slot 4"),
        ("slot,cell,dwell\n0,1,3\n", "the column 'dwell' is ignored"),
        ("slot,cell,dwell_slots\n0,1,2\n1,1,2\n", "the column 'dwell_slots' is ignored"),
        ("start_ms,duration_ms,beam,cell\n0,2,1,0\n1,2,1,3\n", "line 3: beam 1 has two cells in slot 2"),
        ("frame,slot,cell\n0,0,1\n1,0,2\n", "the column 'frame' is ignored"),
        ("slot,cell,power_w\n0,1,5\n0,2,5\n", "powers .* are not followed.*a.csv:power=agent"),
        ("1,5,6\n2,6,7\n3,1,2\n", "If that column counts the slots"),
        ('{"plan": [{"slot": 0, "cell": 1}], "scenario": {"n_cells": 7, "slot_ms": 1}}', "made for slot_ms = 1"),
        ("slot,cell\n0,1\n0,2\n0,1\n", "line 4: a cell is named twice"),
        ("slot,cell\n0,1\n20,1\n", "uses only the first 12"),
        ("slot,cell,power_w\n0,1,10\n0,2,240\n", "powers .* are not followed"),
        ("slot,cell,chooses\n0,1,sinks\n", "Only its cells are followed"),
        ("1,1\n2,3\n", "add the header slot,cell"),
    ],
)
def test_what_is_not_followed_is_warned_of(tmp_path, text, doubt):
    (tmp_path / "a.csv").write_text(text)
    with pytest.warns(UserWarning, match=doubt):
        evaluate(tmp_path / "a.csv", **TINY)


@pytest.mark.parametrize(
    "column",
    [
        "Power (W)\n0,0,5\n0,4,0.3 W\n1,6,250",
        "power_dbw\n0,0,6.9897\n0,4,-5.2288\n1,6,23.9794",
        "TX power [dBm]\n0,0,36.9897\n0,4,24.7712\n1,6,53.9794",
        "power_w (mW)\n0,0,5000\n0,4,300\n1,6,250000",
        "power_w [µW]\n0,0,5e6\n0,4,3e5\n1,6,2.5e8",
        "power_dbm,power_kw\n0,0,37,0.005\n0,4,25,0.0003\n1,6,54,0.25",
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_plans_powers_can_be_followed(cli, column):
    Path("a.csv").write_text(f"slot,cell,{column}\n")
    assert cli("plan", "--agent", "a.csv:power=agent", "--out", "out.json", *options(TINY))[0] == 0
    rows = json.loads(Path("out.json").read_text())["plan"]
    assert [row["power_w"] for row in rows] == pytest.approx([5, 0.3, 250] * 6)
    assert scores("out.json:power=agent", **TINY) == scores("a.csv:power=agent", **TINY)
    with pytest.warns(UserWarning, match="rounded to steps of 0.25 W"):
        *_, info, _ = next(play(make(power="agent", **TINY), "a.csv"))
    assert info["power_w"][[0, 4]] == pytest.approx([5, 0.25])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("slot,cell\n0,1\n", "lists no powers"),
        ("slot,cell,power_w\n0,1,5\n0,2,\n", "line 3: this beam's power is not a number"),
        ("slot,cell,power_w\n0,1,5\n1,2,201\n", "line 3: this beam has 201 W"),
        ("slot,cell,power_w\n0,1,200\n1,1,200\n1,2,51\n", "line 3: the beams have 251 W in slot 1"),
    ],
)
def test_powers_that_cannot_be_followed_are_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        evaluate(f"{tmp_path / 'a.csv'}:power=agent", max_beam_power_w=200, **TINY)


def test_the_same_times_are_other_slots_in_another_scenario(tmp_path):
    (path := tmp_path / "a.csv").write_text("start_ms,duration_ms,cell\n0,2,0\n")
    os.utime(path, (0, 0))  # an old file is cached
    assert [plans.read_plan(path, slot_ms).n_slots for slot_ms in (0.5, 2)] == [4, 1]


def test_an_exported_plan_says_where_its_cells_are(cli):
    Path("cells.csv").write_text("lat,lon\n54.32,10.13\n54.5,-0.25\n")
    fields = {"cells_file": "cells.csv", "n_beams": 2, "episode_slots": 1}
    assert cli("plan", "--agent", "round-robin", *options(fields))[0] == 0
    rows = json.loads(Path("plan.json").read_text())["plan"]
    assert [(row["cell_lat_deg"], row["cell_lon_deg"]) for row in rows] == [(54.32, 10.13), (54.5, -0.25)]


def test_a_plan_is_taken_wherever_an_agent_is_and_an_edit_is_noticed(cli):
    Path("a.csv").write_text("slot,cell\n0,1\n0,4\n")
    assert cli("render", "--agents", "a.csv", "--out", "a.html", *options(TINY))[0] == 0
    assert cli("plan", "--agent", "a.csv:power=equal", *options(TINY))[0] == 0
    assert scores("plan.csv", **TINY) == scores("a.csv:power=equal", **TINY) != scores("a.csv", **TINY)
    assert benchmark(["a.csv"], tasks=["paper"], workers=1)["agents"]["a.csv"]["tasks"]["paper"]["sod_ratio"] > 10
    before = compare(["a.csv"], seeds=1, out="study", workers=1, **TINY)["agents"]["a.csv"]["sod"]
    Path("a.csv").write_text("slot,cell\n0,2\n")
    after = compare(["a.csv"], seeds=1, out="study", workers=1, **TINY)["agents"]["a.csv"]["sod"]
    assert before != after == evaluate("a.csv", **TINY)["sod"]
    for agent, cause in (("no.csv", "Cannot read no.csv"), ("a.csv:power=x", "power rule"), ("a.csv:k=1", "option")):
        status, _, err = cli("compare", "--agents", agent, "--workers", 1, *options(TINY))
        assert status == 2 and cause in err
    with pytest.raises(InputError, match="is a plan for one satellite"):
        evaluate("a.csv", **FLEET)


@pytest.mark.filterwarnings("ignore:The powers in", "ignore:.*sinks lie outside")
def test_the_plans_of_earlier_releases_are_agents():
    stored, fields = json.loads((V1 / "plan.json").read_text())["plan"], {"scenario": "munich", "episode_slots": 6}
    wanted = [[row["cell"] for row in stored if row["slot"] == slot] for slot in range(6)]
    for name in ("plan.csv", "plan.json"):
        assert [list(dict.fromkeys(step[1])) for step in play(make(**fields), V1 / name)] == wanted
    fields = {"scenario": "small", "episode_slots": 6}
    found = evaluate(f"{ROOT / 'tests' / 'stored' / 'v2' / 'plan.txt'}:power=equal", **fields)
    assert found["sod"] == pytest.approx(evaluate("round-robin", **fields)["sod"])


@pytest.mark.parametrize(("agent", "n_beams"), [("jbspo-aware", 3), ("jbspo-aware", 8), ("round-robin", 1)])
def test_the_pair_of_files_follows_all_the_rules_of_sns3(cli, agent, n_beams):
    command = [
        "plan",
        "--agent",
        agent,
        *options({"switch_loss": 0.2, "revisit_ms": 30, "episode_slots": 200, "n_beams": n_beams}),
    ]
    status, out, _ = cli(*command, "--format", "sns3")
    assert status == cli(*command, "--out", "plan.json")[0] == 0
    plan, configuration = Path("plan.txt").read_text(), Path("plan-fwdConf.txt").read_text()
    assert plan.endswith("\n") and configuration.endswith("\n")
    lines = [[int(word) for word in line.split(",")] for line in plan.splitlines()]
    beam, user_frequency, gateway, feeder_frequency = np.loadtxt("plan-fwdConf.txt", int).T
    assert beam.tolist() == list(range(1, 62)) and set(user_frequency) == {1} and set(feeder_frequency) <= {1, 2, 3, 4}
    assert set(gateway) == set(range(1, gateway.max() + 1)) and f"at least {gateway.max()} gateway" in out
    assert gateway.max() <= {1: 1, 3: 3, 8: 7}[n_beams] and "SuperframeDuration = 0.5ms" in out
    for validity, *beams in lines:
        assert validity >= 1 and len(beams) >= 1
        assert len({(gateway[each - 1], feeder_frequency[each - 1]) for each in beams}) == len(beams)
    slots = [beams for validity, *beams in lines for _ in range(validity)]
    assert set(itertools.chain(*slots)) == set(beam)
    rows = json.loads(Path("plan.json").read_text())["plan"]
    assert slots == [sorted(row["cell"] + 1 for row in rows if row["slot"] == slot) for slot in range(200)]


def test_the_export_names_the_limit_and_the_folder_of_sns3(cli):
    fields = {"n_cells": 1000, "n_beams": 125, "sinks_per_cell": 1, "episode_slots": 8}
    with pytest.warns(UserWarning, match="fewer than 1,000 beams.*lower n_cells to 999"):
        out = cli("plan", "--agent", "round-robin", "--format", "sns3", "--out", "far/a.txt", *options(fields))[1]
    assert "Copy far/a.txt into sns3's data folder" in out and "ConfigFileName = a.txt\n" in out


def test_a_plan_that_sns3_cannot_take_leaves_no_file(cli):
    for setting, cause in (("episode_slots=2", "never lit"), ("min_elevation_deg=90", "No cell is lit")):
        status, _, err = cli("plan", "--format", "sns3", "--set", setting)
        assert status == 2 and cause in err and not list(Path().iterdir())
    Path("plan-fwdConf.txt").write_text("mine")
    assert "already exists" in cli("plan", "--format", "sns3")[2] and Path("plan-fwdConf.txt").read_text() == "mine"
