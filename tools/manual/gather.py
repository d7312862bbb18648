"""Lays the manual out for Sphinx as it is in the repository, so that one relative link works in both."""

import importlib
import inspect
import json
import re
import shutil
import sys
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
LISTINGS = ("LICENSE", "CITATION.cff", "examples/*.*")
LANGUAGES = {".py": "python", ".yml": "yaml", ".cff": "yaml"}


def pages() -> dict[str, str]:
    """The text of each page, by its path in the site's source."""
    result = {"index.md": read(ROOT / "README.md") + "\n" + read(HERE / "contents.md")}
    for source in [ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/**/*.md")]:
        result[name(source)] = re.sub(r"(\]\((?:\.\./)*)README\.md", r"\1index.md", read(source))
    for pattern in LISTINGS:
        for source in ROOT.glob(pattern):
            # Sphinx follows a link to x.py to the page x.py.md, so the browser shows it and doesn't download it.
            result[f"{name(source)}.md"] = notebook(source) if source.suffix == ".ipynb" else listing(source)
    for module in re.findall(r"^\| `(fairbeam[\w.]+)`", read(ROOT / "docs/reference/api.md"), re.MULTILINE):
        result[f"api/{module}.rst"] = reference(module)
    return result


def listing(source: Path) -> str:
    """A file as a page that stays out of the menu."""
    code = fenced(read(source), LANGUAGES.get(source.suffix, "text"))
    return f"---\norphan: true\n---\n\n# {name(source)}\n\n{code}"


def notebook(source: Path) -> str:
    """A notebook's cells as one page."""
    parts = []
    for cell in json.loads(read(source))["cells"]:
        text = "".join(cell["source"])
        parts.append(fenced(text, "python") if cell["cell_type"] == "code" else text)
    return "\n\n".join(parts)


def reference(module_name: str) -> str:
    """A module's docstring, then an entry for each name in its `__all__`."""
    module = importlib.import_module(module_name)
    parts = [f"{module_name}\n{'=' * len(module_name)}", f".. automodule:: {module_name}"]
    for public in module.__all__:
        thing = getattr(module, public)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            # Two modules export InputError, and the index takes each object once.
            parts.append(f".. autoexception:: {public}\n   :no-index:")
        elif inspect.isclass(thing):
            # A member named after an exported class would enter the index a second time.
            options = f":members:\n   :inherited-members: {foreign_bases(thing)}\n   :exclude-members: Config, Guide"
            parts.append(f".. autoclass:: {public}\n   {options}")
        elif callable(thing):
            parts.append(f".. autofunction:: {public}")
        elif not isinstance(thing, dict):
            parts.append(f".. data:: {public}\n\n   The {type(thing).__name__} for {thing.name}.")
        else:
            keys = ", ".join(f"`{key}`" for key in thing)
            parts.append(f".. data:: {public}\n\n   A registry with the keys {keys}.")
    return "\n\n".join(parts)


def foreign_bases(kind: type) -> str:
    """The base classes from other libraries, whose members their own manuals explain."""
    return ", ".join(base.__name__ for base in kind.__mro__ if not base.__module__.startswith("fairbeam"))


def fenced(code: str, language: str) -> str:
    return f"````{language}\n{code.rstrip()}\n````"


def name(source: Path) -> str:
    return source.relative_to(ROOT).as_posix()


def read(source: Path) -> str:
    return source.read_text(encoding="utf-8")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    shutil.copytree(ROOT / "docs" / "images", folder / "docs" / "images")
    for path, text in pages().items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text(text + "\n", encoding="utf-8")
