"""What the title of a column in a pattern's table means, in the spellings of people, HFSS and CST."""

import re
from typing import Literal, NamedTuple

from bh_gym.inputs.table import plain, split_remark

Scale = Literal["dB", "loss in dB", "power", "amplitude"]

# Each tuple is in order of preference, and holds patterns for a title without its unit, case and punctuation.
_ANGLES = (
    "angle|theta|angledeg|thetadeg|offaxisdeg",
    "(off(axis|boresight|nadir|set)|boresight|scan|polar)(angle)?(deg|degrees)?|θ|deg|degrees"
    "|(angle|theta)(off|from)?(the)?(axis|boresight)?(angle)?(deg|degrees)?|thetaoffaxis",
    "(psi|ψ|phi|φ|az|azimuth|el|elev|elevation)(angle)?(deg|degrees)?",
)
_POWER = "(realized|realised|rlzd|absolute|abs|normalized|normalised|norm|relative|rel|antenna|total|tx|measured)*"
_GAIN = "(gain|g|directivity|dir|grlz|pattern|power|eirp|level|dbi?|[eh]plane)"
_FIELD = "(re|e|efield|field|amplitude|amp|magnitude|mag)"
_GAINS = (
    "gain|gaindb|gaindbi",
    f"{_POWER}(gain|grlz)(total|abs)?",
    f"{_POWER}({_GAIN}+|{_FIELD}|attenuation|atten|loss)(total|abs)?",
    f"{_POWER}({_GAIN}|{_FIELD})?(co|copol|copolar|l3[xy]|theta|phi|[lr]hcp){_GAIN}?",  # one polarisation
)
_DB, _LINEAR = "db(i|ic|c|d|w|m|vm|uvm|v|mv)?", "lin|linear|ratio|percent|pct|ww"
_ENDING = re.compile(f"(?P<name>.+?)(?P<unit>{_DB}|{_LINEAR})?")
_FUNCTION = re.compile(r"(?i)\s*(db\d*|abs|mag|normalize|norm)(?:normalize)?\s*\((.*)\)(.*)")
_SETTING = re.compile(r"(?i)(?<![a-z])(freq(?:uency)?|f|phi|φ|theta)\s*=\s*'?\s*([-+]?[\d.]+\s*(?:[kmg]?hz|deg|°)?)'?")
_OTHER_SETTINGS = re.compile(r"(\s-\s)?\s*[\w$]+='[^']*'")


class Title(NamedTuple):
    """A column that matters to the pattern."""

    role: Literal["angle", "gain"]
    rank: int  # of several columns with one role, those with the lowest rank are used
    name: str  # without its unit and its settings
    scale: Scale | None = None  # of a gain; None if its unit is not known
    in_degrees: bool = False  # of an angle
    phi: str = ""  # HFSS states these in the title, as in dB(GainTotal) [] - Freq='20GHz' Phi='90deg'
    theta: str = ""
    frequency: str = ""


def is_frequency(title: str) -> bool:
    """Whether a column says at which frequency each row holds."""
    return bool(re.fullmatch("(f|freq|frequency)([kmg]?hz)?", plain(_name_and_unit(title)[0])))


def is_cut(title: str) -> bool:
    """Whether a column says which cut each row belongs to."""
    return bool(re.fullmatch("(phi|φ|cut|plane|phicut)(angle)?(deg|degrees)?", plain(_name_and_unit(title)[0])))


def meaning_of(title: str) -> Title | None:
    """None for a column that holds neither an angle nor a gain."""
    title = title[:200]
    name, unit = _name_and_unit(title)
    for rank, pattern in enumerate(_ANGLES):
        if re.fullmatch(pattern, plain(name)):
            return Title("angle", rank, plain(name), in_degrees=bool(re.fullmatch("(deg|degrees?)?", plain(unit))))
    settings = {key.casefold(): plain_value(value) for key, value in _SETTING.findall(title)}
    text, functions = _OTHER_SETTINGS.sub("", _SETTING.sub("", title)), []
    while call := _FUNCTION.fullmatch(text):
        functions.append(call[1].casefold())
        text = call[2] + call[3]
    name, unit = _name_and_unit(text)
    if not (parts := _ENDING.fullmatch(plain(name))):
        return None
    for rank, pattern in enumerate(_GAINS):
        if re.fullmatch(pattern, plain(name)) or (rank and re.fullmatch(pattern, parts["name"])):
            unit = plain(unit.replace("%", "percent")) or parts["unit"] or ("percent" if "%" in name else "")
            scale = _scale(parts["name"], unit, functions, has_empty_unit=bool(rank and re.search(r"\[\s*\]", text)))
            frequency = settings.get("freq") or settings.get("frequency") or settings.get("f", "")
            phi, theta = settings.get("phi") or settings.get("φ", ""), settings.get("theta", "")
            return Title("gain", rank, parts["name"], scale, phi=phi, theta=theta, frequency=frequency)
    return None


def plain_value(text: str) -> str:
    """A setting without its spaces, and without its unit if that is degrees."""
    return re.sub(r"(?i)\s|deg|°", "", text)


def _name_and_unit(title: str) -> tuple[str, str]:
    """The unit follows in brackets, after a slash, or after the word "in"."""
    return split_remark(re.sub(r"/|\sin\s", "(", title, count=1) if not re.search(r"[(\[]", title) else title)


def _scale(name: str, unit: str, functions: list[str], has_empty_unit: bool) -> Scale | None:
    is_loss = bool(re.search("atten|loss", name))
    if any(function.startswith("db") for function in functions) or re.fullmatch(_DB, unit):
        return "loss in dB" if is_loss else "dB"
    is_field = bool(re.fullmatch(f"{_POWER}{_FIELD}.*", name)) and not re.search(
        "gain|dir|eirp|plane|power|pattern", name
    )
    if re.fullmatch("[mu]?vm?", unit):
        return "amplitude"
    if re.fullmatch(_LINEAR, unit) or (not unit and (functions or has_empty_unit)):  # as HFSS and CST mark a ratio
        return None if is_loss else "amplitude" if is_field else "power"
    return None if unit else "loss in dB" if is_loss else "dB"
