"""What the title of a column in a pattern's table means, in the spellings of people, HFSS and CST."""

import re
from typing import Literal, NamedTuple

from bh_gym.inputs.table import plain, split_remark

Scale = Literal["dB", "loss in dB", "power", "amplitude"]

# The patterns below are for a title without its unit, case and punctuation. Each tuple is in order of preference, and
# a title's *rank* is its place there. The rank PLAIN is for our own names, which win whatever else a file holds.
PLAIN, _ONE_POLARISATION = 0, 3
_ANGLES = (
    "angle|theta|angledeg|thetadeg|offaxisdeg",
    # Off-axis angle, Angle from boresight
    "(off(axis|boresight|nadir|set)|boresight|scan|polar)(angle)?(deg|degrees)?|θ|deg|degrees"
    "|(angle|theta)(off|from)?(the)?(axis|boresight)?(angle)?(deg|degrees)?",
    # These mean the angle from the axis only if no column above does.
    "(psi|ψ|phi|φ|az|azimuth|el|elev|elevation)(angle)?(deg|degrees)?",
)
_QUALIFIERS = "(realized|realised|rlzd|absolute|abs|normalized|normalised|norm|relative|rel|antenna|total|tx|measured)*"
_LIKE_A_GAIN = "(gain|directivity|dir|pattern|eirp)"
_FIELD = "(re|e|efield|field|amplitude|amp|magnitude|mag)"
_A_FIELD = f"{_QUALIFIERS}({_FIELD}(total|abs|co|copol|l3[xy]|theta|phi|[lr]hcp)?|s21)"
_A_POWER = f"gain|dir|eirp|power|^{_QUALIFIERS}g(rlz)?(total|abs)?$"
_GAINS = (
    "gain|gaindb|gaindbi",
    f"{_QUALIFIERS}(gain|g|grlz)(total|abs)?",  # RealizedGainTotal; Grlz is CST's name for it
    f"{_QUALIFIERS}({_LIKE_A_GAIN}+|{_FIELD})(total|abs)?",  # Directivity, rETotal
    f"{_QUALIFIERS}({_LIKE_A_GAIN}|{_FIELD})?(co|copol|copolar|l3[xy]|theta|phi|[lr]hcp){_LIKE_A_GAIN}?",  # Co-pol
    f"{_QUALIFIERS}(power|level|dbi?|s21|attenuation|atten|loss)",  # beside a gain, these mean something else
)
_DB, _LINEAR = "db(i|ic|c|d|w|m|vm|uvm|v|mv)?", "lin|linear|ratio|percent|pct|ww"
_NAME_AND_UNIT = re.compile(f"(?P<name>.+?)(?P<unit>{_DB}|{_LINEAR})?")
# HFSS and CST wrap a quantity in a function, as in dB(GainTotal)_1 or Abs(Dir.).
_FUNCTION = re.compile(r"(?i)\s*(db\d*|abs|mag|normalize|norm)(?:normalize)?\s*\((.*)\)(?:_\d+)?(.*)")
# A title may say which cut and frequency its column holds, as in dB(GainTotal) [] - Freq='20GHz' Phi='90deg'.
_SETTINGS = {
    "frequency": re.compile(
        r"(?i)(?:(?<![a-z])f(?:req|requency)?\s*=\s*'?|@|\bat |(?=[\d.]+\s*[mg]hz))\s*([\d.]+\s*(?:[kmg]?hz)?)'?"
    ),
    "theta": re.compile(r"(?i)(?<![a-z])theta\s*=\s*'?\s*([-+]?[\d.]+)\s*(?:deg|°)?'?"),
    "cut": re.compile(
        r"(?i)(?<![a-z])(?:(?:phi|φ)[\s_=']*([-+]?\d[\d.]*)\s*(?:deg|°)?'?|([a-z]|\d+)[-_ °]*plane"
        r"|(azimuth|elevation|horizontal|vertical)(?:[-_ ]*(?:plane|cut))?)"
    ),
}
_OTHER_SETTINGS = re.compile(r"(\s-\s)?\s*[\w$]+='[^']*'")


class Title(NamedTuple):
    """A column that matters to the pattern."""

    role: Literal["angle", "gain"]
    rank: int  # of several columns with one role, those with the lowest rank are used
    scale: Scale | None = None  # of a gain; None if its unit is not known
    db_factor: float = 1.0  # from its values to true decibels, if it took the logarithm that suits the other quantity
    in_degrees: bool = False  # of an angle
    cut: str = ""  # these three are what a gain's title says of its column, if anything
    theta: str = ""
    frequency: str = ""

    @property
    def is_one_polarisation(self) -> bool:
        """Whether it is a gain that holds only a part of the power."""
        return self.role == "gain" and self.rank == _ONE_POLARISATION


def is_frequency(title: str) -> bool:
    """Whether a column says at which frequency each row holds."""
    return bool(re.fullmatch("(f|freq|frequency)([kmg]?hz)?", plain(_name_and_unit(title)[0])))


def is_cut(title: str) -> bool:
    """Whether a column says which cut each row belongs to."""
    return bool(re.fullmatch("(phi|φ|cut|plane|phicut)(angle)?(deg|degrees)?", plain(_name_and_unit(title)[0])))


def meaning_of(title: str) -> Title | None:
    """None for a column that holds neither an angle nor a gain."""
    return _as_angle(title[:200]) or _as_gain(title[:200])


def _as_angle(title: str) -> Title | None:
    name, unit = map(plain, _name_and_unit(title.replace("º", "°")))
    rank = _rank(_ANGLES, title, name)
    if rank is None or (rank != PLAIN and re.fullmatch(_DB, unit)):  # "Azimuth (dB)" is a cut
        return None
    return Title("angle", rank, in_degrees=unit in ("", "deg", "degree", "degrees"))


def _as_gain(title: str) -> Title | None:
    text, settings, functions = title, {}, []
    for key, pattern in _SETTINGS.items():
        if found := pattern.search(text):
            settings[key] = "".join(found[found.lastindex or 0].split())
            text = pattern.sub("", text)
    text = _OTHER_SETTINGS.sub("", text)
    while call := _FUNCTION.fullmatch(text):
        functions.append(call[1].casefold())
        text = call[2] + call[3]
    name, unit = _name_and_unit(text)
    if not (parts := _NAME_AND_UNIT.fullmatch(plain(name) or ("gain" if "cut" in settings else ""))):
        return None
    if (rank := _rank(_GAINS, title, parts["name"])) is None:
        return None
    unit = plain(unit.replace("%", "percent")) or parts["unit"] or ("percent" if "%" in name else "")
    is_marked_as_ratio = bool(functions or (rank != PLAIN and re.search(r"\[\s*\]", text)))  # by HFSS or CST
    is_db = any(each.startswith("db") for each in functions) or re.fullmatch(f"{_DB}(rel.*|norm.*)?", unit)
    scale = _scale(parts["name"], "db" if is_db else unit or ("ratio" if is_marked_as_ratio else "db"))
    db_factor = _db_factor(parts["name"], functions)
    return Title("gain", rank, scale if db_factor else None, db_factor or 1.0, in_degrees=False, **settings)


def _db_factor(name: str, functions: list[str]) -> float | None:
    """HFSS's dB10 is 10 log₁₀ and suits a power, while dB20 suits a field. Plain dB picks the one that suits.

    The outermost function comes first. It is None if the values are no decibels at all, as in normalize(dB(...)).
    """
    outermost, *inner = functions or [""]
    if any(each.startswith("db") for each in inner) or not re.fullmatch(r"\D*|db10|db20", outermost):
        return None
    if outermost == "db10" and re.fullmatch(_A_FIELD, name):
        return 2.0
    return 0.5 if outermost == "db20" and re.search(_A_POWER, name) else 1.0


def _rank(patterns: tuple[str, ...], title: str, name: str) -> int | None:
    """`name` is the title without its unit and settings. A plain title has at most a unit in brackets."""
    if any(re.fullmatch(patterns[PLAIN], plain(text)) for text in (title, split_remark(title)[0])):
        return PLAIN
    return next((max(rank, 1) for rank, pattern in enumerate(patterns) if re.fullmatch(pattern, name)), None)


def _name_and_unit(title: str) -> tuple[str, str]:
    """The unit follows in brackets, after a slash, or after the word "in"."""
    return split_remark(title if re.search(r"[(\[]", title) else re.sub(r"/|\sin\s", "(", title, count=1))


def _scale(name: str, unit: str) -> Scale | None:
    is_loss = bool(re.search("atten|loss", name))
    if unit == "db":
        return "loss in dB" if is_loss else "dB"
    if re.fullmatch("[mu]?vm?", unit):  # volts, or volts per metre
        return "amplitude"
    if is_loss or not re.fullmatch(_LINEAR, unit):
        return None
    return "amplitude" if re.fullmatch(_A_FIELD, name) else "power"
