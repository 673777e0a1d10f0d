"""The .cut files of TICRA's GRASP.

Each cut has a line of text, a line of seven numbers that describe it, and then a line for each angle. That line holds
the real and the imaginary part of each of the field's two components.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bh_gym.errors import InputError
from bh_gym.inputs.patterns.cuts import MAX_SAMPLES, Samples, too_many_samples

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][-+]?\d+)?"
_DESCRIPTION = re.compile(
    r"[ \t]*" + r"[ \t,]+".join([f"({_NUMBER})"] * 2 + [r"(\d{1,9})", f"({_NUMBER})"] + [r"(-?\d)"] * 3)
)
_POLAR, _CONICAL = 1, 2  # along a polar cut theta varies, and along a conical cut phi does
# The number `components` says what the two components are. From 1 to 4 they are polarisations, whose powers add up.
# From 5 to 8 they are ratios of polarisations. With 9, the first is the whole field.
_RATIOS, _TOTAL_FIRST = range(5, 9), 9
_FAR_FIELD_COMPONENTS = 2


class _Cut(NamedTuple):
    """GRASP calls these V_INI, V_INC, V_NUM, C, ICOMP, ICUT and NCOMP."""

    first_deg: float
    step_deg: float
    n_angles: int
    fixed_deg: float
    components: int
    kind: int
    n_components: int


def is_grasp(text: str) -> bool:
    """Whether one of the first lines describes a cut."""
    return any(_DESCRIPTION.fullmatch(line.rstrip()) for line in text[:20_000].split("\n")[:20])


def grasp_samples(path: Path, text: str) -> Samples:
    """The total power of both polarisations, for each angle of each cut."""
    lines = ((number, line.rstrip()) for number, line in enumerate(text.split("\n"), start=1) if line.strip())
    theta_deg: list[float] = []
    phi_deg: list[float] = []
    power: list[float] = []
    numbers: list[int] = []
    first_lines: dict[tuple[float, ...], int] = {}
    for number, line in lines:
        where = f"{path}, line {number}"
        if not (match := _DESCRIPTION.fullmatch(line)):
            if power and _field(line):
                raise InputError(f"{where}: the cut has more lines than it announces. Export it again.")
            continue
        cut = _checked_cut(match.groups(), where)
        if (earlier := first_lines.setdefault((cut.kind, cut.fixed_deg, cut.first_deg), number)) != number:
            raise InputError(
                f"{where}: the cut of line {earlier} comes again, so the file holds several frequencies or several "
                "beams. Export only one beam, at the frequency that is nearest to frequency_ghz."
            )
        if len(power) + cut.n_angles > MAX_SAMPLES:
            raise too_many_samples(path)
        for step in range(cut.n_angles):
            number, line = next(lines, (number, ""))
            if not (field := _field(line)):
                raise InputError(
                    f"{path}, line {number}: expected the four numbers of angle {step + 1} in a cut of "
                    f"{cut.n_angles} angles. The file may be incomplete, so export it again."
                )
            varying_deg = round(cut.first_deg + step * cut.step_deg, 9)
            theta_deg.append(varying_deg if cut.kind == _POLAR else cut.fixed_deg)
            phi_deg.append(cut.fixed_deg if cut.kind == _POLAR else varying_deg)
            power.append(sum(part * part for part in (field[:2] if cut.components == _TOTAL_FIRST else field)))
            numbers.append(number)
            if not -180 <= theta_deg[-1] <= 360:
                raise InputError(f"{where}: the cut reaches {theta_deg[-1]:g}°. Export a spherical cut, in degrees.")
    with np.errstate(divide="ignore"):
        gain_db = np.round(10 * np.log10(power), 4)  # further digits would only be the rounding of the fields
    return Samples(np.array(phi_deg), np.array(theta_deg), gain_db, lambda row: f"{path}, line {numbers[row]}", True)


def _checked_cut(words: tuple[str, ...], where: str) -> _Cut:
    first_deg, step_deg, n_angles, fixed_deg, components, kind, n_components = map(_fortran_number, words)
    cut = _Cut(first_deg, step_deg, int(n_angles), fixed_deg, abs(int(components)), int(kind), int(n_components))
    if cut.n_components != _FAR_FIELD_COMPONENTS:
        raise InputError(
            f"{where}: this cut has {cut.n_components} components, as a near field does. Export a far field."
        )
    if cut.components in _RATIOS:
        raise InputError(
            f"{where}: this cut holds ratios of polarisations, and no gain. Export the field's components."
        )
    if cut.kind not in (_POLAR, _CONICAL) or not cut.components or not cut.n_angles:
        raise InputError(f"{where}: this line does not describe a polar or a conical cut. Export it again.")
    return cut


def _field(line: str) -> list[float]:
    """The four numbers of a line, or none if it holds anything else."""
    try:
        parts = [_fortran_number(word) for word in line.replace(",", " ").split()]
    except ValueError:
        return []
    return parts if len(parts) == 2 * _FAR_FIELD_COMPONENTS and all(abs(part) < 1e100 for part in parts) else []


def _fortran_number(word: str) -> float:
    """Fortran may write a D for the E, and leaves the E out before an exponent of three digits."""
    try:
        return float(word)
    except ValueError:
        return float(re.sub(r"(?<=\d)[Dd]?([-+]\d+)$", r"E\1", word))
