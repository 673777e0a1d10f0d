"""The layers of docs/development.md, as the code has them."""

import ast

from helpers import ROOT
from setuptools import find_packages

from bh_gym.compute.cache import kernel_sources
from bh_gym.scoring.studies.jobs import result_sources

# A part may import those on earlier lines, and none on its own.
LAYERS = """
    errors kept_files
    files plain compute inputs
    scenario
    physics
    power
    engine
    envs
    sb3 vector_env joint_env env
    agents.sinks agents.neighbourhood agents.clock agents.worth agents.revisits
    agents.base agents.memory
    agents.built_in
    agents.classical
    agents.planning
    agents.searches
    agents.deadlines
    agents.tuned
    agents.references
    agents.generalist
    agents.learned
    agents.registry
    agents
    wrappers
    multi_agent torchrl
    terminal plots saved
    processes scoring.bound scoring.contract
    scoring.adapters
    scoring.episodes
    scoring.studies
    scoring.suite
    reports.comparison reports.paper reports.links reports.plans reports.viewer
    train.ppo train.console train.policies train.progress train.mixing
    train.learning
    train.guided train.generalist train.experiment
    train
    cli.commands
    cli.main
    train.cli train.__main__
"""
RANK = {part: rank for rank, line in enumerate(LAYERS.splitlines()) for part in line.split()}
SOURCES = list((ROOT / "bh_gym").rglob("*.py"))


def module_of(path):
    parts = [part for part in path.relative_to(ROOT).with_suffix("").parts if part not in ("bh_gym", "__init__")]
    return ".".join(["bh_gym", *parts])


def part_of(module):
    names = module.split(".")[1:]
    return ".".join(names[: 2 if names[:1] in (["agents"], ["scoring"], ["reports"], ["train"], ["cli"]) else 1])


def test_imports_point_down_the_layers():
    upward = []
    for path in SOURCES:
        own = part_of(module_of(path))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                modules = [node.module] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]
                parts = {part_of(module) for module in modules if module.startswith("bh_gym.")} - {own}
                if own and not (own.startswith("train.") and parts == {"train"}):
                    upward += [(own, part) for part in parts if RANK[part] >= RANK[own]]
    assert not upward


def test_every_folder_is_small_says_what_it_holds_and_is_packaged():
    folders = {path.parent for path in SOURCES}
    packages = find_packages(ROOT, include=["bh_gym*"])
    assert sorted(packages) == sorted(module_of(folder / "__init__.py") for folder in folders)
    for folder in folders - {ROOT / "bh_gym"}:
        assert "It may import" in ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8")))
        assert len(list(folder.glob("[!_]*.py"))) <= 12, folder


def test_no_file_drops_out_of_a_digest():
    kernels = {path for path in SOURCES if b"\n@kernel" in path.read_bytes()}
    assert len(kernels) > 10 and kernels <= set(kernel_sources())
    left_out = {*SOURCES, *(ROOT / "bh_gym").rglob("*.npz")} - set(result_sources())
    assert {path.parent.name for path in left_out} == {"commands", "paper", "viewer"}
