"""Where a scenario's files are."""

from pathlib import Path

BUNDLED = "bh_gym:"  # the prefix of a data file that ships with the package, wherever that is installed
BUNDLED_FOLDER = Path(__file__).with_name("bundled")


def input_path(name: str) -> Path:
    """The path of a scenario's input file."""
    return BUNDLED_FOLDER / name.removeprefix(BUNDLED) if name.startswith(BUNDLED) else Path(name)
