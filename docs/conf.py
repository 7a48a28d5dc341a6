"""The manual as a site, for Sphinx. `make docs` builds it."""

import inspect
import re
import sys
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.ext.napoleon import GoogleDocstring

import karma_gym

sys.path.insert(0, str(Path(__file__).parent))
from public_names import public_names

project = "karma-gym"
release = karma_gym.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["_static"]
html_css_files = ["wide.css"]

myst_heading_anchors = 4
# Docstrings mark code as Markdown does, and their quotes and dashes are often code too.
default_role = "literal"
smartquotes = False

autodoc_default_options = {"members": True, "undoc-members": True, "exclude-members": "model_config, model_post_init"}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
# NumPy's array types would fill several lines each, and the docstrings give the shapes.
autodoc_typehints = "none"
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"


def fill_reference(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "reference":
        for package, names in public_names().items():
            directive = f".. automodule:: {package}\n   :members: {', '.join(names)}"
            source[0] += f"\n## {package}\n\n```{{eval-rst}}\n{directive}\n```\n"


def as_markup(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """Lay out `Args:` sections. The bars of |x| stay text, and so does a colon in an attribute's docstring."""
    text = [re.sub(r"(`+[^`]*`+)|\|", lambda found: found[1] or r"\|", line) for line in lines]
    lines[:] = GoogleDocstring(text).lines()


def link_result(
    app: Sphinx, kind: str, name: str, thing: object, options: object, parameters: str, result: str
) -> tuple[str, str] | None:
    """Name the class that a function returns, if it is one of ours."""
    returned = inspect.get_annotations(thing).get("return") if inspect.isfunction(thing) else None
    label = returned if isinstance(returned, str) else getattr(returned, "__name__", None)
    homes = [package for package, names in public_names().items() if label in names]
    return (parameters, f"{homes[0]}.{label}") if homes else None


def setup(app: Sphinx) -> None:
    app.connect("source-read", fill_reference)
    app.connect("autodoc-process-docstring", as_markup)
    app.connect("autodoc-process-signature", link_result)
