"""A plan in the static format of sns3, the satellite module of ns-3."""

import re
from pathlib import Path

import numpy as np

from bh_gym.errors import InputError, warn
from bh_gym.inputs.plans.plan import MAX_VISITS, Plan, too_long

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # a spreadsheet's error, such as #REF!, is not a comment
_LINE = re.compile(r"[-+\d.\s\"]+([,;\t][-+\d.\s\"]*)+")


def _content_lines(text: str) -> list[tuple[int, str]]:
    lines = enumerate((_COMMENT.sub("", line).strip() for line in text.split("\n")), start=1)
    return [(number, line) for number, line in lines if line.strip(',;\t "')]


def is_sns3(text: str) -> bool:
    """Whether a file begins with a line of numbers."""
    return bool(_LINE.fullmatch(next((line for _, line in _content_lines(text[:100_000])), "")))


def sns3_plan(path: Path, text: str) -> Plan:
    """Each line holds the number of slots for which it is valid, and then its beams, which are our cells from 1."""
    if max(text.count("\n"), len(re.findall(r"[,;\t]\W*\d", text[: 20 * MAX_VISITS]))) > MAX_VISITS:
        raise too_long(path)
    visits, validities, n_slots = [], [], 0
    for number, line in _content_lines(text):
        words = [word.strip(' "') for word in re.split(r"[,;\t]", line.rstrip(',;\t "'))]
        wrong = next((word for word in words if not re.fullmatch(r"0*[1-9][0-9]{0,8}(\.0*)?", word)), None)
        if wrong is not None or len(words) < 2:
            found = "it has no beam" if wrong is None else f"{wrong[:40]!r} is not a whole number from 1"
            raise InputError(
                f"{path}, line {number}: {found}. A line of sns3 holds a number of slots and then beams from 1, as in "
                "3,1,4,12. If this is a table of slots and cells, add the header slot,cell."
            )
        validity, *beams = (int(float(word)) for word in words)
        visits += [(n_slots, validity, beam - 1, number) for beam in beams]
        validities.append(validity)
        n_slots += validity
    # Slots that are counted from 1, each with its cells, look like the lines of sns3.
    if validities[0] == 1 and validities[-1] > 2 and set(np.diff(validities)) <= {0, 1}:
        warn(
            f"{path} has no header, so it is read as a plan of sns3, whose first column says for how many slots a line "
            "holds. If that column counts the slots, write a table with the header slot,cell."
        )
    slot, length_slots, cell, line_number = np.array(visits, np.int64).T.copy()
    return Plan(
        slot=slot,
        length_slots=length_slots,
        satellite=np.zeros_like(slot),
        cell=cell,
        power_w=np.full(len(slot), np.nan),
        band=np.full(len(slot), np.nan),
        row=line_number,
        where=lambda line: f"{path}, line {line}",
        n_slots=n_slots,
        is_sns3=True,
    )
