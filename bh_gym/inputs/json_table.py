"""Tables that were saved as JSON, read with the rules of a CSV table."""

import csv
import io
import re
from pathlib import Path
from typing import Any

from bh_gym.errors import InputError
from bh_gym.inputs.table import Columns, NoHeader, Table, plain, spellings_of
from bh_gym.inputs.text import parse_json

_MAX_KEYS = 200


def is_json(text: str) -> bool:
    """Whether a file begins as JSON does."""
    return bool(re.match(r"\s*(\{|\[\s*[{\[\]])", text))


def parse_json_or_lines(path: Path, text: str) -> Any:
    """The content of a JSON file. If each line is a JSON object, as in JSON Lines, it is the list of those."""
    is_lines = re.match(r"\s*\{[^\n]*\}[ \t]*\n\s*\{", text)
    return parse_json(path, "[" + re.sub(r"\}[ \t]*\n(?=\s*\{)", "},\n", text) + "]" if is_lines else text)


class JsonTable(Table):
    """A list of objects, each of which is a row. `content` is the parsed `text`, and may hold them in other ways.

    The remaining arguments are those of `Table`.
    """

    def __init__(self, path: Path, text: str, content: Any, max_rows: int, **rules: Any) -> None:
        self._text, records = text, _records(path, content, rules["columns"])
        if not records:
            raise InputError(f"{path} holds no list of objects. Write each row as an object with named values.")
        self.path, self._n_records = path, len(records)
        if len(records) > max_rows:
            self._refuse_size(max_rows)
        rows = [_flat(record) for record in records]
        keys = list(dict.fromkeys(key for row in rows for key in row))
        if len(keys) > _MAX_KEYS:
            raise InputError(f"{path} has more different keys than the limit of {_MAX_KEYS}. Remove some.")
        page = io.StringIO()
        csv.writer(page, lineterminator="\n").writerows([keys, *([row.get(key) for key in keys] for row in rows)])
        try:
            super().__init__(path, page.getvalue(), max_rows=max_rows, **rules)
        except NoHeader:
            needs = " and ".join(first for first, *_ in rules["required"])
            raise NoHeader(f"{path}: its objects need the keys {needs}. They have: {', '.join(keys[:20])}.") from None

    def where(self, row: int) -> str:
        """The object's number, and its line if that is beyond doubt."""
        index = self.lines[row] - 2  # after the header
        key = re.escape(self.header[0])
        starts = [match.start() for match in re.finditer(rf'"{key}"\s*:', self._text)]
        line = f"line {self._text.count(chr(10), 0, starts[index]) + 1}, " if len(starts) == self._n_records else ""
        return f"{self.path}, {line}record {index + 1}"


def _records(path: Path, content: Any, wanted: Columns) -> list[dict[str, Any]]:
    """The rows from a list, from the one list within an object, or from the layouts that pandas writes."""
    if not isinstance(content, dict):
        return content if _is_list_of_objects(content) else []
    if isinstance(content.get("columns"), list) and isinstance(content.get("data"), list):
        titles = list(map(str, content["columns"]))
        return [dict(zip(titles, row, strict=False)) for row in content["data"] if isinstance(row, list)]
    if len(lists := [key for key, value in content.items() if _is_list_of_objects(value)]) > 1:
        raise InputError(f"{path} holds several lists of objects: {', '.join(lists[:5])}. Keep only the one to read.")
    if lists:
        return content[lists[0]]
    values = list(content.values())
    if all(isinstance(value, list) and len(value) == len(values[0]) for value in values):  # a list for each column
        return [dict(zip(content, row, strict=True)) for row in zip(*values, strict=True)]
    if not all(isinstance(value, dict) for value in values):
        return [content]
    if spellings_of(wanted).keys() & {*map(plain, content)}:
        return [{title: column.get(label) for title, column in content.items()} for label in values[0]]  # by column
    return values  # each row under its name


def _is_list_of_objects(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """The record's values, each on one line. Those of an inner object count too, as in {"location": {"lat": 48}}."""
    flat = {key: value for key, value in record.items() if not isinstance(value, dict)}
    holders: dict[str, str] = {}
    for holder, inner in record.items():
        for key, value in inner.items() if isinstance(inner, dict) else ():
            if key in holders:  # if the key is needed, this text makes the error say why it is unclear
                flat[key] = f"in both {holders[key]} and {holder}"
            elif key not in flat:
                flat[key], holders[key] = value, holder
    return {
        _one_line(key): _one_line(each) if isinstance(each, str | list | dict) else each for key, each in flat.items()
    }


def _one_line(value: Any) -> str:
    return " ".join(str(value).split())[:1000]
