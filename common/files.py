"""Paths from users' text, and files that are written whole or not at all."""

import contextlib
import importlib
import json
import os
import re
import sys
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from .errors import InputError
from .options import plain

_DEVICE = re.compile(r"^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³])(?= *(\.|$))", re.IGNORECASE)
"""Windows takes these names for devices, with any extension."""


def portable_name(name: str) -> str:
    """A file's name, changed only where Windows would refuse it."""
    return _DEVICE.sub(r"\1_", re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name).rstrip(". ")) or "_"


def safe_name(text: str) -> str:
    """A user's text as one harmless part of a path, the same on every system."""
    return portable_name(re.sub(r"[^\w=.+-]+", "_", text).strip("._-")[:60])


def user_path(text: "str | os.PathLike[str]") -> Path:
    """A path as typed. Unlike `Path.expanduser`, a tilde that names no user stays as it is."""
    return Path(os.path.expanduser(text))  # noqa: PTH111


def import_user_module(name: str) -> ModuleType:
    """The working folder is searched last, as `python train.py` users expect."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    if name.endswith(".py") and Path(name).is_file():
        raise ImportError(f"name the module, and not its file: leave out the .py of {name}")
    return importlib.import_module(name)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` only if the block ends well."""
    partial = path.with_name(f".partial-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_file(path: Path, content: str | bytes) -> None:
    """Write all of the content, or leave the file as it was."""
    with replacing(path) as partial:
        partial.write_bytes(
            content.encode(errors="backslashreplace") if isinstance(content, str) else content
        )


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write strict JSON, whole or not at all."""
    write_file(path, json.dumps(plain(content), indent=2, allow_nan=False) + "\n")


def check_version(version: object, newest: int) -> None:
    """Refuse a stored format that this release doesn't know."""
    if version not in range(1, newest + 1):
        raise InputError(f"format_version is {version!r}, but this FairBeam reads up to {newest}. Upgrade it")
