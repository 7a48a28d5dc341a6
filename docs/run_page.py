"""Run the Python blocks of a page as one program, in the current folder: `python run_page.py tutorial.md`."""

import re
import sys
from pathlib import Path
from typing import Any


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def run_page(page: Path) -> dict[str, Any]:
    """Returns the names that the page defines."""
    names: dict[str, Any] = {}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    return names


if __name__ == "__main__":
    run_page(Path(sys.argv[1]))
