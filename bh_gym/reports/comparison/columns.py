"""Figures that fit one column of a two-column paper, and can be read at that size."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bh_gym.plots import new_axes, new_panels

WIDTH_IN = 3.5
STYLE: Any = {
    "figure.dpi": 300,
    "font.size": 8,
    "axes.titlesize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "text.parse_math": False,  # a dollar in a user's name stays a dollar
}
GROWING_MARK = "*"
GROWING_FOOTNOTE = f"{GROWING_MARK} Unserved bits pile up, so this rises with the episode's length."
_PLOT_HEIGHT_IN, _LEGEND_LINE_IN = 2.3, 0.15
_MOST_STACKED_PANELS = 3
_LEGEND_CHARACTERS, _HANDLE_CHARACTERS = 62, 9  # what fits into one line of a legend, and what a line's sample takes


def line_figure(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    """One set of axes."""
    return new_axes(x_label, y_label, (WIDTH_IN, _PLOT_HEIGHT_IN))


def add_legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Put a legend above the axes, where it hides nothing, and make room for it."""
    longest = max(len(line) for label in labels for line in label.splitlines() or [""])
    n_columns = max(_LEGEND_CHARACTERS // (longest + _HANDLE_CHARACTERS), 1)
    options: Any = {"frameon": False, "handlelength": 3, "columnspacing": 1, "labelspacing": 0.3}
    legend = figure.legend(handles, ["?"] * len(labels), loc="outside upper center", ncols=n_columns, **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # matplotlib would leave out a label that begins with an underscore
    n_lines = math.ceil(sum(label.count("\n") + 1 for label in labels) / n_columns)
    figure.set_figheight(figure.get_figheight() + n_lines * _LEGEND_LINE_IN)


def add_footnote(figure: Figure, lines: Sequence[str]) -> None:
    """Explain the figure's marks below it, and make room for that."""
    if lines:
        figure.supxlabel("\n".join(lines), fontsize=7, x=0.01, ha="left")
        figure.set_figheight(figure.get_figheight() + len(lines) * _LEGEND_LINE_IN)


def panel_figure(titles: Sequence[str], height_in: float) -> tuple[Figure, list[Axes]]:
    """A panel of this height for each title. A few are stacked in one column, and more take the page's width."""
    n_columns = 1 if len(titles) <= _MOST_STACKED_PANELS else 2
    figure, grid = new_panels(math.ceil(len(titles) / n_columns), n_columns, (WIDTH_IN, height_in))
    panels = list(grid.flat)
    for spare in panels[len(titles) :]:
        spare.remove()
    for axes, title in zip(panels, titles, strict=False):
        axes.set_title(title)
        axes.grid(visible=False)
    return figure, panels[: len(titles)]
