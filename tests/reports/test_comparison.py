"""Sweeps, dimensioning, and the report of `compare`."""

import csv
import html
import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import make, run
from markdown_it import MarkdownIt
from scipy import stats

from bh_gym import InputError, plots
from bh_gym.reports.comparison import documents, report
from bh_gym.reports.comparison.dimensioning import dimensioning_text, least_points
from bh_gym.reports.comparison.findings import Point
from bh_gym.reports.links.carried_load import carried_summary, next_load
from bh_gym.scoring.studies.tables import summary_table
from bh_gym.train import compare, evaluate

TINY = {"n_cells": 7, "n_beams": 2, "episode_slots": 80}
SETTINGS = ["--set", "n_cells=7", "episode_slots=80", "packet_rate=2500"]
ODD_NAME = r"=_a $\x$ & 5% <b>|*[x](y)"


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def figures(monkeypatch, tmp_path):
    """The figures by their path from `tmp_path`. They are not saved, which takes most of a report's time."""
    kept = {}

    def keep(figure, path):
        kept[re.sub(r"\.partial-[^/]*/", "", path.resolve().relative_to(tmp_path).as_posix())] = figure

    monkeypatch.setattr(plots, "save_figure", keep)
    return kept


def texts_in(artists):
    return [text.get_text() for text in artists]


def test_a_report_holds_the_episodes_distributions_map_and_tables(tmp_path):
    (tmp_path / "sinks.csv").write_text("Town,lat,lon,weight\n=Kiel $_,54.32,10.13,9\nLaboe,54.32,10.42,1\n")
    fields = TINY | {"sinks_file": tmp_path / "sinks.csv", "centre_lat_deg": 54.32, "centre_lon_deg": 10.13}
    fields |= {"packet_rate": 60_000}
    found = compare({ODD_NAME: "greedy"}, seeds=2, report=(folder := tmp_path / "report"), **fields)
    envs = [make(power="equal", **fields) for _ in range(2)]
    metrics = [run(env, "greedy", 1000 + number) for number, env in enumerate(envs)]
    own = [env.unwrapped.distributions() for env in envs]
    for stem in ("delay", "sinr", "sink-throughput", "map"):
        assert (folder / f"{stem}.pdf").read_bytes().startswith(b"%PDF")
        assert int.from_bytes((folder / f"{stem}.png").read_bytes()[16:20]) == 3.5 * 300  # its width
    for stem, value, weight in (("delay", "delay_ms", "delivered_bits"), ("sinr", "sinr_db", "beam_slots")):
        rows, total = rows_of(folder / f"{stem}.csv"), own[0][weight] + own[1][weight]
        assert [float(row[value]) for row in rows] == own[0][value][total > 0].tolist()
        assert [float(row["percent_up_to"]) for row in rows] == pytest.approx(
            100 * total[total > 0].cumsum() / total.sum()
        )
    rows = rows_of(folder / "sink-throughput.csv")
    listed = np.repeat([float(row["sink_throughput_mbps"]) for row in rows], [int(float(row["sinks"])) for row in rows])
    assert listed == pytest.approx(np.sort([each["sink_throughput_mbps"] for each in own], None), rel=0.005)
    centre, east, empty, *_ = rows_of(folder / "map.csv")
    assert (centre["agent"], centre["place"], east["place"]) == (f"'{ODD_NAME}", "'=Kiel $_", "Laboe")
    expected = 100 * np.mean([each["cell_satisfaction"][0] for each in metrics])
    assert float(centre["delivered_percent"]) == pytest.approx(expected) and expected < 99
    assert (centre["lat_deg"], centre["lon_deg"], empty["delivered_percent"]) == ("54.32", "10.13", "")
    assert json.loads((folder / "results.json").read_text()) == json.loads(json.dumps(found))
    assert len(rows_of(folder / "episodes.csv")) == 4
    (means,) = rows_of(folder / "table.csv")
    assert [float(means[f"sod_ci95_{end}"]) for end in ("low", "high")] == list(found["agents"][ODD_NAME]["sod_ci95"])
    page = MarkdownIt("commonmark").enable("table").render((folder / "table.md").read_text(encoding="utf-8"))
    name, power, *_, queues = re.findall(r"<td[^>]*>(.*?)</td>", page)
    assert (name, power, queues) == (html.escape(ODD_NAME), "equal", "growing")
    escaped = r"=\_a \$\textbackslash{}x\$ \& 5\% \textless{}b\textgreater{}\textbar{}{*}{[}x](y) & equal & "
    assert escaped in (folder / "table.tex").read_text(encoding="utf-8")


def test_a_long_latex_table_is_split_into_pages_and_has_true_minus_signs():
    text = documents.latex_table((["a", "b"], [["x--y\nz", "-1.5 ± 2"]] * 46), 1, "Caption", ["Note"])
    assert r"$\lambda$ $\Omega$ $\mu$" in documents.latex_table((["λ Ω μ"], [["x"]]), 1, "", [])
    assert text.count(r"\begin{table*}") == 2 and text.count(r"x-{}-y z & $-$1.5 $\pm$ 2 \\") == 46


def test_a_sweep_draws_each_metric_with_its_interval(tmp_path, figures):
    sweep, agents = {"packet_rate": [9000, 10]}, {"_mine": "greedy", "jbspo": "jbspo"}
    found = compare(
        agents, sweep=sweep, seeds=3, report=tmp_path / "a", metrics=["throughput_gbps", "delay_ms"], **TINY
    )
    gbps = [evaluate("greedy", seed=seed, packet_rate=10, **TINY)["throughput_gbps"] for seed in (1000, 1001, 1002)]
    row = rows_of(tmp_path / "a" / "sweep-throughput_gbps.csv")[1]
    assert (row["agent"], row["packet_rate"]) == ("_mine", "10.0")
    expected = np.mean(gbps), *stats.ttest_1samp(gbps, 0).confidence_interval()
    assert [float(row[key]) for key in ("throughput_gbps", "ci95_low", "ci95_high")] == pytest.approx(expected)
    (axes,), (legend,) = figures["a/sweep-throughput_gbps.png"].axes, figures["a/sweep-throughput_gbps.png"].legends
    assert axes.lines[0].get_xydata()[0] == pytest.approx([10, np.mean(gbps)])
    assert axes.collections[0].get_segments()[0][:, 1] == pytest.approx(expected[1:])
    assert texts_in(legend.get_texts()) == ["_mine (equal power)", "jbspo (optimized power)"]
    assert [mark.xy[0] for mark in figures["a/sweep-delay_ms.png"].axes[0].texts] == [9000, 9000]
    overloaded, light = str(found).split("Scenario paper")[1:]
    assert "still growing" in overloaded and "still growing" not in light and " kbps" not in overloaded
    assert sorted(path.name for path in (tmp_path / "a").glob("*-*")) == [
        *("1-packet_rate=9000", "2-packet_rate=10", "sweep-delay_ms.csv", "sweep-throughput_gbps.csv")
    ]


def test_by_default_every_metric_is_drawn_that_is_not_zero_throughout(tmp_path, figures):
    compare("greedy", sweep={"rate_model": ["dvb-s2"]}, seeds=1, report=tmp_path / "a", **TINY)
    drawn = {path.stem.removeprefix("sweep-") for path in (tmp_path / "a").glob("sweep-*")}
    metrics = evaluate("greedy", rate_model="dvb-s2", **TINY)
    assert drawn >= {name for name, value in metrics.items() if isinstance(value, float) and value} > {"sod", "return"}
    assert "dropped_percent" not in drawn
    assert texts_in(figures["a/sweep-sod.png"].axes[0].get_xticklabels()) == ["dvb-s2"]


def test_one_command_finds_the_least_beams_and_power(cli, figures, monkeypatch):
    monkeypatch.setattr(report, "draw_maps", lambda *_: None)
    sweep = "--sweep", "n_beams=2,1", "--sweep", "max_power_w=10,200,2000", "--metrics", "satisfied_percent"
    status, out, _ = cli("compare", "--agents", "greedy", "--seeds", 1, *SETTINGS, *sweep, "--report", "a")
    fields = {"n_cells": 7, "episode_slots": 80, "packet_rate": 2500}
    percent = {
        (beams, watts): evaluate("greedy", n_beams=beams, max_power_w=watts, **fields)["satisfied_percent"]
        for watts in (10, 200, 2000)
        for beams in (1, 2)
    }
    (beams, watts), *others = [point for point, value in percent.items() if value >= 95]
    assert others and all(other[0] >= beams for other in others) and watts > 10
    assert status == 0 and f"greedy: n_beams = {beams}, max_power_w = {watts}, with 100.0 %, which could be luck" in out
    saved = json.loads(Path("a/results.json").read_text())
    assert saved["sweep"] == ["n_beams", "max_power_w"]
    assert saved["least"] == {"greedy": [{"n_beams": beams, "max_power_w": watts}]}
    assert [row["is_least"] for row in rows_of("a/sweep-satisfied_percent.csv")].count("True") == 1
    axes, _ = figures["a/sweep-satisfied_percent.png"].axes
    assert axes.collections[0].get_array().ravel().tolist() == list(percent.values())
    (frame,) = axes.patches
    assert frame.get_center().tolist() == pytest.approx([beams - 1, [10, 200, 2000].index(watts)])
    assert frame.get_linestyle() != "solid"  # one seed gives no interval


def test_an_answer_says_what_may_be_wrong_with_it():
    def answer(field, values, growth_percent, low):
        summary = {"satisfied_percent": 97, "satisfied_percent_ci95": (low, 99), "queue_growth_percent": growth_percent}
        points = [Point(None, {field: value}, {"a": summary}) for value in values]
        return dimensioning_text(points, ["a"]).split(": ")[-1]

    assert answer("n_beams", [1, 2], 0, 95) == "n_beams = 1, with 97.0 ± 2.0 %."
    assert answer("n_beams", [3, 2], 0, 94).endswith("%, which could be luck. A lower n_beams was not tried.")
    assert answer("packet_rate", [1, 2], 3, 95).endswith("it is overloaded. A higher packet_rate was not tried.")


def test_a_table_with_the_coverage_says_that_it_falls_with_the_length(tmp_path, figures):
    fields = {"n_cells": 19, "n_beams": 6, "sync_period_ms": 4, "sync_sinr_db": 1}
    sweep = {"episode_slots": [8, 200]}
    found = compare("random", seeds=1, sweep=sweep, metrics=["coverage_percent"], report=tmp_path, **fields)
    short, long = (point["agents"]["random"]["coverage_percent"] for point in found["points"])
    assert long < short
    for table in (str(found), (tmp_path / "table.md").read_text(encoding="utf-8")):
        assert "the coverage falls as the episode gets longer" in table
    assert "coverage" not in str(compare("random", seeds=1, **TINY))


def test_a_report_marks_what_rises_with_the_length_and_calls_no_short_episode_steady(tmp_path, figures, monkeypatch):
    monkeypatch.setattr(report, "draw_maps", lambda *_: None)
    monkeypatch.setattr(report, "draw_distributions", lambda *_: None)
    sweep, fields = {"episode_slots": [40, 400], "lifetime_ms": [None, 20]}, {"n_cells": 7, "n_beams": 2}
    compare("greedy", seeds=1, sweep=sweep, metrics=["sod", "delay_ms"], report=tmp_path, packet_rate=9000, **fields)
    table = (tmp_path / "table.md").read_text(encoding="utf-8")
    assert re.findall(r"(?m)(\S+) \|$", table) == ["Queues", "-", "-", "growing", "steady"]
    assert "where bits are dropped, the SOD rises" in table and "| Lifetime (ms) |" in table
    for metric, starred in (("sod", [True, True]), ("delay_ms", [True, False])):
        long_episodes = texts_in(figures[f"sweep-{metric}.png"].axes[0].texts)[2:]
        assert [text.endswith("*") for text in long_episodes] == starred


@pytest.mark.parametrize(
    ("fields", "enough", "expected"),
    [
        (("n_beams", "max_power_w"), [(1, 3), (2, 2), (2, 3), (3, 2), (3, 3)], [(1, 3), (2, 2)]),
        (("packet_rate", "n_beams"), [(1, 1), (1, 2), (1, 3), (2, 3)], [(1, 1), (2, 3)]),
        (("colours", "n_beams"), [(1, 2), (1, 3), (3, 3)], [(1, 2), (3, 3)]),
        (("colours", "slot_ms"), [(1, 2)], []),
    ],
)
def test_the_least_points_are_those_without_a_cheaper_one(fields, enough, expected):
    points = [
        Point(
            None, dict(zip(fields, (x, y), strict=True)), {"a": {"satisfied_percent": 95 if (x, y) in enough else 94}}
        )
        for x in (1, 2, 3)
        for y in (1, 2, 3)
    ]
    assert [tuple(point.values.values()) for point in least_points(points, "a")] == expected


def test_the_map_names_the_heaviest_places_that_have_room(tmp_path, figures):
    sinks = "site_name,lat,lon,weight,country_name\nSuburb,0,0.001,2,A\nCity,0,0,9,A\nFar,0.15,0.08,1,A\n,-0.15,0,5,A\n"
    (tmp_path / "sinks.csv").write_text(sinks)
    fields = {"sinks_file": tmp_path / "sinks.csv", "centre_lat_deg": 0, "centre_lon_deg": 0}
    compare("greedy", seeds=1, report=tmp_path / "a", **TINY | fields)
    assert texts_in(figures["a/map.png"].axes[0].texts) == ["City", "Far"]


def test_the_labels_of_stacked_maps_stay_on_the_page(tmp_path, figures, monkeypatch):
    monkeypatch.setattr(report, "draw_distributions", lambda *_: None)
    compare(["jbspo", "greedy", "random"], "small", seeds=1, episode_slots=2, report=tmp_path)
    assert all(axes.yaxis.label.get_window_extent().x0 >= 0 for axes in figures["map.png"].axes)


def test_saved_episodes_give_the_same_report_and_a_wrapped_agent_has_distributions(cli, figures):
    Path("mine.py").write_text("def act(observation):\n    return [0, 4]\n\ndef wrap(env):\n    return env\n")
    command = "compare", "--agents", "mine:act", "--seeds", 2, *SETTINGS, "n_beams=2", "--wrappers", "mine:wrap"
    assert cli(*command, "--out", "saved", "--report", "a")[0] == 0
    assert "Reusing 4 of 4" in cli(*command, "--out", "saved", "--report", "b")[2]
    for name in ("delay.csv", "sinr.csv", "sink-throughput.csv", "map.csv"):
        assert rows_of(f"a/{name}") == rows_of(f"b/{name}") != []


def test_a_report_that_cannot_be_written_stops_before_the_study_and_loses_nothing(cli, monkeypatch):
    Path("full").mkdir(), Path("full/mine.txt").write_text("mine")
    many = f"packet_rate={','.join(map(str, range(401)))}"
    for arguments, cause in (
        (["--report", "full"], "not an empty folder"),
        (["--report", "full/mine.txt"], "not an empty folder"),
        (["--report", "a", "--out", "a/saved"], "needs a for itself"),
        (["--report", "a", "--metrics", "dealy_ms"], "Did you mean 'delay_ms'"),
        (["--report", "a", "--metrics", "bound_ratio"], "Add --bound"),
        (["--report", "a", "--sweep", many], "limited to 400 points"),
        (["--sweep", "n_beams=1", "n_cells=9", "--sweep", "colours=1"], "one or two fields, and this one has 3"),
        (["--sweep", "n_beams=1", "n_beams=2"], "names n_beams twice"),
        (["--bound", "--set", "warmup_slots=40"], "for whole episodes"),
    ):
        status, _, err = cli("compare", "--agents", "greedy", *arguments)
        assert status == 2 and cause in err and [path.name for path in Path().rglob("*")] == ["full", "mine.txt"]
    with pytest.raises(InputError, match="a list of values for each field"):
        compare("greedy", sweep={"n_beams": 4})
    with pytest.warns(UserWarning, match="no effect without --report"):
        compare("greedy", seeds=1, metrics=["sod"], **TINY)
    monkeypatch.setattr(report, "draw_distributions", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        compare("greedy", seeds=1, report="a", **TINY)
    assert not list(Path("a").iterdir())


def test_a_report_leaves_out_an_agent_whose_episodes_fail(tmp_path, figures):
    for name, agents in (
        ("some", {"bad": lambda observation: [99, 0], "good": "greedy"}),
        ("all", lambda observation: 0),
    ):
        found = compare(agents, seeds=1, sweep={"n_beams": [2]}, metrics=["sod"], report=tmp_path / name, n_cells=7)
        assert len(found["failed"]) == 1 and rows_of(tmp_path / name / "table.csv")[0]["seeds"] == ""
    assert texts_in(figures["some/sweep-sod.png"].legends[0].get_texts()) == ["good"]


def test_an_own_reward_is_shown_and_ranked_with_the_highest_first():
    def for_cell_0(info):
        return info["delivered_bits"][0] - 1e6

    agents = {"away": lambda observation: [3, 5], "there": lambda observation: [0, 5]}
    found = compare(agents, seeds=1, rank_by="return", reward=for_cell_0, **TINY)
    assert list(found["agents"]) == ["there", "away"] and found["agents"]["away"]["return"] == -80e6
    assert "-80,000,000" in str(compare(agents, seeds=1, reward=for_cell_0, **TINY))
    assert "Return" not in str(compare("greedy", seeds=1, **TINY))


@pytest.mark.parametrize(
    ("gbps", "header", "cells"),
    [
        ([6.284, 0.00065], "Gbps", ["6.28", "0.000650"]),
        ([0.00065, 0], "Mbps", ["0.650", "0.00"]),
        ([2e-6, 1e-6], "kbps", ["2.00", "1.00"]),
    ],
)
def test_a_rate_shows_its_digits(gbps, header, cells):
    found = summary_table({str(number): {"throughput_gbps": each} for number, each in enumerate(gbps)})
    assert found == (["Agent", header], [["0", cells[0]], ["1", cells[1]]])


@pytest.mark.parametrize("limit", [0.01, 0.77, 1, 40, 1e-4, 1e4])
def test_the_search_finds_the_highest_load_that_is_carried(limit):
    tried, load = {}, 1.0
    while load:
        tried[load] = {"satisfied_percent": 95 if load <= limit else 90}
        load = next_load(tried)
    found = carried_summary(tried).get("load")
    assert len(tried) < 16 and (limit / 1.02 <= found <= limit if 1e-3 < limit < 1e3 else found is None)
