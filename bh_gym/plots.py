"""The look that all figures share, and the learning curve."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from bh_gym.errors import InputError
from bh_gym.files import atomic, claim_file, write_csv

# Okabe and Ito's palette, which stays distinct under colour blindness, then two of Paul Tol's.
COLOURS = ("#000000", "#E69F00", "#56B4E9", "#009E73", "#0072B2", "#D55E00", "#CC79A7", "#999933", "#882255")


def new_axes(x_label: str, y_label: str, size_in: tuple[float, float] = (6.4, 4.0)) -> tuple[Figure, Axes]:
    """A figure that needs no display and leaves pyplot's state alone."""
    figure, panels = new_panels(1, 1, size_in)
    panels[0, 0].set(xlabel=x_label, ylabel=y_label)
    return figure, panels[0, 0]


def new_panels(rows: int, columns: int, panel_in: tuple[float, float] = (3.8, 2.9)) -> tuple[Figure, Any]:
    """A figure with a grid of axes."""
    figure = Figure(figsize=(columns * panel_in[0], rows * panel_in[1]), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False)
    for axes in panels.flat:
        axes.grid(alpha=0.25, linewidth=0.6)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def line_looks() -> Iterator[dict[str, Any]]:
    """The style of each line in turn. Markers and dashes differ too, so colour is never the only cue."""
    looks = zip(*map(itertools.cycle, (COLOURS, "os^vDPX*<>h", ("-", "--", "-.", ":"))), strict=False)
    return ({"color": colour, "marker": marker, "linestyle": dashes} for colour, marker, dashes in looks)


def label_log_axis(axis: Any) -> None:
    """Write plain numbers on a logarithmic axis. If it is short, 2 and 5 get one too."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axis.set_minor_formatter(NullFormatter())


def claim_picture(path: Path | None, stem: str, overwrite: bool) -> Path:
    """`path` once it is known to be safe to write, or without one the first free name from `stem`."""
    names = (Path(f"{stem}{f'-{number}' * (number > 1)}.png") for number in itertools.count(1))
    path = path or next(name for name in names if overwrite or not name.exists())
    if path.suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"The picture must end in .png or .pdf, such as {stem}.png, not {path}.")
    claim_file(path, overwrite)
    return path


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG or PDF atomically. PDF fonts are TrueType, as publishers ask."""
    from matplotlib import rc_context

    with atomic(path) as partial, rc_context({"pdf.fonttype": 42}):
        figure.savefig(partial, dpi=max(figure.dpi, 200))


def save_with_data(figure: Figure, stem: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write the figure as PNG and as PDF, and what it shows as CSV. `stem` is their path without a suffix."""
    save_figure(figure, stem.with_suffix(".png"))
    figure.set_layout_engine("none")  # it has been laid out
    save_figure(figure, stem.with_suffix(".pdf"))
    write_csv(stem.with_suffix(".csv"), header, rows)


def learning_curves(runs: Mapping[str, Any], path: Path, metric: str = "SOD", reference: str = "JBSPO") -> None:
    """Each run's steps and its metric over the reference's. The scale is linear within 2 % and logarithmic beyond."""
    figure, axes = new_axes("Env steps", f"Validation {metric} above {reference}'s")
    for colour, (name, (steps, own)) in zip(itertools.cycle(COLOURS[4:]), runs.items()):
        axes.plot(steps, [ratio - 1 for ratio in own], marker="o", color=colour, label=name)
    ratios = [ratio for _, own in runs.values() for ratio in own]
    axes.axhline(0, color=COLOURS[0], linestyle="--", linewidth=1, label=reference)
    axes.set_yscale("symlog", linthresh=0.02)
    sizes = [digit * 10.0**power for power in range(-2, 2) for digit in (1, 2, 5)]
    ticks = [*(-size for size in sizes[5::-1]), 0, *sizes]
    low, high = min(*ratios, 1) - 1, max(*ratios, 1) - 1
    axes.set_yticks(ticks)
    axes.set_ylim(1.3 * low - 0.005, 1.3 * high + 0.005)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:+.0%}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.legend(frameon=False)
    save_figure(figure, path)
