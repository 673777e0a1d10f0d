"""Every snippet and command in the manual runs. A command marked `# long` is only parsed."""

import re
import shlex
import shutil

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient

from bh_gym.train.cli import COMMANDS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_snippets_run(page, cli, capsys):
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    assert names.keys() - {"__builtins__"}


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.name)
def test_commands_run_or_are_marked_as_long(page, cli, monkeypatch):
    shutil.copy(ROOT / "examples" / "own_agent.py", ".")
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        is_long = "# long" in line
        assert program == "bh-gym" or is_long, line
        with monkeypatch.context() as patch:
            for command in COMMANDS.values() if is_long else ():
                patch.setattr(command, "run", lambda *_: None)
            assert program != "bh-gym" or cli(*arguments)[0] == 0, line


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
