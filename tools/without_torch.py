"""Prints the dependencies that every run needs: all but those for training, which can take gigabytes."""

import tomllib
from pathlib import Path

FOR_TRAINING = ("torch", "stable-baselines3")

if __name__ == "__main__":
    pyproject = Path(__file__).resolve().parents[1] / "pyproject.toml"
    dependencies = tomllib.loads(pyproject.read_text(encoding="utf-8"))["project"]["dependencies"]
    print(*(line for line in dependencies if not line.startswith(FOR_TRAINING)), sep="\n")
