"""`bh-gym calibrate`."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from bh_gym import __version__
from bh_gym.errors import InputError
from bh_gym.reports.links.calibration import CASES, MEASURES, PERCENTS, sample
from bh_gym.terminal.console import print_table, say
from bh_gym.terminal.settings import parse_settings

FORMAT_VERSION = 1
_LINK_FIELDS = (
    *("altitude_km", "frequency_ghz", "max_power_w", "n_beams", "noise_power_w", "other_loss_db", "colours"),
    *("tx_gain_dbi", "tx_half_power_deg", "tx_pattern", "tx_pattern_file"),
    *("rx_gain_dbi", "rx_half_power_deg", "rx_pattern", "pointing_error_deg"),
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Calibrate:
    """Check the radio link against the figures that 3GPP published in TR 38.821, cases 6, 7, 9 and 10."""

    set: tuple[str, ...] = ()
    """Change fields of the link in every case, as in altitude_km=1200. 3GPP's figures are then left out."""
    out: Path | None = None
    """The .png or .pdf file for the picture.
    By default it is the first free name among calibration.png, calibration-2.png and so on."""
    json: bool = False
    """Print JSON in place of the table."""
    overwrite: bool = False
    """Replace the picture if it exists."""

    def run(self) -> None:
        """Do it."""
        from bh_gym.plots import claim_picture
        from bh_gym.reports.links.figures import draw_calibration

        fields = parse_settings(self.set)
        for field in fields.keys() - {*_LINK_FIELDS}:
            raise InputError(f"The calibration does not use {field}. Set one of: {', '.join(_LINK_FIELDS)}.")
        path = claim_picture(self.out, "calibration", self.overwrite)
        samples = {number: sample(case, **fields) for number, case in CASES.items()}
        published = {number: {} if fields else case.published for number, case in CASES.items()}
        cases: dict[int, Any] = {
            number: {
                name: {"ours": np.percentile(values, PERCENTS).tolist(), "3gpp": published[number].get(name)}
                for name, values in found.items()
            }
            for number, found in samples.items()
        }
        labels = {n: f"{n}: {c.scenario}, reuse {fields.get('colours', c.colours)}" for n, c in CASES.items()}
        draw_calibration(samples, published, labels, path)
        if self.json:
            print(json.dumps({"format_version": FORMAT_VERSION, "version": __version__, "cases": cases}, indent=1))
        else:
            rows = [
                _row(labels[n], MEASURES[name], *points.values()) for n in cases for name, points in cases[n].items()
            ]
            print_table(["Case", "dB", "Ours: 5 / 50 / 95 %", "3GPP", "Largest gap"], rows, text_columns=2)
        say(f"The distributions are drawn in {path}.")


def _row(case: str, measure: str, ours: list[float], theirs: list[float] | None) -> list[str]:
    beside = (
        [" / ".join(f"{x:.1f}" for x in theirs), f"{np.abs(np.subtract(ours, theirs)).max():.2f}"] if theirs else "--"
    )
    return [case, measure, " / ".join(f"{x:.2f}" for x in ours), *beside]
