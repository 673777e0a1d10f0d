"""Print pip constraints that hold every dependency at its declared floor. Arguments replace a package's pin."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
needs = [*project["dependencies"], *(need for extra in project["optional-dependencies"].values() for need in extra)]
floors = (re.fullmatch(r"([\w-]+)(?:\[.*\])?>=(.*)", need) for need in needs)
pins = {floor[1]: floor[2] for floor in floors if floor} | dict(pin.split("==") for pin in sys.argv[1:])
print(*(f"{name}=={version}" for name, version in pins.items()), sep="\n")
