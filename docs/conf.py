"""The manual as a site, for Sphinx. `make docs` builds it."""

import re
import sys
from pathlib import Path

from sphinx.application import Sphinx

import karma_gym

sys.path.insert(0, str(Path(__file__).parent))
from public_names import public_names

project = "karma-gym"
release = karma_gym.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False

myst_heading_anchors = 4
# Docstrings mark code as Markdown does, and their quotes and dashes are often code too.
default_role = "literal"
smartquotes = False

autodoc_default_options = {"members": True, "undoc-members": True, "exclude-members": "model_config, model_post_init"}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
python_use_unqualified_type_names = True
maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"


def fill_reference(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "reference":
        for package, names in public_names().items():
            directive = f".. automodule:: {package}\n   :members: {', '.join(names)}"
            source[0] += f"\n## {package}\n\n```{{eval-rst}}\n{directive}\n```\n"


def keep_maths_as_text(app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """Outside code, the bars of |x| would be read as markup."""
    lines[:] = [re.sub(r"(`+[^`]*`+)|\|", lambda found: found[1] or r"\|", line) for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("source-read", fill_reference)
    app.connect("autodoc-process-docstring", keep_maths_as_text)
