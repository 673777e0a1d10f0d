"""Every snippet and command in the manual runs. A command marked `# long` is only parsed, or run in short."""

import re
import shlex
import sys
from pathlib import Path

import nbformat
import pytest
from helpers import ROOT
from manual import MARK, PAGES, TABLES, current_and_wanted
from nbclient import NotebookClient
from result_tables import KINDS, board, simple_baseline, stored

from bh_gym.cli.main import COMMANDS
from bh_gym.scoring.suite.tasks import tasks
from bh_gym.train import evaluate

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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_generated_tables_are_up_to_date(page):
    current, wanted = current_and_wanted(page)
    assert current == wanted, "run: make docs"


def test_each_generated_table_stands_once():
    assert sorted(name for page in PAGES for name in re.findall(MARK, page.read_text("utf-8"))) == sorted(TABLES)


def test_every_figure_in_the_readmes_prose_is_a_stored_result():
    v2, systems = board("v2"), board("systems")
    guided = v2["guided-per-task"]
    loss = {name: systems[name]["tasks"]["passes"]["loss_percent"] for name in ("reference", "jbspo")}
    _, (_, paper_gbps, *_), *_ = stored("reproduction")["claims"]
    claims = (
        f"`generalist` scores {v2['generalist']['score']:.3f}",
        f"its untrained network has {v2['generalist']['training']['untrained']['score']:.1f}",
        f"from {guided['training']['untrained']['score']:.3f} to {guided['score']:.3f}",
        f"the score there is {systems['generalist-per-task']['score']:.3f}",
        f"and {systems['generalist-per-task']['training']['untrained']['score']:.1f} before training",
        f"loses only {loss['reference']:.1f} % of the bits, where `jbspo` loses {loss['jbspo']:.1f} %",
        f"delivers {stored('paper')['cases']['paper']['jbspo']['throughput_gbps']:.1f} Gbps",
        f"the paper reports {re.search(r'[0-9.]+', paper_gbps)[0]}",
    )
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    prose = re.sub(r"(?ms)^```.*?^```|^\|.*?$", "", readme[readme.index("## What to use") : readme.index("## Doc")])
    for claim in claims:
        assert claim in prose
        prose = prose.replace(claim, "")
    assert not re.findall(r"\d\.\d|\d %", prose), "add a claim for each new figure"
    assert min(found["score"] or 1 for found in systems.values()) == pytest.approx(1), "no agent beats reference there"


def test_the_page_on_agents_names_the_readmes_simple_baselines():
    page = (ROOT / "docs" / "agents.md").read_text(encoding="utf-8")
    named = re.findall(r"(?m)^\|[^|]+\| `([\w-]+)`", page[: page.index("## All agents")])
    assert named == [simple_baseline(suite, task) for _, suite, task in KINDS]


def test_the_notebook_runs_and_draws(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 2
    assert any("SOD / JBSPO's" in output.get("text", "") for output in outputs)
