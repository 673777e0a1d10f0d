"""A pattern from a table: a plain one, or an export of HFSS or CST.

Several cuts may stand below each other, with a column that tells them apart, or side by side in a column each.
"""

import re
from pathlib import Path

import numpy as np

from bh_gym.errors import InputError, warn
from bh_gym.inputs.patterns.cuts import MAX_SAMPLES, Samples, several_frequencies, too_many_samples
from bh_gym.inputs.patterns.titles import PLAIN, Title, is_cut, is_frequency, meaning_of
from bh_gym.inputs.table import BLANKS, NoHeader, Table

_HIGHEST_DB = 150.0


class _PatternTable(Table):
    """It has the columns `angle_deg`, perhaps `phi` and `frequency`, and one for each entry of `gains`."""

    gains: dict[str, Title]

    def __init__(self, path: Path, text: str, only_plain_titles: bool) -> None:
        self._only_plain_titles = only_plain_titles
        super().__init__(path, text, {}, [["angle_deg"], ["gain_db"]], MAX_SAMPLES)

    def _places_in(self, header: list[str], where: str) -> dict[str, int] | None:
        meanings = dict(enumerate(map(meaning_of, header)))
        angles, gains = _best(meanings, "angle"), _best(meanings, "gain")
        is_plain = all(title.rank == PLAIN for title in (angles | gains).values())
        if not (angles and gains) or (self._only_plain_titles and not is_plain):
            return None
        if len(angles) > 1:
            raise InputError(f"{where}: two columns mean angle_deg. Keep only the angle from the beam's axis.")
        ((angle_place, angle),) = angles.items()
        if not angle.in_degrees:
            raise InputError(
                f"{where}: the unit in {header[angle_place]!r} is not known. Convert the values to degrees, and name "
                "the column angle_deg."
            )
        _check_gains(gains, header, where)
        _warn_of_left_out(meanings, gains, header, where)
        names = {place: "gain_db" if len(gains) == 1 else f"column {place + 1}" for place in gains}
        self.gains = {names[place]: title for place, title in gains.items()}
        places = {"angle_deg": angle_place} | {name: place for place, name in names.items()}
        self._ungrouped = {*places}
        for place, text in enumerate(header):
            if place != angle_place and (is_cut(text) or is_frequency(text)):
                places.setdefault("phi" if is_cut(text) else "frequency", place)
        return places


def _best(meanings: dict[int, Title | None], role: str) -> dict[int, Title]:
    found = {place: title for place, title in meanings.items() if title and title.role == role}
    best = min((title.rank for title in found.values()), default=0)
    found = {place: title for place, title in found.items() if title.rank == best}
    # A table may give one gain both in dB and as a ratio.
    return {place: title for place, title in found.items() if title.scale == "dB"} or found


def _check_gains(gains: dict[int, Title], header: list[str], where: str) -> None:
    """Several columns of gains must be cuts of one pattern."""
    for place, title in gains.items():
        if title.scale is None:
            raise InputError(
                f"{where}: the unit in {header[place]!r} is not known. Convert the values, and name the column gain_db."
            )
    if len(frequencies := list(dict.fromkeys(title.frequency for title in gains.values()))) > 1:
        raise several_frequencies(where, " and ".join(each or "one without a name" for each in frequencies[:2]))
    cuts = {(title.cut, title.theta) for title in gains.values()}
    if len(cuts) < len(gains):
        first, second, *_ = (header[place] for place in gains)
        raise InputError(
            f"{where}: two columns mean gain_db, such as {first!r} and {second!r}. Keep only the total gain. If they "
            "are cuts, name them like gain_db phi=0 and gain_db phi=90."
        )


def _warn_of_left_out(meanings: dict[int, Title | None], used: dict[int, Title], header: list[str], where: str) -> None:
    """Warn of a column that holds a further cut, or that might be the gain just as well as the one that is used."""
    first, cuts = next(iter(used)), {title.cut for title in used.values()}
    for place, title in meanings.items():
        if title and title.role == "gain" and place not in used:
            is_rival = used[first].rank != PLAIN and not title.is_one_polarisation
            if is_rival or title.cut not in ("", *cuts):
                warn(
                    f"{where}: the gain is read from {header[first]!r}, and the column {header[place]!r} is left out. "
                    "Remove the one that you do not mean, or name cuts like gain_db phi=0 and gain_db phi=90."
                )
                return


def table_samples(path: Path, text: str) -> Samples:
    """Every gain in the table."""
    try:  # the plain titles go first, since a remark above the header may read like the others
        table = _PatternTable(path, text, only_plain_titles=True)
    except NoHeader:
        table = _PatternTable(path, text, only_plain_titles=False)
    n_rows = len(table.lines)
    if n_rows * len(table.gains) > MAX_SAMPLES:
        raise too_many_samples(path)
    row_deg = table.numbers("angle_deg", -180, 360)
    row_phi = np.array([text.strip() for text in table.columns.get("phi", [""] * n_rows)])
    cuts, angles_deg, gains_db = [], [], []
    for name, title in table.gains.items():
        gains_db.append(_gain_db(table, name, title))
        if re.fullmatch(r"[-+]?\d+\.?\d*", title.theta):  # each column holds one theta, and the rows run through phi
            cuts.append(row_deg.astype(str))
            angles_deg.append(np.full(n_rows, float(title.theta)))
        else:
            cuts.append(np.char.add(row_phi, name))
            angles_deg.append(row_deg)
    cut, angle_deg, gain_db = map(np.concatenate, (cuts, angles_deg, gains_db))
    given = np.flatnonzero(~np.isnan(gain_db))
    _check_frequency(table, row_phi, row_deg)
    states_its_scale = any(title.scale != "dB" for title in table.gains.values())
    return Samples(
        cut[given], angle_deg[given], gain_db[given], lambda at: table.where(given[at] % n_rows), states_its_scale
    )


def _gain_db(table: _PatternTable, name: str, title: Title) -> np.ndarray:
    """A column in dB. Cuts that stand side by side may have blanks, which become NaN."""
    texts = table.columns[name] = [re.sub(r"∞|1\.#INF\w*", "inf", text) for text in table.columns[name]]
    values = table.floats(name)
    is_blank = np.array([len(table.gains) > 1 and text.strip().casefold() in BLANKS for text in texts])
    if title.scale in ("power", "amplitude"):
        is_sound, rule = (values >= 0) & (values < np.inf), "A linear gain must be a number from 0"
        with np.errstate(divide="ignore", invalid="ignore"):
            gain_db = (10 if title.scale == "power" else 20) * np.log10(values)
    else:
        # Some write an attenuation as a negative number, which is the gain already.
        is_negated = title.scale == "loss in dB" and (values > 0).sum() >= (values < 0).sum()
        gain_db = title.db_factor * (-values if is_negated else values)
        is_sound, rule = gain_db <= _HIGHEST_DB, f"It must be a number of dB up to {_HIGHEST_DB:g}"
        rule += ". If the gains are linear, name the column gain_linear" if (gain_db > _HIGHEST_DB).any() else ""
    for row in np.flatnonzero(~is_sound & ~is_blank).tolist():
        table.fail(row, f"{table.titles[name]} is {texts[row].strip()[:40]!r}. {rule}")
    return gain_db


def _check_frequency(table: _PatternTable, row_phi: np.ndarray, row_deg: np.ndarray) -> None:
    """Several frequencies are refused if they overlap. Otherwise they may be the drift of one measurement."""
    texts = [text.strip() for text in table.columns.get("frequency", ())]
    if len(frequencies := [text for text in dict.fromkeys(texts) if text]) < 2:
        return
    error = several_frequencies(table.where(texts.index(frequencies[1])), " and ".join(frequencies[:2]))
    places = list(zip(row_phi, row_deg, strict=True))
    gains = zip(*(table.columns[name] for name in table.gains), strict=True)
    is_plain = all(title.rank == PLAIN for title in table.gains.values())
    if not is_plain or len(set(zip(places, gains, strict=True))) > len(set(places)):
        raise error
    warn(f"{error} For now, all rows are read as one pattern.")
