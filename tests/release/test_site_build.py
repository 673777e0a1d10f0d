"""`make site`, on a copy of the manual."""

import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT


@pytest.fixture
def make_site(tmp_path):
    for folder in ("docs", "agents", "train", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for file in ("README.md", "CHANGELOG.md", "LICENSE", "Makefile", "mkdocs.yml"):
        shutil.copy(ROOT / file, tmp_path)

    def build(added_text):
        with (tmp_path / "docs" / "limits.md").open("a", encoding="utf-8") as page:
            page.write(added_text)
        command = ["make", "site", "--old-file=.venv/dev-installed", f"BIN={Path(sys.executable).parent}"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return build


def test_a_link_to_a_missing_file_fails_the_build(make_site):
    done = make_site("`agents[0](code)` ![A picture](figures/nowhere.png)\n")
    assert done.returncode and "limits.md links to figures/nowhere.png" in done.stderr


def test_a_link_to_a_missing_heading_is_the_only_fault_of_a_whole_site(make_site, tmp_path):
    done = make_site("[A link](env.md#nowhere)\n")
    assert done.returncode and "anchor does not exist" in done.stderr and "1 issue found" in done.stderr
    reference, menu = ((tmp_path / name).read_text(encoding="utf-8") for name in ("build/pages/api.md", "mkdocs.yml"))
    for module in ("", ".agents", ".power", ".wrappers", ".sb3", ".torchrl", ".train"):
        assert all(
            f"::: bh_gym{module}.{name}\n" in reference for name in importlib.import_module(f"bh_gym{module}").__all__
        )
    assert all(f" {page.name}\n" in menu for page in (tmp_path / "build" / "pages").glob("*.md"))
