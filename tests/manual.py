"""The parts of the manual that follow from the code. `make docs` rewrites them, and tests check them."""

import itertools
import json
import re
from typing import get_type_hints

from helpers import ROOT

from bh_gym import Scenario
from bh_gym.agents.generalist.columns import OfCell, OfEnv
from bh_gym.engine.actions.parts import PARTS
from bh_gym.envs.observation import KEYS
from bh_gym.envs.observation.keys import when_shown
from bh_gym.envs.observation.scales import UNBOUNDED
from bh_gym.scenario.fields import describe_fields
from bh_gym.scoring.suite.display import draw_suite, heading_of, suite_table

LEADERBOARD = json.loads((ROOT / "docs" / "leaderboard.json").read_text())


def markdown(header, *rows):
    lines = [f"| {' | '.join(row)} |\n" for row in (header, *rows)]
    return "".join([lines[0], "|---" * len(header) + "|\n", *lines[1:]])


def field_table():
    header, *rows = describe_fields(Scenario)
    return markdown(header, *([f"`{name}`", *rest] for name, *rest in rows))


def key_table():
    def row(name, key):
        (low, high), size = key.bounds, key.axes.replace("UV", "2").replace(" ", "·") or "1"
        bounds = f"{low} or more" if high == UNBOUNDED else f"{low} to {high}".replace("-", "−")
        shown = re.sub(r"\w+_[\w=]+|\b(age|neighbours)\b", r"`\g<0>`", when_shown(name))
        return [f"`{name}`", size, key.meaning, shown[0].upper() + shown[1:], bounds, key.scale.value]

    return markdown(["Key", "Size", "Meaning", "Shown", "Bounds", "Scaled"], *(row(*item) for item in KEYS.items()))


def part_table():
    rows = (
        [name.capitalize(), part.meaning, re.sub(r"\S+[=_]\S+", r"`\g<0>`", part.when.capitalize())]
        for name, part in PARTS.items()
    )
    return markdown(["Part", "Each entry", "In the action"], *rows)


def column_table():
    columns = get_type_hints(OfCell, include_extras=True) | get_type_hints(OfEnv, include_extras=True)
    return markdown(["Column", "What it holds"], *([f"`{name}`", *hint.__metadata__] for name, hint in columns.items()))


def leaderboard():
    """The command's table in groups, with each learner's untrained score and training steps."""
    (agent, _, power, score, decision, *tasks), rows = suite_table(LEADERBOARD)
    header, lines = [agent, score, power, decision, "Untrained", "Training steps", *tasks], []
    for group, members in itertools.groupby(rows, key=lambda row: row[1]):
        lines.append([f"**{heading_of(group)}**", *[""] * (len(header) - 1)])
        for name, _, power, score, decision, *ratios in members:
            found, training = LEADERBOARD["agents"][name], ["", ""]
            if "training" in found:
                training = [
                    shown_score(found["training"]["untrained"]),
                    f"{found['training']['steps'] / 1e6:.1f} million",
                ]
            score = score if found["score"] else shown_score(found)
            lines.append([f"`{name}`", score, power, decision, *training, *ratios])
    return markdown(header, *lines)


def shown_score(found):
    return f"{found['score']:.3f}" if found["score"] else f"({found['partial_score']:.3f})"


TABLES = {
    "docs/scenarios.md": [field_table],
    "docs/env.md": [part_table, key_table],
    "docs/generalist.md": [column_table],
    "docs/benchmark.md": [leaderboard],
}


def current_and_wanted(page):
    """A page as it is, and with its tables written anew. A table is known by its first two headings."""
    text = wanted = (ROOT / page).read_text(encoding="utf-8")
    for table in (make() for make in TABLES[page]):
        start = re.escape("|".join(table.split("|")[:3]))
        wanted, count = re.subn(rf"(?m)^{start}.*\n(\|.*\n)*", lambda _, table=table: table, wanted)
        assert count == 1, f"{page} has lost its table"
    return text, wanted


if __name__ == "__main__":
    for page in TABLES:
        (ROOT / page).write_text(current_and_wanted(page)[1], encoding="utf-8")
    draw_suite(LEADERBOARD, ROOT / "docs" / "figures" / "benchmark.png")
