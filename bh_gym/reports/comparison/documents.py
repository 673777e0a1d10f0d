"""A table with its notes as LaTeX and as Markdown. Whatever a user's names hold, they stay text."""

import re
from collections.abc import Sequence

from bh_gym.scoring.studies.tables import Table

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # at the start of a row, these two would belong to the line break before them
    "*": "{*}",
    "±": r"$\pm$",
    "²": r"$^2$",
    "µ": r"$\mu$",
    "°": r"$^\circ$",
}
_MARKDOWN = {character: f"\\{character}" for character in "\\`*_[]|"} | {
    character: f"&#{ord(character)};" for character in "&<>$~"
}


def _one_line(text: str) -> str:
    return " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", text).split())


def _latex(text: str) -> str:
    escaped = _one_line(text).translate(str.maketrans(_LATEX))
    escaped = re.sub(r"-(?=-)", "-{}", escaped)  # two hyphens would become a dash
    return re.sub(r"(^|\{\[\}|, )-(?=\d)", r"\1$-$", escaped)


def as_markdown(text: str) -> str:
    """Text for one line of Markdown."""
    return _one_line(text).translate(str.maketrans(_MARKDOWN))


def latex_table(table: Table, text_columns: int, caption: str, notes: Sequence[str]) -> str:
    """A float over the page's width, which is scaled down if it would be wider. The first columns hold text."""
    header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in (table[0], *table[1]))
    alignment = "l" * text_columns + "r" * (len(table[0]) - text_columns)
    lines = [
        r"% It needs \usepackage{booktabs} and \usepackage{graphicx}.",
        r"\begin{table*}",
        r"\centering\footnotesize",
        rf"\caption{{{_latex(caption)}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{alignment}}}",
        *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}}",
        rf"\par\smallskip\raggedright {_latex(' '.join(notes))}",
        r"\end{table*}",
    ]
    return "".join(f"{line}\n" for line in lines)


def markdown_table(table: Table, text_columns: int, caption: str, notes: Sequence[str]) -> str:
    """The same for GitHub and most other readers of Markdown."""
    header, *rows = (f"| {' | '.join(map(as_markdown, row))} |" for row in (table[0], *table[1]))
    rule = "|:--" * text_columns + "|--:" * (len(table[0]) - text_columns) + "|"
    return "\n\n".join([as_markdown(caption), "\n".join([header, rule, *rows]), *map(as_markdown, notes)]) + "\n"
