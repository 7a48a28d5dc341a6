"""Results on standard output, and progress on standard error."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from typing import Any

import rich.table
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from karma_experiments.output.records import to_json
from karma_experiments.output.tables import Table

SECONDS_BETWEEN_LINES = 5.0
"""A log file shows no moving bars, so it gets a line this often."""


def note(text: str) -> None:
    print(text, file=sys.stderr)


def _printable(text: str) -> Text:
    return Text("".join(each if each.isprintable() else " " for each in text))


def show(document: Mapping[str, Any], as_json: bool, *tables: Table) -> None:
    """Print `document` as JSON, or else the tables."""
    if as_json:
        print(to_json(document))
        return
    console = Console(width=None if sys.stdout.isatty() else 200)
    for table in tables:
        shown = rich.table.Table(box=box.SIMPLE_HEAD)
        for index, name in enumerate(table.header):
            shown.add_column(_printable(name), justify="left" if index < table.labels else "right", overflow="fold")
        for row in table.rows:
            shown.add_row(*map(_printable, row))
        console.print(shown)
        if table.footnote:
            console.print(_printable(table.footnote))
    if "out" in document:
        print(f"Results are in {document['out']}")


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Bars on standard error. Whatever a user's code prints meanwhile goes there too."""
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with redirect_stdout(sys.stderr), Progress(*columns, console=Console(stderr=True), refresh_per_second=2) as bars:
        yield bars


@contextmanager
def progress_bar(description: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """One bar, and the function that takes how much is done and, if it likes, the total."""
    with progress_bars() as bars:
        task = bars.add_task(description, total=total)
        logged = time.monotonic()

        def update(done: int, total: int | None = total) -> None:
            nonlocal logged
            bars.update(task, completed=done, total=total)
            if not bars.console.is_terminal and time.monotonic() - logged >= SECONDS_BETWEEN_LINES:
                logged = time.monotonic()
                note(f"{description}: {done / total:.0%}" if total else f"{description}: step {done}")

        try:
            yield update
        except Exception:
            bars.remove_task(task)
            raise
        bars.update(task, completed=1, total=1)
