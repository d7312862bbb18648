"""The manual is whole: every link and pointer into it resolves, and it names all that the product has."""

import dataclasses
import re

import pytest
from processes import ROOT

from fairbeam.agents.builtin import BUILT_IN
from fairbeam.envs.rf import NAMES
from fairbeam.envs.tasks import BUILT_IN_TASKS, all_options

MANUAL = sorted(ROOT.glob("docs/**/*.md"))
LINKING = [*ROOT.glob("*.md"), *MANUAL, *ROOT.glob("examples/*.ipynb")]
FOLDERS = "common metaheuristics mimo channels envs agents experiments cli benchmarks examples tests tools"


def read(path):
    return path.read_text(encoding="utf-8")


def anchors(page):
    """Those that a repository's viewer gives to the headings."""
    prose = re.sub(r"^```.*?^```", "", read(page), flags=re.MULTILINE | re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(path, anchor):
    return path.is_file() and (not anchor or anchor in anchors(path))


def links():
    """The page, the target and the anchor of each link within the repository."""
    for page in LINKING:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", read(page)):
            yield page, (page.parent / target).resolve() if target else page, anchor


def test_every_link_resolves():
    assert [link for link in links() if not resolves(*link[1:])] == []


def test_every_page_is_in_the_readme_and_every_picture_on_a_page():
    assert set(MANUAL) <= {target for page, target, _ in links() if page.name == "README.md"}
    assert set(ROOT.glob("docs/images/*")) <= {target for _, target, _ in links()}


def test_the_source_points_only_at_pages_that_exist():
    files = (path for folder in FOLDERS.split() for path in (ROOT / folder).rglob("*"))
    pointers = [
        (path, ROOT / target, anchor)
        for path in files
        if path.suffix in (".py", ".yaml", ".yml")
        for target, anchor in re.findall(r"\b(docs/[\w/-]+\.md)#?([\w-]*)", read(path))
    ]
    assert pointers
    assert [pointer for pointer in pointers if not resolves(*pointer[1:])] == []


@pytest.mark.parametrize(
    ("page", "names"),
    [
        pytest.param("tasks", BUILT_IN_TASKS, id="tasks"),
        pytest.param("agents", BUILT_IN, id="agents"),
        pytest.param("options", [field.name for field in dataclasses.fields(all_options())], id="options"),
        pytest.param("options", NAMES, id="stages"),
    ],
)
def test_the_reference_names_everything(page, names):
    text = read(ROOT / "docs" / "reference" / f"{page}.md")
    assert [name for name in names if f"`{name}`" not in text] == []
