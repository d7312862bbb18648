"""Saved agents: `agent.json`, which names a file of plain arrays and holds its checksum."""

import contextlib
import hashlib
import io
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common.options import InputError, plain

FORMAT_VERSION = 1
DESCRIPTION = "agent.json"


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


def write(folder: Path, description: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
    """Store an agent. The new arrays get a new name, so replacing the JSON switches both at once."""
    folder.mkdir(parents=True, exist_ok=True)
    digest = None
    if arrays:
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **arrays)
        digest = hashlib.sha256(buffer.getvalue()).hexdigest()
        write_file(_arrays_path(folder, digest), buffer.getvalue())
    write_json(
        folder / DESCRIPTION, {**description, "format_version": FORMAT_VERSION, "arrays_sha256": digest}
    )
    for old in folder.glob("arrays-" + "[0-9a-f]" * 12 + ".npz"):
        if old != _arrays_path(folder, digest or ""):
            old.unlink()


def read(folder: Path) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The description and arrays of a stored agent."""
    try:
        description = json.loads((folder / DESCRIPTION).read_bytes())
        check_version(description["format_version"], FORMAT_VERSION)
        for key, kind in {"agent": str, "seed": int, "hyperparams": dict, "problem": dict}.items():
            if not isinstance(description[key], kind):
                raise ValueError(f"{key} is not a {kind.__name__}")
        if (digest := description["arrays_sha256"]) is None:
            return description, {}
        content = _arrays_path(folder, digest).read_bytes()
        if hashlib.sha256(content).hexdigest() != digest:
            raise ValueError("its arrays don't match their checksum")
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            # NumPy 2.0 and 2.1 took savez's `allow_pickle` keyword for one more array, and stored it.
            return description, {name: arrays[name] for name in arrays if name != "allow_pickle"}
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    except OSError as error:
        raise InputError(f"{folder} is not a whole saved agent: {error.filename}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError) as error:
        cause = f"{DESCRIPTION} lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{folder}: the saved agent is damaged: {cause}") from None


def _arrays_path(folder: Path, digest: str) -> Path:
    return folder / f"arrays-{digest[:12]}.npz"
