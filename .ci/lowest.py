"""Prints constraints that pin each dependency to the lowest version that is allowed."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
print(*(need.replace(">=", "==") for need in project["dependencies"]), sep="\n")
