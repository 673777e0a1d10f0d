"""The pictures of the calibration and of the comparison with fixed beams."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bh_gym.plots import COLOURS, line_looks, new_panels, save_figure
from bh_gym.reports.links.calibration import MEASURES, PERCENTS
from bh_gym.reports.links.carried_load import Tried
from bh_gym.scoring.studies.tables import ENOUGH_SATISFIED_PERCENT, rate_unit

_DRAWN = "offered_gbps", "throughput_gbps", "sod", "satisfied_percent"


def draw_calibration(
    samples: Mapping[int, Any], published: Mapping[int, Any], labels: Mapping[int, str], path: Path
) -> None:
    """A row per band and a column per measure: our distributions as lines, and 3GPP's points as dots."""
    figure, panels = new_panels(2, len(MEASURES))
    shares = np.linspace(0.2, 99.8, 300)
    for index, (number, found) in enumerate(samples.items()):
        colour, style = COLOURS[(4, 5)[index % 2]], ("-", "--")[index % 2]
        for axes, (name, title) in zip(panels[index // 2], MEASURES.items(), strict=True):
            axes.plot(np.percentile(found[name], shares), shares, style, color=colour, label=f"Case {labels[number]}")
            if name in published[number]:
                axes.plot(
                    published[number][name], PERCENTS, "o", mfc="none", color=COLOURS[0], label="3GPP" * (index % 2)
                )
            axes.set_xlabel(f"{title} (dB)")
    for row in panels:
        row[0].set_ylabel("Users below (%)")
        row[0].legend(frameon=False, fontsize=8, loc="upper left")
    save_figure(figure, path)


def draw_fixed_beams(tried: Mapping[tuple[str, str], Tried], path: Path) -> None:
    """Throughput, SOD and satisfied cells against the load. A kind of traffic has a column, and a system a line."""
    kinds = list(dict.fromkeys(traffic for traffic, _ in tried))
    figure, panels = new_panels(3, len(kinds), (3.8, 2.4))
    unit, factor = rate_unit(summary["offered_gbps"] for own in tried.values() for summary in own.values())
    for (top, middle, bottom), kind in zip(panels.T, kinds, strict=True):
        systems = {system: own for (traffic, system), own in tried.items() if traffic == kind}
        for (system, own), look in zip(systems.items(), line_looks(), strict=False):
            points = [own[load] for load in sorted(own)]
            offered, delivered, sod, satisfied = np.array([list(map(each.get, _DRAWN)) for each in points], float).T
            for axes, values in ((top, factor * delivered), (middle, sod), (bottom, satisfied)):
                axes.plot(factor * offered, values, markersize=3, linewidth=1.2, label=system, **look)
        top.set(title=f"{kind} traffic", ylabel=f"Delivered ({unit})")
        middle.set(ylabel="SOD (Mbit²)", yscale="log")
        bottom.set(xlabel=f"Offered ({unit})", ylabel="Satisfied cells (%)")
        bottom.axhline(ENOUGH_SATISFIED_PERCENT, color="grey", linewidth=0.7, zorder=1)
    panels[0, 0].legend(frameon=False, fontsize=8)
    save_figure(figure, path)
