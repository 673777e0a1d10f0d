"""The parts of the manual that follow from the code and the stored results. `make docs` rewrites them."""

import re
from typing import get_type_hints

import result_tables
from helpers import ROOT

from bh_gym import Scenario
from bh_gym.agents.generalist.columns import OfCell, OfEnv
from bh_gym.engine.actions.parts import PARTS
from bh_gym.envs.observation import KEYS
from bh_gym.envs.observation.keys import when_shown
from bh_gym.envs.observation.scales import UNBOUNDED
from bh_gym.scenario.fields import describe_fields

PAGES = [ROOT / "README.md", ROOT / "train" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MARK = r"<!-- table: ([\w ]+) -->"


def markdown(header, *rows):
    lines = [f"| {' | '.join(row)} |\n" for row in (header, *rows)]
    return "".join([lines[0], "|---" * len(header) + "|\n", *lines[1:]])


def field_table():
    header, *rows = describe_fields(Scenario)
    return [header, *([f"`{name}`", *rest] for name, *rest in rows)]


def key_table():
    def row(name, key):
        (low, high), size = key.bounds, key.axes.replace("UV", "2").replace(" ", "·") or "1"
        bounds = f"{low} or more" if high == UNBOUNDED else f"{low} to {high}".replace("-", "−")
        shown = re.sub(r"\w+_[\w=]+|\b(age|neighbours)\b", r"`\g<0>`", when_shown(name))
        return [f"`{name}`", size, key.meaning, shown[0].upper() + shown[1:], bounds, key.scale.value]

    return [["Key", "Size", "Meaning", "Shown", "Bounds", "Scaled"], *(row(*item) for item in KEYS.items())]


def part_table():
    rows = (
        [name.capitalize(), part.meaning, re.sub(r"\S+[=_]\S+", r"`\g<0>`", part.when.capitalize())]
        for name, part in PARTS.items()
    )
    return [["Part", "Each entry", "In the action"], *rows]


def column_table():
    columns = get_type_hints(OfCell, include_extras=True) | get_type_hints(OfEnv, include_extras=True)
    return [["Column", "What it holds"], *([f"`{name}`", *hint.__metadata__] for name, hint in columns.items())]


TABLES = {"fields": field_table, "parts": part_table, "keys": key_table, "columns": column_table} | result_tables.TABLES


def current_and_wanted(page):
    """A page as it is, and with its tables written anew. Such a table follows a comment like <!-- table: fields -->."""
    text = page.read_text(encoding="utf-8")
    return text, re.sub(
        rf"({MARK})\n+(\|.*\n)*\n*", lambda found: f"{found[1]}\n\n{markdown(*TABLES[found[2]]())}\n", text
    ).rstrip() + "\n"


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(current_and_wanted(page)[1], encoding="utf-8")
