"""Finds an LLVM that the ray tracer's compiler, Dr.Jit, can use."""

import os
import re
import subprocess
import sys
from pathlib import Path

from ...common.errors import InputError

VARIABLE = "DRJIT_LIBLLVM_PATH"

_USUAL_PLACES = (
    "usr/lib/*-linux-gnu/libLLVM-[0-9]*.so",
    "usr/lib64/libLLVM-[0-9]*.so",
    "opt/homebrew/opt/llvm*/lib/libLLVM.dylib",
)
_PROBE_SECONDS = 120

# LLVM 15 loads and compiles sums, but aborts the process at a minimum, which every trace needs.
_PROBE = """
import drjit
numbers = drjit.arange(drjit.llvm.Float, 100)
drjit.eval(drjit.minimum(numbers, 2 * numbers - 4) + drjit.maximum(numbers, 3 * numbers - 1))
"""


def find_llvm() -> dict[str, str]:
    """The environment variables with which the ray tracer works. A user's own choice is never overruled."""
    chosen = os.environ.get(VARIABLE)
    if chosen:
        candidates = [{VARIABLE: chosen}]
    else:
        candidates = [{}, *({VARIABLE: str(library)} for library in installed())]
    for variables in candidates:
        if _works(variables):
            return variables
    fault = f"{VARIABLE} is {chosen}, which doesn't work" if chosen else "none was found that works"
    raise InputError(
        f"ray tracing needs a recent LLVM, and {fault}. On Debian or Ubuntu, run: apt install libllvm19. "
        f"Elsewhere install LLVM 19 or later. {VARIABLE} must be unset, or be the path of its shared library"
    )


def installed(root: Path = Path("/")) -> list[Path]:
    """The LLVM libraries in the usual places, newest first."""
    found = [path for pattern in _USUAL_PLACES for path in root.glob(pattern)]
    return sorted(found, key=lambda path: [int(part) for part in re.findall(r"\d+", path.name)], reverse=True)


def _works(variables: dict[str, str]) -> bool:
    environment = {name: value for name, value in os.environ.items() if name != VARIABLE} | variables
    command = [sys.executable, "-P", "-c", _PROBE]
    try:
        done = subprocess.run(command, env=environment, capture_output=True, timeout=_PROBE_SECONDS)
    except subprocess.TimeoutExpired:
        return False
    return done.returncode == 0
