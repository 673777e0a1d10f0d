"""Tables as people save them: any delimiter, either decimal mark, titles, blank rows, loose headers."""

import array
import csv
import difflib
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np

from bh_gym.errors import InputError, warn

Columns = Mapping[str, Sequence[str]]  # each column's name, and the other names it goes by
SERIES = "series"  # among the required columns, it stands for at least one column of the series
MAX_SERIES_COLUMNS, MAX_SERIES_VALUES = 10_000, 20_000_000
_DELIMITERS = ",;\t|"
_HEADER_WITHIN_LINES, _SAMPLE_ROWS = 100, 20
BLANKS = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")  # how programs write a missing value
_SPACED_NUMBERS = re.compile(r"(?i)\s*[-+−]?[\d.][\d.,e+-]*(\s+[-+−]?([\d.][\d.,e+-]*|inf|nan))+\s*")
_RULE = re.compile(r"[-=\s]*")  # the line under a header
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"[+-]?\d{1,3}([\s'’]\d{3})+([.,]\d*)?")
_TWICE = {mark: re.compile(rf"\d\{mark}\d{{3}}\{mark}\d") for mark in ".,"}  # so it separates thousands
# Where a mark cannot be separating thousands.
_DECIMAL = {mark: re.compile(rf"(?m)\{mark}(?!\d{{3}}(?!\d))\d|^\W?0?\{mark}\d|\d{{4}}\{mark}\d") for mark in ".,"}


class NoHeader(InputError):
    """No line names the wanted columns, so the file may have another format."""


class Table:
    """The wanted columns of a CSV file. `required` lists, for each need, the columns that would meet it.

    `ungrouped` columns hold small numbers, in which a point or a comma can only be the decimal mark.
    `units` gives, for columns whose scale matters, a pattern for what their header may say in brackets.
    `rename` rewrites a header's titles before they are matched, where one column's meaning depends on the others.
    With `keep_overlong`, a row with too many values is noted in `overlong` and is no error.
    `is_in_series` accepts the titles of any number of like columns, such as one for each beam. `series` lists them.
    """

    def __init__(
        self,
        path: Path,
        text: str,
        columns: Columns,
        required: Sequence[Sequence[str]],
        max_rows: int,
        ungrouped: Collection[str] = (),
        units: Mapping[str, str] | None = None,
        rename: Callable[[list[str]], list[str]] = list,
        keep_overlong: bool = False,
        is_in_series: Callable[[str], bool] = lambda title: False,
    ) -> None:
        self._rename, self._keep_overlong, self._is_in_series = rename, keep_overlong, is_in_series
        self.series: list[str] = []
        self.path, self._ungrouped, self._units = path, ungrouped, units or {}
        if text.count("\n") > 2 * max_rows + _HEADER_WITHIN_LINES:
            self._refuse_size(max_rows)
        self._wanted, self._required, self._spellings = columns, required, spellings_of(columns)
        try:
            header_line, header, places = self._find_header(stream := io.StringIO(text))
        except NoHeader:
            try:
                header_line, header, places = self._find_header(stream := io.StringIO(_spaces_to_tabs(text)))
            except NoHeader as error:
                first_line = text[:10_000].strip().partition("\n")[0][:80]
                raise NoHeader(f"{error} Its first line is {first_line!r}.") from None
        self.columns: dict[str, list[str]] = {name: [] for name in places}
        self.header, self.titles = header, {name: header[place].strip() for name, place in places.items()}
        self.first_rows: list[list[str]] = []
        self.overlong: dict[int, str] = {}
        self.lines = array.array("q")
        if len(self.series) > MAX_SERIES_COLUMNS:
            raise InputError(f"{path} has more columns than the limit of {MAX_SERIES_COLUMNS:,}. Remove some.")
        max_rows = min(max_rows, MAX_SERIES_VALUES // len(self.series)) if self.series else max_rows
        self._read_rows(stream, header_line, header, places, max_rows)

    def _refuse_size(self, max_rows: int) -> NoReturn:
        raise InputError(f"{self.path} has more rows than the limit of {max_rows:,}. Merge or remove some.")

    def _find_header(self, stream: io.StringIO) -> tuple[int, list[str], dict[str, int]]:
        for number, line in enumerate(itertools.islice(stream, _HEADER_WITHIN_LINES), start=1):
            for self._delimiter in _DELIMITERS:
                header = next(csv.reader([line[:100_000]], delimiter=self._delimiter, skipinitialspace=True), [])
                if places := self._places_in(header, f"{self.path}, line {number}"):
                    return number, header, places
        needs = "; ".join(" or ".join(choices) for choices in self._required)
        raise NoHeader(f"{self.path} has no header line that names these columns: {needs}. Add or mend it.")

    def _places_in(self, header: list[str], where: str) -> dict[str, int] | None:
        """The place of each wanted column in this line, or None if the line is not the header."""
        titles, spellings = self._rename(header), self._spellings
        # A bracket is tried as part of the name, as in "time (ms)", and then as a remark.
        names = [spellings.get(plain(h)) or spellings.get(plain(split_remark(h)[0])) for h in titles]
        series = {place: title.strip() for place, title in enumerate(header) if self._is_in_series(title)}
        if not all(set(choices) & {*names, *[SERIES] * bool(series)} for choices in self._required):
            return None
        self.series = list(series.values())
        for place, (written, title, name) in enumerate(zip(header, titles, names, strict=True)):
            if place in series:
                continue
            if name and names.count(name) > 1:
                raise InputError(f"{where}: two columns mean {name}. Remove or rename one.")
            remark = plain(split_remark(title)[1])
            unit = self._units.get(name or "")
            if unit is not None and plain(title) not in spellings and not re.fullmatch(unit, remark):
                raise InputError(
                    f"{where}: the unit in {written!r} is not known. Convert the values, and name the column {name}."
                )
            near = difflib.get_close_matches(plain(title), self._wanted.keys() - set(names), 1, 0.8)
            if near and not name:
                warn(f"{self.path}: the column {title!r} is ignored. Is it {near[0]!r}?")
        return {name: place for place, name in [*enumerate(names), *series.items()] if name}

    def _read_rows(
        self, stream: io.StringIO, header_line: int, header: list[str], places: dict[str, int], max_rows: int
    ) -> None:
        reader = csv.reader(stream, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        width, targets = len(header), [(self.columns[name].append, place) for name, place in places.items()]
        try:
            for row in reader:
                if not "".join(row).strip() or row == header or (row[0].startswith("#") and len(row) < width):
                    continue
                self.lines.append(header_line + reader.line_num)
                if len(row) != width:
                    if "".join(row[width:]).strip():
                        cause = f"{len(row)} values under {width} columns. Put decimal commas in quotes"
                        if not self._keep_overlong:
                            self.fail(-1, cause)
                        self.overlong[len(self.lines) - 1] = cause
                    row += [""] * width
                if len(self.first_rows) < _SAMPLE_ROWS:
                    self.first_rows.append(row)
                for append, place in targets:
                    append(row[place])
                if len(self.lines) > max_rows:
                    self._refuse_size(max_rows)
        except csv.Error as error:
            line = self.lines[-1] + 1 if self.lines else header_line + 1
            raise InputError(f"{self.path}, from line {line}: broken quotes ({error}). Close or remove them.") from None
        if not self.lines:
            raise InputError(f"{self.path} has a header but no rows. Add at least one.")

    def first_values(self) -> list[tuple[str, tuple[str, ...]]]:
        """Each column's title with its values in the first rows, also for the columns that are not wanted."""
        return list(zip(self.header, zip(*self.first_rows, strict=False), strict=False))

    def where(self, row: int) -> str:
        """The file and the line of a row, for messages."""
        return f"{self.path}, line {self.lines[row]}"

    def fail(self, row: int, cause: str) -> NoReturn:
        """Stop at a row, naming the file and its line."""
        raise InputError(f"{self.where(row)}: {cause}.")

    def floats(self, name: str, compass: str = "") -> np.ndarray:
        """A column as numbers, with NaN for what is none. `compass` holds the letters for + and −, such as "NS"."""
        texts = self.columns[name]
        joined = "".join(texts)
        try:
            if "_" in joined or ("." in joined and self._decimal_mark(name) != "."):
                raise ValueError
            return np.array(texts, float)
        except ValueError:
            mark = self._decimal_mark(name)
            return np.array([self._parse(name, row, mark, compass) for row in range(len(texts))])

    def numbers(
        self, name: str, low: float, high: float, whole: bool = False, compass: str = "", blank: bool = False
    ) -> np.ndarray:
        """A column as numbers from `low` to `high`. With `blank`, a missing value is NaN and no error."""
        texts, values = self.columns[name], self.floats(name, compass)
        wrong = ~((values >= low) & (values <= high)) | (whole & (values != np.floor(values)))
        if blank:
            wrong[wrong] = [texts[row].strip().casefold() not in BLANKS for row in np.flatnonzero(wrong)]
        if wrong.any():
            row, kind = int(wrong.argmax()), "a whole number" if whole else "a number"
            self.fail(row, f"{name} is {texts[row].strip()[:40]!r}. It must be {kind} from {low:,.10g} to {high:,.10g}")
        return values

    def _decimal_mark(self, name: str) -> str | None:
        """The mark that this column shows to be decimal, or else the one that the whole file shows."""
        for names in ([name], self.columns):
            marks = set()
            for each in names:
                text = "\n".join(self.columns[each])
                present = [mark for mark in ".," if mark in text]
                marks |= {mark for mark in present if each in self._ungrouped or _DECIMAL[mark].search(text)}
                marks |= {"," if mark == "." else "." for mark in present if _TWICE[mark].search(text)}
            if marks:
                return marks.pop() if len(marks) == 1 else None
        return "." if self._delimiter == "," and "," not in "".join(self.columns[name]) else None

    def _parse(self, name: str, row: int, decimal_mark: str | None, compass: str) -> float:
        text, sign = unicodedata.normalize("NFKC", self.columns[name][row]).strip().replace("−", "-").lstrip("'"), 1
        if compass and (bearing := re.fullmatch(rf"(?i)([\d.,]+)\s*°?\s*([{compass}])", text)):
            text, sign = bearing[1], 1 if bearing[2].upper() == compass[0] else -1
        text = text.removesuffix("°") if compass else text
        if _SPACED.fullmatch(text):
            text = re.sub(r"[\s'’]", "", text)
        for mark, other in (".,", ",."):
            head, has_other, tail = text.partition(other)
            if name in self._ungrouped or not _GROUPED[mark].fullmatch(head):
                continue
            if has_other or head.count(mark) > 1 or decimal_mark == other:
                text = head.replace(mark, "") + has_other + tail
            elif decimal_mark is None:
                self.fail(row, f"{name} {text!r} may hold a decimal mark or a thousands mark. Write it unambiguously")
        try:
            return math.nan if "_" in text else sign * float(text.replace(",", "."))
        except ValueError:
            return math.nan


def _spaces_to_tabs(text: str) -> str:
    """A table of numbers that are lined up with spaces, with tabs in their place. Each line keeps its number."""
    lines = text.split("\n")
    first = next((n for n, line in enumerate(lines[:_HEADER_WITHIN_LINES]) if _SPACED_NUMBERS.fullmatch(line)), None)
    if first is None:
        return ""
    width = len(lines[first].split())
    above = ["\t".join(_spaced_titles(line, width)) for line in lines[:first]]
    rows = ("" if _RULE.fullmatch(line) or line.startswith("#") else "\t".join(line.split()) for line in lines[first:])
    return "\n".join([*above, *rows])


def _spaced_titles(line: str, width: int) -> list[str]:
    """The titles in a line, if it has `width` of them. A title may hold spaces, as "Phi   [deg.]" does."""
    line = re.sub(r"\s+(?=[(\[\])])", "", line[:100_000].lstrip("#%! \t"))
    readings = re.findall(r'"([^"]*)"', line), re.split(r"\s{2,}", line.strip()), line.split()
    return [] if _RULE.fullmatch(line) else next((titles for titles in readings if len(titles) == width), [])


def spellings_of(columns: Columns) -> dict[str, str]:
    """The column that each accepted title stands for, by the title's `plain` form."""
    return {plain(alias): name for name, aliases in columns.items() for alias in (name, *aliases)}


def split_remark(title: str) -> tuple[str, str]:
    """A title's name, and what follows its first bracket."""
    name, *remarks = re.split(r"[(\[]", title)
    return name, "".join(remarks)


def plain(title: str) -> str:
    """A title without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", title.casefold())
