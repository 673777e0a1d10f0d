"""Every snippet and command in the manual runs. A command marked `# long` is only parsed, or run in short."""

import re
import shlex
import sys
from pathlib import Path

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient

from bh_gym.cli.main import COMMANDS
from bh_gym.scoring.suite.tasks import tasks
from bh_gym.train import evaluate

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
SHORTENED = {"train": ["--steps", "64", "--n-envs", "2", "--validations", "1"], "benchmark": ["--tasks", "paper"]}


def blocks(page, *languages):
    return re.findall(rf"(?ms)^```({'|'.join(languages)})\n(.*?)^```", page.read_text(encoding="utf-8"))


def run_commands(block, cli, monkeypatch, shortened):
    """Returns what the commands printed."""
    printed = ""
    for line in block.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program != "bh-gym":
            assert program in ("make", "python", "source", "pip"), line
            continue
        with monkeypatch.context() as patch:
            if "# long" in line and shortened:
                arguments += shortened[arguments[0]]
            elif "# long" in line:
                patch.setattr(COMMANDS[arguments[0]], "run", lambda *_: None)
            status, out, err = cli(*arguments)
        assert status == 0, f"{line}\n{err}"
        printed += out
    return printed


@pytest.mark.filterwarnings("ignore:--steps is given twice")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python", "sh")], ids=lambda page: page.name)
def test_snippets_and_commands_run_in_their_order(page, cli, monkeypatch):
    monkeypatch.delitem(sys.modules, "my_agent", raising=False)
    names, printed = {}, ""
    for language, block in blocks(page, "python", "sh", "toml", "text"):
        if file_name := re.match(r"# (\w+\.\w+)\n", block):
            Path(file_name[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(block, names)
        elif language == "sh":
            printed = run_commands(block, cli, monkeypatch, SHORTENED if page == TUTORIAL else None)
        elif language == "text":  # the first columns of the last command's table
            shown, rows = ([line.split() for line in text.splitlines()] for text in (block, printed))
            assert all(any(row[: len(start)] == start for row in rows) for start in shown), printed


def test_the_tutorials_agent_is_the_example_and_beats_random_on_every_task():
    (source,) = (block for _, block in blocks(TUTORIAL, "python") if block.startswith("# my_agent.py"))
    assert source[source.index("class ") :] in (ROOT / "agents" / "own_agent.py").read_text(encoding="utf-8")
    exec(source, names := {"__name__": "my_agent"})
    for name, task in tasks().items():
        own, random = (evaluate(each, task.scenario, 0, episode_slots=120) for each in (names["BestWorth"], "random"))
        assert own["sod"] < random["sod"], name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_notebook_runs_and_draws(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 2
    assert any("SOD / JBSPO's" in output.get("text", "") for output in outputs)
