"""What `bh-gym render` puts into a page. tests/browser checks what a browser makes of it."""

import base64
import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, make, play

WRAPPED = """
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv
from bh_gym.wrappers import DiscreteActions

def one_by_one(env): return DiscreteActions(env)
def batched(env): return DummyVecEnv([lambda: env])
def next_free(observation): return int(np.argmin(observation["picked"]))
def first_cells(observation): return np.arange(8)
"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.is_in_data = [], False
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self.is_in_data = ("id", "episode") in attributes

    def handle_data(self, text):
        if self.is_in_data:
            self.episode, self.is_in_data = json.loads(text), False

    def table(self, agent, kind, name):
        values = np.frombuffer(base64.b64decode(self.episode["agents"][agent][kind][name]), "<f4")
        return values.reshape(len(self.episode["slots"]), -1)


def test_a_default_page_is_whole_small_and_needs_no_other_file(cli):
    assert cli("render", "--agents", "jbspo", "greedy", "--out", "episode.html")[0] == 0
    page = Page("episode.html")
    assert page.episode["slots"] == list(range(400)) and Path("episode.html").stat().st_size < 10e6
    assert not any({"src", "href"} & attributes.keys() for _, attributes in page.tags)
    assert "--overwrite" in cli("render", "--out", "episode.html")[2]


@pytest.mark.parametrize(("frames", "shown"), [(50, list(range(50))), (4, [10, 23, 36, 49])])
def test_the_page_holds_what_a_plain_loop_sees(cli, frames, shown):
    settings = ["--set", "episode_slots=50", "lifetime_ms=10", "--frames", frames]
    assert cli("render", "--agents", "greedy-po", "--seed", 3, "--out", "a.html", *settings)[0] == 0
    page, env = Page("a.html"), make(episode_slots=50, lifetime_ms=10)
    observations, actions, _, infos, _ = zip(*play(env, "greedy-po", 3), strict=True)
    assert page.episode["slots"] == shown and (page.table(0, "beams", "power_w") == 0).any()
    for frame, (before, slot) in enumerate(zip([-1, *shown], shown, strict=False)):
        group = slice(before + 1, slot + 1)
        assert page.table(0, "frames", "demand_mbit")[frame] == pytest.approx(observations[slot]["demand"])
        for name in ("power_w", "sinr", "delivered_bits"):
            is_lit = ~np.isnan(cells := page.table(0, "beams", "cell")[frame])
            assert set(cells[is_lit]) == set(actions[slot])
            assert page.table(0, "beams", name)[frame, is_lit] == pytest.approx(
                infos[slot][name][actions[slot][is_lit]]
            )
        plan_w = page.table(0, "frames", "mean_power_w")[frame]
        assert set(np.flatnonzero(~np.isnan(plan_w))) == set(np.ravel(actions[group]))
        assert np.nan_to_num(plan_w) == pytest.approx(np.mean([info["power_w"] for info in infos[group]], axis=0))
        assert page.table(0, "frames", "mean_sod")[frame] == pytest.approx(np.mean([i["sod"] for i in infos[group]]))
    slots = np.diff([-1, *shown])
    gbps = np.average(page.table(0, "frames", "mean_throughput_gbps").ravel(), weights=slots)
    assert gbps == pytest.approx(env.unwrapped.metrics()["throughput_gbps"])
    if frames == 50:  # every queue expires after 20 slots, and is filled again after 40
        backlog_mbit = page.table(0, "frames", "mean_backlog_mbit").ravel()
        assert backlog_mbit[:20] == pytest.approx([seen["demand"].sum() for seen in observations[:20]], rel=1e-5)
        assert backlog_mbit[20:40] == pytest.approx(0, abs=1e-6)


def test_the_page_holds_the_two_classes(cli):
    settings = ["--scenario", "deadlines", "--set", "episode_slots=30", "lifetime_ms=5", "--frames", 10]
    assert cli("render", "--agents", "greedy-po", "--seed", 3, "--out", "a.html", *settings)[0] == 0
    page, env = Page("a.html"), make(scenario="deadlines", episode_slots=30, lifetime_ms=5)
    observations, actions, _, infos, _ = zip(*play(env, "greedy-po", 3), strict=True)
    dropped_mbit, realtime_mbit = (
        np.cumsum([info[key].sum() for info in infos]) * 1e-6 for key in ("dropped_bits", "realtime_dropped_bits")
    )
    assert dropped_mbit[-1] > realtime_mbit[-1] > 0
    for frame, slot in enumerate(page.episode["slots"]):
        queued_mbit = observations[slot]["realtime_backlog"].reshape(61, -1).sum(axis=1)
        assert page.table(0, "frames", "realtime_mbit")[frame] == pytest.approx(queued_mbit, rel=1e-5)
        delivered_bits = infos[slot]["realtime_delivered_bits"][actions[slot]]
        assert page.table(0, "beams", "realtime_bits")[frame] == pytest.approx(delivered_bits)
        shown = [page.table(0, "frames", f"{kind}_dropped_mbit").item(frame) for kind in ("realtime", "bulk")]
        assert shown == pytest.approx([realtime_mbit[slot], dropped_mbit[slot] - realtime_mbit[slot]], abs=1e-5)
    assert page.episode["agents"][0]["loss_percent"] == env.unwrapped.metrics()["loss_percent"]


def test_a_large_episode_is_thinned_to_stay_under_the_limit(cli):
    agents = ["--agents", "greedy", "round-robin", "longest-delay", "proportional-fair"]
    with pytest.warns(UserWarning, match="--frames is lowered"):
        assert cli("render", *agents, "--set", "n_cells=400", "--frames", 400, "--out", "a.html")[0] == 0
    episode = Page("a.html").episode
    assert len({slot % 40 for slot in episode["slots"]}) == 40, "every moment of the cycle is shown"
    assert episode["group_slots"] > 1 and episode["slots"][-1] == 399 and Path("a.html").stat().st_size < 10e6


def test_a_name_stays_text(cli):
    name = "<!--<script>$data<b>.npz"
    Path(name).write_bytes((ROOT / "bh_gym/agents/learned/weights/ppo.npz").read_bytes())
    assert cli("render", "--agents", name, "--set", "episode_slots=2", "--out", "a.html")[0] == 0
    page = Page("a.html")
    assert page.episode["agents"][0]["name"] == name and [tag for tag, _ in page.tags].count("script") == 3


@pytest.mark.parametrize(("agent", "wrappers"), [("next_free", "one_by_one"), ("first_cells", "batched")])
def test_wrappers_that_step_or_reset_by_themselves_leave_the_recording_true(cli, agent, wrappers):
    Path("wrapped.py").write_text(WRAPPED)
    command = ["render", "--set", "episode_slots=5", "--agents"]
    assert cli(*command, f"wrapped:{agent}", "--wrappers", f"wrapped:{wrappers}", "--out", "a.html")[0] == 0
    assert cli(*command, "wrapped:first_cells", "--out", "b.html")[0] == 0
    wrapped, plain = (Page(name).episode["agents"][0] | {"name": ""} for name in ("a.html", "b.html"))
    assert wrapped == plain


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--out a.png", ".gif or .html"),
        ("--frames 0", "1 to 1000 frames"),
        ("--agents jbspo greedy random ppo planner --out a.html", "1 to 4 agents"),
        ("--agents jbspo gredy --out a.html", "Did you mean 'greedy'"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(cli, arguments, cause):
    status, _, err = cli("render", *arguments.split())
    assert status == 2 and cause in err and not list(Path().iterdir())
