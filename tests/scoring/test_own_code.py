"""A user's module that changes between runs, or that fails."""

import importlib
import json
import sys
from pathlib import Path

import numpy as np
import pytest

from bh_gym import Scenario
from bh_gym.train import compare, evaluate

SMALL = Scenario(n_cells=7, n_beams=2, episode_slots=12)
SETTINGS = ["--set", "n_cells=7", "n_beams=2", "episode_slots=12"]
ACT = "\ndef act(observation):\n    return ({} * observation['demand']).argsort()[:2]\n"


@pytest.fixture(autouse=True)
def fresh_modules(cli, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield
    for name in ("mine", "helper"):
        sys.modules.pop(name, None)


def right(sign):
    return compare({"a": lambda seen: (sign * seen["demand"]).argsort()[:2]}, SMALL, seeds=3)["agents"]["a"]["sod"]


def saved_score():
    return compare(["mine:act"], SMALL, seeds=3, out="study")["agents"]["mine:act"]["sod"]


def write(path, text):
    Path(path).write_text(text)


def save_weights(sign):
    np.save("sign.npy", sign)


CHANGES = {
    "weights read in each slot": ("import numpy" + ACT.format("numpy.load('sign.npy')"), save_weights),
    "weights read at import": ("import numpy\nSIGN = numpy.load('sign.npy')" + ACT.format("SIGN"), save_weights),
    "weights read once": (
        "import functools, numpy\nsign = functools.cache(lambda: numpy.load('sign.npy'))" + ACT.format("sign()"),
        save_weights,
    ),
    "its source": (None, lambda sign: write("mine.py", ACT.format(f"{sign:+}"))),
    "a helper": ("from helper import SIGN" + ACT.format("SIGN"), lambda sign: write("helper.py", f"SIGN = {sign:+}")),
}


@pytest.mark.parametrize("what", CHANGES)
def test_a_changed_agent_is_scored_as_it_is_now_and_an_unchanged_one_is_reused(what, capsys, monkeypatch):
    monkeypatch.setattr("bh_gym.scoring.studies.study.run_in_a_new_python", lambda jobs: {})  # for speed
    source, change = CHANGES[what]
    if source:
        write("mine.py", source)
    for sign, reused in ((1, "Reusing"), (-1, "Reusing 3 of 6"), (-1, "Reusing 6 of 6")):
        change(sign)
        assert saved_score() == right(sign)
        assert (reused in capsys.readouterr().err) == (sign == -1)


def test_a_change_that_leaves_no_trace_in_a_file_is_found_by_playing_again(monkeypatch, capsys):
    write("mine.py", "import os" + ACT.format("int(os.environ['SIGN'])"))
    for sign in (1, -1):
        monkeypatch.setenv("SIGN", str(sign))
        assert saved_score() == right(sign)
    assert "no longer plays as it did" in capsys.readouterr().err


def test_a_file_that_matters_on_one_seed_only_is_noticed():
    source = "import numpy\ndef act(env, seed):\n    sign = numpy.load('sign.npy') if seed == 1000 else -1\n"
    write("mine.py", source + "    return lambda observation: (sign * observation['demand']).argsort()[:2]")
    save_weights(1)
    before = saved_score()
    save_weights(-1)
    assert before != saved_score() == right(-1)


def test_a_module_that_the_user_imported_keeps_its_state_unless_its_code_was_edited(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    write("mine.py", "SIGN = +1" + ACT.format("SIGN"))
    importlib.import_module("mine").SIGN = -1
    with pytest.warns(UserWarning, match="mine.SIGN is -1 in memory and 1 in its file"):
        assert saved_score() == right(-1)
    write("helper.py", ACT.format("+1"))
    importlib.import_module("helper")
    write("helper.py", ACT.format("-1"))
    assert evaluate("helper:act", SMALL)["sod"] == evaluate("mine:act", SMALL)["sod"]


def test_a_term_that_was_edited_in_an_imported_class_is_pointed_out(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    source = "class Mine:\n    def predict(self, observation): return [0, 1]\n"
    write("mine.py", source)
    importlib.import_module("mine")
    write("mine.py", source + "    power = 'equal'")
    with pytest.warns(UserWarning, match="mine.Mine.power is None in memory and 'equal' in its file"):
        evaluate("mine:Mine", SMALL)


def test_newer_weights_that_the_module_in_memory_has_not_seen_are_pointed_out():
    write("mine.py", "import glob, numpy\nSIGN = numpy.load(max(glob.glob('*.npy')))" + ACT.format("SIGN"))
    np.save("1.npy", 1)
    saved_score()
    np.save("2.npy", -1)
    with pytest.warns(UserWarning, match="plays differently when it is imported anew"):
        saved_score()


def test_a_workers_warning_is_shown_once_and_again_when_its_episode_is_reused(cli):
    write("mine.py", "CALLS = []" + ACT.format("(CALLS.append(1) or -1)"))
    for _ in range(2):
        with pytest.warns(UserWarning, match="has no reset") as caught:
            out = cli("compare", "--agents", "mine:act", "--workers", 1, "--out", "study", "--json", *SETTINGS)[1]
        assert len(caught) == len(json.loads(out)["warnings"]) == 1


def test_a_name_may_stand_for_a_factory_or_a_function_whatever_its_parameter_is_called():
    source = "def choose(x): return act(x)\ndef make(e): return act\ndef option(reverse=False): return act"
    write("mine.py", ACT.format("-1") + source)
    assert len({evaluate(f"mine:{name}", SMALL)["sod"] for name in ("act", "choose", "make", "option")}) == 1


FAULTY = """
def act(observation):
    return open("no-such-weights")
def fine(observation): return [0, 1]
def wrap(env):
    return 1 / 0
"""


@pytest.mark.parametrize(
    ("command", "line"),
    [
        ("compare --agents mine:act --seeds 2", 3),
        ("compare --agents mine:fine --wrappers mine:wrap --seeds 1 --workers 1", 6),
        ("benchmark --agents mine:act", 3),
        ("render --agents mine:act", 3),
        ("plan --agent mine:act", 3),
        ("compare --agents helper:act", 1),
    ],
)
def test_an_error_in_the_users_code_shows_its_line_once(cli, command, line):
    write("mine.py", FAULTY)
    write("helper.py", "import a_missing_package")
    status, _, err = cli(*command.split(), *([] if "benchmark" in command else SETTINGS))
    assert status and err.count("Traceback") == 1 and f'.py", line {line}, in' in err and "bh_gym" not in err


def test_a_bad_action_is_still_one_line(cli):
    write("mine.py", "def act(observation): return [0, 99]")
    status, _, err = cli("compare", "--agents", "mine:act", "--seeds", 1, "--workers", 1, *SETTINGS)
    assert status == 1 and "out of range" in err and "Traceback" not in err
