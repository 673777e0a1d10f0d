"""Gather the site's pages in build/pages, so that the manual can stay plain files that read well in the repository."""

import importlib
import re
import shutil
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert

from bh_gym import Scenario

ROOT = Path(__file__).resolve().parents[2]
PAGES = ROOT / "build" / "pages"
OUTSIDE_PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md", "LICENSE": "licence.md"}
SCRIPT_PATTERNS = ("agents/*.py", "train/*.py", "train/libraries/*.py", "examples/*.py")
PUBLIC_MODULES = (
    "bh_gym",
    "bh_gym.agents",
    "bh_gym.wrappers",
    "bh_gym.train",
    "bh_gym.sb3",
    "bh_gym.torchrl",
    "bh_gym.power",
)
ENVS = {
    "BeamHopping-v0": "bh_gym.envs.single.BeamHoppingEnv",
    "BeamHoppingJoint-v0": "bh_gym.envs.joint.BeamHoppingJointEnv",
    "BeamHoppingConstellation-v0": "bh_gym.envs.constellation.BeamHoppingConstellationEnv",
    "A batch": "bh_gym.envs.batch.BeamHoppingVectorEnv",
}
# A class shows only these methods, since its others are internal or are Gymnasium's own.
METHODS = {
    "bh_gym.envs.single.BeamHoppingEnv": [
        "reset",
        "step",
        "metrics",
        "fork",
        "render",
        "scenario",
        "power",
        "satellite_names",
    ],
    "bh_gym.agents.Agent": ["select", "predict", "rng"],
    "bh_gym.train.ExperimentArgs": ["env_seed", "check_ranges"],
    "bh_gym.wrappers.DiscreteActions": ["action_masks"],
}


def gather() -> None:
    """Write the manual, the README and the other pages outside docs/, the examples and the API reference."""
    shutil.rmtree(PAGES, ignore_errors=True)
    shutil.copytree(ROOT / "docs" / "figures", PAGES / "figures")
    for file in (Path(__file__).with_name("extra.css"), *(ROOT / "examples").glob("*.ipynb")):
        shutil.copy(file, PAGES)
    sources = [*(ROOT / "docs").glob("*.md"), *(ROOT / name for name in OUTSIDE_PAGES)]
    pages = {_place_on_site(source): _with_equations(_with_site_links(source)) for source in sources}
    pages["scenarios.md"] = _with_field_headings(pages["scenarios.md"])
    pages["licence.md"] = f"# Licence\n\n{pages['licence.md']}"
    for name, text in (pages | {"api.md": _api_reference(), "examples.md": _examples()}).items():
        (PAGES / name).write_text(text, encoding="utf-8")


def _place_on_site(file: Path) -> str:
    name = file.resolve().relative_to(ROOT).as_posix()
    if file.suffix == ".py":
        return "examples.md#" + re.sub(r"[./]", "", name)  # the anchor of the script's heading
    return OUTSIDE_PAGES.get(name, name.removeprefix("docs/").removeprefix("examples/"))


def _with_site_links(source: Path) -> str:
    def moved(link: re.Match[str]) -> str:
        if link["code"]:
            return link["code"]
        target = source.parent / link["path"]
        if not target.exists():
            raise SystemExit(f"{source.relative_to(ROOT)} links to {link['path']}, which does not exist.")
        return f"]({_place_on_site(target)}"

    code_or_link = r"(?s)(?P<code>```.*?```|`[^`]*`)|\]\((?!\w+:)(?P<path>[^)#]+)"
    return re.sub(code_or_link, moved, source.read_text(encoding="utf-8"))


def _with_equations(text: str) -> str:
    """Turn `math` blocks into MathML, which browsers draw without a script."""
    return re.sub(
        r"(?ms)^```math\n(.*?)^```",
        lambda block: f'<div class="equation">{convert(block[1], display="block")}</div>',
        text,
    )


def _with_field_headings(text: str) -> str:
    """Make each field's name a heading within its table, because the search leads only to headings."""
    for name in Scenario.__dataclass_fields__:
        text = text.replace(f"\n| `{name}` |", f'\n| <h4 id="{name}"><code>{name}</code></h4> |', 1)
    return text


def _entry(path: str, **options: Any) -> str:
    options |= {"heading_level": 3, "members": METHODS.get(path, False), "inherited_members": path in METHODS}
    lines = "".join(f"      {name}: {value}\n" for name, value in options.items())
    return f"::: {path}\n    options:\n{lines}"


def _api_reference() -> str:
    parts = [
        "# API reference\n\nThese are the names that [stay compatible](development.md#what-stays-compatible).\n",
        "## The envs\n\nMake these with `gym.make` or `gym.make_vec`. `env.unwrapped` has the methods below.\n",
        *(_entry(path, heading=name, toc_label=name) for name, path in ENVS.items()),
    ]
    for module in PUBLIC_MODULES:
        parts.append(f"## {module}\n")
        for name in importlib.import_module(module).__all__:
            # A scenario has too many fields for a signature, and a page of its own for them.
            parts.append(_entry(f"{module}.{name}", show_root_full_path=False, show_signature=name != "Scenario"))
    return "\n".join(parts)


def _examples() -> str:
    scripts = [script.relative_to(ROOT) for pattern in SCRIPT_PATTERNS for script in sorted(ROOT.glob(pattern))]
    parts = (f"## {path.as_posix()}\n\n```python\n{(ROOT / path).read_text(encoding='utf-8')}```\n" for path in scripts)
    return "\n".join(["# Examples\n\nEach heading is the script's place in the repository.\n", *parts])


if __name__ == "__main__":
    gather()
