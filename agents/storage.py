"""Saved agents: `agent.json`, which names a file of plain arrays and holds its checksum."""

import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common.errors import InputError
from ..common.files import check_version, write_file, write_json
from ..common.options import build
from .training import Training

FORMAT_VERSION = 1
DESCRIPTION = "agent.json"


@dataclass(frozen=True)
class SavedAgent:
    """A stored agent, read into memory."""

    folder: str
    description: dict[str, Any]
    """Its `agent.json`."""
    arrays: dict[str, NDArray[Any]] = field(repr=False, compare=False)
    training: Training

    @property
    def name(self) -> str:
        """Its name in the registry."""
        return str(self.description["agent"])

    def deciding(self) -> dict[str, Any]:
        """What decides how it acts and trains on. The time and the commands that made it don't."""
        return self.description | {"training": [self.training.steps, self.training.planned_steps]}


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


def read(folder: Path) -> SavedAgent:
    """The agent stored in a folder."""
    try:
        description = json.loads((folder / DESCRIPTION).read_bytes())
        check_version(description["format_version"], FORMAT_VERSION)
        for key, kind in {"agent": str, "seed": int, "hyperparams": dict, "problem": dict}.items():
            if not isinstance(description[key], kind):
                raise ValueError(f"{key} is not a {kind.__name__}")
        return SavedAgent(
            folder=str(folder),
            description=description,
            arrays=_read_arrays(folder, description["arrays_sha256"]),
            training=build(Training, description.get("training", {}), "field"),
        )
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    except OSError as error:
        raise InputError(f"{folder} is not a whole saved agent: {error.filename}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"{DESCRIPTION} lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{folder}: the saved agent is damaged: {cause}") from None


def _read_arrays(folder: Path, digest: str | None) -> dict[str, NDArray[Any]]:
    if digest is None:
        return {}
    content = _arrays_path(folder, digest).read_bytes()
    if hashlib.sha256(content).hexdigest() != digest:
        raise ValueError("its arrays don't match their checksum")
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        # NumPy 2.0 and 2.1 took savez's `allow_pickle` keyword for one more array, and stored it.
        return {name: arrays[name] for name in arrays if name != "allow_pickle"}


def _arrays_path(folder: Path, digest: str) -> Path:
    return folder / f"arrays-{digest[:12]}.npz"
