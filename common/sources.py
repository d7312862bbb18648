"""A hash of the user's source files behind some modules, found by following their imports."""

import ast
import functools
import hashlib
import importlib.metadata
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterable
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

DYNAMIC = {"import_module", "__import__", "spec_from_file_location", "run_path", "run_module", "exec"}
"""Calls that load code whose name can't be read from the source."""


def source_digest(modules: Iterable[str], own: str) -> str:
    """Of the user's code among these modules, and of all that it imports, inside functions too.

    The user's code is whatever is no installed library, and the package `own` wherever it lies. A library that
    was installed from a folder or from git counts by its list of files. Nothing is imported.
    """
    found: dict[str, bytes] = {}
    waiting = list(modules)
    while waiting:
        name = waiting.pop()
        package = name.partition(".")[0]
        if name in found or package in ("", "__main__", "fairbeam"):
            continue
        found[name] = b""
        waiting.append(name.rpartition(".")[0])
        spec = _find(name)
        if spec is None or not spec.has_location or not Path(str(spec.origin)).is_file():
            continue
        path = Path(str(spec.origin))
        if package != own.partition(".")[0] and _is_installed(path):
            found[package] = _direct_installs().get(package, b"")
            continue
        found[name] = path.read_bytes()
        if path.suffix == ".py":
            imported, dynamic = _imports(found[name], spec.parent or "")
            waiting += imported
            found[name] += neighbours(path.parent) if dynamic else b""
    return hashlib.sha256(repr(sorted(each for each in found.items() if each[1])).encode()).hexdigest()


def is_users_module(module: ModuleType) -> bool:
    """Whether it is neither FairBeam nor an installed library."""
    if module.__name__.partition(".")[0] in ("fairbeam", *sys.stdlib_module_names):
        return False
    file = getattr(module, "__file__", None)
    return file is None or not _is_installed(Path(file))


def _find(name: str) -> ModuleSpec | None:
    """Unlike `find_spec`, it doesn't import the packages above a module."""
    if spec := getattr(sys.modules.get(name), "__spec__", None):
        return spec if isinstance(spec, ModuleSpec) else None
    parent, _, leaf = name.rpartition(".")
    if not parent:
        return None if name in sys.modules else importlib.util.find_spec(name)
    above = _find(parent)
    if above is None or not above.submodule_search_locations:
        return None
    spec = PathFinder.find_spec(leaf, list(above.submodule_search_locations))
    if spec:
        spec.name = name
    return spec


def _is_installed(path: Path) -> bool:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    # On Windows the environment's own folder is among those, and may hold the user's project.
    libraries = (folder for folder in folders if Path(folder) != Path(sys.prefix))
    return "site-packages" in path.parts or any(map(path.is_relative_to, libraries))


@functools.cache
def _direct_installs() -> dict[str, bytes]:
    """For each package that pip took from a path or a URL: the record of its files, which has their hashes."""
    records: dict[str, bytes] = {}
    for distribution in importlib.metadata.distributions():
        if distribution.read_text("direct_url.json"):
            for file in distribution.files or ():
                package = file.parts[0].removesuffix(".py")
                records[package] = records.get(package, b"") + (
                    file.hash.value.encode() if file.hash else b""
                )
    return records


@functools.lru_cache(maxsize=1024)
def _imports(source: bytes, package: str) -> tuple[list[str], bool]:
    """The modules that a file may import, and whether it also loads code by a computed name."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # Its job will say so.
        return [], False
    names = []
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += from_import(package, node.level, node.module or "", [alias.name for alias in node.names])
    used = {getattr(node, "id", None) or getattr(node, "attr", None) for node in nodes}
    return names, not DYNAMIC.isdisjoint(used)


def from_import(package: str, level: int, module: str, names: Iterable[str]) -> list[str]:
    """The modules that `from module import names` may stand for, with `level` leading dots."""
    above = package.rsplit(".", level - 1)[0] if level else ""
    base = ".".join(filter(None, [above, module]))
    return [base, *(f"{base}.{name}" for name in names)]


def neighbours(folder: Path) -> bytes:
    """The Python files in a folder and in those just below it: what code that is loaded by a computed name may be."""
    paths = [*folder.glob("*.py"), *folder.glob("[!.]*/*.py")]
    return b"".join(path.read_bytes() for path in sorted(paths))
