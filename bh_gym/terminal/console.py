"""Terminal output. Progress goes to stderr, so that stdout holds only results."""

import codecs
import io
import shutil
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

_SPELLINGS = {"±": "+/-", "²": "^2", "µ": "u", "−": "-", "─": "-", "│": "|", "·": "*", "×": "x", "°": " deg"}
_SPELLINGS |= {"λ": "lambda", "γ": "gamma", "σ": "sigma", "≤": "<=", "≥": ">=", "•": "*"}


class Report(dict[str, Any]):
    """What a command prints with `--json`. As text, it is the command's table."""

    text = ""

    def __str__(self) -> str:
        return self.text

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(self.text)  # a notebook shows the table too


def progress_bar() -> Progress:
    """A progress bar that shows only on a terminal."""
    columns = (*Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn())
    return Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())


def say(message: str) -> None:
    """A line of status."""
    print(message, file=sys.stderr, flush=True)


def print_satellites(names: Sequence[str], are_replaced: bool) -> None:
    """Say which satellites an episode began with, if they have names."""
    the, names = "At the start, the" if are_replaced else "The", [name or "none" for name in names]
    if len(names) == 1:
        print(f"{the} satellite is {names[0]}.")
    elif names:
        print(f"{the} satellites are {', '.join(f'{number} = {name}' for number, name in enumerate(names))}.")


def table_text(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    """A table whose cells are never cut short or read as markup. Figures that a terminal has no room for go below."""
    lines, width = [header, *rows], shutil.get_terminal_size().columns if sys.stdout.isatty() else 1000
    needs = [max(len(printable(line[column])) for line in lines) + 2 for column in range(len(header))]
    parts = [list(range(min(text_columns + 1, len(header))))]
    for column in range(text_columns + 1, len(header)):
        if sum(needs[each] for each in (*parts[-1], column)) > width:
            parts.append(list(range(text_columns)))
        parts[-1].append(column)
    tables = ([[line[column] for column in part] for line in lines] for part in parts)
    return "\n".join(_laid_out(first, rest, text_columns, width) for first, *rest in tables)


def _laid_out(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int, width: int) -> str:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        table.add_column(Text(printable(name)), justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(text)) for text in row))
    page = io.StringIO()
    Console(file=page, width=width, force_jupyter=False, color_system=None).print(table)
    return printable("".join(f"{line.rstrip()}\n" for line in page.getvalue().splitlines()))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """Print `table_text`."""
    print(table_text(header, rows, text_columns), end="")


def _spell_out(error: Any) -> tuple[str, int]:
    character = error.object[error.start]
    plain = _SPELLINGS.get(character) or unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    is_frame = unicodedata.name(character, "").startswith("BOX DRAWINGS")
    return plain or ("+" if is_frame else ascii(character)[1:-1]), error.start + 1


codecs.register_error("bh-gym", _spell_out)


def printable(text: str) -> str:
    """`text`, with what the console's encoding lacks spelt in ASCII."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "bh-gym").decode(encoding)


def print_anything() -> None:
    """Make stdout and stderr spell out what they cannot encode, whoever writes to them."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="bh-gym")
