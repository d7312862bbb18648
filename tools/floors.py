"""Prints pip constraints that hold each direct dependency at the oldest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path


def floor_pins(pyproject: str) -> list[str]:
    """`name==floor` for the dependencies and for every extra but `dev`, whose tools users don't install."""
    project = tomllib.loads(pyproject)["project"]
    requirements = list(project["dependencies"])
    for extra, listed in project.get("optional-dependencies", {}).items():
        if extra != "dev":
            requirements += listed
    return [_pin(line) for line in requirements if not line.startswith(f"{project['name']}[")]


def _pin(requirement: str) -> str:
    # A constraint may not name extras, and needs no marker: it binds only what gets installed.
    found = re.match(r"([\w.-]+)[^;]*?>=\s*([\w.]+)", requirement)
    if found is None:
        raise SystemExit(f"pyproject.toml: {requirement!r} has no floor. Give it one with >=")
    return f"{found[1]}=={found[2]}"


if __name__ == "__main__":
    pyproject = Path(__file__).resolve().parents[1] / "pyproject.toml"
    print(*floor_pins(pyproject.read_text(encoding="utf-8")), sep="\n")
