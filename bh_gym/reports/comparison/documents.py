"""A table with its notes as LaTeX and as Markdown. Whatever a user's names hold, they stay text."""

import re
import unicodedata
from collections.abc import Sequence

from bh_gym.scoring.studies.tables import Table

_ROWS_ON_A_PAGE = 45
_LATEX_NEEDS = (
    "% It needs \\usepackage{booktabs} and \\usepackage{graphicx}.\n"
    "% Names in other scripts than Latin need XeLaTeX or LuaLaTeX, with a font that has their letters.\n"
)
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
# pdfLaTeX has Greek letters only as symbols. It has none for those that look like Latin ones.
_GREEK_SYMBOLS = {
    letter: unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
}
_LATEX |= {
    letter: f"$\\{name.title() if letter.isupper() else name.lower()}$" for letter, name in _GREEK_SYMBOLS.items()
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


def _markdown(text: str) -> str:
    return _one_line(text).translate(str.maketrans(_MARKDOWN))


def latex_table(table: Table, text_columns: int, caption: str, notes: Sequence[str]) -> str:
    """Floats over the page's width, each of which fits on a page. The first columns hold text."""
    header, rows = table
    parts = [(header, rows[first : first + _ROWS_ON_A_PAGE]) for first in range(0, len(rows), _ROWS_ON_A_PAGE)]
    floats = (
        _latex_float(part, text_columns, caption + " Continued." * bool(number), notes)
        for number, part in enumerate(parts)
    )
    return _LATEX_NEEDS + "".join(floats)


def _latex_float(table: Table, text_columns: int, caption: str, notes: Sequence[str]) -> str:
    """It is scaled down if it would be wider than the page."""
    titles, cells = table
    header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in (titles, *cells))
    alignment = "l" * text_columns + "r" * (len(titles) - text_columns)
    lines = [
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
    titles, cells = table
    header, *rows = (f"| {' | '.join(map(_markdown, row))} |" for row in (titles, *cells))
    rule = "|:--" * text_columns + "|--:" * (len(titles) - text_columns) + "|"
    return "\n\n".join([_markdown(caption), "\n".join([header, rule, *rows]), *map(_markdown, notes)]) + "\n"
