"""Tables that were saved as JSON, read with the rules of a CSV table."""

import csv
import io
import re
from pathlib import Path
from typing import Any

from bh_gym.errors import InputError
from bh_gym.inputs.table import NoHeader, Table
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
        self._text, records = text, _records(content)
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
            needs = "; ".join(" or ".join(choices) for choices in rules["required"])
            raise NoHeader(
                f"{path}: its objects need these keys: {needs}. They have: {', '.join(keys[:20])}."
            ) from None

    def where(self, row: int) -> str:
        """The object's number, and its line if that is beyond doubt."""
        index = self.lines[row] - 2  # after the header
        key = re.escape(self.header[0])
        starts = [match.start() for match in re.finditer(rf'"{key}"\s*:', self._text)]
        line = f"line {self._text.count(chr(10), 0, starts[index]) + 1}, " if len(starts) == self._n_records else ""
        return f"{self.path}, {line}record {index + 1}"


def _records(content: Any) -> list[dict[str, Any]]:
    """The rows from a list, from the one list within an object, or from the layouts that pandas writes."""
    if isinstance(content, list):
        return content if all(isinstance(item, dict) for item in content) else []
    if not (isinstance(content, dict) and content):
        return []
    if isinstance(content.get("columns"), list) and isinstance(content.get("data"), list):
        titles = list(map(str, content["columns"]))
        return [dict(zip(titles, row, strict=False)) for row in content["data"] if isinstance(row, list)]
    lists = [value for value in content.values() if isinstance(value, list) and _records(value)]
    if len(lists) == 1:
        return lists[0]
    values = list(content.values())
    if all(isinstance(value, list) and len(value) == len(values[0]) for value in values):  # a list for each column
        return [dict(zip(content, row, strict=True)) for row in zip(*values, strict=True)]
    if not all(isinstance(value, dict) for value in values):
        return [content]
    if all(label.isdigit() for label in values[0]):  # an object for each column, by the number of the row
        return [{title: column.get(label) for title, column in content.items()} for label in values[0]]
    return values


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """The record's values on one line, with those of objects inside it, such as {"location": {"lat": 48}}."""
    inner = {key: each for value in record.values() if isinstance(value, dict) for key, each in value.items()}
    own = {key: value for key, value in record.items() if not isinstance(value, dict)}
    pairs = (own | inner | own).items()
    return {
        " ".join(key.split()): " ".join(str(value).split())[:1000] if isinstance(value, str | list | dict) else value
        for key, value in pairs
    }
