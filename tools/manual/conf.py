"""Sphinx's settings for `make docs`, which builds the pages that gather.py has laid out."""

from importlib import metadata

project = "FairBeam"
copyright = "FairBeam contributors"
release = metadata.version("fairbeam")

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]  # Napoleon reads `Args:` sections.
myst_heading_anchors = 4  # The anchors that a repository's viewer gives to headings.
smartquotes = False  # It would turn the two hyphens of a flag into a dash.

default_role = "code"  # Docstrings mark code with single backticks.
autodoc_default_options = {"member-order": "bysource"}
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # Spelt out, NumPy's array types bury the names. Docstrings give the shapes.
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "FairBeam"
html_copy_source = False
