"""Finds Sionna's two optional packages, and imports either without the other."""

import importlib
import importlib.metadata
import importlib.util
import sys
from pathlib import Path
from typing import Any, Literal

from ...common.errors import InputError

Part = Literal["phy", "rt"]

_OLDEST = (2, 2)
_EXTRAS = {"phy": "sionna", "rt": "raytracing"}
_DISTRIBUTIONS = {"phy": ("sionna-no-rt", "sionna"), "rt": ("sionna-rt",)}


def sionna_version(part: Part) -> str | None:
    """The installed version, or None."""
    package = importlib.util.find_spec("sionna")
    folders = (package and package.submodule_search_locations) or []
    if not any(Path(folder, part).is_dir() for folder in folders):
        return None
    for name in _DISTRIBUTIONS[part]:
        try:
            return importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            continue
    return None


def require(part: Part, model: str) -> None:
    """Say what to install, unless this part of Sionna is there. Nothing is imported."""
    version = sionna_version(part)
    if version and tuple(int(number) for number in version.split(".")[:2] if number.isdecimal()) >= _OLDEST:
        return
    wanted = f"{'Sionna RT' if part == 'rt' else 'Sionna'} {_OLDEST[0]}.{_OLDEST[1]} or later"
    raise InputError(
        f"{model} needs {wanted}{f', not {version}' if version else ''}. "
        f'In FairBeam\'s folder, run: pip install -e ".[{_EXTRAS[part]}]"'
    )


def import_sionna(part: Part) -> Any:
    """The module `sionna.phy` or `sionna.rt`.

    Both packages install `sionna/__init__.py`. The ray tracer's imports the ray tracer, which fails without
    LLVM. Neither part needs that file, so the parent package is made without running it.
    """
    if "sionna" not in sys.modules and (package := importlib.util.find_spec("sionna")):
        sys.modules["sionna"] = importlib.util.module_from_spec(package)
    return importlib.import_module(f"sionna.{part}")
