"""One self-contained HTML page of headings, text, tables and figures."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from karma_experiments.output.records import versions
from karma_experiments.output.tables import Table
from karma_experiments.plots.labels import keys_in
from karma_experiments.plots.style import png
from karma_gym.files.atomic import PathLike, write_text


class Page:
    """Everything that is added is escaped, so names from users' files stay text."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._blocks: list[dict[str, Any]] = []

    def section(self, heading: str, text: str = "") -> None:
        self._blocks.append({"heading": heading})
        self.text(text)

    def text(self, text: str) -> None:
        self._blocks.append({"text": text})

    def table(self, *tables: Table) -> None:
        for table in tables:
            self._blocks.append({"table": table})
            self.text(table.footnote)

    def reasons(self, heading: str, reasons: Mapping[str, str], text: str = "", subject: str = "run") -> None:
        """A section that gives a reason for each of some names; nothing if there are none."""
        if reasons:
            self.section(heading, text)
            self.table(Table([subject, "reason"], list(reasons.items()), labels=2))

    def figure(self, figure: Figure, description: str) -> None:
        image = base64.b64encode(png(figure)).decode()
        self._blocks.append({"image": image, "description": description, "inches": figure.get_figwidth()})
        self.text("; ".join(f"{key} is {name}" for key, name in keys_in(figure).items()))

    def write(self, path: PathLike) -> None:
        loader = jinja2.FileSystemLoader(Path(__file__).parent)
        template = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template("page.html")
        write_text(path, template.render(title=self._title, blocks=self._blocks, versions=versions()))
